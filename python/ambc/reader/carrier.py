"""Tracks the LU's carrier offset and the image ratio of its transmitter.

The offset turns the LU's signal after its own imbalance, so the LU's regressor in slot n is
(s + image s*) exp(2 pi j offset n). One frame's theta cannot absorb either, so both are tracked
across frames.
"""

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.frame.linear import regressors, views

MAX_OFFSET = 0.003  # cycles a slot
_MEMORY = 0.7
_LEAST_TURN = 0.005  # cycles a frame
_PRIOR = np.diag([1 / MAX_OFFSET**2, 4, 4])


class Carrier:
    """The estimates. `signal` is always the LU's part of some frames, with noise."""

    def __init__(self, fmt: FrameFormat) -> None:
        self._pilots, self._frame_len = fmt.pilots.lu, fmt.frame_len
        self._grid = np.linspace(-MAX_OFFSET, MAX_OFFSET, 1 + 2 * max(12, fmt.training_len // 50))
        tones = np.exp(2j * np.pi * np.outer(self._grid, np.arange(fmt.training_len)))
        self._probes = (tones * self._pilots).conj() / np.linalg.norm(self._pilots)
        lit = views(fmt, regressors(fmt, fmt.pilots))
        columns = np.hstack([part.reshape(fmt.training_len, -1) for part in (lit.Q, lit.U)])
        self._lit_by_ap = np.linalg.qr(columns)[0]
        self._information = np.zeros((3, 3))
        self.heard = False
        self.offset = 0.0
        self.image = 0j

    def search(self, signal: np.ndarray, noise_var: float) -> bool:
        """Start afresh if the training shows the LU gone or elsewhere. Returns whether it did."""
        training = signal[:, : len(self._pilots)]
        # Strong tags would otherwise pass for an LU at some offset.
        training = training - self._lit_by_ap @ (self._lit_by_ap.conj().T @ training)
        spectrum = (np.abs(self._probes @ training) ** 2).sum((0, 2)) / noise_var
        terms = training.shape[0] * training.shape[2]
        heard = bool(spectrum.max() > 3 * terms + 12)
        # The image and the grid shift the peak a little, so only a clear gain counts.
        here = np.interp(self.offset, self._grid, spectrum)
        if heard == self.heard and (not heard or spectrum.max() < 1.02 * here + 20):
            return False
        self.heard, self.offset, self.image = heard, 0.0, 0j
        if heard:
            self.offset = float(self._grid[spectrum.argmax()])
            for _ in range(3):
                self.refine(
                    training, np.broadcast_to(self._pilots, training.shape[:2]), noise_var, 0
                )
        return True

    def refine(
        self, signal: np.ndarray, s: np.ndarray, noise_var: float, memory: float = _MEMORY
    ) -> None:
        """One Gauss-Newton step, given the symbols. Each frame's own gains are projected out."""
        slots = np.arange(s.shape[1])
        turn = np.exp(2j * np.pi * self.offset * slots)
        mirrored = s.conj() * turn
        regressor = s * turn + self.image * mirrored
        # The regressor, then its derivatives by the offset and by the image's two parts.
        basis = np.stack([regressor, 2j * np.pi * slots * regressor, mirrored, 1j * mirrored], -1)
        basis = basis.view(float)
        gram = basis.swapaxes(1, 2) @ basis
        cross = basis.swapaxes(1, 2) @ np.ascontiguousarray(signal).view(float)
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
        self._information = memory * self._information + information
        state = np.array([self.offset, self.image.real, self.image.imag])
        state += np.linalg.solve(
            self._information + _PRIOR, gradient - (1 - memory) * _PRIOR @ state
        )
        self.offset = float(np.clip(state[0], -2 * MAX_OFFSET, 2 * MAX_OFFSET))
        # With next to no turn in a frame, theta absorbs the image, and its estimate only wanders.
        turns = abs(self.offset) * self._frame_len > _LEAST_TURN
        image = complex(*state[1:]) if turns else 0j
        self.image = image * 0.9 / max(abs(image), 0.9)
