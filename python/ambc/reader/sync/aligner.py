"""Where tx lies in rx, across gaps, and rx's samples as slots."""

from collections import deque

import numpy as np

from ambc import _kernel
from ambc.common.tape import Tape
from ambc.frame.format import FrameFormat
from ambc.reader.sync.correlation import chance_peak, correlate, normalised
from ambc.reader.sync.window import Window

FALSE_LOCK = 1e-10
"""The chance that one delay passes for the AP's signal when that is not there."""
TX_ANTENNAS, RX_ANTENNAS = 8, 4
"""A search correlates every pair of at most this many, which bounds its time."""


def _block_sums(signal: np.ndarray, size: int) -> np.ndarray:
    """(M, blocks), of (M, n)."""
    whole = signal.shape[1] // size * size
    return sum((signal[:, i:whole:size] for i in range(1, size)), signal[:, :whole:size])


def find_lag(rx: np.ndarray, sent: np.ndarray, sps: int) -> float | None:
    """Where `rx` begins among the samples `sent`, or None if it is not there.

    `sent` is zero but for its data slots: the training would match in every frame.
    """
    if (spare := len(sent) - (length := len(rx))) < 2:
        return None
    sent, rx = (normalised(signal.T, np.complex64) for signal in (sent, rx))
    rx -= rx.mean(1, keepdims=True)
    if len(rx) > RX_ANTENNAS:
        rx = rx[np.argsort(-np.linalg.norm(rx, axis=1))[:RX_ANTENNAS]]
    rx_energy, sent_energy = (float(np.vdot(signal, signal).real) for signal in (rx, sent))
    if not rx_energy or not sent_energy:
        return None
    # The peak is two slots wide, so half slots find it, and only its top needs every sample.
    block = max(1, sps // 2)
    rough = correlate(_block_sums(sent, block), _block_sums(rx, block)[:, None])
    real, imag = (np.einsum("rtn,rtn->n", part, part) for part in (rough.real, rough.imag))
    middle = block * int((real + imag).argmax())
    lags = range(max(0, middle - block - 1), min(spare, middle + block + 1) + 1)
    across = rx.conj().T
    sums = np.array([sent[:, lag : lag + length] @ across for lag in lags], complex)
    power = (np.abs(sums) ** 2).sum((1, 2))
    # By chance, a correlation's power is at most this: all of rx's energy in held slots.
    chance = rx_energy * sps * sent_energy / np.count_nonzero((sent != 0).any(0))
    peak, terms = int(power.argmax()), len(sent)
    threshold = chance_peak(terms, FALSE_LOCK) / terms * chance
    if power[peak] < threshold or not 0 < peak < len(power) - 1:
        return None
    before, top, after = np.sqrt(power[peak - 1 : peak + 2])
    return lags[peak] + float((after - before) / (2 * (2 * top - before - after) or 1))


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
        self._stamped = 0.0  # samples that are known to be missing
        self.shift, self._weights = 0, np.ones(1)
        """The slot that begins at tx's sample n is a mean of rx's samples from n + shift on."""
        self.aim(0.0)

    @property
    def delay_samples(self) -> float:
        """From tx to rx, with the known gaps put back."""
        return self.offset + self._stamped

    def aim(self, offset: float, early: float = 0.0, late: float = 0.0) -> None:
        """Take a new offset. The mean leaves out half a sample at each end of a slot, where the
        filters blur its edges, and `early` and `late` more."""
        self.offset = offset
        self.shift, self._weights = mean_weights(offset + early, self._sps - 1 - early - late)

    def slip(self, samples: int) -> None:
        """Move by whole samples, which leaves the filters' effect on a slot as it was."""
        self.offset += samples
        self.shift += samples

    def cross_gap(self) -> tuple[int, float]:
        """Go past rx's next gap. Returns its position and its length."""
        position, count = self.rx.gaps.popleft()
        self._stamped += count
        self.offset -= count
        self.shift -= round(count)
        return position, count

    def end_of(self, start: int, frames: int) -> int:
        """How far rx must reach, for this many frames from tx's sample `start`."""
        tail = len(self._weights) - self._sps
        return start + self.shift + frames * self._fmt.frame_len * self._sps + tail

    def ready(self, start: int) -> int:
        """How many frames rx holds, from tx's sample `start` up to `rx.limit`."""
        spare = self.rx.limit - self.end_of(start, 0)
        return max(0, spare // (self._fmt.frame_len * self._sps))

    def samples(self, start: int, frames: int) -> np.ndarray:
        """rx's samples for this many frames from tx's sample `start`, for use at once."""
        return self.rx.samples.peek(start + self.shift, self.end_of(start, frames))

    def slots(self, start: int, frames: int) -> np.ndarray:
        """The same as slots, (frames, frame_len, M)."""
        fmt, sps, weights = self._fmt, self._sps, self._weights
        runs = self.rx.samples.runs(start + self.shift, frames * fmt.frame_len, sps, len(weights))
        slots = _kernel.reduce_samples(runs, sps, weights, self._threads)
        return slots.reshape(frames, fmt.frame_len, fmt.antennas)

    def windows(self, start: int, frames: int, window: Window) -> np.ndarray:
        """The same as each frame's window of samples, (frames, samples, M). Windows overlap."""
        first, step = start + self.shift - window.lead * self._sps, self._fmt.frame_len * self._sps
        held = self.rx.samples.read(first, first + (frames - 1) * step + window.samples)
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
