"""Keeps count of the decoded frames, and of each sender's part in them."""

from collections import deque
from itertools import compress, pairwise
from typing import Any

import numpy as np

from ambc.estimation.levels import sender_powers
from ambc.estimation.result import Fault
from ambc.frame.format import FrameFormat
from ambc.frame.linear import unfold
from ambc.frame.packets import missing
from ambc.reader.batch import Batch, batch_of
from ambc.reader.decode.code import Code
from ambc.reader.decode.detection import Detection
from ambc.reader.status.frames import health
from ambc.reader.status.frames.account import FrameAccount
from ambc.reader.status.frames.health import Health
from ambc.reader.status.frames.senders import INTERFERED_FRAMES, RECENT, Sender
from ambc.reader.status.radio_faults import GainSteps

GAIN_STEP = 1.1
"""A change of the leak's power from one frame to the next, 0.4 dB, that motion does not make."""
GAIN_STEPS_IN_FRAMES = 3, 100
"""So many such steps within so many frames are no user's."""
FORMAT_CHECK_FRAMES = 256
"""Good frames from one search for a further tag to the next."""


class FrameStatistics:
    """The `Statistics` of a format of frames."""

    def __init__(self, fmt: FrameFormat, code: Code | None, from_radio: bool = False) -> None:
        """Unless the frames come `from_radio`, each may have its own channel."""
        self._fmt, self._code, self._from_radio = fmt, code, from_radio
        self._counts: dict[str, Any] = {"frame": None, "frames": 0, "bad_frames": 0, "problem": ""}
        if code is not None:
            self._counts["packets"] = np.zeros(fmt.tags)
        if fmt.beacon:
            self._counts |= {"tag_frames": np.zeros(fmt.tags), "drowned_frames": np.zeros(fmt.tags)}
        self._senders = [Sender() for _ in range(1 + fmt.tags)]
        self._good: deque[tuple[Detection, int]] = deque(maxlen=RECENT)
        self._latest: deque[tuple[int, int]] = deque(maxlen=RECENT)  # frames and their faults
        self._interference: deque[float] = deque(maxlen=INTERFERED_FRAMES)
        self._health: Health | None = None
        self._more_tags, self._leak = False, (np.zeros(0), 0.0)  # the last paths, and their power
        self._gain_steps = GainSteps(*GAIN_STEPS_IN_FRAMES)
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
            present, noise = detection.timing.present[:, 1:], detection.result.noise_var.tolist()
            floors = list(zip(noise, detection.fit.interference.tolist(), strict=True))
            counts["tag_frames"] = before["tag_frames"] + present.sum(0)
            columns = (x.T.tolist() for x in (present, delivered, powers[0][:, 1:]))
            each = zip(self._senders[1:], *columns, strict=True)
            drowned = [sender.listen(a, b, c, floors) for sender, a, b, c in each]
            counts["drowned_frames"] = before["drowned_frames"] + drowned
        self._latest.extend(enumerate(faults, first))
        self._interference.extend(detection.fit.interference.tolist())
        if self._from_radio:
            self._add_leaks(detection)
        self._add_senders(detection, delivered, *powers)
        if good:
            self._add_good(detection, good, before["frames"] - before["bad_frames"])
        self.account = self._account()
        return batch_of(detection, self._code.packets(detection, powers) if self._code else [])

    def _add_senders(
        self, detection: Detection, delivered: np.ndarray, power: np.ndarray, deviation: np.ndarray
    ) -> None:
        """A bad frame's powers are zeros, so nobody is heard in it."""
        timing, first, count = detection.timing, detection.frames.first_frame, len(power)
        snrs = (power / (detection.result.noise_var[:, None] + 1e-300)).T.tolist()
        heard = (power > 2 * health.SIGMAS * deviation).T.tolist()
        arrived, frames = [[False] * count, *delivered.T.tolist()], range(first, first + count)
        for sender, loud in zip(self._senders, heard, strict=True):
            sender.last_heard = max(compress(frames, loud), default=sender.last_heard)
        if timing is None:
            on_time = [0.0] * min(count, RECENT)
            for sender, passed, snr in zip(self._senders, arrived, snrs, strict=True):
                sender.add(frames, [on_time, on_time, snr[-RECENT:]], passed)
            return
        timings = (x.T.tolist() for x in (timing.present, timing.start_slots, timing.clock_ppm))
        for sender, passed, snr, there, *own in zip(
            self._senders, arrived, snrs, *timings, strict=True
        ):
            latest = [list(compress(column, there))[-RECENT:] for column in (*own, snr)]
            sender.add(list(compress(frames, there)), latest, list(compress(passed, there)))

    def _add_leaks(self, detection: Detection) -> None:
        """Note where the leak's level jumps, while its paths keep their phases and their ratios."""
        paths = unfold(self._fmt, detection.result.theta)[:, :, 0, 0, 1:]  # Q's plain part
        leaks = (paths * paths.conj()).real.sum((1, 2)).tolist()
        (before, power), self._leak = self._leak, (paths[-1], leaks[-1])
        for row, (earlier, leak) in enumerate(pairwise([power, *leaks])):
            if not max(earlier, leak) > GAIN_STEP * min(earlier, leak) > 0:
                continue
            if health.is_gain_step(paths[row - 1] if row else before, paths[row]):
                self._gain_steps.add(detection.frames.first_frame + row)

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
        latest = self._latest
        has_gaps = latest and latest[-1][0] - latest[0][0] != len(latest) - 1
        if has_gaps and sum(b[0] > a[0] + 1 for a, b in pairwise(latest)) > 1:
            return "frames keep being lost: look for dropped samples, NaNs or another transmitter"
        return ""

    def _account(self) -> FrameAccount:
        may_sleep, frame = self._fmt.beacon, self._counts["frame"]
        senders = tuple([sender.record(may_sleep, frame) for sender in self._senders])
        interference = sum(self._interference) / max(1, len(self._interference))
        shared = self._counts, self._gain_steps.keep_coming(frame), interference
        return FrameAccount(
            *shared, self._health, self._fault(), self._more_tags, senders, may_sleep
        )
