"""Keeps count of what was decoded, and of each sender's part in it."""

from collections import deque
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from ambc.estimation.levels import sender_powers
from ambc.estimation.result import Fault
from ambc.frame.format import FrameFormat
from ambc.frame.packets import missing
from ambc.reader.batch import Batch, batch_of
from ambc.reader.decode.code import Code
from ambc.reader.decode.detection import Detection
from ambc.reader.status import health
from ambc.reader.status.account import RECENT, Account, Appearance, SenderRecord
from ambc.reader.status.health import Health

REGULAR = 4
"""A tag's packets have stopped after this many times the spacing of its last few."""
FORMAT_CHECK_FRAMES = 256
"""Good frames from one search for a further tag to the next."""


class _Sender:
    """One sender's history. A wired one appears in every frame that comes out, and one on its own
    clock in those that it is found in."""

    def __init__(self) -> None:
        self.appearances, self.last_heard = 0, -1
        self._recent: deque[Appearance] = deque(maxlen=RECENT)
        self._packets: deque[tuple[int, int]] = deque(maxlen=4)  # their appearances and frames

    def add(self, frames: list[int], figures: list[list[float]], delivered: list[bool]) -> None:
        """Take in its next appearances. `figures` are the start, clock and SNR in the last few."""
        numbered = enumerate(frames, self.appearances)
        self._packets.extend(
            each for each, arrived in zip(numbered, delivered, strict=True) if arrived
        )
        self.appearances += len(frames)
        latest = zip(frames[-RECENT:], figures, delivered[-RECENT:], strict=True)
        for frame, (start, clock, snr), arrived in latest:
            self._recent.append(Appearance(frame, start, clock, snr, arrived))

    def record(self, may_sleep: bool) -> SenderRecord:
        """As it stands."""
        stopped = None
        # One packet from a wired tag may be all that it had to say.
        if len(self._packets) > 1 - may_sleep:
            spacings = [later - earlier for (earlier, _), (later, _) in pairwise(self._packets)]
            appearance, frame = self._packets[-1]
            since = self.appearances - 1 - appearance
            if since >= RECENT and since > REGULAR * median(spacings or [1]):
                stopped = frame
        return SenderRecord(tuple(self._recent), self.last_heard, stopped)


class Statistics:
    """Takes detections in order. Its account does not depend on how they are grouped."""

    def __init__(self, fmt: FrameFormat, code: Code | None) -> None:
        self._fmt, self._code = fmt, code
        self._counts: dict[str, Any] = {"frame": None, "frames": 0, "bad_frames": 0, "problem": ""}
        if code is not None:
            self._counts["packets"] = np.zeros(fmt.tags)
        if fmt.beacon:
            self._counts["tag_frames"] = np.zeros(fmt.tags)
        self._senders = [_Sender() for _ in range(1 + fmt.tags)]
        self._good: deque[tuple[Detection, int]] = deque(maxlen=RECENT)
        self._latest: deque[tuple[int, int]] = deque(maxlen=RECENT)  # frames and their faults
        self._health: Health | None = None
        self._more_tags = False
        self.account = self._account()

    def add(self, detection: Detection) -> Batch:
        """Count some frames and their packets."""
        first, faults = detection.frames.first_frame, detection.result.fault.tolist()
        before, powers = self._counts, sender_powers(detection.result)
        good = [row for row, fault in enumerate(faults) if not fault]
        self._counts = counts = before | {
            "frame": first + len(faults) - 1,
            "frames": before["frames"] + len(faults),
            "bad_frames": before["bad_frames"] + len(faults) - len(good),
            "method": detection.method,
        }
        if len(good) < len(faults):
            row = max(row for row, fault in enumerate(faults) if fault)
            counts["problem"] = f"frame {first + row}: {Fault(faults[row])!s}"
        delivered = ~missing(detection.payloads)
        if self._code:
            counts["packets"] = before["packets"] + delivered.sum(0)
        if detection.timing:
            counts["tag_frames"] = before["tag_frames"] + detection.timing.present[:, 1:].sum(0)
        self._latest.extend(enumerate(faults, first))
        self._add_senders(detection, delivered, *powers)
        if good:
            self._add_good(detection, good, before["frames"] - before["bad_frames"])
        self.account = self._account()
        return batch_of(detection, self._code.packets(detection, powers) if self._code else [])

    def _add_senders(
        self, detection: Detection, delivered: np.ndarray, power: np.ndarray, deviation: np.ndarray
    ) -> None:
        """A bad frame's powers are zeros, so nobody is heard in it."""
        timing, numbers = detection.timing, detection.frames.numbers
        figures = np.zeros((*power.shape, 3))
        figures[..., 2] = power / (detection.result.noise_var[:, None] + 1e-300)
        if timing:
            figures[..., 0], figures[..., 1] = timing.start_slots, timing.clock_ppm
        arrived = np.column_stack([np.zeros(len(numbers), bool), delivered])
        last_heard = np.where(power > 2 * health.SIGMAS * deviation, numbers[:, None], -1).max(0)
        for place, (sender, heard) in enumerate(
            zip(self._senders, last_heard.tolist(), strict=True)
        ):
            rows: Any = timing.present[:, place] if timing else slice(None)
            own = figures[rows, place][-RECENT:].tolist()
            sender.add(numbers[rows].tolist(), own, arrived[rows, place].tolist())
            sender.last_heard = max(sender.last_heard, heard)

    def _add_good(self, detection: Detection, rows: list[int], earlier: int) -> None:
        checked = rows[-earlier % FORMAT_CHECK_FRAMES :: FORMAT_CHECK_FRAMES]
        if checked and not self._fmt.beacon:
            self._more_tags = health.hears_more_tags(detection[checked[-1] : checked[-1] + 1])
        self._good.extend((detection, row) for row in rows[-RECENT:])
        self._health = Health(tuple(self._good))

    def _fault(self) -> str:
        faults = [fault for _, fault in self._latest if fault]
        if faults and (self._latest[-1][1] or len(faults) > RECENT // 2):
            return str(Fault(faults[-1]))
        if sum(later[0] > earlier[0] + 1 for earlier, later in pairwise(self._latest)) > 1:
            return "frames keep being lost: look for dropped samples, NaNs or another transmitter"
        return ""

    def _account(self) -> Account:
        may_sleep = self._fmt.beacon
        senders = tuple(sender.record(may_sleep) for sender in self._senders)
        return Account(
            self._counts, self._health, self._fault(), self._more_tags, senders, may_sleep
        )
