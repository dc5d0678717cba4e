"""The third-order distortion of the AP's receivers.

An amplifier adds gain z |z|^2 to all that arrives, z. Most of that cube is linear in what the AP
sent, and cannot be told from the leak. So the gain is fitted on the cube's remainder, and the
leak's filter makes up for the linear part.
"""

from functools import reduce

import numpy as np

from ambc.reader.cancel.chains import sum_products
from ambc.reader.cancel.leak import chance_limit

MOST_COMPRESSION = 0.1
"""How far a receiver's gain is expected to fall at a power of 1."""


def distortion_of(cubes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """What `gains`, (M, lags), make of `cubes`, (lags, ..., outputs)."""
    by_output = np.tile(gains.T, cubes.shape[-1] // len(gains))
    return reduce(np.add, (cube * gain for cube, gain in zip(cubes, by_output, strict=True)))


class Amplifiers:
    """Signals are (slots, outputs), where a slot's samples lie side by side, each for M antennas.

    A receiver's filter may follow its amplifier, so there can be a cube for each of some lags.
    """

    def __init__(self, antennas: int, lags: int) -> None:
        self.gains = np.zeros((antennas, lags), complex)
        """0 for a receiver whose distortion does not stand out from chance."""
        self.power = 0.0
        """What they add to a sample at one antenna, and no linear filter explains."""
        self._free = self.gains.copy()  # the fit, whether it stands out or not
        self._gram = np.zeros((antennas, lags, lags), complex)

    def _by_antenna(self, sums: list) -> np.ndarray:
        """From (..., outputs) to (M, ...), summed over a slot's samples."""
        array = np.array(sums)
        return np.moveaxis(array.reshape(*array.shape[:-1], -1, len(self.gains)).sum(-2), -1, 0)

    def refit(
        self, remainder: np.ndarray, error: np.ndarray, slots: int, memory: float
    ) -> np.ndarray:
        """Take a step on the `error` of this many `slots`; earlier ones keep the share `memory`.

        `remainder` is that of the cubes, (lags, slots, outputs). Returns the step in `gains`.
        """
        gram = self._by_antenna([[sum_products(x, y, True) for y in remainder] for x in remainder])
        slope = self._by_antenna([sum_products(x, error, True) for x in remainder])
        samples = slots * error.shape[1] // len(self.gains)
        noise_var = self._by_antenna([sum_products(error, error, True).real])[:, 0] / samples

        self._gram = memory * self._gram + gram
        prior = noise_var[:, None] / MOST_COMPRESSION**2 + 1e-300
        slope += np.einsum("mpq,mq->mp", gram, self.gains - self._free) - prior * self._free
        curve = self._gram + prior[..., None] * np.eye(gram.shape[-1])
        self._free = self._free + np.linalg.solve(curve, slope[..., None])[..., 0]

        def energy(gains: np.ndarray, gram: np.ndarray) -> np.ndarray:
            return np.einsum("mp,mpq,mq->m", gains.conj(), gram, gains).real

        least = chance_limit(2 * len(remainder)) * noise_var / 2
        stands_out = energy(self._free, self._gram) > least
        before, self.gains = self.gains, self._free * stands_out[:, None]
        self.power = float(energy(self.gains, gram).mean()) / samples
        return self.gains - before
