"""The paper's ECM estimator."""

from ambc.reference.steps import Fit, Frame, sweep


def refine(frame: Frame, start: Fit, noise_var: float, iterations: int) -> Fit:
    """Weigh the data by its posteriors, and update each block of theta, again and again."""
    fit = start
    for _ in range(iterations):
        fit = Fit(sweep(frame.fmt, fit.theta, *frame.sums(fit, noise_var)), fit.rx_images)
    return fit
