"""Every estimator in plain NumPy, by brute force over the hypotheses of one frame.

This is the readable statement of what the kernel computes, and what the tests hold it to.
Each method is the `refine` of the file with its name in methods/.
"""

import importlib
from dataclasses import dataclass

import numpy as np

from ambc.common import checks
from ambc.estimation.result import METHODS
from ambc.frame.format import FrameFormat, check_in_step, check_searchable
from ambc.reference.steps import Fit, Frame, data_sums, distances, hypotheses, sweep

__all__ = ["METHODS", "Estimate", "data_sums", "distances", "estimate", "hypotheses", "sweep"]


@dataclass(frozen=True, eq=False)
class Estimate:
    """One frame's results, named and shaped as in `Reception`."""

    theta: np.ndarray
    noise_var: float
    lu_symbols: np.ndarray
    tag_symbols: np.ndarray


def _noise_var(frame: Frame, start: Fit) -> float:
    fmt = frame.fmt
    if spare := fmt.training_len - fmt.columns:
        return float(np.sum(np.abs(frame.residual(start.theta)) ** 2)) / (spare * fmt.antennas)
    # LS fits the training exactly, and its error then doubles the data's residual.
    return float(frame.distances(start).min(1).mean()) / (2 * fmt.antennas)


def estimate(
    fmt: FrameFormat,
    rx: np.ndarray,
    tx: np.ndarray,
    method: str = "ecm",
    iterations: int = 10,
    noise_var: float | None = None,
    *,
    lu_offset: float | None = None,
    lu_image: complex | None = None,
) -> Estimate:
    """What `ambc.receive` gives with tolerance=0, for one frame of shape (frame_len, M)."""
    checks.choice("method", method, METHODS)
    check_searchable(check_in_step(fmt), "the reference")
    refine = importlib.import_module(f"ambc.reference.methods.{method}").refine
    rx, tx = np.asarray(rx, complex), np.asarray(tx, complex)
    frame = Frame(fmt, rx, tx, lu_offset or 0, lu_image or 0)
    start = frame.least_squares()
    if noise_var is None:
        noise_var = _noise_var(frame, start)
    fit = refine(frame, start, noise_var, iterations)
    decided = hypotheses(fmt)[frame.distances(fit).argmin(1)]
    return Estimate(fit.theta, noise_var, decided[:, 0], decided[:, 1:])
