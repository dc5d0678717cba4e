"""The loop with a beacon: each window passes the canceller and the detector, and both learn."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ambc import _kernel
from ambc.reader import tracker
from ambc.reader.detectors import Detection
from ambc.reader.frames import Frames
from ambc.reader.impairments import Levels
from ambc.reader.own_clocks.canceller import Lesson, WindowCanceller
from ambc.reader.own_clocks.results import Chains, detection_of
from ambc.reader.own_clocks.window import Window
from ambc.reader.settings import ReaderSettings

MOTION_PASSES = 2
"""Of a warm-up, before anything is decoded: a moving path is far stronger than the senders."""
MOST_PASSES = 6
SETTLED = 0.9
"""A warm-up ends when a pass leaves more than this share of what the pass before left."""
SETTLED_STEP = 0.1
"""Or when its refit moves the filter by less than this share of the noise in a slot's mean."""
CALM_WAIT, RESTLESS_WAIT = 32, 8
"""The frames between lessons grow to this many times those in one, by whether the last found the
filter true. A rise of the noise brings a lesson at once."""
SLIPPED = 0.02
"""A frame whose noise in a sample is below this share of the leak, over sps, is decoded however
much noisier than usual it is. A slip of one sample gives about 0.4."""
MOTION_FRAMES = 128
"""Over which the direct paths' changes are measured."""
MOTION_CHANCE = 10.0
"""They count beyond this many times their own error."""


def new_receiver(window: Window, settings: ReaderSettings) -> _kernel.BeaconReceiver:
    """The kernel's, for such windows. It has no filter yet."""
    fmt = window.fmt
    return _kernel.BeaconReceiver(
        antennas=fmt.antennas,
        sps=window.sps,
        frame_len=fmt.frame_len,
        data_len=fmt.data_len,
        slots=window.slots,
        origin=window.origin,
        pilots=[fmt.pilots.lu.tolist(), *fmt.pilots.tags.T.tolist()],
        lu_points=fmt.lu_points.tolist(),
        tag_points=fmt.tag_points.tolist(),
        packets=settings.packets,
        track=settings.tracks,
    )


class BeaconTracker:
    """As `Tracker`. Each window is decoded once, and one ahead of the frames that come out."""

    def __init__(self, window: Window, settings: ReaderSettings, frames: Frames) -> None:
        """Decode `frames` and refit with the decided signals out, for as long as that gains."""
        fmt, self._window, self.settings = window.fmt, window, settings
        self._lesson = tracker.Sizes.of(fmt, window.sps).lesson
        self._receiver = new_receiver(window, settings)
        self._canceller = WindowCanceller(window, frames, self._receiver, settings.thread_count)
        self._lessons: list[Lesson] = []
        self._noises: list[np.ndarray] = []  # of their frames, each with its phase noise
        self._steady = none = np.empty((0, fmt.antennas**2), complex)
        left = 0.0
        for passes in range(MOTION_PASSES + MOST_PASSES):
            self._steady, usual = none, left * (passes > MOTION_PASSES)
            self._run(frames, 0, decode=passes >= MOTION_PASSES, usual=usual)
            self._receiver.drop()
            step = window.sps * self._learn(afresh=True)
            before, left = left, self._noise_var
            if passes > MOTION_PASSES and (step < SETTLED_STEP or not left < SETTLED * before):
                break
        self._settled_noise, self._failed_lessons = left, 0
        self._wait = self._until_lesson = len(frames) + self._lesson  # those teach nothing new
        self._ahead = -1  # the frame whose window the receiver holds

    @property
    def until_lesson(self) -> int:
        """The most frames that `decode` takes."""
        return self._until_lesson + 1

    def _run(self, frames: Frames, taught_from: int, **orders: Any) -> tuple[np.ndarray, bool]:
        """Decode some leading windows. Returns their noise, and whether the next does not fit."""
        assert frames.samples is not None
        assert frames.sent is not None
        orders |= {"taught_from": taught_from, "threads": self.settings.thread_count}
        count, broke, found = self._receiver.run(
            frames.first_frame, frames.samples, frames.sent, **orders
        )
        steady = found["steady"][:count].reshape(count, self._steady.shape[1])
        self._steady = np.concatenate([self._steady, steady])[-MOTION_FRAMES:]
        if count > taught_from:
            rows, taught = slice(taught_from, count), frames[taught_from:count]
            signals = (found[name][: len(taught)] for name in ("error", "senders", "total"))
            self._lessons.append(Lesson(taught, *signals))
            self._noises.append(np.column_stack([found["noise_var"], found["phase_power"]])[rows])
        return found["noise_var"][:count], broke

    def _learn(self, afresh: bool) -> float:
        """Returns how far the canceller has moved, as its `learn` does."""
        canceller, window = self._canceller, self._window
        moved = canceller.learn(self._lessons, afresh)
        self._noise_var, phase_power = np.median(np.concatenate(self._noises), 0).tolist()
        self._lessons, self._noises = [], []
        self.taught = Chains.of(canceller)
        powers = (
            self.taught.leak_power,
            self._noise_var / window.sps,
            canceller.distortion_power,
            phase_power / window.sps / window.fmt.antennas,
        )
        levels = Levels(*(canceller.scale**2 * power for power in powers))
        self.levels = replace(levels, motion=self._moving(levels))
        return moved

    def rest_power(self, frames: Frames) -> float:
        """What the AP's own signal and DC do not explain, without decoding anything."""
        return float(np.mean(np.abs(self._canceller.rest(frames)) ** 2)) + 1e-300

    def motion_power(self) -> float:
        """That of the moving paths at one antenna, as of the last lesson."""
        return self.levels.motion

    def _moving(self, levels: Levels) -> float:
        fmt = self._window.fmt
        power = self._canceller.scale**2 * self._steady.var(0).sum() / fmt.antennas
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

    def _advance(self, frames: Frames) -> bool:
        """Decode some leading windows, up to a lesson. Returns whether the next does not fit."""
        usual, slipped = self._noise_var, SLIPPED / self._window.sps * self.taught.leak_power
        noise_vars, broke = self._run(
            frames[: self._until_lesson],
            max(0, self._until_lesson - self._lesson),
            usual=usual,
            alarm=max(tracker.ALARM * usual, slipped),
            rise=tracker.RISE * usual,
        )
        self._until_lesson -= len(noise_vars)
        if (noise_vars > tracker.RISE * usual).any():
            self._wait, self._until_lesson = 0, min(self._until_lesson, self._lesson)
        if not self._until_lesson:
            self._give_lesson()
        return broke

    def _give_lesson(self) -> None:
        moved = self._learn(afresh=False)
        failed = self._noise_var > tracker.ALARM * self._settled_noise
        self._failed_lessons = failed * (self._failed_lessons + 1)
        longest = self._lesson * (CALM_WAIT if moved < tracker.CALM else RESTLESS_WAIT)
        self._wait = self._until_lesson = min(max(2 * self._wait, self._lesson), longest)

    def decode(self, frames: Frames) -> tuple[Detection, bool]:
        """Decode some leading frames, up to a lesson. The last of several only lends its window to
        the one before, and must come again.

        Returns those that fit what has been learnt, and whether the one after them does not.
        """
        receiver, broke = self._receiver, False
        if self._ahead != frames.first_frame:
            receiver.drop()
        chains = self.taught
        while not broke and receiver.held < min(2, len(frames)):
            chains, broke = self.taught, self._advance(frames[receiver.held :])
        count = receiver.held - (not broke and len(frames) > 1)
        self._ahead, rows = frames.first_frame + count, SimpleNamespace(**receiver.take(count))
        return detection_of(self._window, frames, rows, chains, self.settings), broke
