"""Least squares on the training alone, which is where every method starts."""

from ambc.reference.steps import Fit, Frame


def refine(frame: Frame, start: Fit, noise_var: float, iterations: int) -> Fit:
    """Keep the training's fit."""
    return start
