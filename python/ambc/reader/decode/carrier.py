"""Follows the LU's carrier offset and the image ratio of its transmitter.

The offset rotates the LU's signal after its own imbalance, so the LU's regressor in slot n is
(s + image s*) exp(2 pi j offset n). One frame's theta cannot absorb either.

Each frame's training is tested against the carrier before the frame is decoded, so an LU that
starts, returns or jumps is found in its first frame. The decided data then refine the estimate.
"""

import copy
import math

import numpy as np

from ambc import _kernel
from ambc.estimation.scene import STEADY_CARRIER
from ambc.frame.format import FrameFormat
from ambc.frame.linear import lu_regressor, regressors, views

MAX_OFFSET = 0.006
"""Cycles a slot. Further off, the LU's training begins to look like other senders'."""
SIGMAS = 6.0
"""How far an energy must lie above its mean under noise alone: a chance of 1e-6 or less."""
SURPRISE = 4.0
"""A training that leaves this many times the usual noise is searched, at every offset."""
FAR_GAIN = 1.5
"""How much more an offset beyond the range must explain, since the image can mimic one."""
LEAST_GAIN = 1e-3
"""The share of the LU's energy by which a new carrier must be better, to replace the old."""
_MAX_IMAGE = 0.9
_PRIOR = np.diag([(2 / MAX_OFFSET) ** 2, 4, 4])


def _orthonormal(columns: np.ndarray, least: float) -> np.ndarray:
    """Rows that span the real and imaginary parts of `columns`, down to a share of the largest."""
    left, values, _ = np.linalg.svd(np.hstack([columns.real, columns.imag]), full_matrices=False)
    return np.ascontiguousarray(left[:, values > least * values[0]].T)


def _energy(parts: np.ndarray) -> np.ndarray:
    return np.einsum("fnm,fnm->f", parts, parts)


class Carrier:
    """The estimates. Signals are (frames, slots, M), from each frame's start."""

    def __init__(self, fmt: FrameFormat) -> None:
        self._pilots, self._frame_len, self._width = fmt.pilots.lu, fmt.frame_len, 2 * fmt.antennas
        slots = fmt.training_len
        from_ap = views(fmt, regressors(fmt, fmt.pilots))
        # All that comes from the AP is projected out, since strong tags would pass for an LU.
        self._from_ap = _orthonormal(
            np.hstack([x.reshape(slots, -1) for x in (from_ap.Q, from_ap.U)]), 1e-9
        )
        grid = np.linspace(-MAX_OFFSET, MAX_OFFSET, 9 + min(120, slots // 12))
        tones = np.exp(2j * np.pi * np.outer(np.arange(slots), grid))
        self._in_range = _orthonormal(self._without_ap(tones * self._pilots[:, None]), 0.01)
        self._offsets = np.fft.fftfreq(1 << (8 * slots).bit_length(), 1.0)
        probe = np.fft.fft(self._from_ap * self._pilots.conj(), len(self._offsets))
        whole = np.linalg.norm(self._pilots) ** 2
        # An offset that hides the LU behind the AP must not magnify the noise.
        self._visible = np.maximum(whole - (np.abs(probe) ** 2).sum(0), 0.2 * whole)
        self.offset, self.image = 0.0, 0j
        self._known_probe: tuple[float, complex, np.ndarray] | None = None

    def tuned(self, offset: float, image: complex) -> "Carrier":
        """Another with these estimates."""
        other = copy.copy(self)
        other.offset, other.image = offset, image
        return other

    def _without_ap(self, columns: np.ndarray) -> np.ndarray:
        return columns - self._from_ap.T @ (self._from_ap @ columns)

    def _basis(self) -> np.ndarray:
        """Two rows that span the LU's training under the carrier."""
        regressor = lu_regressor(self._pilots, self.offset, self.image)
        return _orthonormal(self._without_ap(regressor[:, None]), 1e-6)

    def _probe(self) -> np.ndarray:
        """Those, then the rows for any offset in range, then those for what comes from the AP."""
        carrier = self.offset, self.image
        if self._known_probe is None or self._known_probe[:2] != carrier:
            self._known_probe = *carrier, np.vstack([self._basis(), self._in_range, self._from_ap])
        return self._known_probe[2]

    def _chance(self, rows: int, frames: int = 1) -> float:
        """What noise of unit variance in a slot puts into this many rows, at most."""
        terms = rows * self._width * frames
        return (terms + SIGMAS * math.sqrt(2 * terms) + SIGMAS**2 / 2) / 2

    def _parts(self, signal: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(signal[:, : len(self._pilots)], complex).view(float)

    def _ends(self) -> tuple[int, int, int]:
        """Of the probe's three groups of rows."""
        rows = len(self._probe())
        return rows - len(self._from_ap) - len(self._in_range), rows - len(self._from_ap), rows

    def energies(self, signal: np.ndarray, threads: int | _kernel.Pass = 1) -> np.ndarray:
        """What `judge` needs of each frame's training."""
        return _kernel.probe_trainings(signal, self._probe(), self._ends(), threads)

    def test(self, signal: np.ndarray, noise_var: float) -> tuple[np.ndarray, np.ndarray]:
        """`judge` its `energies`."""
        return self.judge(self.energies(signal), noise_var)

    def judge(self, energies: np.ndarray, noise_var: float) -> tuple[np.ndarray, np.ndarray]:
        """For each frame: whether the LU is heard, and whether another carrier may suit it."""
        (own, in_range, from_ap, whole), basis = energies.T, self._ends()[0]
        spare = max(1, len(self._pilots) - len(self._from_ap) - basis)
        left = whole - from_ap - own
        nearby = in_range - own > self._chance(len(self._in_range)) * noise_var + LEAST_GAIN * own
        far = left > SURPRISE * self._chance(spare) * noise_var
        frame_noise = np.maximum(noise_var, 2 * left / (spare * self._width))
        return own > self._chance(basis) * frame_noise, nearby | far

    def search(self, signal: np.ndarray) -> "Carrier | None":
        """The carrier that suits these trainings best, if it is clearly better than this one."""
        parts = self._without_ap(self._parts(signal))
        training, total = parts.view(complex), _energy(parts).sum()
        spectra = np.fft.fft(training * self._pilots.conj()[:, None], len(self._offsets), axis=1)
        spectrum = (np.abs(spectra) ** 2).sum((0, 2)) / self._visible
        spectrum[np.abs(self._offsets) > MAX_OFFSET] /= FAR_GAIN
        spare = max(1, len(self._pilots) - len(self._from_ap) - 2) * self._width * len(parts)

        def explained(carrier: Carrier) -> tuple[float, float]:
            energy = _energy(carrier._basis() @ parts).sum()
            return energy, max(2 * (total - energy) / spare, 1e-12 * total / spare, 1e-300)

        found = self.tuned(float(self._offsets[spectrum.argmax()]), 0j)
        pilots = np.broadcast_to(self._pilots, training.shape[:2])
        for _ in range(4):
            found.refine(training, pilots, explained(found)[1], without_ap=True)
        (before, _), (after, noise_var) = explained(self), explained(found)
        # The search picks the best of about one offset for each slot, which is like two more rows.
        heard = after > self._chance(4, len(parts)) * noise_var
        better = after - before > SIGMAS**2 / 2 * noise_var + LEAST_GAIN * after
        return found if heard and better else None

    def refine(
        self, signal: np.ndarray, s: np.ndarray, noise_var: float, without_ap: bool = False
    ) -> None:
        """One Gauss-Newton step on the LU's part of some frames, given its symbols `s`.

        Each frame's own gains are projected out. With `without_ap`, so is the AP's part.
        """
        slots = np.arange(s.shape[1])
        rotation = np.exp(2j * np.pi * self.offset * slots)
        mirrored = s.conj() * rotation
        regressor = s * rotation + self.image * mirrored
        # The regressor, then its derivatives by the offset and by the image's two parts.
        basis = np.stack([regressor, 2j * np.pi * slots * regressor, mirrored, 1j * mirrored], -1)
        basis = self._without_ap(basis.view(float)) if without_ap else basis.view(float)
        gram = basis.swapaxes(1, 2) @ basis
        cross = basis.swapaxes(1, 2) @ np.ascontiguousarray(signal, complex).view(float)
        own = gram[:, :2, :2] + 1e-9 * len(slots) * np.eye(2)  # real symbols span one axis
        # By the adjugate: LAPACK would wake its threads for these 2 x 2 systems, and they spin.
        adjugate = own[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
        determinant = own[:, :1, :1] * own[:, 1:, 1:] - own[:, :1, 1:] ** 2
        solved = adjugate / determinant @ np.concatenate([gram[:, :2, 2:], cross[:, :2]], -1)
        gains = solved[..., 6:]
        slopes = (gram[:, 2:, 2:] - gram[:, 2:, :2] @ solved[..., :6]).reshape(-1, 3, 2, 3, 2)
        errors = (cross[:, 2:] - gram[:, 2:, :2] @ gains).reshape(len(s), 3, 2, -1)
        information = (
            np.einsum("fpaqb,fab->pq", slopes, gains @ gains.swapaxes(1, 2)) * 2 / noise_var
        )
        gradient = np.einsum("fpam,fam->p", errors, gains) * 2 / noise_var
        state = np.array([self.offset, self.image.real, self.image.imag])
        pull = _PRIOR @ (state * [0, 1, 1])  # toward no image, but to any offset
        state += np.linalg.solve(information + _PRIOR, gradient - pull)
        self.offset = float((state[0] + 0.5) % 1 - 0.5)
        image = complex(*state[1:]) if abs(self.offset) * self._frame_len > STEADY_CARRIER else 0j
        self.image = image * _MAX_IMAGE / max(abs(image), _MAX_IMAGE)
