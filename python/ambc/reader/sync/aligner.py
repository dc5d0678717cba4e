"""Where tx lies in rx, across gaps, and rx's samples as slots."""

from collections import deque

import numpy as np

from ambc import _kernel
from ambc.common.tape import Tape
from ambc.frame.format import FrameFormat
from ambc.reader.sync.framer import Framer
from ambc.reader.sync.lags import MAX_SKEW, TX_ANTENNAS, find_skews
from ambc.reader.sync.window import Window


def mean_weights(start: float, length: float) -> tuple[int, np.ndarray]:
    """The first sample and the weights that average over a span with fractional ends."""
    first = int(np.floor(start + 0.5))
    edges = np.arange(first, np.ceil(start + length + 0.5) + 1) - 0.5
    return first, np.diff(np.clip(edges, start, start + length)) / length


class Received:
    """rx as it arrives. Positions count the samples that came, so a gap takes up none."""

    def __init__(self, antennas: int) -> None:
        self.samples = Tape((antennas,), np.complex64)
        self.gaps: deque[tuple[int, float]] = deque()
        """Those not yet crossed, as (position, samples missing)."""
        self.ended = False

    def skip(self, count: float) -> None:
        """Note that `count` samples are missing before the next ones."""
        self.gaps.append((self.samples.end, count))

    @property
    def limit(self) -> int:
        """Where rx ends so far, or its next gap lies."""
        return self.gaps[0][0] if self.gaps else self.samples.end

    @property
    def closed(self) -> bool:
        """Whether `limit` is final."""
        return bool(self.gaps) or self.ended


class Aligner:
    """Holds the delay, and with it turns rx's samples into the slots of tx's frames."""

    def __init__(self, fmt: FrameFormat, sps: int, threads: int = 1) -> None:
        self._fmt, self._sps, self._threads = fmt, sps, threads
        self.rx = Received(fmt.antennas)
        self.offset = 0.0
        """tx's sample n lies at n + offset in rx."""
        self.stamped = 0.0
        """Samples that are known to be missing."""
        self.shift, self._weights = 0, np.ones(1)
        """The slot that begins at tx's sample n is a mean of rx's samples from n + shift on."""
        self.skews = np.zeros(fmt.antennas, int)
        """Whole samples by which each antenna is later still."""
        self.swapped = np.zeros(fmt.antennas, bool)
        """Whether each has I and Q in each other's place."""
        self.aim(0.0)

    @property
    def delay_samples(self) -> float:
        """From tx to rx, with the known gaps put back."""
        return self.offset + self.stamped

    def aim(self, offset: float, early: float = 0.0, late: float = 0.0) -> None:
        """Take a new offset. The mean leaves out half a sample at each end of a slot, where the
        filters blur its edges, and `early` and `late` more."""
        self.offset = offset
        self.shift, self._weights = mean_weights(offset + early, self._sps - 1 - early - late)

    def line_up(self, start: int, count: int, framer: Framer) -> bool:
        """Find `skews` and `swapped` in the samples where tx was found. Returns if they changed."""
        rx = self.rx.samples.read(start, min(start + count, self.rx.limit))
        first, before = round(start - self.offset) - MAX_SKEW, (self.skews, self.swapped)
        sent = framer.data(first, first + len(rx) + 2 * MAX_SKEW, TX_ANTENNAS)
        self.skews, self.swapped = find_skews(rx, sent)
        return not np.array_equal(before, (self.skews, self.swapped))

    def slip(self, samples: int) -> None:
        """Move by whole samples, which leaves the filters' effect on a slot as it was."""
        self.offset += samples
        self.shift += samples

    def cross_gap(self) -> tuple[int, float]:
        """Go past rx's next gap. Returns its position and its length."""
        position, count = self.rx.gaps.popleft()
        self.stamped += count
        self.offset -= count
        self.shift -= round(count)
        return position, count

    def end_of(self, start: int, frames: int) -> int:
        """How far rx must reach, for this many frames from tx's sample `start`."""
        tail = len(self._weights) - self._sps + max(0, int(self.skews.max()))
        return start + self.shift + frames * self._fmt.frame_len * self._sps + tail

    def ready(self, start: int) -> int:
        """How many frames rx holds, from tx's sample `start` up to `rx.limit`."""
        spare = self.rx.limit - self.end_of(start, 0)
        return max(0, spare // (self._fmt.frame_len * self._sps))

    @property
    def _mended(self) -> bool:
        return bool(self.skews.any() or self.swapped.any())

    def read(self, first: int, stop: int) -> np.ndarray:
        """rx's samples, with the antennas in step and I and Q in their places."""
        if not self._mended:
            return self.rx.samples.read(first, stop)
        early, late = int(self.skews.min()), int(self.skews.max())
        held, samples = self.rx.samples.read(first + early, stop + late), []
        for antenna, (skew, swapped) in enumerate(zip(self.skews, self.swapped, strict=True)):
            own = held[skew - early :, antenna][: stop - first]
            samples.append(own.conj() if swapped else own)
        return np.column_stack(samples)

    def samples(self, start: int, frames: int) -> np.ndarray:
        """rx's samples for this many frames from tx's sample `start`, for use at once."""
        first, stop = start + self.shift, self.end_of(start, frames) - max(0, int(self.skews.max()))
        return self.read(first, stop) if self._mended else self.rx.samples.peek(first, stop)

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
