"""What an estimate says about the radios and the tags."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ambc.estimation.levels import Levels, TagLevels, lu_levels, sender_powers, tag_levels
from ambc.estimation.result import Reception
from ambc.estimation.structure import fit_images
from ambc.frame.linear import sender_slopes, views
from ambc.frame.physical import Imbalance
from ambc.frame.training import Symbols

__all__ = ["Report", "equalize", "lu_levels", "report", "sender_powers", "tag_levels"]

HEARD_SNR = 4.0
"""One of the AP's chains is heard if it carries this many times the noise. A fit to noise alone
gives it about as much as the noise, or less."""


@dataclass(frozen=True, eq=False)
class Report:
    """The chains' `gain`, `phase_rad` and `image_rejection_db`, and the senders' levels.

    A chain that was not heard has NaNs.
    """

    tx: Imbalance
    """(..., M + 1): the LU's chain, then the AP's."""
    rx: Imbalance
    """(..., M)"""
    tags: TagLevels
    lu: Levels


def _fitted_images(result: Reception) -> np.ndarray:
    fmt = result.fmt
    images = np.zeros((*result.fault.shape, 2 * fmt.antennas + 1), complex)
    for index in np.ndindex(result.fault.shape):
        if not result.fault[index]:
            theta = result.theta[index].copy()
            parts = views(fmt, theta)
            parts.Q[...] *= result.tx_scale[index]
            parts.U[...] *= result.tx_scale[index]
            noise_var = result.noise_var[index] + 1e-18 * np.vdot(theta, theta).real
            images[index] = fit_images(fmt, theta, np.full(fmt.columns, fmt.frame_len / noise_var))
    return images


def _heard_chains(result: Reception, lu: Levels, tags: Levels) -> np.ndarray:
    """Whether each chain's imbalance shows in the frame, in the order of `Reception.images`."""
    parts, present = result.views, tags.present[..., None, :, None]
    leak = (np.abs(parts.Q) ** 2).sum(-2)
    reflected = ((np.abs(parts.U) ** 2).sum((-3, -2)) * present).sum(-2)
    powers = (leak + reflected) * result.tx_scale[..., None, None] ** 2  # (..., receiver, sender)
    received = powers.sum(-1) + (np.abs(parts.h) ** 2).sum(-1) * lu.present[..., None]
    heard = np.concatenate([powers.max(-2), received], -1) > HEARD_SNR * result.noise_var[..., None]
    heard = np.concatenate([lu.present[..., None], heard], -1)
    if result.fmt.antennas == 1:  # without a tag, the receiver's image passes for the senders'
        heard &= tags.present.any(-1, keepdims=True)
    return heard & (result.fault == 0)[..., None]


def report(result: Reception, lu_image: ArrayLike = 0) -> Report:
    """Describe the radios and the senders behind `result`.

    The structured method has the imbalance already; for the others it is fitted to theta here, at
    a few milliseconds a frame. `lu_image` is the one that was given to `receive`, if any.
    """
    images = _fitted_images(result) if result.images is None else result.images.copy()
    tracked, remaining = np.asarray(lu_image), images[..., 0]
    images[..., 0] = (tracked + remaining) / (1 + remaining * tracked.conj())
    lu, tags = lu_levels(result), tag_levels(result)
    images[~_heard_chains(result, lu, tags)] = np.nan
    a, b = np.split(images, [result.fmt.antennas + 1], -1)
    # With z = gain exp(j phase): a = (1 - z*) / (1 + z) and b = (1 - z*) / (1 + z*).
    with np.errstate(invalid="ignore"):
        tx = (1 - 2 * a.conj() + np.abs(a) ** 2) / (1 - np.abs(a) ** 2)
        rx = ((1 - b) / (1 + b)).conj()
    tx_chains, rx_chains = (Imbalance(np.abs(z), np.angle(z)) for z in (tx, rx))
    return Report(tx_chains, rx_chains, tags, lu)


def equalize(
    result: Reception,
    rx: np.ndarray,
    tx: np.ndarray,
    lu_offset: ArrayLike = 0,
    lu_image: ArrayLike = 0,
    slots: int | None = None,
) -> np.ndarray:
    """Each sender's noisy data symbols, with the others' decided signals out: (..., D, 1 + K).

    The arguments are those that gave `result`. This is what a constellation plot shows, and
    `slots` limits it to the first data slots.
    """
    fmt, decided = result.fmt, result.frames(tx)
    stop = fmt.training_len + (fmt.data_len if slots is None else min(slots, fmt.data_len))
    sent = Symbols(decided.lu[..., :stop], tx[..., :stop, :], decided.tags[..., :stop, :])
    expected, slopes = sender_slopes(fmt, result.theta, sent, lu_offset, lu_image)
    error = (rx[..., :stop, :] - expected)[..., fmt.training_len :, None, None, :].view(float)
    slopes = np.ascontiguousarray(slopes[..., fmt.training_len :, :, :, :]).view(float)
    steps = error @ np.linalg.pinv(slopes, rcond=1e-9)
    symbols = np.concatenate([sent.lu[..., None], sent.tags], -1)[..., fmt.training_len :, :]
    return symbols + steps[..., 0, 0] + 1j * steps[..., 0, 1]
