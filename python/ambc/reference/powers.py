"""Each sender's power from the training's LS fit; lib/paper/powers.cc is its tuned twin."""

import numpy as np

from ambc.frame.linear import unfold, views
from ambc.reference.steps import Frame


def power_fit(frame: Frame) -> np.ndarray:
    """`Reception.power_fit`, for a training with at least two spare slots.

    With W each column's mean square in the data and C = G^-1, noise adds noise_var tr(WC) to a
    sender's power. The degrees of freedom are those of a chi-square with that sum's variance.
    """
    fmt, theta = frame.fmt, frame.least_squares().theta
    spare, parts = fmt.training_len - fmt.columns, 2 * fmt.antennas
    residual = frame.residual(theta).view(float)
    scatter = residual.T @ residual
    noise_var = np.trace(scatter) / (spare * fmt.antennas)
    squares = np.sum(scatter**2) / np.trace(scatter) ** 2
    colour = np.clip(parts * (spare * squares - 1) / (spare + 1 - 2 * squares), 1, parts)

    sent, pilots = (np.abs(x) ** 2 for x in (frame.tx[: fmt.training_len], fmt.pilots.ap))
    weights = np.empty(fmt.columns)
    unfold(fmt, weights)[...] = [1 + abs(frame.lu_image) ** 2, *(sent.sum(0) / pilots.sum(0))]
    errors = weights[:, None] * np.linalg.inv(frame.training_sums[0])
    columns, rows = views(fmt, np.arange(fmt.columns)), []
    for own in (columns.h, *map(np.append, columns.U, columns.V)):
        block = errors[np.ix_(own, own)]
        floor = noise_var * np.trace(block).real
        power = np.mean(np.abs(theta[:, own]) ** 2 @ weights[own]) - floor
        rank = np.trace(block).real ** 2 / np.trace(block @ block).real
        rows.append([power, floor, parts * rank / colour, parts * spare / colour])
    return np.array(rows)
