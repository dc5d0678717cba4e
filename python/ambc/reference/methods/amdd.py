"""The paper's decision-directed estimator."""

from ambc.reference.steps import Fit, Frame, sweep


def refine(frame: Frame, start: Fit, noise_var: float, iterations: int) -> Fit:
    """Decide the data once, then update each block of theta."""
    return Fit(sweep(frame.fmt, start.theta, *frame.sums(start, None)), start.rx_images)
