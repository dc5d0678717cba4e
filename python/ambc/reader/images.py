"""The image ratios of the AP's chains: a for each transmitter, and b for each receiver.

The canceller needs neither, but the detector does: it works behind y = z + b z*, on r + a r*.
The leak alone fixes them where there are enough antennas, and the other paths do the rest.
"""

import numpy as np

from ambc import _kernel
from ambc.estimation.field import FieldFit
from ambc.estimation.field_reference import polynomials
from ambc.reader.chains import unmirrored

MAX_IMAGE = 0.95
_SPREAD = 0.5  # of the ratios before anything is known
_MOST_STEP = 0.3
_MOST_STEPS = 30
_LEAK_PRECISION = 1e-7  # of its power: images that change with frequency leave about this much


def plain_and_image(taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paths of r and of r*, (receiver, transmitter), from those of its parts, (2M, M)."""
    real, imag = taps[::2].T, taps[1::2].T
    return (real - 1j * imag) / 2, (real + 1j * imag) / 2


def _normal(by_a: np.ndarray, by_b: np.ndarray, both: np.ndarray) -> np.ndarray:
    """Normal equations in which a_m and b_i meet only on the path `both[i, m]`."""
    normal, count = np.diag(np.concatenate([by_a, by_b]).astype(complex)), len(by_a)
    normal[:count, count:], normal[count:, :count] = both.T, both.conj()
    return normal


class Images:
    """The estimates, by Gauss-Newton."""

    def __init__(self, antennas: int) -> None:
        self.a, self.b = np.zeros(antennas, complex), np.zeros(antennas, complex)
        self._information = np.zeros((2 * antennas,) * 2, complex)
        self._slope = np.zeros(2 * antennas, complex)

    def weigh(self, fit: FieldFit, r: np.ndarray, memory: float) -> None:
        """Take in the error of frames sent as `r`. Earlier ones keep the share `memory`."""
        frames = fit.paths, fit.sent, fit.error, r, fit.offset
        shapes = polynomials(r.shape[1], fit.orders)
        information, self._slope = _kernel.weigh_images(*frames, shapes, np.median(fit.noise_var))
        self._information = memory * self._information + information

    def fit(self, taps: np.ndarray, tap_var: float) -> None:
        """Fit what was weighed, and the leak's `taps` at lag 0, (2M, M), of that variance."""
        weight = 1 / (tap_var + _LEAK_PRECISION * np.mean(np.abs(taps) ** 2))
        normal = self._information + np.eye(len(self._slope)) / _SPREAD**2
        for _ in range(_MOST_STEPS):
            plain, image = plain_and_image(unmirrored(taps, self.b))
            miss, by_b = image - self.a * plain, plain.conj() - self.a * image.conj()
            energies = (np.abs(plain) ** 2).sum(0), (np.abs(by_b) ** 2).sum(1)
            curve = normal + weight * _normal(*energies, plain.conj() * by_b)
            slope = np.concatenate([(plain.conj() * miss).sum(0), (by_b.conj() * miss).sum(1)])
            prior = np.concatenate([self.a, self.b]) / _SPREAD**2
            step = np.linalg.solve(curve, weight * slope + self._slope - prior)
            step *= _MOST_STEP / max(np.abs(step).max(), _MOST_STEP)
            self._slope = self._slope - self._information @ step
            for_a, for_b = step.reshape(2, -1)
            moved = np.array([self.a + for_a, (self.b + for_b) / (1 + self.b.conj() * for_b)])
            self.a, self.b = moved * (MAX_IMAGE / np.maximum(np.abs(moved), MAX_IMAGE))
            if np.abs(step).max() ** 4 * curve.real.max() < 1:  # what linearising missed
                break
        self._slope = np.zeros_like(self._slope)
