"""`Canceller`: the reader's canceller for any known waveform, at the sample rate."""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ambc import _kernel, limits
from ambc.common import checks
from ambc.common.blas import one_blas_thread
from ambc.common.errors import InputError
from ambc.reader.cancel import terms
from ambc.reader.cancel.canceller import AdaptiveCanceller, Evidence, Model, Sent
from ambc.reader.cancel.chains import cube, energy_of
from ambc.reader.cancel.leak import SLOTS_FOR_A_TAP, LeakFilter

_LEAST_REACH = 2  # slots on each side, below which a filter cannot follow a fractional delay
_MOST_SEARCHED = 2**19  # samples in which the delay is looked for
_HELD_OUT = 5  # one part in this many judges a fit to the others
_TRIAL_SLOTS = 50  # for each term; a trial's own error is then under 0.1 dB
_STRETCH = 25  # margins in each stretch of a trial, which loses two of them
_SILENT = 0.01  # of the mean stretch's power
_LEAST_EXPLAINED = 0.01  # of rx's power; a fit to an unrelated tx explains less than nothing
_UNHELD = 1e-3  # of tx's power, in changes inside its slots
_NEAR_REACH = 4  # slots on each side that hold most of the leak, of a waveform that is not held
_MOST_UPDATES, _SETTLED = 5, 0.05  # the second is a step's share of the error
_CUBE_LAGS = (-1, 0, 1)  # samples: the receiver's filter follows its amplifier
_HALF_TAPS = 10  # samples on each side that give the value halfway between two
_CUBE_REACH = 2 * _HALF_TAPS - 1 + max(_CUBE_LAGS)  # samples
_RUN_VALUES = 2**15  # of rx, cancelled at a time, which keeps the arithmetic in cache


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
    signal = np.ascontiguousarray(shaped, np.result_type(array.dtype, np.complex64))
    if not np.isfinite(signal.view(signal.real.dtype)).all():
        sample = np.isfinite(signal).all(1).argmin()
        raise InputError(f"{name} holds a NaN or an infinity at sample {sample:,}")
    return signal


def _scaled(signal: np.ndarray, gain: float) -> np.ndarray:
    """`signal` times `gain`, in double precision."""
    return np.multiply(signal.view(signal.real.dtype), gain, dtype=float).view(complex)


def _amplitude(signal: np.ndarray) -> float:
    """Its root mean square, at any scale."""
    peak = float(np.abs(signal.view(signal.real.dtype)).max())
    return peak * float(np.sqrt(energy_of(_scaled(signal, 1 / peak)).mean() / len(signal)))


def _cut(signal: np.ndarray, start: int, count: int) -> np.ndarray:
    """`count` rows from `start`, with zeros for those that `signal` lacks."""
    rows = np.zeros((count, signal.shape[1]), signal.dtype)
    first = max(0, -start)
    inside = signal[max(0, start) : max(0, start + count)]
    rows[first : first + len(inside)] = inside
    return rows


def _first_edge(tx: np.ndarray, sps: int) -> int:
    """Where the first whole slot begins."""
    if sps == 1 or len(tx) < 2:
        return 0
    steps = tx[1:] - tx[:-1]
    whole = len(steps) // sps * sps
    by_phase = energy_of(steps[:whole].reshape(-1, sps * tx.shape[1])).reshape(sps, -1).sum(1)
    by_phase[: len(steps) - whole] += (np.abs(steps[whole:].astype(complex)) ** 2).sum(1)
    by_phase = np.roll(by_phase, 1)
    if by_phase.sum() - by_phase.max() > _UNHELD * energy_of(tx).sum():
        raise InputError(f"sps is {sps}, but tx is not held for that many samples; try sps=1")
    return int(by_phase.argmax())


def _delay(rx: np.ndarray, tx: np.ndarray) -> int:
    """The lag at which the antennas' pairs correlate most, in samples."""
    from scipy import fft  # slow to import, and most commands do not need it

    rx, tx = (np.ascontiguousarray(part[:_MOST_SEARCHED].T) for part in (rx, tx))
    rx, tx = ((part - part.mean(1, keepdims=True)).astype(np.complex64) for part in (rx, tx))
    size = fft.next_fast_len(rx.shape[1] + tx.shape[1])
    sent = fft.fft(tx, size).conj()
    power = sum((np.abs(fft.ifft(row * sent)) ** 2).sum(0) for row in fft.fft(rx, size))
    peak = int(np.argmax(power))
    return peak if peak < rx.shape[1] else peak - size


@cache
def _halfway_taps() -> np.ndarray:
    """(1, taps): from samples to the value halfway between the middle two."""
    times = np.arange(-2 * _HALF_TAPS, 2 * _HALF_TAPS + 1) / 2
    taps = (np.sinc(times) * np.kaiser(len(times), 6))[None, 1::2]
    return (taps / taps.sum()).astype(np.float32)


def _cubes(arrived: np.ndarray) -> np.ndarray:
    """What a receiver's amplifier adds to `arrived`, (lags, samples, M).

    It is made at twice the rate, so that it does not alias.
    """
    count, taps = len(arrived), _halfway_taps()
    padded = _cut(arrived.astype(np.complex64), -_CUBE_REACH, count + 2 * _CUBE_REACH)
    fine = cube(_kernel.filter_streams(padded, taps))  # each sample, and halfway before it
    halfway = _kernel.filter_streams(fine[:, 1::2], taps)[:, 1::2]
    both = _scaled(fine[_HALF_TAPS - 1 : -_HALF_TAPS, ::2] + halfway, 0.5)
    return np.stack([both[max(_CUBE_LAGS) + lag :][:count] for lag in _CUBE_LAGS])


def _fitted(model: Model, sent: Sent, rx: np.ndarray, antennas: int) -> AdaptiveCanceller:
    used = sent.used[:, None]
    canceller = AdaptiveCanceller(model, sent, rx * used, antennas)
    for _ in range(_MOST_UPDATES):
        leak = canceller.leak.predict(sent.slots)
        error, arrived = canceller.residual(leak, rx), leak - canceller.leak.dc
        if canceller.adapt(sent, Evidence(error * used, arrived), afresh=True) < _SETTLED:
            break
    return canceller


def _excerpt(sent: Sent, rx: np.ndarray, margin: int, slots: int) -> tuple[Sent, np.ndarray]:
    """About this many slots, in stretches that are spread over all in which tx is not silent."""
    length = _STRETCH * margin
    stretches = np.arange(len(sent.slots)) // length
    parts = sent.slots[margin:-margin].view(float)
    energies = np.bincount(
        stretches[margin:-margin], np.einsum("ij,ij->i", parts, parts) * sent.used
    )
    active = np.flatnonzero(energies > _SILENT * energies.mean())
    if (wanted := -(-slots // (length - 2 * margin))) >= len(energies) or not len(active):
        return sent, rx
    chosen = active[np.linspace(0, len(active) - 1, wanted).astype(int)]
    rows = np.flatnonzero(np.isin(stretches, chosen))
    inner, seamless = (
        rows[margin:-margin] - margin,
        rows[2 * margin :] - rows[: -2 * margin] == 2 * margin,
    )
    return Sent(sent.slots[rows], sent.used[inner] & seamless), rx[inner]


def _refit_leak(canceller: AdaptiveCanceller, sent: Sent, rx: np.ndarray) -> None:
    """Fit its leak to other slots. The receivers' few gains need no more than they have had."""
    error, trial = canceller.residual(canceller.leak.predict(sent.slots), rx), canceller.leak
    error[~sent.used] = 0
    leak = LeakFilter(trial.terms, trial.margin, sent.slots, sent.used, rx.shape[1])
    leak.shift(trial.taps)
    explained = leak.refit(sent.slots, error)
    left = energy_of(error) / leak.slots - explained
    canceller.leak, canceller.noise_var = (
        leak,
        np.maximum(left, 0) / (1 - len(leak.terms) / leak.slots),
    )
    canceller.prune()


class Canceller:
    """Takes a transmitter's own signal, with its distortion, and DC out of a receiver's samples.

    It is fitted on the samples that it is made with, and finds the delay itself. Whatever else
    they hold counts as noise, so it is best fitted while the room is quiet and still.

    Args:
        rx: What was received, (samples, antennas).
        tx: What was sent meanwhile, (samples, transmitters): any waveform, at any scale.
        sps: Above 1, the number of samples for which tx holds each value.
    """

    @one_blas_thread
    def __init__(self, rx: ArrayLike, tx: ArrayLike, sps: int = 1) -> None:
        self._sps = sps = checks.integer("sps", sps, 1, limits.MAX_SPS)
        rx, tx = _signal("rx", rx), _signal("tx", tx)
        self._widths = rx.shape[1], tx.shape[1]
        self._check_length(min(len(rx), len(tx)) // sps)
        for name, signal in (("tx", tx), ("rx", rx)):
            if (signal == signal[0]).all():
                raise InputError(f"{name} is silent or constant; check its source")
        self._scales = _amplitude(rx), _amplitude(tx)
        rx, tx = _scaled(rx, 1 / self._scales[0]), _scaled(tx, 1 / self._scales[1])
        self.delay_samples = _delay(rx, tx)
        """From tx to rx, to the nearest sample."""
        start, sent = self._slots(tx, len(rx))
        margin = terms.span(sps)
        slots = _cut(rx, start, sps * (len(sent) - 2 * margin)).reshape(-1, sps * rx.shape[1])
        first = start + sps * np.arange(len(slots))  # each slot's first sample in rx
        source = first - self.delay_samples
        whole = (first >= 0) & (first + sps <= len(rx))
        whole &= (source >= sps * margin) & (source + sps * (margin + 1) <= len(tx))
        self._fit = self._best_fit(Sent(sent, whole), slots)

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

    def _best_fit(self, sent: Sent, rx: np.ndarray) -> AdaptiveCanceller:
        """The model that best predicts slots that it was not fitted on, fitted on all."""
        best = None
        if (count := int(sent.used.sum())) >= self._least_slots():
            models = self._models(sent.slots, count)
            slots = _TRIAL_SLOTS * (len(models[-1].linear) + len(models[-1].distortion))
            trial, heard = _excerpt(sent, rx, models[0].margin, slots)
            count = int(trial.used.sum())
            judged = trial.used & (np.cumsum(trial.used) > count - count // _HELD_OUT)
            least = (1 - _LEAST_EXPLAINED) * heard[judged].var(0).sum() * judged.sum()
            for model in models:
                fit = _fitted(
                    model, Sent(trial.slots, trial.used & ~judged), heard, self._widths[0]
                )
                residual = fit.residual(fit.leak.predict(trial.slots), heard)
                if (left := energy_of(residual[judged]).sum()) < least:
                    best, least = fit, left
        if best is None:
            raise InputError(
                "tx is unrelated to rx: it explains none of it at any delay; check that both are "
                "from the same run, and the cables and gains"
            )
        _refit_leak(best, sent, rx)
        return best

    def apply(self, rx: ArrayLike, tx: ArrayLike) -> np.ndarray:
        """`rx` less the self-interference and DC, in its shape.

        `rx` and `tx` begin as far apart as those of the fit did. No state is kept, so the first
        `delay_samples` and some 40 samples at each end lack their neighbours in tx.
        """
        received, sent = _signal("rx", rx, self._widths[0]), _signal("tx", tx, self._widths[1])
        out, sps, margin = np.empty_like(received), self._sps, terms.span(self._sps)
        start, slots = self._slots(sent, len(received))
        run = max(_RUN_VALUES // (sps * out.shape[1]), 4 * margin)
        spare = -(-_CUBE_REACH // sps)  # slots on each side, for the cubes' filters
        for first in range(0, len(slots) - 2 * margin, run):
            at, count = start + sps * first, min(run, len(slots) - 2 * margin - first)
            some = _cut(slots, first - spare, count + 2 * (spare + margin))
            heard = _cut(received, at - sps * spare, sps * (count + 2 * spare))
            residual = self._fit.residual(
                self._fit.leak.predict(_scaled(some, 1 / self._scales[1])),
                _scaled(heard, 1 / self._scales[0]).reshape(count + 2 * spare, -1),
            )[spare:-spare].reshape(sps * count, -1)
            kept = _scaled(residual[max(0, -at) : len(out) - at], self._scales[0])
            out[max(0, at) :][: len(kept)] = kept
        return out.reshape(np.shape(rx))
