"""The exhaustive search, for an LU whose carrier is its own."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ambc import _kernel, cpu
from ambc.frame.format import FrameFormat
from ambc.frame.linear import lu_regressor, predict
from ambc.frame.training import Symbols
from ambc.reader.carrier import MAX_OFFSET, Carrier
from ambc.reader.detectors.base import Detection, Detector
from ambc.reader.detectors.exhaustive import least_squares, search
from ambc.reader.frames import Frames
from ambc.reader.settings import ReaderSettings

REACH = 4
"""An offset that was measured over some slots holds for this many times as many."""
SAME_TURN = 0.25
"""Cycles a frame. Carriers that differ by more are not the same: the LU has changed meanwhile."""

_untuned = lru_cache(maxsize=16)(Carrier)


class OffsetLu(Detector):
    """Holds the LU's carrier, and tests it against each frame's training.

    A detection ends before a frame that fails the test, so that the next can search it.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        settings: ReaderSettings,
        noise_var: float,
        carrier: tuple[float, complex] | None = None,
    ) -> None:
        super().__init__(fmt, settings)
        self.noise_var = noise_var
        """What decoded frames usually leave, for the tests. The reader keeps this up to date."""
        self.bent = False
        """Whether distortion has left tones in the training, which pass for far carriers."""
        self._carrier = self._before = _untuned(fmt).tuned(*carrier or (0.0, 0j))
        self._heard = np.zeros(0, bool)
        self._calm = 0  # frames since one failed the test

    def _turned(self, frames: Frames) -> Frames:
        return replace(frames, lu_offset=self._carrier.offset, lu_image=self._carrier.image)

    def _find(self, frames: Frames) -> bool:
        """Search a frame's training, then follow a new carrier out to the frame's end."""
        if (found := self._carrier.search(frames.rx)) is None:
            return False
        if self.bent and abs(found.offset) > MAX_OFFSET:
            return False
        self._before, self._carrier = self._carrier, found
        reach = self.fmt.training_len
        while reach < self.fmt.frame_len:
            reach *= REACH
            self._refine(self._turned(frames), reach)
        return True

    def detect(self, frames: Frames, stages: _kernel.Pass | None = None) -> Detection:
        """`stages` are those that have still to make the frames."""
        fmt, settings = self.fmt, self.settings
        stages = stages or cpu.new_pass(settings.thread_count)
        energies, found = self._carrier.energies(frames.rx, stages), None
        if len(frames) <= self._calm:  # then it is worth decoding them before the test is known
            found = search(fmt, settings, self._turned(frames), stages)
        stages.run()
        self._heard, doubts = self._carrier.judge(energies, self.noise_var)
        self._calm = 0 if doubts.any() else self._calm + len(frames)
        if news := bool(doubts[0]) and self._find(frames[:1]):
            self._heard, doubts = self._carrier.test(frames.rx, self.noise_var)
        count = 1 + int(doubts[1:].argmax()) if doubts[1:].any() else len(frames)
        if found is None or news:
            return replace(search(fmt, settings, self._turned(frames[:count]), stages), news=news)
        return found[:count] if count < len(found) else found

    def retract(self) -> None:
        """Undo the `news` of the last detection, whose first frame turned out to be spoiled."""
        self._carrier = self._before

    def learn(self, carrier: tuple[float, complex] | None) -> None:
        """Take the field detector's offset and image, which are None if it hears no LU."""
        own, slots = self._carrier, self.fmt.frame_len
        if carrier is None and abs(own.offset) > MAX_OFFSET:
            self._carrier = own.tuned(0.0, 0j)  # so far off, the LU's columns disturb the tags'
        elif carrier and (self.bent or abs(carrier[0] - own.offset) * slots < SAME_TURN):
            self._carrier = own.tuned(*carrier)

    def _refine(self, frames: Frames, reach: int) -> None:
        """Refine the carrier on the first `reach` slots of a frame, if it holds the LU."""
        fmt, carrier, result = self.fmt, self._carrier, least_squares(self.fmt, frames)
        if result.fault[0] or not carrier.test(frames.rx, self.noise_var)[0][0]:
            return
        decided = result.frames(frames.tx)
        others = Symbols(np.zeros_like(decided.lu), frames.tx, decided.tags)
        signal = (frames.rx - predict(fmt, result.theta, others))[:, :reach]
        lu = lu_regressor(decided.lu[:, :reach], carrier.offset, carrier.image)
        lu = np.stack([lu, lu.conj()], -1) @ result.views.h.swapaxes(1, 2)
        noise_var = np.mean(np.abs(signal - lu) ** 2) + 1e-12 * np.mean(np.abs(signal) ** 2)
        carrier.refine(signal, decided.lu[:, :reach], noise_var + 1e-300)

    def lu_offset(self, detection: Detection) -> float | None:
        """The LU's offset at the end of some leading frames of the last detection, if heard."""
        return detection.frames.lu_offset if self._heard[len(detection) - 1] else None
