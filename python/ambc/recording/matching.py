"""Correlations that find trainings in a signal, and the AP's data in what it received.

A *lag* is a sample's position in tx less its position in rx. Searches work on one value for each
slot, wherever the slots' edges lie, and then refine their best match on the samples.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.reader.sync.correlation import chance_peak, normalised
from ambc.recording.timeline import Timeline

MAX_OFFSET_SAMPLES = 2**24
"""How far a search goes: 16.7 s at 1 MS/s."""

_FALSE_MATCH = 1e-12
"""The chance that one place passes for a match."""
_PROBE_SCORE = 600
"""What a probe scores against itself: 12 dB over chance, of which slots out of step cost 3."""
_LONGEST_PROBE_SLOTS = 2**15
_SENT_TRAINING = 0.9
"""The share of its energy that a training in tx has in common with the format's."""
_RIVAL = 0.3
"""A peak with this share of the best one's power may be the same match, half a slot out of step."""
_TX_ANTENNAS, _RX_ANTENNAS = 8, 2
"""The most that are correlated. More would add time, and little certainty."""
_WINDOW_VALUES = 2**19
_LONG_FFT = 2**14


@functools.cache
def _chance(terms: int) -> float:
    return chance_peak(terms, _FALSE_MATCH)


def _unit(signal: np.ndarray) -> np.ndarray:
    """(antennas, n) with a peak of 1, so that single precision can correlate it."""
    return normalised(signal.T, np.complex64)


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _correlate(long: np.ndarray, short: np.ndarray) -> np.ndarray:
    """The power of sum_n conj(short[n]) long[lag + n] on the last axis, at each lag that fits."""
    size = 1 << (long.shape[-1] - 1).bit_length()
    fft: Any = np.fft
    if size > _LONG_FFT:  # SciPy's is faster, but an ordinary pair need not wait for its import.
        import scipy.fft

        fft = scipy.fft
    spectra = fft.fft(long, size) * fft.fft(short, size).conj()
    return _power(fft.ifft(spectra)[..., : long.shape[-1] - short.shape[-1] + 1])


def _energies(rows: np.ndarray, length: int) -> np.ndarray:
    """In each window of that length, and above what rounding leaves in a correlation."""
    total = np.zeros((len(rows), rows.shape[1] + 1))
    np.cumsum(_power(rows), axis=1, dtype=float, out=total[:, 1:])
    return np.maximum(total[:, length:] - total[:, :-length], 1e-10 * total[:, -1:] + 1e-30)


def _scores(rx: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Each place of the shorter in the longer; 1 or more is beyond chance."""
    powers = _power(sent)
    # Weighted by itself, so that silence does not lower it.
    level = (powers**2).sum(1, keepdims=True) / (powers.sum(1, keepdims=True) + 1e-30)
    sent = sent / np.sqrt(level + 1e-30)
    pair = rx[:, None], sent[None]
    products = _correlate(*(pair if rx.shape[1] > sent.shape[1] else pair[::-1])).sum(1)
    energies = _energies(rx, min(rx.shape[1], sent.shape[1]))
    return np.asarray((products / energies).max(0) / _chance(len(sent)))


def _peaks(scores: np.ndarray) -> np.ndarray:
    return np.flatnonzero(scores >= max(1, _RIVAL * scores.max()))


def _top(powers: np.ndarray) -> float:
    """The place of the highest, to a fraction."""
    best = int(powers.argmax())
    if not 0 < best < len(powers) - 1:
        return best
    before, top, after = np.sqrt(powers[best - 1 : best + 2].astype(float))
    return best + float((after - before) / (2 * (2 * top - before - after) or 1))


class Matcher:
    """Compares `rx` with `tx`, whose first channel is the AP's antenna `antenna`.

    `progress` is told how many samples each step of a search has covered.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        sps: int,
        rx: Timeline,
        tx: Timeline,
        progress: Callable[[int], None],
        antenna: int = 0,
    ) -> None:
        self.fmt, self.sps, self.rx, self.tx, self.progress = fmt, sps, rx, tx, progress
        self._pilots = fmt.pilots.ap[:, antenna : antenna + min(tx.channels, _TX_ANTENNAS)]
        wanted = _PROBE_SCORE * (fmt.frame_len / fmt.data_len) ** 2 + fmt.training_len
        self._slots = max(1, int(min(wanted, _LONGEST_PROBE_SLOTS, tx.end // sps)))
        self.probe = self._slots * sps
        """How many samples are compared at a time."""
        self.frame = fmt.frame_len * sps

    def _heard(self, start: int, slots: int) -> np.ndarray:
        """The strongest antennas of rx, summed over each slot."""
        samples = self.rx.read(start, slots * self.sps)[:, :_TX_ANTENNAS] / np.float32(self.sps)
        rows = _unit(functools.reduce(np.add, (samples[n :: self.sps] for n in range(self.sps))))
        rows -= rows.mean(1, keepdims=True)
        return rows[np.argsort(-_power(rows).sum(1))[:_RX_ANTENNAS]]

    def _held(self, start: int, slots: int) -> np.ndarray:
        samples = self.tx.read(start, slots * self.sps)
        return _unit(samples[self.sps // 2 :: self.sps, :_TX_ANTENNAS])

    def _trained(self, held: np.ndarray) -> np.ndarray:
        """At each place, the share of the first antennas' energy that is a training's."""
        pilots = _unit(self._pilots[:, : len(held)])
        shares = _correlate(held, pilots) / _power(pilots).sum(1, keepdims=True)
        return np.asarray((shares / _energies(held, pilots.shape[1])).mean(0))

    def _data(self, start: int, slots: int) -> np.ndarray:
        """Slots of tx, with 0 for the trainings, which would match at every frame."""
        margin, frame = self.fmt.training_len, self.fmt.frame_len
        held = self._held(start - margin * self.sps, slots + 2 * margin)
        found = np.flatnonzero(self._trained(held[:2]) >= _SENT_TRAINING)
        # Beside each, since one that a gap or the file's end cuts is not found.
        starts = np.concatenate([found - frame, found, found + frame])
        length = held.shape[1]
        opened, closed = (
            np.bincount(np.clip(edges, 0, length), minlength=length + 1)
            for edges in (starts, starts + margin)
        )
        held *= np.cumsum(opened - closed)[:-1] == 0
        return held[:, margin:-margin]

    def _windows(self, start: int, stop: float, overlap: int) -> Iterator[tuple[int, int]]:
        """(first sample, slots), growing, so that a search takes time as it goes far."""
        stop = min(stop, start + MAX_OFFSET_SAMPLES + 2 * self.probe)
        spare = 2 * self.fmt.training_len  # which `_data` adds, within the FFT's size
        size = 1 << (2 * (overlap + spare)).bit_length()
        most = _WINDOW_VALUES // (self.sps * max(self.rx.channels, self.tx.channels, 4))
        while start < stop:
            yield start, size - spare
            step = (size - spare - overlap) * self.sps
            self.progress(step)
            start += step
            size *= 2 if 2 * size <= most or size < 8 * overlap else 1

    def sent_frame(self, start: int) -> int | None:
        """Where the first whole training in tx begins, from `start` on."""
        sps, length = self.sps, self.fmt.training_len
        for first, slots in self._windows(start - length * sps, self.tx.end, 2 * length):
            shares = self._trained(self._held(first, slots))
            found = np.flatnonzero(shares[:-length] >= _SENT_TRAINING)
            while len(found):
                slot = found[0] + int(shares[found[0] : found[0] + length].argmax())
                place = first + (slot - 1) * sps
                samples = self.tx.read(place, (length + 2) * sps)[:, :_TX_ANTENNAS]
                powers = _correlate(_unit(samples), _unit(np.repeat(self._pilots, sps, 0)))
                if (place := int(place + powers.sum(0).argmax())) >= start:
                    return place
                found = found[found > slot + length // 2]
        return None

    def heard_frame(self, start: int, stop: float = math.inf) -> int | None:
        """About where rx first holds the AP's training, from `start` on."""
        pilots = _unit(self.fmt.pilots.ap[:, :_TX_ANTENNAS])
        length = pilots.shape[1]
        pilots /= np.linalg.norm(pilots, axis=1, keepdims=True)
        least = 1 - math.exp(-_chance(len(pilots)) / length)
        for first, slots in self._windows(start, min(stop, self.rx.end), length):
            rx = self._heard(first, slots)
            shares = _correlate(rx[:, None], pilots[None]).sum(1) / _energies(rx, length)
            if len(found := np.flatnonzero(shares.max(0) >= least)):
                return first + int(found[0]) * self.sps
        return None

    def _refined(self, at: int, slots: int, lag: int) -> float:
        reach = 3 * self.sps // 2
        rx = _unit(self.rx.read(at, slots * self.sps)[:, :_TX_ANTENNAS])
        rx -= rx.mean(1, keepdims=True)
        rx = rx[np.argsort(-_power(rx).sum(1))[:_RX_ANTENNAS]]
        tx = _unit(self.tx.read(at + lag - reach, rx.shape[1] + 2 * reach)[:, :_TX_ANTENNAS])
        powers = np.array(
            [_power(rx.conj() @ tx[:, n : n + rx.shape[1]].T).sum() for n in range(2 * reach + 1)]
        )
        return lag - reach + (_top(powers) if self.sps > 1 else int(np.argmax(powers)))

    def _probe_slots(self, at: int, stop: float) -> int:
        return max(1, int(min(self.probe, stop - at)) // self.sps)

    def holds(self, at: int, stop: float, lag: float) -> bool:
        """Whether rx from `at`, and before `stop`, matches tx at `lag`, to within a slot."""
        slots = self._probe_slots(at, stop)
        return bool(_scores(self._heard(at, slots), self._data(at + round(lag), slots))[0] >= 1)

    def near(self, at: int, stop: float, lag: float, reach: int) -> float | None:
        """The lag nearest to `lag`, and within `reach` samples, at which that part matches."""
        slots, reach = self._probe_slots(at, stop), reach // self.sps + 1
        if self.sps == 1 and self.holds(at, stop, lag):
            return lag
        first = round(lag) - reach * self.sps
        peaks = _peaks(_scores(self._heard(at, slots), self._data(at + first, slots + 2 * reach)))
        if not len(peaks):
            return None
        nearest = int(peaks[np.abs(peaks - reach).argmin()])
        return self._refined(at, slots, first + nearest * self.sps)

    def _search_tx(self, at: int, start: int) -> Iterator[tuple[int, float] | None]:
        rx = self._heard(at, self._slots)
        stop = max(start, self.tx.end) + self.tx.period
        for first, slots in self._windows(
            start - self.probe // 2, stop if rx.any() else -math.inf, self._slots
        ):
            if len(peaks := _peaks(_scores(rx, self._data(first, slots)))):
                yield at, self._refined(at, self._slots, first + int(peaks[0]) * self.sps - at)
            yield None

    def _search_rx(self, start: int, place: int) -> Iterator[tuple[int, float] | None]:
        sent = self._data(place, self._slots)
        for first, slots in self._windows(start, self.rx.end if sent.any() else 0, self._slots):
            if len(peaks := _peaks(_scores(self._heard(first, slots), sent))):
                at = first + int(peaks[0]) * self.sps
                yield at, self._refined(at, self._slots, place - at)
            yield None

    def meet(self, rx_start: int, tx_start: int) -> tuple[int, float] | None:
        """The first place in rx that matches, and its lag, whichever of the two is ahead."""
        searches = self._search_tx(rx_start, tx_start), self._search_rx(rx_start, tx_start)
        steps = itertools.chain.from_iterable(itertools.zip_longest(*searches))
        return next(filter(None, steps), None)

    def repeat(self, origin: int) -> int | None:
        """After how many samples tx sends its data from `origin` again, if it does."""
        first = self.tx.datasets[:1]
        alone = Timeline(first, self.tx.files)
        itself = Matcher(self.fmt, self.sps, alone, Timeline(first, self.tx.files), self.progress)
        found = next(filter(None, itself._search_rx(origin + self.frame // 2, origin)), None)
        return None if found is None else -round(found[1])

    def last_match(self, good: int, stop: int, lag: float) -> int:
        """Where rx, which matches at `good`, ceases to before `stop`."""
        slots = max(1, (stop - good) // self.sps)
        rx, sent = self._heard(good, slots), self._data(good + round(lag), slots)
        fitted = np.linalg.lstsq(sent.T[: self._slots], rx.T[: self._slots], rcond=None)[0].T @ sent
        explained = np.cumsum((_power(rx) - _power(rx - fitted)).sum(0))
        # Trainings explain nothing, so the change may lie anywhere in the one that follows.
        return good + (int(explained.argmax()) + 1) * self.sps
