"""The dashboard's figures and words, from a reader's and an error meter's messages. No Qt here."""

import math
from collections import deque
from typing import Any

import numpy as np

from ambc import FrameFormat
from gnuradio.ambc.simulate.error_meter import error_meter

WINDOW_S = 2.0
"""Rates cover this long, so that they follow a slider."""

_COUNTS = {
    "bad_frames": "bad frames",
    "lost_frames": "lost frames",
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


def _text(value: float | None, style: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, style)


class Readings:
    """What is known so far. Times are in seconds, on any clock that never goes back."""

    def __init__(self, fmt: FrameFormat) -> None:
        self._fmt = fmt
        self.status: dict[str, Any] = {}
        self._statuses: deque[tuple[float, dict[str, Any]]] = deque()
        self._reports: deque[tuple[float, dict[str, Any]]] = deque()

    def add_status(self, now_s: float, status: dict[str, Any]) -> None:
        self.status = status
        if not self._statuses or status["frames"] != self._statuses[-1][1]["frames"]:
            self._statuses.append((now_s, status))
        while len(self._statuses) > 2 and self._statuses[1][0] < now_s - WINDOW_S:
            self._statuses.popleft()

    def add_report(self, now_s: float, report: dict[str, Any]) -> None:
        self._reports.append((now_s, report))
        while self._reports[0][0] < now_s - WINDOW_S:
            self._reports.popleft()

    def bound(self, report: dict[str, Any]) -> str:
        """The name of the method's bound. A large format's report lacks the structured one."""
        name = error_meter.BOUNDS.get(self.status.get("method", ""), "")
        return name if name in report else "semi_blind_crb"

    @property
    def _live(self) -> bool:
        """Without lock, the last figures do not describe the link."""
        return bool(self.status.get("locked", True))

    def summary(self) -> str:
        """One line on the lock, the method and the counts."""
        status = self.status
        if not status:
            return "Waiting for the reader's status"
        parts = [] if "locked" not in status else ["Locked" if self._live else "No lock"]
        parts += [status["method"]] if status.get("method") else []
        parts.append(f"{status['frames']:,} frames")
        parts += [
            f"{status[name]:,} {label}" for name, label in _COUNTS.items() if status.get(name)
        ]
        if self._live:
            known = [name for name in _LEVELS if status.get(name) is not None]
            parts += [_LEVELS[name].format(status[name]) for name in known]
        return "  ·  ".join(parts)

    def advice(self) -> str:
        """What is wrong now, or nothing."""
        bad = [status["bad_frames"] for _, status in self._statuses]
        fresh = bad and bad[-1] > (bad[0] if len(bad) > 1 else 0)
        return self.status.get("advice") or (self.status["problem"] if fresh else "")

    def senders(self) -> dict[str, list[str]]:
        """A table's columns, with a row for the LU and then one for each tag."""
        columns: dict[str, list[str]] = {}

        def add(name: str, style: str, tags: Any, lu: float | None = None) -> None:
            tags = [None] * self._fmt.tags if tags is None or not self._live else tags
            columns[name] = [_text(value, style) for value in (lu if self._live else None, *tags)]

        add("SNR dB", ".1f", self.status.get("tag_snr_db"))
        if self._reports:
            frames = [report["recent_frames"] for _, report in self._reports]
            tags, lu = (
                np.average([report[name] for _, report in self._reports], 0, frames)
                for name in ("recent_tag_ser", "recent_lu_ser")
            )
            add("Symbol err.", ".2%", tags, lu)
        if "packets" in self.status:
            rate = share = None
            (start_s, first), (stop_s, last) = self._statuses[0], self._statuses[-1]
            if stop_s > start_s:
                packets = last["packets"] - first["packets"]
                sent = sum(last.get(n, 0) - first.get(n, 0) for n in ("frames", "lost_frames"))
                rate, share = packets / (stop_s - start_s), packets / sent
            add("Packets/s", ",.1f", rate)
            add("Delivered", ".1%", share)
        return columns

    def chains(self) -> dict[str, list[str]]:
        """A table's columns: each radio's image rejection in dB, transmitting and receiving."""
        antennas, known = self._fmt.antennas, self.status if self._live else {}
        tx = known.get("tx_image_rejection_db", [None] * (1 + antennas))
        rx = [None, *known.get("rx_image_rejection_db", [None] * antennas)]
        names = ["LU", *(f"AP {antenna}" for antenna in range(antennas))]
        return {
            name: [_text(value, ".1f") for value in values]
            for name, *values in zip(names, tx, rx, strict=True)
        }
