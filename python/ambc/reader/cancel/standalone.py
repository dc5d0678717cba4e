"""`Canceller`: the reader's canceller for any known waveform, at the sample rate."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ambc import limits
from ambc.common import checks
from ambc.common.errors import InputError
from ambc.reader.cancel import terms
from ambc.reader.cancel.canceller import AdaptiveCanceller, Evidence, Model, Sent
from ambc.reader.cancel.leak import SLOTS_FOR_A_TAP

_LEAST_REACH = 2  # slots on each side, below which a filter cannot follow a fractional delay
_MOST_SEARCHED = 2**19  # samples in which the delay is looked for
_HELD_OUT = 5  # one part in this many judges a fit to the others
_LEAST_EXPLAINED = 0.01  # of rx's power; a fit to an unrelated tx explains less than nothing
_UNHELD = 1e-3  # of tx's power, in changes inside its slots
_NEAR_REACH = 4  # slots on each side that hold most of the leak, of a waveform that is not held
_MOST_UPDATES, _SETTLED = 5, 0.05  # the second is a step's share of the error
_CUBE_LAGS = (-1, 0, 1)  # samples: the receiver's filter follows its amplifier


def _signal(name: str, value: ArrayLike, antennas: int | None = None) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} holds {array.dtype} values, but must hold numbers")
    shaped = array[:, None] if array.ndim == 1 else array
    if shaped.ndim != 2 or not 0 < shaped.shape[1] <= limits.MAX_ANTENNAS:
        raise InputError(f"{name} has shape {array.shape}, but must be (samples, antennas)")
    if antennas not in (None, shaped.shape[1]):
        raise InputError(
            f"{name} has {shaped.shape[1]} antennas, but the canceller was fitted on {antennas}"
        )
    if not (finite := np.isfinite(shaped).all(1)).all():
        raise InputError(f"{name} holds a NaN or an infinity at sample {finite.argmin():,}")
    return shaped.astype(complex)


def _amplitude(signal: np.ndarray) -> float:
    """Its root mean square, at any scale."""
    peak = np.abs(signal).max()
    return float(peak * np.sqrt(np.mean(np.abs(signal / peak) ** 2)))


def _cut(signal: np.ndarray, start: int, count: int) -> np.ndarray:
    """`count` rows from `start`, with zeros for those that `signal` lacks."""
    rows = np.zeros((count, signal.shape[1]), signal.dtype)
    first = max(0, -start)
    inside = signal[max(0, start) : max(0, start + count)]
    rows[first : first + len(inside)] = inside
    return rows


def _first_edge(tx: np.ndarray, sps: int) -> int:
    """Where the first whole slot begins."""
    steps = (np.abs(np.diff(tx, axis=0, prepend=tx[:1])) ** 2).sum(1)
    by_phase = np.bincount(np.arange(len(tx)) % sps, steps, sps)
    if by_phase.sum() - by_phase.max() > _UNHELD * np.vdot(tx, tx).real:
        raise InputError(f"sps is {sps}, but tx is not held for that many samples; try sps=1")
    return int(by_phase.argmax())


def _delay(rx: np.ndarray, tx: np.ndarray) -> int:
    """The lag at which the antennas' pairs correlate most, in samples."""
    from scipy import fft  # slow to import, and most commands do not need it

    rx, tx = (part[:_MOST_SEARCHED] - part[:_MOST_SEARCHED].mean(0) for part in (rx, tx))
    size = fft.next_fast_len(len(rx) + len(tx))
    sent = fft.fft(tx.T, size).conj()
    power = sum((np.abs(fft.ifft(row * sent)) ** 2).sum(0) for row in fft.fft(rx.T, size))
    peak = int(np.argmax(power))
    return peak if peak < len(rx) else peak - size


def _cubes(arrived: np.ndarray) -> np.ndarray:
    """What a receiver's amplifier adds to `arrived`, (lags, samples, M).

    It is made at twice the rate, so that it does not alias.
    """
    from scipy.signal import resample_poly

    fine = resample_poly(arrived, 2, 1, window=("kaiser", 6))
    cube = resample_poly(fine * np.abs(fine) ** 2, 1, 2, window=("kaiser", 6))
    return np.stack([_cut(cube, lag, len(cube)) for lag in _CUBE_LAGS])


def _fitted(model: Model, sent: Sent, rx: np.ndarray, antennas: int) -> AdaptiveCanceller:
    used = sent.used[:, None]
    canceller = AdaptiveCanceller(model, sent, rx * used, antennas)
    for _ in range(_MOST_UPDATES):
        error = canceller.residual(sent.slots, rx)
        arrived = rx - canceller.leak.dc - error
        if canceller.adapt(sent, Evidence(error * used, arrived), afresh=True) < _SETTLED:
            break
    return canceller


class Canceller:
    """Takes a transmitter's own signal, with its distortion, and DC out of a receiver's samples.

    It is fitted on the samples that it is made with, and finds the delay itself. Whatever else
    they hold counts as noise, so it is best fitted while the room is quiet and still.

    Args:
        rx: What was received, (samples, antennas).
        tx: What was sent meanwhile, (samples, transmitters): any waveform, at any scale.
        sps: Above 1, the number of samples for which tx holds each value.
    """

    def __init__(self, rx: ArrayLike, tx: ArrayLike, sps: int = 1) -> None:
        self._sps = sps = checks.integer("sps", sps, 1, limits.MAX_SPS)
        rx, tx = _signal("rx", rx), _signal("tx", tx)
        self._widths = rx.shape[1], tx.shape[1]
        self._check_length(min(len(rx), len(tx)) // sps)
        for name, signal in (("tx", tx), ("rx", rx)):
            if (signal == signal[0]).all():
                raise InputError(f"{name} is silent or constant; check its source")
        self._scales = _amplitude(rx), _amplitude(tx)
        rx, tx = rx / self._scales[0], tx / self._scales[1]
        self.delay_samples = _delay(rx, tx)
        """From tx to rx, to the nearest sample."""
        start, sent = self._slots(tx, len(rx))
        margin = terms.span(sps)
        slots = _cut(rx, start, sps * (len(sent) - 2 * margin)).reshape(-1, sps * rx.shape[1])
        first = start + sps * np.arange(len(slots))  # each slot's first sample in rx
        source = first - self.delay_samples
        whole = (first >= 0) & (first + sps <= len(rx))
        whole &= (source >= sps * margin) & (source + sps * (margin + 1) <= len(tx))
        self._fit = self._best_fit(sent, slots, whole)

    def _least_slots(self) -> int:
        taps = 2 * self._widths[1] * (2 * _LEAST_REACH + 1) + 1
        return SLOTS_FOR_A_TAP * taps

    def _check_length(self, slots: int) -> None:
        least = self._least_slots() + 2 * terms.span(self._sps) + 2
        if slots < least:
            raise InputError(
                f"there are too few samples: the fit needs {least * self._sps:,} of rx and of tx, "
                "and is better with a hundred times as many"
            )

    def _slots(self, tx: np.ndarray, count: int) -> tuple[int, np.ndarray]:
        """Where in rx the slots that cover `count` samples begin, and those with their margins."""
        sps, margin = self._sps, terms.span(self._sps)
        edge = _first_edge(tx, sps)
        before = -(-(edge + self.delay_samples) // sps)
        start = edge + self.delay_samples - before * sps
        slots = tx[edge::sps] if edge == 0 else np.concatenate([tx[:1], tx[edge::sps]])
        first = (edge > 0) - before - margin
        return start, _cut(slots, first, -(-(count - start) // sps) + 2 * margin)

    def _models(self, sent: np.ndarray, slots: int) -> list[Model]:
        """Those that this many slots can serve, the simplest first."""
        streams, taps, margin = sent.shape[1], slots // SLOTS_FOR_A_TAP, terms.span(self._sps)
        reach = min(margin, ((taps - 1) // (2 * streams) - 1) // 2)
        linear = terms.linear_terms(streams, reach)
        near_lags = 3 if self._sps > 1 else 1 + 2 * min(reach, _NEAR_REACH)
        plain = Model(linear, linear[:0], False, margin, near_lags, None)
        distortion = terms.amplifier_terms(
            streams, self._sps, terms.has_one_level(sent[sent.any(1)])
        )
        full = replace(plain, distortion=distortion, cubes=_cubes, cube_lags=len(_CUBE_LAGS))
        return [plain, full] if 2 * (len(linear) + len(distortion)) < taps else [plain]

    def _best_fit(self, sent: np.ndarray, rx: np.ndarray, whole: np.ndarray) -> AdaptiveCanceller:
        """The model that best predicts slots that it was not fitted on, fitted on all."""
        count, best, antennas = int(whole.sum()), None, self._widths[0]
        if count >= self._least_slots():
            judged = whole & (np.cumsum(whole) > count - count // _HELD_OUT)
            least = (1 - _LEAST_EXPLAINED) * rx[judged].var(0).sum() * judged.sum()
            for model in self._models(sent, count):
                fit = _fitted(model, Sent(sent, whole & ~judged), rx, antennas)
                if (left := np.linalg.norm(fit.residual(sent, rx)[judged]) ** 2) < least:
                    best, least = model, left
        if best is None:
            raise InputError(
                "tx is unrelated to rx: it explains none of it at any delay; check that both are "
                "from the same run, and the cables and gains"
            )
        return _fitted(best, Sent(sent, whole), rx, antennas)

    def apply(self, rx: ArrayLike, tx: ArrayLike) -> np.ndarray:
        """`rx` less the self-interference and DC, in its shape.

        `rx` and `tx` begin as far apart as those of the fit did. No state is kept, so the first
        `delay_samples` and some 40 samples at each end lack their neighbours in tx.
        """
        received, sent = _signal("rx", rx, self._widths[0]), _signal("tx", tx, self._widths[1])
        if len(received):
            start, slots = self._slots(sent / self._scales[1], len(received))
            count = self._sps * (len(slots) - 2 * terms.span(self._sps))
            whole = _cut(received, start, count).reshape(-1, self._sps * received.shape[1])
            residual = self._fit.residual(slots, whole / self._scales[0]).reshape(count, -1)
            received = self._scales[0] * residual[-start:][: len(received)]
        precision = np.result_type(np.asarray(rx).dtype, np.complex64)
        return received.astype(precision).reshape(np.shape(rx))
