"""The canceller as the reader uses it on any waveform, at the sample rate.

The receiver needs what each transmitter radiates, which is what illuminates the tags. That is the
transmitter's leak along the direction in which it is strongest.
"""

from itertools import product
from typing import Any

import numpy as np

from ambc import _kernel
from ambc.reader.cancel import terms
from ambc.reader.cancel.canceller import AdaptiveCanceller, Model, Sent
from ambc.reader.cancel.chains import run_products
from ambc.reader.cancel.leak import LeakFilter

_HALF_TAPS = 12
MARGIN = terms.WAVEFORM_REACH + _HALF_TAPS
"""The samples of tx on each side of one that reach into it."""
NEAR_LAGS = 9
SILENT = 1e-9
"""A transmitter with this share of the strongest leak radiates nothing."""
COPY = 1e-4
"""One whose samples the others explain but for this share of the strongest's power is left out."""
DROPPED, LEAST_MOTION = 0.05, 0.01
"""The illumination does without its weakest terms, while their part in the motion is this share of
the noise. The other terms make up for most of that. Motion counts as at least the second share of
the leak, which is also more than any tag has."""
MOST_DROPPED = 1e-3
"""Of the illumination's power."""
SHAPED_ON = 0.25
"""The share of tx's energy in the first samples from which the shape of its filter is found."""
FLAT = 0.25
"""Cycles a sample up to which any radio's filters are flat."""
_BINS = 128


def _independent(tx: np.ndarray) -> list[int]:
    """The transmitters that are neither silent nor a copy of others."""
    gram, chosen = tx.conj().T @ tx, []
    least = COPY * gram.diagonal().real.max()
    for m in range(len(gram)):
        if gram[m, m].real > least:
            chosen.append(m)
            gram = gram - np.outer(gram[:, m], gram[m]) / gram[m, m]
    return chosen


def _tx_filter(leak: LeakFilter) -> np.ndarray:
    """Its taps for a sample and for halfway to the next, (2, taps), by a linear filter of the leak.

    The amplifier distorts what has passed the TX filter. That and the RX filter are taken to be
    alike, so each has the root of the leak's roll-off.
    """
    taps = leak.taps.view(complex)
    plain, frequencies = taps[:-1:2] - 1j * taps[1::2], np.fft.rfftfreq(_BINS, 1.0)
    power = np.zeros(len(frequencies))
    for stream, sign in product(set(leak.terms[:, 0]), (1, -1)):
        own = leak.terms[:, 0] == stream
        waves = np.exp(sign * 2j * np.pi * np.outer(frequencies, leak.terms[own, 3]))
        power += (np.abs(waves @ plain[own]) ** 2).sum(1)
    edge = int(FLAT * _BINS)
    power[:edge] = power[edge]
    gains = (np.minimum.accumulate(power) / (power[edge] + 1e-300)) ** 0.25
    gains[[0, -1]] /= 2
    times = np.arange(-_HALF_TAPS, _HALF_TAPS + 1) + np.array([[0], [0.5]])
    window = np.i0(4 * np.sqrt(1 - (times / (_HALF_TAPS + 1)) ** 2)) / np.i0(4)
    return window * (np.cos(2 * np.pi * times[..., None] * frequencies) @ gains) * 2 / _BINS


class WaveformCanceller(AdaptiveCanceller):
    """The kernel's receiver applies its `filter`."""

    def __init__(self, rx: np.ndarray, tx: np.ndarray, used: np.ndarray, threads: int) -> None:
        """Fit to the samples that are `used`, with everyone else as noise. tx has `MARGIN`."""
        antennas, reach = rx.shape[1], terms.WAVEFORM_REACH
        inner = tx[_HALF_TAPS:-_HALF_TAPS].astype(complex)
        self.rx_scale = float(np.sqrt(rx[used].var(0, complex).real.mean()))
        self.tx_scale = float(np.sqrt(np.mean(np.abs(inner) ** 2, 0).max()))
        """The amplitudes of rx and tx."""
        scaled, active = used[:, None] * rx.astype(complex) / self.rx_scale, _independent(inner)
        table = terms.linear_terms(antennas, reach)
        inner /= self.tx_scale
        energies = np.cumsum(used * run_products(tx, tx)[MARGIN:-MARGIN], dtype=float)
        count = max(int(np.searchsorted(energies, SHAPED_ON * energies[-1])), len(used) // 4)
        some = inner[: count + 2 * reach]
        table = table[np.isin(table[:, 0], active)]
        linear = LeakFilter(table, reach, some, used[:count], antennas, threads)
        linear.refit(some, scaled[:count])
        self.tx_filter = _tx_filter(linear).astype(np.float32)
        """The taps that make the streams of `terms.waveform_terms`."""

        table = terms.waveform_terms(antennas)
        table = table[np.isin(table[:, 0] // 3, active)]
        model = Model(table, table[:0], False, reach, NEAR_LAGS)
        super().__init__(model, self.sent(tx, used), scaled, antennas, threads)
        self.steady = np.zeros((antennas, antennas), complex)
        """The direct paths from what is radiated to what arrives."""
        self.aim()

    def sent(self, tx: np.ndarray, used: np.ndarray) -> Sent:
        """As `adapt` takes it, for as many samples as `used` has. tx has `MARGIN`."""
        streams = _kernel.filter_streams(tx[: len(used) + 2 * MARGIN], self.tx_filter)
        return Sent(np.multiply(streams, 1 / self.tx_scale, dtype=complex), used)

    def _own_taps(self, transmitter: int) -> np.ndarray:
        """(2 terms + 1, M), with zeros in the other transmitters' rows."""
        rows = np.append(np.repeat(self.leak.terms[:, 0] // 3 == transmitter, 2), False)
        return self.leak.taps.view(complex) * rows[:, None]

    def aim(self) -> None:
        """Find `steady` anew. That changes the illumination, so no sender may be in the window."""
        for m in range(len(self.steady)):
            taps = self._own_taps(m)
            powers, directions = np.linalg.eigh(taps.T @ self.leak.gram @ taps.conj())
            self.steady[:, m] = directions[:, -1] * np.sqrt(max(powers[-1], 0))

    @property
    def leak_power(self) -> float:
        """At one antenna, in the filter's units."""
        return float(np.vdot(self.steady, self.steady).real) / len(self.steady)

    def filter(self, motion: float) -> dict[str, Any]:
        """The arguments of the receiver's `set_filter`, for `motion` of this power."""
        leak, antennas, samples = self.leak, len(self.steady), _kernel.CHECKED_BLOCK
        powers = (np.abs(self.steady) ** 2).sum(0)
        towards = self.steady.conj() / np.where(powers > SILENT * powers.max(), powers, np.inf)
        share = (
            DROPPED * self.noise_var.mean() / max(motion, LEAST_MOTION * self.leak_power, 1e-300)
        )
        each = (self._own_taps(m) @ towards[:, m : m + 1] for m in range(antennas))
        radiated = sum(leak.simplified(taps.view(float), min(share, MOST_DROPPED)) for taps in each)
        both = np.hstack([leak.taps, radiated])[:-1]
        kept = np.flatnonzero(leak.kept)
        kept = kept[np.argsort(leak.terms[kept, 0], kind="stable")]
        none = np.zeros((antennas, samples), np.complex64)
        return {
            "terms": leak.terms[kept],
            "margin": leak.margin,
            "taps": both.reshape(len(leak.terms), 2, -1)[kept],
            "dc": none + leak.dc[:, None].astype(np.complex64),
            "edges": none,
            "weights": np.ones(samples, np.float32),
            "third_order": self.amplifiers.gains[:, 0],
            "leak": np.stack([self.steady, 0 * self.steady], 1),
            "a": np.zeros(antennas),
            "b": np.zeros(antennas),
            "rx_scale": self.rx_scale,
            "tx_scale": self.tx_scale,
            "streams_each": 3,
        }
