"""What `ambc usrp` and `ambc lu` show while the radio runs."""

import contextlib
import sys
import time
from collections.abc import Callable
from datetime import datetime, timezone
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.text import Text

from ambc import FrameFormat
from ambc.common.errors import RunError
from ambc.frame import Format
from ambc_apps.outputs import tag_lines
from gnuradio.ambc import UsrpSettings

_REDRAW_S, _LOG_S = 0.25, 5.0
_STALL_S = 10.0


def start_line(radio: Any) -> str:
    """The true carrier, and when the run's first sample goes out."""
    start = radio.start_time
    second = datetime.fromtimestamp(int(start), timezone.utc)
    return (
        f"transmitting at {radio.frequency_hz / 1e6:.10g} MHz from "
        f"{second:%Y-%m-%d %H:%M:%S}.{int(start % 1 * 10**9):09d} UTC"
    )


def sink_faults(counts: dict[str, Any]) -> str:
    """What the transmitter has reported."""
    return (
        f"underflows {counts['underflows']:,}, late {counts['late_packets']:,}, "
        f"lost TX packets {counts['lost_tx_packets']:,}"
    )


def _value(value: float | None, form: str, unit: str) -> str:
    return "-" if value is None else f"{value:{form}} {unit}"


def _frame_lines(status: dict[str, Any], slot_rate_hz: float) -> list[str]:
    """How the first line ends, and those of the senders."""
    offset = status["lu_offset"]
    lu = "not heard" if offset is None else f"offset {offset * slot_rate_hz:+.1f} Hz"
    lines = [
        f"LU {lu}, {status['frames'] - status['bad_frames']:,} frames, "
        f"{status['lost_frames'] + status['bad_frames']:,} lost"
    ]
    if status.get("lu_start_slots") is not None:
        start, clock = status["lu_start_slots"], status["lu_clock_ppm"]
        lines.append(f"LU: start {start:.1f} slots, clock {clock:+.1f} ppm")
    return lines + tag_lines(status, status["frames"] + status["lost_frames"])


def _room_lines(status: dict[str, Any], rate_hz: float) -> list[str]:
    """The same for the ambient format."""
    unread = status["unlocked_samples"] + status["dropped_samples"]
    read = status["samples"] - status["unlocked_samples"]
    return [
        f"{read / rate_hz:,.1f} s read, {unread / rate_hz:,.2f} s lost",
        f"{status['tags_heard']:,} tags heard, {status['packets']:,} packets, "
        f"{status['lost_packets']:,} lost, {status['failed_bursts']:,} bursts failed",
    ]


def reader_lines(status: dict[str, Any], rate_hz: float, sps: int) -> list[str]:
    """The reader's status, with the advice last."""
    counts, *senders = (
        _frame_lines(status, rate_hz / sps) if "frames" in status else _room_lines(status, rate_hz)
    )
    lines = [
        f"{'locked' if status['locked'] else 'no lock'}, "
        f"delay {_value(status['delay_samples'], '.1f', 'samples')}, {counts}",
        f"self-interference {_value(status['self_interference_db'], '.1f', 'dBFS')}, "
        f"noise {_value(status['noise_db'], '.1f', 'dBFS')}, "
        f"cancellation {_value(status['cancellation_db'], '.1f', 'dB')}",
        f"clipping {status['clipping']:.2%}, overflows {status['overflows']:,}, "
        f"{sink_faults(status)}",
    ]
    split = [
        f"{name.replace('_', ' ')} {level:.1f} dBFS"
        for name in ("distortion", "phase_noise", "motion", "interference")
        if (level := status.get(f"{name}_db")) is not None
    ]
    lines[2:2] = [", ".join(split)] * bool(split)
    return lines + senders + [f"advice: {status['advice']}"] * bool(status["advice"])


class Monitor(contextlib.ExitStack):
    """Keeps `lines` in view on a terminal, or logs them now and then. Both go to stderr.

    `samples` counts what the radio has moved; `tick` raises if that stands still.
    """

    def __init__(
        self,
        radio: Any,
        fmt: Format,
        settings: UsrpSettings,
        lines: Callable[[], list[str]],
        samples: Callable[[], int],
    ) -> None:
        super().__init__()
        self._radio, self._lines, self._samples = radio, lines, samples
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live: Live | None = None
        self._moved: tuple[int, float] | None = None
        self._due = 0.0
        self._patience_s = _STALL_S
        if isinstance(fmt, FrameFormat):  # the start waits for a frame's boundary
            self._patience_s += fmt.frame_len * settings.sps / settings.sample_rate_hz

    def tick(self) -> None:
        now = time.monotonic()
        if self._moved is None:
            if self._radio.first_frame is not None:
                self._begin(now)
            return
        if (count := self._samples()) != self._moved[0]:
            self._moved = count, now
        elif now - self._moved[1] > self._patience_s:
            raise RunError(
                f"the USRP has streamed nothing for {self._patience_s:.0f} s: check its cable and "
                "its power, and that the host is not overloaded"
            )
        if now < self._due:
            return
        self._due = now + (_REDRAW_S if self._live else _LOG_S)
        if self._live:
            self._live.update(Text("\n".join(self._lines())), refresh=True)
        else:
            self._print()

    def _begin(self, now: float) -> None:
        self._moved = 0, now
        print(start_line(self._radio), file=sys.stderr, flush=True)
        self.callback(self._print)
        if self._console.is_terminal and not self._console.is_dumb_terminal:
            # Packets scroll above the status, unless they go to a file or a pipe.
            live = Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=sys.stdout.isatty(),
            )
            self._live = self.enter_context(live)
        else:
            self._due = now + _LOG_S

    def _print(self) -> None:
        if lines := self._lines():
            print("\n".join(lines), file=sys.stderr, flush=True)
