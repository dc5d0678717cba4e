"""From a radio's samples to decoded frames of a beacon format."""

from dataclasses import replace

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.reader import warm_up
from ambc.reader.framer import Place
from ambc.reader.frames import Frames
from ambc.reader.own_clocks.tracker import BeaconTracker
from ambc.reader.own_clocks.window import LEAD, Window, without_ending
from ambc.reader.sample_path import SamplePath, Step
from ambc.reader.settings import ReaderSettings
from ambc.reader.tracker import Tracking

MAX_OFFSET = 0.04
"""Cycles a slot: the range of the LU's carrier. One beyond it is followed too, and reported."""


class BeaconPath(SamplePath):
    """The lock is that of any format. A frame also brings its samples, and waits for the next."""

    _lead, _ahead = LEAD, 1  # the LU's frame reaches into the next

    def __init__(self, fmt: FrameFormat, settings: ReaderSettings, first_frame: int = 0) -> None:
        super().__init__(fmt, settings, first_frame)
        self._note(max_offset=MAX_OFFSET)

    @property
    def _window(self) -> Window:
        return Window(self.fmt, self._sps, self._aligner.offset - self._aligner.shift)

    def _frames(self, place: Place, least: int, most: int) -> Step[Frames]:
        frames, window = (yield from super()._frames(place, least, most)), self._window
        if not len(frames):
            return frames
        first = place.start + self._aligner.shift - LEAD * self._sps
        held = self.rx.samples.read(first, first + (len(frames) - 1) * window.step + window.samples)
        shape = len(frames), window.samples, self.fmt.antennas
        strides = window.step * held.strides[0], *held.strides
        return replace(frames, samples=np.ndarray(shape, held.dtype, held, 0, strides))

    def _steady_frames(self, frames: Frames) -> int:
        wired, body = without_ending(self.fmt, self._sps, frames)
        return warm_up.steady_frames(wired, self._sps, body)

    def _train(self, place: Place, frames: Frames, rows: np.ndarray) -> Step[Tracking]:
        yield from ()
        return BeaconTracker(self._window, self.settings, frames[rows])
