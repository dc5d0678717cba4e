"""The canceller as the reader uses it on any waveform, at the sample rate.

The receiver needs what each transmitter radiates, which is what illuminates the tags. That is the
transmitter's leak along the direction in which it is strongest.
"""

from typing import Any

import numpy as np

from ambc.reader.cancel import terms
from ambc.reader.cancel.canceller import AdaptiveCanceller, Model, Sent

_HALF_TAPS = 8
_HALFWAY = np.sinc(np.arange(2 * _HALF_TAPS) - _HALF_TAPS + 0.5) * np.kaiser(2 * _HALF_TAPS, 4.5)
MARGIN = terms.WAVEFORM_REACH + _HALF_TAPS
"""The samples of tx on each side of one that reach into it."""
NEAR_LAGS = 9
SILENT = 1e-9
"""A transmitter with this share of the strongest leak radiates nothing."""


def streams_of(tx: np.ndarray) -> np.ndarray:
    """The streams of `terms.waveform_terms`. tx has `MARGIN`, and they have the terms' reach."""
    streams = np.empty((len(tx) - 2 * _HALF_TAPS, 2 * tx.shape[1]), np.complex64)
    streams[:, ::2] = tx[_HALF_TAPS:-_HALF_TAPS]
    for m, column in enumerate(tx[1:].T):
        streams[:, 2 * m + 1].real = np.convolve(column.real, _HALFWAY, "valid")
        streams[:, 2 * m + 1].imag = np.convolve(column.imag, _HALFWAY, "valid")
    return streams


class WaveformCanceller(AdaptiveCanceller):
    """The kernel's receiver applies its `filter`."""

    def __init__(self, rx: np.ndarray, streams: np.ndarray, used: np.ndarray, threads: int) -> None:
        """Fit to the samples that are `used`, with everyone else as noise."""
        antennas = rx.shape[1]
        powers = np.mean(np.abs(streams[:, ::2].astype(complex)) ** 2, 0)
        self.rx_scale = float(np.sqrt(rx[used].var(0, complex).real.mean()))
        self.tx_scale = float(np.sqrt(powers.max()))
        """The amplitudes of rx and tx."""
        table = terms.waveform_terms(antennas)
        model = Model(table, table[:0], False, terms.WAVEFORM_REACH, NEAR_LAGS)
        scaled = used[:, None] * rx.astype(complex) / self.rx_scale
        super().__init__(model, self.sent(streams, used), scaled, antennas, threads)
        self.steady = np.zeros((antennas, antennas), complex)
        """The direct paths from what is radiated to what arrives."""
        self.aim()

    def sent(self, streams: np.ndarray, used: np.ndarray) -> Sent:
        """As `adapt` takes it."""
        return Sent(streams.astype(complex) / self.tx_scale, used)

    def _near(self, sent: Sent) -> np.ndarray:
        return super()._near(Sent(sent.slots[:, ::2], sent.used))

    def _own_taps(self, transmitter: int) -> np.ndarray:
        """(2 terms + 1, M), with zeros in the other transmitters' rows."""
        rows = np.append(np.repeat(self.leak.terms[:, 0] // 2 == transmitter, 2), False)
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

    def filter(self, samples: int) -> dict[str, Any]:
        """The arguments of the receiver's `set_filter`, for hops of so many samples."""
        leak, antennas = self.leak, len(self.steady)
        powers = (np.abs(self.steady) ** 2).sum(0)
        towards = self.steady.conj() / np.where(powers > SILENT * powers.max(), powers, np.inf)
        radiated = sum(self._own_taps(m) @ towards[:, m] for m in range(antennas))
        both = np.column_stack([leak.taps.view(complex), radiated])[:-1]
        kept = np.flatnonzero(leak.kept)
        kept = kept[np.argsort(leak.terms[kept, 0], kind="stable")]
        none = np.zeros((antennas, samples), np.complex64)
        return {
            "terms": leak.terms[kept],
            "margin": leak.margin,
            "taps": both.reshape(len(leak.terms), 2, -1)[kept].view(float),
            "dc": none + leak.dc[:, None].astype(np.complex64),
            "edges": none,
            "weights": np.ones(samples, np.float32),
            "third_order": self.amplifiers.gains[:, 0],
            "leak": np.stack([self.steady, 0 * self.steady], 1),
            "a": np.zeros(antennas),
            "b": np.zeros(antennas),
            "rx_scale": self.rx_scale,
            "tx_scale": self.tx_scale,
            "streams_each": 2,
        }
