"""The dashboard's figures and words, from a reader's and an error meter's messages. No Qt here."""

import math
from collections import deque
from typing import Any

import numpy as np

from ambc import FrameFormat
from ambc.common.text import payload_text
from ambc.reader.status.frames.account import packets_due
from gnuradio.ambc.simulate.error_meter import error_meter

WINDOW_S = 2.0
"""Rates cover this long, so that they follow a slider."""

_SILENCE_S, _MISSED = 2.0, 3
"""A sender of messages has stopped after this long, and this many of its usual intervals: it sends
four a second, but at most one for each frame."""

_COUNTS = {
    "bad_frames": "bad frames",
    "lost_frames": "lost frames",
    "failed_bursts": "failed bursts",
    "overflows": "overflows",
    "underflows": "underflows",
    "late_packets": "late TX packets",
    "lost_tx_packets": "lost TX packets",
}
_LEVELS = {
    "delay_samples": "delay {:.1f} samples",
    "lu_offset": "LU offset {:+.5f} cycles/slot",
    "self_interference_db": "self-interference {:.0f} dBFS",
    "cancellation_db": "{:.0f} dB cancelled",
}
_REMAINS = {
    "noise_db": "noise",
    "distortion_db": "distortion",
    "phase_noise_db": "phase noise",
    "motion_db": "motion",
    "interference_db": "other transmitters",
}
_SHOWN_BYTES = 256
_SEPARATOR = "  ·  "


def _text(value: float | None, style: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, style)


def age_text(age_s: float) -> str:
    """In whole units of the largest kind that it has two of."""
    for unit, seconds in (("d", 86400), ("h", 3600), ("min", 60)):
        if age_s >= 2 * seconds:
            return f"{age_s // seconds:.0f} {unit}"
    return f"{max(0, int(age_s))} s"


def shown_payload(payload: bytes) -> str:
    """One line of plain text, of bounded length."""
    return payload_text(payload[:_SHOWN_BYTES]) + "…" * (len(payload) > _SHOWN_BYTES)


def _snr(value: float | None) -> str:
    return "absent" if value is None or math.isnan(value) else f"{value:.1f}"


class _Window:
    """The messages of the last WINDOW_S, and the one before them."""

    def __init__(self) -> None:
        self.messages: deque[tuple[float, dict[str, Any]]] = deque()
        self._intervals_s: deque[float] = deque(maxlen=2)  # one alone may be a stall

    def add(self, now_s: float, message: dict[str, Any]) -> None:
        if self.messages:
            self._intervals_s.append(now_s - self.messages[-1][0])
        self.messages.append((now_s, message))
        while len(self.messages) > 2 and self.messages[1][0] < now_s - WINDOW_S:
            self.messages.popleft()

    def silence_s(self, now_s: float) -> float:
        """For how long nothing has come, if that is too long; otherwise 0."""
        age_s = now_s - self.messages[-1][0] if self.messages else 0.0
        usual_s = min(self._intervals_s, default=0.0)
        return age_s if age_s > max(_SILENCE_S, _MISSED * usual_s) else 0.0

    @property
    def span_s(self) -> float:
        """From the first message to the last."""
        return self.messages[-1][0] - self.messages[0][0]

    def growth(self, *names: str) -> Any:
        """How much some counts have grown in all."""
        first, last = self.messages[0][1], self.messages[-1][1]
        return sum(last.get(name, 0) - first.get(name, 0) for name in names)


class StatusReadings:
    """The reader's state in words. Times are in seconds, on any clock that never goes back."""

    def __init__(self) -> None:
        self.status: dict[str, Any] = {}
        self._statuses = _Window()
        self.now_s = 0.0
        """The time that the figures are for. Set it also when no message has come."""

    def add_status(self, now_s: float, status: dict[str, Any]) -> None:
        self.now_s, self.status = now_s, status
        self._statuses.add(now_s, status)

    def _progress(self) -> list[str]:
        """The summary's words on what has been decoded."""
        raise NotImplementedError

    @property
    def live(self) -> bool:
        """Without lock, news or a good frame, the last figures do not describe the link."""
        if not self.status:
            return True
        frames, bad = (self._statuses.growth(name) for name in ("frames", "bad_frames"))
        silent = self._statuses.silence_s(self.now_s)
        return bool(self.status.get("locked", True)) and not silent and not 0 < frames <= bad

    def summary(self) -> str:
        """One line on the lock, the method and the counts."""
        status = self.status
        if not status:
            return "Waiting for the reader's status"
        if not status.get("locked", True):
            parts = ["No lock"]
        elif self._statuses.silence_s(self.now_s):
            parts = ["No news"]
        else:
            parts = ["Not decoding"] if not self.live else ["Locked"] * ("locked" in status)
        parts += self._progress()
        parts += [
            f"{status[name]:,} {label}" for name, label in _COUNTS.items() if status.get(name)
        ]
        return _SEPARATOR.join(parts)

    def levels(self) -> str:
        """One line on what was measured of the radio, or nothing."""
        known = {k: v for k, v in self.status.items() if v is not None} if self.live else {}
        parts = [style.format(known[name]) for name, style in _LEVELS.items() if name in known]
        remains = [
            f"{label} {known[name]:.0f}" for name, label in _REMAINS.items() if name in known
        ]
        return _SEPARATOR.join(parts + [f"{', '.join(remains)} dBFS"] * bool(remains))

    def advice(self) -> str:
        """What is wrong now, or nothing."""
        if not self.status:
            return ""
        advice = self.status.get("advice", "")
        if silence_s := self._statuses.silence_s(self.now_s):
            silence = f"no status for {silence_s:.0f} s"
            stalled = "the reader is busy, or its input has stalled or ended"
            return f"{advice} ({silence})" if advice else f"{silence}: {stalled}"
        first = len(self._statuses.messages) == 1
        bad = self.status.get("bad_frames") if first else self._statuses.growth("bad_frames")
        return advice or (self.status["problem"] if bad else "")


class Readings(StatusReadings):
    """For frames, with the tables' figures."""

    def __init__(self, fmt: FrameFormat) -> None:
        super().__init__()
        self._fmt, self._reports = fmt, _Window()

    def add_report(self, now_s: float, report: dict[str, Any]) -> None:
        self.now_s = now_s
        self._reports.add(now_s, report)

    def _progress(self) -> list[str]:
        return [*filter(None, [self.status.get("method")]), f"{self.status['frames']:,} frames"]

    def bound(self, report: dict[str, Any]) -> str:
        """The name of the method's bound. A large format's report lacks the structured one."""
        if self.status and "method" not in self.status:  # no frame had come when it was sent
            return ""
        name = error_meter.BOUNDS.get(self.status.get("method", ""), "")
        return name if name in report else "semi_blind_crb"

    def senders(self) -> dict[str, list[str]]:
        """A table's columns, with a row for the LU and then one for each tag."""
        blank = ["-"] * (1 + self._fmt.tags)
        columns = {"SNR dB": list(blank)}
        measured = self.live and self.status.get("noise_var", 0) is not None
        if measured and (tag_snr_db := self.status.get("tag_snr_db")) is not None:
            lu = _snr(self.status["lu_snr_db"]) if "lu_snr_db" in self.status else "-"
            columns["SNR dB"] = [lu, *map(_snr, tag_snr_db)]
        if self._reports.messages:
            current = self.live and not self._reports.silence_s(self.now_s)
            columns["Symbol err."] = self._error_rates() if current else blank
        if "packets" in self.status:
            for name, style, values in zip(
                ("Packets/s", "Delivered"), (",.1f", ".1%"), self._packet_rates(), strict=True
            ):
                columns[name] = ["-", *(_text(value, style) for value in values)]
        return columns

    def absent(self, sender: int) -> bool:
        """Whether the LU, which is 0, or a tag has not been heard lately."""
        return self.senders()["SNR dB"][sender] == _snr(None)

    def clocks(self) -> dict[str, list[str]]:
        """With a beacon, a table's columns with the same rows."""
        known = self.status if self.live else {}

        def column(name: str, lu_style: str, style: str) -> list[str]:
            tags = known.get(f"tag_{name}", [None] * self._fmt.tags)
            return [_text(known.get(f"lu_{name}"), lu_style), *(_text(x, style) for x in tags)]

        frames = self._statuses.growth("frames") if "tag_frames" in known else 0
        shares = self._statuses.growth("tag_frames") / frames if frames else [None] * self._fmt.tags
        return {
            "Start, slots": column("start_slots", ".2f", "+.2f"),
            "Clock, ppm": column("clock_ppm", "+.1f", "+,.0f"),
            "Takes part": ["-", *(_text(share, ".0%") for share in shares)],
        }

    def _error_rates(self) -> list[str]:
        newest_s = self._reports.messages[-1][0]
        reports = [each for at_s, each in self._reports.messages if at_s >= newest_s - WINDOW_S]
        rates = [[each["recent_lu_ser"], *each["recent_tag_ser"]] for each in reports]
        frames = np.array(
            [each.get("recent_present_frames", [each["recent_frames"]]) for each in reports]
        )
        with np.errstate(invalid="ignore"):  # a sender that was never present has no rate
            return [_text(rate, ".2%") for rate in (frames * rates).sum(0) / frames.sum(0)]

    def _packet_rates(self) -> np.ndarray:
        """Each tag's packets a second, and its share of the frames; NaN if not known yet."""
        window, rates = self._statuses, np.full((2, self._fmt.tags), np.nan)
        sent = window.growth("frames", "lost_frames")
        if window.silence_s(self.now_s) or not (sent or self.live):
            rates[:] = 0
        elif sent and window.span_s:
            due = packets_due(self.status) - packets_due(window.messages[0][1])
            packets = window.growth("packets")
            rates[0] = packets / window.span_s
            np.divide(packets, due, out=rates[1], where=due > 0)
        return rates

    def chains(self) -> dict[str, list[str]]:
        """A table's columns: each radio's image rejection in dB, transmitting and receiving."""
        antennas, known = self._fmt.antennas, self.status if self.live else {}
        tx = known.get("tx_image_rejection_db", [None] * (1 + antennas))
        rx = [None, *known.get("rx_image_rejection_db", [None] * antennas)]
        names = ["LU", *(f"AP {antenna}" for antenna in range(antennas))]
        return {
            name: [_text(value, ".1f") for value in values]
            for name, *values in zip(names, tx, rx, strict=True)
        }
