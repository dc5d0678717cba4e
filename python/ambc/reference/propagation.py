"""Expectation propagation in plain NumPy; lib/receiver/detect has its tuned twin.

Each slot is  observed = slopes' c + noise  in real numbers, where c holds every sender's one or
two axes at unit variance. Each axis stands in as a Gaussian, its site. A round finds what the slot
says of each axis under the others' sites, weighs that against the constellation, and moves the
site towards the Gaussian that gives the same mean and variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambc.frame.constellations import bits_per_symbol

MAX_LLR = 60.0
DAMPING = 0.5
"""The share of the distance that a site moves in a round. All move at once, so more overshoots."""
LEAST_PRECISION = 0.05
"""A site that would be vaguer than this, or have a negative variance, stays where it is."""
RANGE = 1e-5
"""Of the signals' variance, added to the noise so that single precision can invert their sum."""


class Pace(NamedTuple):
    """How far the propagation goes."""

    rounds: int
    least_variance: float
    """No site's variance falls below this."""


FULL = Pace(14, 1e-3)


def axis_unit(points: np.ndarray) -> np.ndarray:
    """The symbols that a step of 1 along each of a constellation's axes adds."""
    return np.array([1 + 0j]) if len(points) == 2 else np.array([1, 1j]) / np.sqrt(2)


def weigh(
    points: np.ndarray, prior: np.ndarray, pull: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each axis' mean and variance, and what the evidence adds to each bit by the max-log rule.

    `prior` is (slots, bits). The evidence on an axis x is pull x - precision x^2 / 2.
    """
    places = (points[:, None] / axis_unit(points)).real
    ones = (np.arange(len(points))[:, None] >> np.arange(bits_per_symbol(points))[::-1] & 1) > 0
    metric = pull @ places.T - precision @ places.T**2 / 2 - prior @ ones.T
    llr = np.stack([metric[:, ~one].max(1) - metric[:, one].max(1) for one in ones.T], 1) - prior
    llr = np.clip(llr, -MAX_LLR, MAX_LLR)
    if len(points) <= 4:  # each axis is a bit, and is weighed by that bit's limited LLR
        metric = -(llr + prior) @ ones.T
    weights = np.exp(metric - metric.max(1, keepdims=True))
    weights /= weights.sum(1, keepdims=True)
    mean = weights @ places
    return mean, np.maximum(weights @ places**2 - mean**2, 0), llr


def moments(points: np.ndarray, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each axis' mean and variance, by the bits' LLRs alone."""
    nothing = np.zeros((len(llr), len(axis_unit(points))))
    return weigh(points, llr, nothing, nothing)[:2]


def slopes_of(points: np.ndarray, channel: np.ndarray, image: complex) -> np.ndarray:
    """(slots, axes, 2M), for a sender whose symbol b arrives as channel (b + image b*)."""
    unit = axis_unit(points)
    return np.ascontiguousarray((unit + image * unit.conj())[:, None] * channel[:, None]).view(
        float
    )


def propagate(
    observed: np.ndarray,
    slopes: np.ndarray,
    senders: Sequence[tuple[np.ndarray, np.ndarray]],
    noise_var: float,
    pace: Pace,
) -> list[np.ndarray]:
    """Each sender's extrinsic LLRs, (slots, bits).

    `observed` is (slots, 2M) and `slopes` (slots, axes, 2M). Each sender is its constellation and
    its bits' prior LLRs. `noise_var` is that of one complex value.
    """
    edges = np.cumsum([len(axis_unit(points)) for points, _ in senders])[:-1]
    mean, var = map(np.hstack, zip(*(moments(*sender) for sender in senders), strict=True))
    var, sides = np.maximum(var, pace.least_variance), observed.shape[1]
    for left in reversed(range(pace.rounds if len(senders) > 1 else 1)):
        cover = np.einsum("nai,na,naj->nij", slopes, var, slopes)
        noise = noise_var / 2 + RANGE * np.einsum("nii->n", cover) / sides
        filters = slopes @ np.linalg.inv(cover + noise[:, None, None] * np.eye(sides))
        gain = (filters * slopes).sum(2)
        error = observed - np.einsum("nai,na->ni", slopes, mean)
        alone = 1 / np.maximum(1 - var * gain, RANGE)
        pull = (gain * mean + np.einsum("nai,ni->na", filters, error)) * alone
        precision = gain * alone
        parts = zip(senders, np.split(pull, edges, 1), np.split(precision, edges, 1), strict=True)
        means, variances, llr = zip(
            *(weigh(*sender, *seen) for sender, *seen in parts), strict=True
        )
        if not left:
            break
        variance = np.maximum(np.hstack(variances), pace.least_variance)
        room = 1 - variance * precision  # the site's precision times the variance
        fine = room > LEAST_PRECISION * variance
        room = np.where(fine, room, 1)
        mean = mean + DAMPING * fine * ((np.hstack(means) - variance * pull) / room - mean)
        var = var + DAMPING * fine * (variance / room - var)
    return list(llr)
