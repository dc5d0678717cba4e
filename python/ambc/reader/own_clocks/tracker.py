"""The loop with a beacon: each window passes the canceller and the detector, and both learn."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ambc.frame.packets import PacketCodec
from ambc.reader import tracker
from ambc.reader.detectors import Detection
from ambc.reader.frames import Frames
from ambc.reader.impairments import Levels
from ambc.reader.own_clocks.canceller import Lesson, Signals, WindowCanceller
from ambc.reader.own_clocks.detector import Detector, Memory, new_mixture
from ambc.reader.own_clocks.results import Chains, Pair, detection_of
from ambc.reader.own_clocks.tag import TagMemory
from ambc.reader.own_clocks.window import Window
from ambc.reader.settings import ReaderSettings

MOTION_PASSES = 3
"""Of a warm-up, before anything is decoded: a moving path is far stronger than the senders."""
MOST_PASSES = 6
SETTLED = 0.9
"""A warm-up ends when a pass leaves more than this share of what the pass before left."""
SLIPPED = 0.02
"""A frame whose noise in a sample is below this share of the leak, over sps, is decoded however
much noisier than usual it is. A slip of one sample gives about 0.4."""
MOTION_FRAMES = 128
"""Over which the direct paths' changes are measured."""
MOTION_CHANCE = 10.0
"""They count beyond this many times their own error."""


class Decoded(NamedTuple):
    """A window, and the state of the canceller that it passed."""

    detector: Detector
    chains: Chains


class BeaconTracker:
    """As `Tracker`. Each window is decoded once, and one ahead of the frames that come out."""

    def __init__(self, window: Window, settings: ReaderSettings, frames: Frames) -> None:
        """Decode `frames` and refit with the decided signals out, for as long as that gains."""
        fmt, self._window, self.settings = window.fmt, window, settings
        self._lesson = tracker.Sizes.of(fmt, window.sps).lesson
        self._canceller, self._mixture = WindowCanceller(window, frames), new_mixture(window)
        self._codec = PacketCodec(fmt) if settings.packets else None
        self._memory = Memory((TagMemory(),) * fmt.tags)
        self._steady: deque[np.ndarray] = deque(maxlen=MOTION_FRAMES)
        self._recent: list[tuple[Lesson, Detector]] = []
        left = 0.0
        for passes in range(MOTION_PASSES + MOST_PASSES):
            self._steady.clear()
            for row in range(len(frames)):
                signals, detector = self._open(frames[row : row + 1])
                if passes >= MOTION_PASSES:
                    self._memory = detector.run(self._codec, left * (passes > MOTION_PASSES))
                self._keep(frames[row : row + 1], signals, detector, taught=True)
            self._learn(afresh=True)
            before, left = left, self._noise_var
            if passes > MOTION_PASSES and not left < SETTLED * before:
                break
        self._steady.clear()
        self._settled_noise, self._failed_lessons = left, 0
        self._wait = self._until_lesson = self._lesson
        self._ahead: Decoded | None = None

    @property
    def until_lesson(self) -> int:
        """The most frames that `decode` takes."""
        return self._until_lesson + 1

    def _open(self, frame: Frames) -> tuple[Signals, Detector]:
        signals = self._canceller.cancel(frame)
        number = frame.first_frame
        return signals, Detector(self._mixture, self._window, number, signals, self._memory)

    def _keep(self, frame: Frames, signals: Signals, detector: Detector, taught: bool) -> None:
        self._steady.append(detector.steady)
        if taught:
            self._recent.append((Lesson(frame, signals, *self._mixture.read()), detector))

    def _learn(self, afresh: bool) -> float:
        """Returns how far the canceller has moved beyond chance."""
        (lessons, detectors), self._recent = zip(*self._recent, strict=True), []
        canceller, window = self._canceller, self._window
        moved = canceller.learn(lessons, afresh)
        self._noise_var = float(np.median([each.noise_var for each in detectors]))
        phase_power = float(np.median([each.phase_power for each in detectors]))
        self.taught = Chains.of(canceller)
        powers = (
            self.taught.leak_power,
            self._noise_var / window.sps,
            canceller.distortion_power,
            phase_power / window.sps / window.fmt.antennas,
        )
        self.levels = Levels(*(canceller.scale**2 * power for power in powers))
        self.levels = replace(self.levels, motion=self.motion_power())
        return moved

    def rest_power(self, frames: Frames) -> float:
        """What the AP's own signal and DC do not explain, without decoding anything."""
        return float(np.mean(np.abs(self._canceller.cancel(frames).rest) ** 2)) + 1e-300

    def motion_power(self) -> float:
        """That of the moving paths at one antenna."""
        fmt, levels = self._window.fmt, self.levels
        if len(self._steady) < 2:
            return levels.motion
        power = self._canceller.scale**2 * np.array(self._steady).var(0).sum() / fmt.antennas
        chance = (levels.noise + levels.phase_noise) * fmt.antennas / fmt.frame_len
        return float(power) if power > MOTION_CHANCE * chance + levels.phase_noise else 0.0

    def lu_offset(self, detection: Detection) -> float | None:
        """The LU's carrier offset in the last of these frames; None if it is not heard there."""
        assert detection.timing is not None
        return float(detection.frames.lu_offset[-1]) if detection.timing.present[-1, 0] else None

    @property
    def risen(self) -> bool:
        """Whether the last lesson left much more than the warm-up did."""
        return self._noise_var > tracker.RISE * self._settled_noise

    @property
    def stale(self) -> bool:
        """Whether lessons fail to bring the noise back down, so that a new warm-up is due."""
        return self._failed_lessons >= tracker.MOST_FAILED_LESSONS

    def _decoded(self, frame: Frames) -> Decoded | None:
        """One frame's window; None if it does not fit what has been learnt."""
        (signals, detector), chains = self._open(frame), self.taught
        if not detector.noise_var < np.inf:
            return None
        memory = detector.run(self._codec, self._noise_var)
        slipped = SLIPPED / self._window.sps * chains.leak_power
        if not detector.noise_var < max(tracker.ALARM * self._noise_var, slipped):
            return None
        self._memory = memory
        if detector.noise_var > tracker.RISE * self._noise_var:
            self._wait, self._until_lesson = 0, min(self._until_lesson, self._lesson)
        self._keep(frame, signals, detector, taught=self._until_lesson <= self._lesson)
        self._until_lesson -= 1
        if not self._until_lesson:
            self._give_lesson()
        return Decoded(detector, chains)

    def _give_lesson(self) -> None:
        moved = self._learn(afresh=False)
        failed = self._noise_var > tracker.ALARM * self._settled_noise
        self._failed_lessons = failed * (self._failed_lessons + 1)
        longest = self._lesson * (tracker.LONGEST_WAIT // (1 if moved < tracker.CALM else 3))
        self._wait = self._until_lesson = min(max(2 * self._wait, self._lesson), longest)

    def decode(self, frames: Frames) -> tuple[Detection, bool]:
        """Decode some leading frames, up to a lesson. The last of several only lends its window to
        the one before, and must come again.

        Returns those that fit what has been learnt, and whether the one after them does not.
        """
        taught, own = self.taught, self._ahead
        if own is None or own.detector.frame != frames.first_frame:
            own = self._decoded(frames[:1])
        self._ahead, chains, broke = None, own.chains if own else taught, own is None
        pairs: list[Pair] = []
        while own is not None and own.chains is chains:
            row = len(pairs) + 1
            self._ahead = self._decoded(frames[row : row + 1]) if row < len(frames) else None
            pairs.append(Pair(own.detector, self._ahead.detector if self._ahead else None))
            own, broke = self._ahead, self._ahead is None and row < len(frames)
            if self.taught is not taught or row + 1 >= len(frames):
                break
        return detection_of(self._window, frames, pairs, chains, self.settings), broke
