"""The steps that the plain estimators are made of, by brute force over one frame's hypotheses.

G (`gram`) is the sum of E[phi phi^H] over the slots, and B (`cross`) that of y E[phi]^H.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.frame.linear import lu_regressor, regressors, views
from ambc.frame.training import Symbols

_CHUNK_VALUES = 2**16


def hypotheses(fmt: FrameFormat) -> np.ndarray:
    """Every (s, t_1 .. t_K), one a row."""
    return np.array(list(itertools.product(fmt.lu_points, *[fmt.tag_points] * fmt.tags)))


def distances(
    fmt: FrameFormat,
    theta: np.ndarray,
    rx: np.ndarray,
    tx: np.ndarray,
    b: np.ndarray,
    *,
    lu_offset: float = 0,
    lu_image: complex = 0,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For some data slots at a time: y, phi of each hypothesis, and |y - theta phi|^2.

    The receive image ratios `b` whiten the error. Zeros give the paper's circular metric.
    """
    table = hypotheses(fmt)
    with_image = table[:, 0] + lu_image * table[:, 0].conj()
    rotations = np.exp(2j * np.pi * lu_offset * np.arange(fmt.frame_len))
    step = max(1, _CHUNK_VALUES // (len(table) * fmt.columns))
    for start in range(fmt.training_len, fmt.frame_len, step):
        y, r = rx[start : start + step], tx[start : start + step]
        phi = regressors(
            fmt,
            Symbols(rotations[start : start + step, None] * with_image, r[:, None], table[:, 1:]),
        )
        error = y[:, None] - (phi.reshape(-1, fmt.columns) @ theta.T).reshape(
            len(y), len(table), -1
        )
        if b.any():
            error = (error - b * error.conj()) * np.sqrt(1 + abs(b) ** 2) / (1 - abs(b) ** 2)
        yield y, phi, (error.real**2 + error.imag**2).sum(-1)


def data_sums(
    slots: Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]], noise_var: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The E-step: the data's share of G and B. Without `noise_var`, of the decisions alone."""
    grams, crosses = np.zeros(()), np.zeros(())
    for y, phi, distance in slots:
        if noise_var is None:
            posterior = np.arange(distance.shape[1]) == distance.argmin(1)[:, None]
        else:
            posterior = np.exp((distance.min(1, keepdims=True) - distance) / noise_var)
            posterior /= posterior.sum(1, keepdims=True)
        slot, hypothesis = np.nonzero(posterior > 1e-14)
        rows = phi[slot, hypothesis]
        weighted = rows.conj() * posterior[slot, hypothesis, None]
        grams, crosses = grams + rows.T @ weighted, crosses + y[slot].T @ weighted
    return grams, crosses


def sweep(fmt: FrameFormat, theta: np.ndarray, gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """Update U_1 .. U_K, V, Q and h in turn, each given the newest values of the rest."""
    columns = views(fmt, np.arange(fmt.columns))
    theta = theta.copy()
    for part in (*columns.U, columns.V, columns.Q, columns.h):
        own = part.ravel()
        error = cross[:, own] - theta @ gram[:, own]
        theta[:, own] += np.linalg.solve(gram[np.ix_(own, own)].T, error.T).T
    return theta


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimate, with what the data's metric needs."""

    theta: np.ndarray
    rx_images: np.ndarray
    """(M,), the `b` of `distances`."""


@dataclass(frozen=True, eq=False)
class Frame:
    """What an estimator is given. rx and tx are complex, (frame_len, M)."""

    fmt: FrameFormat
    rx: np.ndarray
    tx: np.ndarray
    lu_offset: float = 0
    lu_image: complex = 0

    @cached_property
    def _phi(self) -> np.ndarray:
        pilots = self.fmt.pilots
        lu = lu_regressor(pilots.lu, self.lu_offset, self.lu_image)
        return regressors(self.fmt, Symbols(lu, self.tx[: len(lu)], pilots.tags))

    @cached_property
    def training_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The training's G and B."""
        return self._phi.T @ self._phi.conj(), self.rx[: len(self._phi)].T @ self._phi.conj()

    def least_squares(self) -> Fit:
        """The fit to the training alone."""
        gram, cross = self.training_sums
        return Fit(np.linalg.solve(gram.T, cross.T).T, np.zeros(self.fmt.antennas, complex))

    def residual(self, theta: np.ndarray) -> np.ndarray:
        """What `theta` leaves of the training, (slots, M)."""
        return self.rx[: len(self._phi)] - self._phi @ theta.T

    def _slots(self, fit: Fit) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        signals = self.rx, self.tx, fit.rx_images
        return distances(
            self.fmt, fit.theta, *signals, lu_offset=self.lu_offset, lu_image=self.lu_image
        )

    def distances(self, fit: Fit) -> np.ndarray:
        """Of each hypothesis in each data slot, (D, hypotheses)."""
        return np.concatenate([distance for _, _, distance in self._slots(fit)])

    def sums(self, fit: Fit, noise_var: float | None) -> tuple[np.ndarray, np.ndarray]:
        """G and B of the whole frame, with the data weighed under `fit` as `data_sums` does."""
        gram, cross = data_sums(self._slots(fit), noise_var)
        return self.training_sums[0] + gram, self.training_sums[1] + cross
