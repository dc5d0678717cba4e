"""`Canceller`: the reader's canceller for any known waveform, at the sample rate."""

import numpy as np
from numpy.typing import ArrayLike

from ambc import limits
from ambc.common import checks
from ambc.common.errors import InputError
from ambc.reader import terms
from ambc.reader.leak import SLOTS_FOR_A_TAP, LeakFilter, chance_limit

_LEAST_REACH = 2  # slots on each side, below which a filter cannot follow a fractional delay
_MOST_SEARCHED = 2**19  # samples in which the delay is looked for
_HELD_OUT = 5  # one part in this many judges a fit to the others
_LEAST_EXPLAINED = 0.01  # of rx's power; a fit to an unrelated tx explains less than nothing
_UNHELD = 1e-3  # of tx's power, in changes inside its slots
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


def _cubes(leak: np.ndarray) -> np.ndarray:
    """What a receiver's amplifier adds to `leak`, (samples, M, lags).

    It is made at twice the rate, so that it does not alias.
    """
    from scipy.signal import resample_poly

    fine = resample_poly(leak, 2, 1, window=("kaiser", 6))
    cube = resample_poly(fine * np.abs(fine) ** 2, 1, 2, window=("kaiser", 6))
    return np.stack([_cut(cube, lag, len(cube)) for lag in _CUBE_LAGS], -1)


class _Fit:
    """A filter for each sample of a slot, then the receivers' amplifiers."""

    def __init__(
        self, table: np.ndarray, sps: int, sent: np.ndarray, rx: np.ndarray, used: np.ndarray
    ) -> None:
        """Fit the slots `used` of `rx`, (slots, sps M)."""
        self._antennas, mask = rx.shape[1] // sps, used[:, None]
        self._filter = leak = LeakFilter(table, terms.span(sps), sent, used, rx.shape[1])
        for _ in range(2):  # the second step takes up the first one's rounding
            leak.refit(sent, (rx - leak.predict(sent)) * mask)
        error = (rx - leak.predict(sent)) * mask
        spare = used.sum() - len(leak.taps) / 2
        self._unbent, self._gains = leak.taps.copy(), np.zeros((self._antennas, len(_CUBE_LAGS)))
        self._unbent[-1] = 0
        if (table[:, 1] > 1).any():
            self._fit_amplifiers(sent, error, mask)
        if self._gains.any():
            leak.refit(sent, (rx - self.predict(sent)) * mask)
            error = (rx - self.predict(sent)) * mask
        leak.prune((np.abs(error) ** 2).sum(0) / spare)
        self._unbent = leak.nearest(leak.kept, self._unbent)

    def _cubes(self, sent: np.ndarray) -> np.ndarray:
        return _cubes(self._filter.predict(sent, self._unbent).reshape(-1, self._antennas))

    def _fit_amplifiers(self, sent: np.ndarray, error: np.ndarray, mask: np.ndarray) -> None:
        leak, cubes = self._filter, self._cubes(sent)
        new = cubes.reshape(len(mask), -1) * mask
        new = (new - leak.predict(sent, leak.solve(sent, new, leak.slots))) * mask
        new, error = new.reshape(cubes.shape), error.reshape(-1, self._antennas)
        self._gains = self._gains.astype(complex)
        for antenna, gains in enumerate(self._gains):
            own, rest = new[:, antenna], error[:, antenna]
            # Where the filter's terms already span the cube, its gain would only fit rounding.
            gram = own.conj().T @ own
            gram += (1e-8 * np.linalg.norm(cubes[:, antenna]) ** 2 + 1e-300) * np.eye(len(gram))
            fitted = np.linalg.solve(gram, own.conj().T @ rest)
            chance = np.vdot(rest, rest).real / leak.slots / 2
            if np.linalg.norm(own @ fitted) ** 2 > chance_limit(2 * len(gains)) * chance:
                gains[:] = fitted

    def predict(self, sent: np.ndarray) -> np.ndarray:
        """The self-interference and DC, (slots, sps M)."""
        leak = self._filter.predict(sent)
        if self._gains.any():
            leak += (self._cubes(sent) * self._gains).sum(-1).reshape(leak.shape)
        return leak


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
        self._scales = np.abs(rx).max(), np.abs(tx).max()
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

    def _tables(self, sent: np.ndarray, slots: int) -> list[np.ndarray]:
        """The models that this many slots can serve, the simplest first."""
        streams, taps = sent.shape[1], slots // SLOTS_FOR_A_TAP
        reach = min(terms.span(self._sps), ((taps - 1) // (2 * streams) - 1) // 2)
        linear = terms.linear_terms(streams, reach)
        one_level = terms.has_one_level(sent[sent.any(1)])
        both = np.concatenate([linear, terms.amplifier_terms(streams, self._sps, one_level)])
        return [linear, both] if 2 * len(both) < taps else [linear]

    def _best_fit(self, sent: np.ndarray, rx: np.ndarray, whole: np.ndarray) -> _Fit:
        """The model that best predicts slots that it was not fitted on, fitted on all."""
        count, best = int(whole.sum()), None
        if count >= self._least_slots():
            judged = whole & (np.cumsum(whole) > count - count // _HELD_OUT)
            least = (1 - _LEAST_EXPLAINED) * rx[judged].var(0).sum() * judged.sum()
            for table in self._tables(sent, count):
                fit = _Fit(table, self._sps, sent, rx, whole & ~judged)
                if (left := np.linalg.norm((rx - fit.predict(sent))[judged]) ** 2) < least:
                    best, least = table, left
        if best is None:
            raise InputError(
                "tx is unrelated to rx: it explains none of it at any delay; check that both are "
                "from the same run, and the cables and gains"
            )
        return _Fit(best, self._sps, sent, rx, whole)

    def apply(self, rx: ArrayLike, tx: ArrayLike) -> np.ndarray:
        """`rx` less the self-interference and DC, in its shape.

        `rx` and `tx` begin as far apart as those of the fit did. No state is kept, so the first
        `delay_samples` and some 40 samples at each end lack their neighbours in tx.
        """
        received, sent = _signal("rx", rx, self._widths[0]), _signal("tx", tx, self._widths[1])
        if len(received):
            start, slots = self._slots(sent / self._scales[1], len(received))
            leak = self._fit.predict(slots).reshape(-1, received.shape[1])
            received -= self._scales[0] * leak[-start:][: len(received)]
        precision = np.result_type(np.asarray(rx).dtype, np.complex64)
        return received.astype(precision).reshape(np.shape(rx))
