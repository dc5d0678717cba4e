"""EM on the physical model: an image ratio for each chain, and a rank-one channel for each tag."""

from ambc.reference.steps import Fit, Frame
from ambc.reference.structure import fit_structure


def refine(frame: Frame, start: Fit, noise_var: float, iterations: int) -> Fit:
    """Fit the structure to the training, then to the data as weighed by its posteriors too."""
    fmt = frame.fmt
    step = fit_structure(fmt, *frame.training_sums, noise_var)
    for _ in range(iterations):
        sums = frame.sums(Fit(step.theta, step.images[-fmt.antennas :]), noise_var)
        step = fit_structure(fmt, *sums, noise_var, step.images)
    return Fit(step.theta, step.images[-fmt.antennas :])
