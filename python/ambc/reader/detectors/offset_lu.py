"""The exhaustive search, for an LU whose carrier is its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ambc.estimation.result import Reception
from ambc.frame.format import FrameFormat
from ambc.frame.linear import lu_regressor, predict
from ambc.frame.training import Symbols
from ambc.reader import fit
from ambc.reader.carrier import MAX_OFFSET, Carrier
from ambc.reader.detectors.base import Detection, Learner
from ambc.reader.detectors.exhaustive import decode, least_squares
from ambc.reader.frames import Frames
from ambc.reader.settings import ReaderSettings

REACH = 4
"""An offset that was measured over some slots holds for this many times as many."""


class OffsetLu(Learner):
    """Holds the LU's carrier, and tests it against each frame's training."""

    def __init__(self, fmt: FrameFormat, settings: ReaderSettings) -> None:
        super().__init__(fmt, settings)
        self._carrier = self._before = Carrier(fmt)

    def _turned(self, frames: Frames) -> Frames:
        return replace(frames, lu_offset=self._carrier.offset, lu_image=self._carrier.image)

    def begin(self, frames: Frames) -> None:
        self._find(frames)

    def _find(self, frames: Frames) -> bool:
        """Search the trainings, then follow a new carrier out to the frames' ends."""
        if (found := self._carrier.search(frames.rx)) is None:
            return False
        self._before, self._carrier = self._carrier, found
        reach = self.fmt.training_len
        while reach < self.fmt.frame_len:
            reach *= REACH
            turned = self._turned(frames)
            self._refine([(turned, least_squares(self.fmt, turned))], True, reach)
        return True

    def detect(self, frames: Frames) -> Detection:
        settings = self.settings
        _, doubts = self._carrier.test(frames.rx, self.noise_var)
        news = bool(doubts[0]) and self._find(frames[:1])
        if news:
            _, doubts = self._carrier.test(frames.rx, self.noise_var)
        frames = self._turned(frames[: 1 + int(np.append(doubts[1:], True).argmax())])
        result = decode(self.fmt, settings, frames)
        return Detection(frames, result, fit.measure(frames, result), settings.method, news)

    def retract(self) -> None:
        self._carrier = self._before

    def learn(self, detections: Sequence[Detection], afresh: bool) -> None:
        carrier = self._carrier
        current = [
            (each.frames, each.result)
            for each in detections
            if (each.frames.lu_offset, each.frames.lu_image) == (carrier.offset, carrier.image)
        ]
        self._refine(current, afresh, self.fmt.frame_len)
        if abs(carrier.offset) > MAX_OFFSET and self.lu_offset(detections[-1]) is None:
            self._carrier = Carrier(self.fmt)  # so far off, the LU's columns disturb the tags'

    def _refine(
        self, decoded: Sequence[tuple[Frames, Reception]], afresh: bool, reach: int
    ) -> None:
        """Refine the carrier on the first `reach` slots of the frames that hold the LU."""
        fmt, carrier, signals, symbols, left = self.fmt, self._carrier, [], [], []
        for frames, result in decoded:
            rows = carrier.test(frames.rx, self.noise_var)[0] & (result.fault == 0)
            if rows.any():
                frames, result = frames[rows], result[rows]
                decided = result.frames(frames.tx)
                others = Symbols(np.zeros_like(decided.lu), frames.tx, decided.tags)
                signal = frames.rx - predict(fmt, result.theta, others)
                lu = lu_regressor(decided.lu, carrier.offset, carrier.image)
                lu = np.stack([lu, lu.conj()], -1) @ result.views.h.swapaxes(1, 2)
                signals.append(signal[:, :reach])
                symbols.append(decided.lu[:, :reach])
                left.append((signal - lu)[:, :reach])
        if signals:
            signal = np.concatenate(signals)
            noise_var = np.mean(np.abs(np.concatenate(left)) ** 2)
            noise_var += 1e-12 * np.mean(np.abs(signal) ** 2) + 1e-300
            carrier.refine(signal, np.concatenate(symbols), noise_var, afresh)

    def lu_offset(self, detection: Detection) -> float | None:
        heard, _ = self._carrier.test(detection.frames.rx[-1:], self.noise_var)
        return detection.frames.lu_offset if heard[0] else None
