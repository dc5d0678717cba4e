"""Every estimator in plain NumPy, by brute force over the hypotheses of one frame.

This is the readable statement of what the kernel computes, and what the tests hold it to.
G (`gram`) is the sum of E[phi phi^H] over the slots, and B (`cross`) that of y E[phi]^H.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ambc.common import checks
from ambc.estimation.result import METHODS
from ambc.estimation.structure import fit_structure
from ambc.frame.format import FrameFormat, check_free_theta
from ambc.frame.linear import regressors, views
from ambc.frame.training import Symbols

_CHUNK_VALUES = 2**16


@dataclass(frozen=True, eq=False)
class Estimate:
    """One frame's results, named and shaped as in `Reception`."""

    theta: np.ndarray
    noise_var: float
    lu_symbols: np.ndarray
    tag_symbols: np.ndarray


def hypotheses(fmt: FrameFormat) -> np.ndarray:
    """Every (s, t_1 .. t_K), one a row."""
    return np.array(list(itertools.product(fmt.lu_points, *[fmt.tag_points] * fmt.tags)))


def distances(
    fmt: FrameFormat, theta: np.ndarray, rx: np.ndarray, tx: np.ndarray, b: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For some data slots at a time: y, phi of each hypothesis, and |y - theta phi|^2.

    The receive image ratios `b` whiten the error. Zeros give the paper's circular metric.
    """
    table = hypotheses(fmt)
    step = max(1, _CHUNK_VALUES // (len(table) * fmt.columns))
    for start in range(fmt.training_len, fmt.frame_len, step):
        y, r = rx[start : start + step], tx[start : start + step]
        phi = regressors(fmt, Symbols(table[:, 0], r[:, None], table[:, 1:]))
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


def estimate(
    fmt: FrameFormat,
    rx: np.ndarray,
    tx: np.ndarray,
    method: str = "ecm",
    iterations: int = 10,
    noise_var: float | None = None,
) -> Estimate:
    """What `ambc.receive` gives with tolerance=0, for one frame of shape (frame_len, M)."""
    checks.choice("method", method, METHODS)
    check_free_theta(fmt)
    rx, tx = np.asarray(rx, complex), np.asarray(tx, complex)
    y, b = rx[: fmt.training_len], np.zeros(fmt.antennas, complex)
    phi = regressors(fmt, Symbols(fmt.pilots.lu, tx[: fmt.training_len], fmt.pilots.tags))
    gram, cross = phi.T @ phi.conj(), y.T @ phi.conj()
    theta = np.linalg.solve(gram.T, cross.T).T

    def all_distances() -> np.ndarray:
        return np.concatenate([d for _, _, d in distances(fmt, theta, rx, tx, b)])

    if noise_var is None:
        spare = fmt.training_len - fmt.columns
        if spare:
            noise_var = float(np.sum(np.abs(y - phi @ theta.T) ** 2)) / (spare * fmt.antennas)
        else:  # LS fits the training exactly, and its error then doubles the data's residual
            noise_var = float(all_distances().min(1).mean()) / (2 * fmt.antennas)

    def sums(noise: float | None) -> tuple[np.ndarray, np.ndarray]:
        data_gram, data_cross = data_sums(distances(fmt, theta, rx, tx, b), noise)
        return gram + data_gram, cross + data_cross

    if method == "amdd":
        theta = sweep(fmt, theta, *sums(None))
    elif method == "ecm":
        for _ in range(iterations):
            theta = sweep(fmt, theta, *sums(noise_var))
    elif method == "structured":
        fit = fit_structure(fmt, gram, cross, noise_var)
        for _ in range(iterations):
            theta, b = fit.theta, fit.images[-fmt.antennas :]
            fit = fit_structure(fmt, *sums(noise_var), noise_var, fit.images)
        theta, b = fit.theta, fit.images[-fmt.antennas :]
    decided = hypotheses(fmt)[all_distances().argmin(1)]
    return Estimate(theta, noise_var, decided[:, 0], decided[:, 1:])
