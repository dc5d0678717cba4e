"""rx's samples as the slots of tx's frames."""

import numpy as np

from ambc import _kernel
from ambc.frame.format import FrameFormat
from ambc.reader.sync.alignment import Alignment
from ambc.reader.sync.window import Window


def mean_weights(start: float, length: float) -> tuple[int, np.ndarray]:
    """The first sample and the weights that average over a span with fractional ends."""
    first = int(np.floor(start + 0.5))
    edges = np.arange(first, np.ceil(start + length + 0.5) + 1) - 0.5
    return first, np.diff(np.clip(edges, start, start + length)) / length


class Aligner(Alignment):
    """Holds the delay, and with it turns rx's samples into the slots of tx's frames."""

    def __init__(self, fmt: FrameFormat, sps: int, threads: int = 1) -> None:
        self._fmt, self._sps, self._threads = fmt, sps, threads
        super().__init__(fmt.antennas)
        self._weights = np.ones(1)
        self.aim(0.0)

    def aim(self, offset: float, early: float = 0.0, late: float = 0.0) -> None:
        """Take a new offset. The mean leaves out half a sample at each end of a slot, where the
        filters blur its edges, and `early` and `late` more."""
        self.offset = offset
        self.shift, self._weights = mean_weights(offset + early, self._sps - 1 - early - late)

    def end_of(self, start: int, frames: int) -> int:
        """How far rx must reach, for this many frames from tx's sample `start`."""
        tail = len(self._weights) - self._sps + self.lateness
        return start + self.shift + frames * self._fmt.frame_len * self._sps + tail

    def ready(self, start: int) -> int:
        """How many frames rx holds, from tx's sample `start` up to `rx.limit`."""
        spare = self.rx.limit - self.end_of(start, 0)
        return max(0, spare // (self._fmt.frame_len * self._sps))

    def samples(self, start: int, frames: int) -> np.ndarray:
        """rx's samples for this many frames from tx's sample `start`, for use at once."""
        return self.peek(start + self.shift, self.end_of(start, frames) - self.lateness)

    def slots(self, start: int, frames: int) -> np.ndarray:
        """The same as slots, (frames, frame_len, M)."""
        fmt, sps, weights = self._fmt, self._sps, self._weights
        layout = start + self.shift, frames * fmt.frame_len, sps, len(weights)
        runs = [self.samples(start, frames)] if self._mended else self.rx.samples.runs(*layout)
        slots = _kernel.reduce_samples(runs, sps, weights, self._threads)
        return slots.reshape(frames, fmt.frame_len, fmt.antennas)

    def windows(self, start: int, frames: int, window: Window) -> np.ndarray:
        """The same as each frame's window of samples, (frames, samples, M). Windows overlap."""
        first, step = start + self.shift - window.lead * self._sps, self._fmt.frame_len * self._sps
        held = self.read(first, first + (frames - 1) * step + window.samples)
        shape, strides = (
            (frames, window.samples, self._fmt.antennas),
            (step * held.strides[0], *held.strides),
        )
        return np.ndarray(shape, held.dtype, held, 0, strides)

    def edges(self, start: int, frames: int) -> np.ndarray:
        """What the mean of all of each slot's samples has beyond `slots`; 0 at the two ends."""
        sps, (first, weights) = self._sps, mean_weights(self.offset - 0.5, self._sps)
        samples = np.pad(self.samples(start, frames), ((sps, 2 * sps), (0, 0)))
        edges = -self.slots(start, frames).reshape(-1, self._fmt.antennas)
        whole = _kernel.reduce_samples([samples[sps + first - self.shift :]], sps, weights)
        edges += whole[: len(edges)]
        edges[0] = edges[-1] = 0
        return edges.reshape(frames, self._fmt.frame_len, -1)
