"""The loop: each frame passes the canceller and the detector, and both learn from the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.reader import canceller, detectors, fit
from ambc.reader.correlation import inner
from ambc.reader.detectors import Detection
from ambc.reader.frames import Frames
from ambc.reader.settings import ReaderSettings

ALARM = 10.0
"""A frame that leaves this many times the usual power does not fit, unless a sender is why."""
SENDERS_SPILL = 0.1
"""That is so if it leaves under this share of the senders' power, as a strong LU does that starts
a little late, and if Q has moved by no more than it leaves."""
SLIP = 0.1
"""Nor does a frame fit whose error holds this share of a neighbouring slot's leak, over the samples
in a slot. A slip of one sample gives about 0.5."""
SIGMAS = 5.0
"""How far a correlation must stand out from chance: 6e-7 for one test."""
RISE = 2.0
"""A frame that leaves this many times the usual power brings the next lesson forward."""
CALM_GAIN = 0.15
"""A refit with less weight than this has found nothing new."""
LONGEST_WAIT = 12
"""While nothing changes, the frames between lessons grow to this many times those in one."""
SETTLED = 0.95
"""A warm-up ends when a pass leaves more than this share of what the pass before left."""
MOST_PASSES = 8
MOST_FAILED_LESSONS = 3
"""The first lesson after a change still measures it, and the second what the first left."""
FLOOR = 1e-15
"""The least noise, as a share of the leak: single precision's rounding."""


@dataclass(frozen=True)
class Sizes:
    """How many frames the canceller needs, by the data slots for each of its unknowns."""

    group: int
    """For a rough fit."""
    fewest: int
    """For a run that is over sooner."""
    lesson: int
    """For a refit."""
    warm_up: int

    @classmethod
    def of(cls, fmt: FrameFormat, sps: int) -> "Sizes":
        """A fit to n slots for each unknown leaves 1/n of the power that it took as noise."""
        unknowns = canceller.unknowns(fmt, sps)
        slots = 3 * unknowns, 5 * unknowns, 7 * unknowns, max(4000, 30 * unknowns)
        group, fewest, lesson, warm_up = (-(-count // fmt.data_len) for count in slots)
        # Two groups are compared, unless one frame is a warm-up on its own.
        return cls(group, fewest, lesson, warm_up if warm_up == 1 else max(warm_up, 2 * group))


class Tracker:
    """Everything that has been learnt about an aligned signal.

    Lessons come after counted frames, so the results do not depend on how many come in one call.
    """

    def __init__(self, fmt: FrameFormat, settings: ReaderSettings, frames: Frames) -> None:
        """Decode `frames` and refit with the decided signals out, for as long as that gains."""
        self._fmt, self._sps = fmt, settings.sps
        self._lesson = Sizes.of(fmt, settings.sps).lesson
        self._canceller = canceller.SpillCanceller(fmt, settings.sps, frames)
        # Whatever the user's method, the best one teaches the canceller.
        teacher = replace(settings, method="structured", iterations=2, packets=False)
        self.detector = detectors.for_samples(fmt, replace(teacher, noise_var=None))
        self.noise_var = self.detector.noise_var = self.rest_power(frames)
        self.leak_power = 0.0
        """With `noise_var`, the mean in a slot at one antenna, as of the last lesson."""
        self._leak = np.zeros((fmt.antennas, 2, fmt.antennas), complex)  # Q
        self.detector.begin(self._canceller.clean(frames))
        for passes in range(MOST_PASSES):
            before, decoded = self.noise_var, self._decode_all(frames)
            if not self._learn(decoded, afresh=True):
                break
            if passes > 1 and self.noise_var > SETTLED * before:
                break
        self.decoded = decoded
        """The frames of the last lesson."""
        self.detector.settings = settings
        self._settled_noise, self._failed_lessons = self.noise_var, 0
        self._recent: list[Detection] = []
        self._wait = self.until_lesson = 2 * self._lesson
        """The most frames that `decode` takes."""

    def _decode_all(self, frames: Frames) -> list[Detection]:
        clean, decoded = self._canceller.clean(frames), []
        while len(clean):
            decoded.append(self.detector.detect(clean))
            clean = clean[len(decoded[-1]) :]
        return decoded

    def rest_power(self, frames: Frames) -> float:
        """What the AP's own signal and DC do not explain, without decoding anything."""
        rest = self._canceller.clean(frames).rx - self._canceller.leaked(frames)
        return float(inner(rest, rest).mean()) + 1e-300

    def _fits(self, detection: Detection) -> np.ndarray:
        result, measured = detection.result, detection.fit
        left = measured.residual
        if self.detector.settings.noise_var is None:  # many hypotheses can hide a misfit
            left = np.maximum(left, result.noise_var)
        moved = (np.abs(result.views.Q - self._leak) ** 2).sum((1, 2, 3)) / self._fmt.antennas
        by_sender = (left < SENDERS_SPILL * measured.senders) & (moved * result.tx_scale**2 < left)
        buried = (left > ALARM * self.noise_var) & ~by_sender
        chance = SIGMAS * np.sqrt(measured.residual * measured.leak / self._fmt.data_len)
        slipped = measured.spill > SLIP / self._sps * measured.leak + chance
        return (result.fault == 0) & ~buried & ~slipped

    def decode(self, frames: Frames) -> tuple[Detection, bool]:
        """Decode some leading frames, and learn if it is time.

        Returns those that fit what has been learnt, and whether the one after them does not.
        """
        detection = self.detector.detect(self._canceller.clean(frames[: self.until_lesson]))
        count = int(np.append(self._fits(detection), False).argmin())
        if detection.news and not count:
            self.detector.retract()
        risen = np.flatnonzero(detection.fit.residual[:count] > RISE * self.noise_var)
        if count and (detection.news or len(risen)):
            self._wait = 0
            first = 0 if detection.news else int(risen[0])
            self.until_lesson = min(self.until_lesson, first + self._lesson)
        broke = count < min(len(detection), self.until_lesson)
        detection = detection[: min(count, self.until_lesson)]
        self.until_lesson -= len(detection)
        if (wanted := min(len(detection), self._lesson - self.until_lesson)) > 0:
            self._recent.append(detection[-wanted:])
        if not self.until_lesson:
            self.decoded, self._recent = self._recent, []
            self._learn(self.decoded, afresh=False)
            failed = self.noise_var > ALARM * self._settled_noise
            self._failed_lessons = failed * (self._failed_lessons + 1)
        return detection, broke

    @property
    def stale(self) -> bool:
        """Whether lessons fail to bring the noise back down, so that a new warm-up is due."""
        return self._failed_lessons >= MOST_FAILED_LESSONS

    def _learn(self, decoded: Sequence[Detection], afresh: bool) -> bool:
        """Returns whether there was anything to learn from."""
        decoded = [each[each.result.fault == 0] for each in decoded]
        if not (decoded := [each for each in decoded if len(each)]):
            return False
        parts = [fit.split(each.frames, each.result) for each in decoded]
        error, leak = (np.concatenate([getattr(p, x) for p in parts]) for x in ("error", "leak"))
        self.leak_power = float(inner(leak, leak).mean())
        self.noise_var = float(inner(error, error).mean()) + FLOOR * self.leak_power
        self.detector.noise_var = self.noise_var
        self.detector.learn(decoded, afresh)
        frames = Frames.joined([each.frames for each in decoded])
        gain = self._canceller.refit(frames, error, 1 if afresh else None)
        self._leak = np.concatenate([each.result.views.Q for each in decoded]).mean(0)
        self._canceller.set_leak(self._leak)
        if not afresh:
            longest = self._lesson * (LONGEST_WAIT if gain < CALM_GAIN else LONGEST_WAIT // 3)
            self._wait = self.until_lesson = min(max(2 * self._wait, self._lesson), longest)
        return True
