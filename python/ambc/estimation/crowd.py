"""The crowd detector: `structured` at a cost polynomial in the number of tags.

`ambc.estimation.crowd_reference` gives the model, and is the kernel's plain twin.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ambc import _kernel
from ambc.estimation.crowd_channel import LEAST_SPARE
from ambc.estimation.field import labels_of, split_llr
from ambc.estimation.propagation import MAX_LLR
from ambc.estimation.result import Reception
from ambc.estimation.structure import demirror, lift_senders
from ambc.frame.format import FrameFormat
from ambc.frame.linear import mirror, plain_terms, unfold, views
from ambc.frame.packets import packet_code


@lru_cache(maxsize=16)
def _detector(fmt: FrameFormat) -> _kernel.CrowdDetector:
    pilots = np.column_stack([fmt.pilots.lu, fmt.pilots.tags])
    return _kernel.CrowdDetector(fmt.data_len, pilots, fmt.pilots.ap, fmt.lu_points, fmt.tag_points)


def fit_crowd(
    fmt: FrameFormat,
    rx: np.ndarray,
    tx: np.ndarray,
    iterations: int,
    tolerance: float,
    soft: bool = False,
    noise_var: np.ndarray | None = None,
    lu_offset: np.ndarray | None = None,
    lu_image: np.ndarray | None = None,
    known: Sequence[np.ndarray] = (),
    threads: int = 1,
) -> dict[str, np.ndarray]:
    """The kernel's results for (frames, frame_len, M). With `soft`, the code is in the loop."""
    code = packet_code(fmt) if soft else None
    given = noise_var, lu_offset, lu_image, known
    fit = _detector(fmt).run(rx, tx, iterations, tolerance, code, *given, threads)
    faulty = fit["fault"] != 0
    for name in fit.keys() - {"fault"}:
        fit[name][faulty] = 0
    return fit


def _power_fit(fmt: FrameFormat, fit: dict[str, np.ndarray], gain: np.ndarray) -> np.ndarray:
    m, pilots = fmt.antennas, fmt.training_len
    floors = fit["floors"] * fit["training_noise_var"][:, None]
    spare = m * max(pilots - 2 * (m + 1 + fmt.tags), LEAST_SPARE * pilots)
    figures = np.empty((*floors.shape, 4))
    figures[..., 0], figures[..., 1] = gain * (fit["powers"] - floors), gain * floors
    figures[..., 2], figures[..., 3] = 2 * m * np.append(1, np.full(fmt.tags, m)), 2 * spare
    return figures * (fit["fault"] == 0)[:, None, None]


def receive_crowd(
    fmt: FrameFormat, rx: np.ndarray, tx: np.ndarray, **settings: Any
) -> dict[str, np.ndarray]:
    """`fit_crowd` in the paper's terms, as a `SlotReceiver` gives them."""
    fit = fit_crowd(fmt, rx, tx, **settings)
    fault, (a, b) = fit["fault"], np.split(fit["chain_images"], 2, 1)
    scale = np.where(fault, 1, fit["tx_scale"])[:, None, None, None]
    paths = fit["from"].swapaxes(1, 2)[..., None] * fit["to"][:, None]
    paths[..., 1:] /= scale

    # theta's LU is (s + given s*) on its carrier, so theta holds only the rest of the image.
    given, offset = (
        np.zeros(1) if settings[name] is None else settings[name]
        for name in ("lu_image", "lu_offset")
    )
    found = fit["sender_images"][:, 0]
    common = 1 - found * given.conj()
    rest = np.where((offset == 0) & (fault == 0), (found - given) / common, 0)
    paths[..., 0] *= (common / (1 - np.abs(given) ** 2))[:, None, None]

    z = lift_senders(fmt, paths, np.column_stack([rest, a]), fit["sender_images"][:, 1:])
    views(fmt, z).Q[...] = fit["leak"] / scale
    gain = 1 + np.mean(np.abs(b) ** 2, 1)
    noise_var = gain * fit["noise_var"] if settings["noise_var"] is None else settings["noise_var"]
    lu_llr, tag_llr = split_llr(fmt, fit["llr"])
    return ({"llr": fit["llr"]} if settings["soft"] else {}) | {
        "theta": z + b[..., None] * mirror(fmt, z),
        "noise_var": np.where(fault, 0.0, noise_var),
        "labels": np.concatenate([labels_of(lu_llr)[..., None], labels_of(tag_llr)], -1),
        "fault": fault,
        "iterations": fit["iterations"],
        "tx_scale": fit["tx_scale"],
        "images": np.column_stack([rest, a, b]),
        "fallback": np.zeros(len(fault)),
        "power_fit": _power_fit(fmt, fit, gain[:, None]),
    }


def _channel(result: Reception, lu_image: np.ndarray) -> list[np.ndarray]:
    """The kernel's form of `result.theta`, with the nearest path of rank one for each sender."""
    assert result.images is not None
    fmt, rest, scale = result.fmt, result.images[:, 0], result.tx_scale[:, None, None, None]
    z = demirror(fmt, result.theta, result.images[:, -fmt.antennas :])
    terms = unfold(fmt, z)[..., 0, :].swapaxes(1, 2)
    paths = terms[:, plain_terms(fmt)]
    images = np.zeros((len(z), 1 + fmt.tags), complex)
    if not fmt.binary_tags:
        energy = np.sum(np.abs(paths[:, 1:]) ** 2, (2, 3)) + 1e-300
        images[:, 1:] = np.sum(terms[:, 2::2] * paths[:, 1:].conj(), (2, 3)) / energy
    common = 1 + rest * lu_image.conj()
    images[:, 0] = (lu_image + rest) / common
    paths[:, 0, :, 1:] = 0
    paths[..., :1] *= common[:, None, None, None]
    paths[..., 1:] *= scale
    left, sizes, right = np.linalg.svd(paths, full_matrices=False)
    ways = left[..., 0], sizes[..., :1] * right[..., 0, :]
    return [views(fmt, z).Q * scale, *ways, images, result.images[:, 1:]]


def redecide(
    result: Reception,
    theta: np.ndarray,
    rx: np.ndarray,
    tx: np.ndarray,
    lu_offset: ArrayLike = 0.0,
    lu_image: ArrayLike = 0j,
    threads: int = 1,
) -> Reception:
    """`result`, of one axis of frames, with `theta` and with the data decided again under it.

    `theta` goes with `result.images`. Packets that had arrived stay.
    """
    fmt, result = result.fmt, replace(result, theta=theta)
    offset, image = (np.broadcast_to(x, result.fault.shape) for x in (lu_offset, lu_image))
    good, soft = result.fault == 0, result.tag_llr is not None
    given = np.where(good, result.noise_var, 1), offset, image, _channel(result, image)
    llr = fit_crowd(fmt, rx, tx, 0, 0, soft, *given, threads)["llr"] * good[:, None, None]
    lu_llr, tag_llr = split_llr(fmt, llr)
    if result.tag_llr is not None:
        certain = (np.abs(result.tag_llr) >= MAX_LLR).all((1, 3), keepdims=True)
        tag_llr = np.where(certain, result.tag_llr, tag_llr)
        result = replace(result, lu_llr=lu_llr, tag_llr=tag_llr)
    return replace(result, lu_labels=labels_of(lu_llr), tag_labels=labels_of(tag_llr))
