"""The lessons: the field detector decodes some frames, and the canceller learns from its error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ambc.estimation.field import FieldFit, split_llr
from ambc.frame.format import FrameFormat
from ambc.reader.canceller import SlotCanceller
from ambc.reader.correlation import inner
from ambc.reader.detectors import Field
from ambc.reader.frames import Frames
from ambc.reader.impairments import Levels, Motion
from ambc.reader.settings import ReaderSettings
from ambc.reader.turbo import in_doubt

SETTLED = 0.95
"""A warm-up ends when a pass leaves more than this share of what the pass before left."""
SETTLED_STEP, STILL_STEP = 0.02, 0.1
"""Or when its refit moves the filter by less than this share of what is left. On a linear radio
in a still room, the next pass would move it by a tenth of that or less."""
CHECKED_STEP = 0.8
"""There, after a step below this on sure decisions, a few frames can show that it is over."""
MOST_PASSES = 10
ROUNDS = 3
"""Of the detector in each pass. The passes go on where these stop."""
FLOOR = 1e-15
"""The least noise, as a share of the leak: single precision's rounding."""

Edges = Callable[[], np.ndarray]
"""Gives what the aligner leaves out of some frames' slots, for the level of the distortion."""


class Teacher:
    """Holds the canceller, the field detector and the levels, whatever the user's method."""

    frames: Frames
    """Those of the last lesson."""
    fit: FieldFit
    """What the field detector made of them."""
    levels: Levels

    def __init__(
        self, fmt: FrameFormat, settings: ReaderSettings, frames: Frames, lesson: int
    ) -> None:
        """Fit the canceller to `frames`, with everyone else as noise. A `lesson` has so many."""
        self._fmt, self._lesson, self._first = fmt, lesson, frames
        self.canceller = SlotCanceller(fmt, settings.sps, frames, settings.thread_count)
        self.field = Field(fmt, settings)
        own = ReaderSettings("structured", ROUNDS, threads=settings.threads, sps=settings.sps)
        self._settings = replace(own, packets=settings.packets)
        self._motion, self._gain = Motion(), 1.0
        self._motion_power: float | None = None

    def warm_up(self, edges: Edges | None, narrower: Frames | None = None) -> None:
        """Decode the first frames and refit with the decided signals out, while that gains.

        It may be called again with `narrower`: the same frames, from fewer of their samples.
        """
        left, nearly = np.inf, narrower is not None
        if narrower is not None:
            self.canceller.absorb(narrower.rx - self._first.rx)
            self._first = narrower
        for _ in range(MOST_PASSES):
            if nearly and not self.levels.impaired and self._check():
                break
            self._motion = Motion()
            step = self._learn(self._first, afresh=True)
            before, left = left, self.levels.noise
            if step < (STILL_STEP if self.still else SETTLED_STEP) or left > SETTLED * before:
                break
            nearly = step < CHECKED_STEP and not self.in_doubt
        self.field.settle(self.fit)
        if edges is not None and self.levels.distortion:
            self.canceller.weigh_edges(edges())
            self.levels = replace(self.levels, distortion=self.canceller.distortion_power)

    def _check(self) -> bool:
        """Whether a few of the first frames bring nothing new, and no impairment."""
        if len(self._first) < 2 * self._lesson:
            return False
        self._motion, some = Motion(), self._first[:: -(-len(self._first) // self._lesson)]
        return not self._learn(some, afresh=False) and self.still

    def teach(self, frames: Frames, fit: FieldFit | None = None) -> float:
        """Learn from new frames, which the field detector may have made a `fit` of already.

        Returns how far the canceller has moved beyond chance, from 0 to 1.
        """
        moved = self._learn(frames, afresh=False, fit=fit)
        self.field.settle(self.fit)
        return moved

    def _learn(self, frames: Frames, afresh: bool, fit: FieldFit | None = None) -> float:
        canceller = self.canceller
        self.frames = frames = canceller.cancel(frames)
        cancelled = frames.cancelled
        assert cancelled is not None
        if fit is None:
            self.watch(fit := self.field.fit(cancelled, self._settings, exact=True))
        self.fit, self._gain, self._motion_power = fit, cancelled.gain, None
        moved = canceller.learn(frames, fit, self._motion.take_mean(), afresh)
        self.field.learn(cancelled, fit)
        leak = float(np.sum(np.abs(canceller.direct) ** 2)) / 2 / self._fmt.antennas
        self.levels = Levels(
            leak,
            self._gain * float(fit.noise_var.mean()) + FLOOR * leak,
            canceller.distortion_power,
            self._gain * float(np.median(fit.phase_var * inner(cancelled.total, cancelled.total))),
        )
        self.levels = replace(self.levels, motion=self.motion_power())
        return moved

    @property
    def still(self) -> bool:
        """Whether the last lesson found linear radios in a still room."""
        return not self.levels.impaired and 2 * np.count_nonzero(self.fit.moving) < len(self.frames)

    @property
    def in_doubt(self) -> bool:
        """Whether a tag that it heard left many weak bits, and no packet to settle them."""
        return bool((in_doubt(split_llr(self._fmt, self.fit.llr)[1]) & self.fit.heard[:, 1:]).any())

    @property
    def usual(self) -> float:
        """What the field detector usually leaves, of a frame or of its training."""
        return max(self.levels.noise, self._gain * float(self.fit.training_noise_var.mean()))

    def watch(self, fit: FieldFit) -> None:
        """Take in the motion of frames that the field detector has decoded."""
        self._motion.add(fit)
        self._motion_power = None

    def motion_power(self) -> float:
        """That of the moving paths at one antenna, over the frames that were watched."""
        if self._motion_power is None:
            error_var = (self.levels.noise + self.levels.phase_noise) / self._fmt.frame_len
            self._motion_power = self._gain * self._motion.power(self.canceller.steady, error_var)
        return self._motion_power
