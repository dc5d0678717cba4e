"""The image ratios of the AP's chains: a for each transmitter, and b for each receiver.

The canceller needs neither, but the detector does: it works behind y = z + b z*, on r + a r*.
The leak alone fixes them where there are enough antennas, and the other paths do the rest.
"""

import numpy as np

from ambc.estimation.field import FieldFit

MAX_IMAGE = 0.95
_SPREAD = 0.5  # of the ratios before anything is known
_MOST_STEP = 0.3
_MOST_STEPS = 30
_LEAK_PRECISION = 1e-7  # of its power: images that change with frequency leave about this much


def mirrored(z: np.ndarray, b: np.ndarray) -> np.ndarray:
    """What receivers make of `z`, (..., M)."""
    return z + b * z.conj()


def unmirrored(y: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The inverse of `mirrored`."""
    return (y - b * y.conj()) * (1 / (1 - np.abs(b) ** 2))


def plain_and_image(taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paths of r and of r*, (receiver, transmitter), from those of its parts, (2M, M)."""
    real, imag = taps[::2].T, taps[1::2].T
    return (real - 1j * imag) / 2, (real + 1j * imag) / 2


def _normal(by_a: np.ndarray, by_b: np.ndarray, both: np.ndarray) -> np.ndarray:
    """Normal equations in which a_m and b_i meet only on the path `both[i, m]`."""
    normal, count = np.diag(np.concatenate([by_a, by_b]).astype(complex)), len(by_a)
    normal[:count, count:], normal[count:, :count] = both.T, both.conj()
    return normal


def _sums(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of the products over each frame's slots."""
    return np.einsum("fni,fni->fi", x, y)


class Images:
    """The estimates, by Gauss-Newton."""

    def __init__(self, antennas: int) -> None:
        self.a, self.b = np.zeros(antennas, complex), np.zeros(antennas, complex)
        self._information = np.zeros((2 * antennas,) * 2, complex)
        self._slope = np.zeros(2 * antennas, complex)

    def weigh(self, fit: FieldFit, r: np.ndarray, memory: float) -> None:
        """Take in the error of frames sent as `r`. Earlier ones keep the share `memory`."""
        factors, paths = fit.by_transmitter()
        noise_var, (frames, slots, antennas) = np.median(fit.noise_var), r.shape
        lit = (factors[..., None] * r[:, :, None]).reshape(frames, slots, -1)
        rows = paths.swapaxes(2, 3).reshape(frames, -1, antennas)
        lu_path, carrier = fit.blocks[:, :, 0, 0], fit.lu_carrier()
        lu = fit.sent[..., 0] * carrier
        signal = lit @ rows + lu[..., None] * lu_path[:, None]
        sums = (factors.conj()[..., None] * r[:, :, None]).reshape(lit.shape).swapaxes(1, 2)
        by_a = ((sums @ fit.error) * rows.conj()).reshape(-1, antennas, antennas).sum((0, 2))
        by_b = _sums(signal, fit.error).sum(0)
        information = _normal(
            np.einsum("ft,ftim->m", _sums(factors, factors.conj()).real, np.abs(paths) ** 2),
            _sums(signal, signal.conj()).real.sum(0),
            np.einsum("ft,ftim->im", _sums(factors, factors), paths**2).conj(),
        )
        # Each frame's own image of the LU takes up this much of an error in b.
        mirror = fit.sent[..., 0].conj() * carrier
        energy = (np.abs(mirror) ** 2).sum(1) * (np.abs(lu_path) ** 2).sum(1) + noise_var
        shared = lu_path**2 * ((lu * mirror).sum(1) / np.sqrt(energy))[:, None]
        information[antennas:, antennas:] -= shared.T @ shared.conj()
        self._information = memory * self._information + information / noise_var
        self._slope = np.concatenate([by_a, by_b]) / noise_var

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
