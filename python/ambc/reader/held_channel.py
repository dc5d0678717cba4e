"""Runs a detector under a channel that it must not refit."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ambc.estimation.crowd import redecide
from ambc.estimation.field import Cancelled, FieldFit, detect_field, labels_of, split_llr
from ambc.estimation.field_reference import Belief
from ambc.estimation.receiver import detect
from ambc.estimation.result import Reception
from ambc.estimation.structure import demirror
from ambc.frame.format import takes_crowd
from ambc.frame.linear import plain_terms, unfold
from ambc.reader import turbo
from ambc.reader.chains import unmirrored
from ambc.reader.detectors import Detection
from ambc.reader.settings import ReaderSettings


def _crowded(detection: Detection) -> bool:
    return takes_crowd(detection.result.fmt, detection.method or "")


def code_may_help(detection: Detection) -> bool:
    """Whether `with_code` can add to `on_slots`. A crowd's detector has the code in its loop."""
    return detection.result.images is not None and not _crowded(detection)


def on_slots(detection: Detection, settings: ReaderSettings) -> Reception:
    """Each slot's likeliest symbols under the detection's theta."""
    result, frames = detection.result, detection.frames
    if _crowded(detection):
        carrier = frames.lu_offset, frames.lu_image
        return redecide(result, result.theta, frames.rx, frames.tx, *carrier, settings.thread_count)
    return detect(
        *(result.fmt, result.theta, frames.rx, frames.tx, result.noise_var),
        rx_image=None if result.images is None else result.images[:, -result.fmt.antennas :],
        soft=result.tag_llr is not None,
        lu_offset=frames.lu_offset,
        lu_image=frames.lu_image,
        threads=settings.thread_count,
        strict=False,
    )


def _blocks(result: Reception, theta: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A_0 .. A_K in `theta`, as `FieldFit.blocks` has them."""
    fmt = result.fmt
    blocks = unfold(fmt, demirror(fmt, theta, b))[:, :, plain_terms(fmt), 0]
    blocks[..., 1:] *= result.tx_scale[:, None, None, None]
    return blocks


def _field_form(detection: Detection) -> tuple[Cancelled, FieldFit]:
    """A structured result on slots, with as much of a fit as the field detector goes on from."""
    result, frames = detection.result, detection.frames
    assert result.images is not None
    fmt, count, tx = result.fmt, len(frames), frames.tx.astype(complex)
    lu, a, b = np.split(result.images[:, None], [1, 1 + fmt.antennas], 2)
    plain, image = result.views.Q.transpose(2, 0, 3, 1)
    signals = (
        np.array([*map(unmirrored, frames.rx - tx @ plain - tx.conj() @ image, b[:, 0])]),
        (tx + a * tx.conj()) / result.tx_scale[:, None, None],
        np.array([*map(unmirrored, frames.rx, b[:, 0])]),
    )
    blocks = _blocks(result, result.theta, b[:, 0])
    blocks[:, :, 0, 1:] = 0
    images, decided = np.zeros((count, 1 + fmt.tags), complex), result.frames(tx)
    images[:, 0] = (lu[:, 0, 0] + frames.lu_image) / (1 + lu[:, 0, 0] * np.conj(frames.lu_image))
    sent = np.concatenate([decided.lu[..., None], decided.tags], 2)
    noise_var = result.noise_var / (1 + np.mean(np.abs(b) ** 2, (1, 2)))
    fit = replace(
        FieldFit(*np.zeros((len(fields(FieldFit)), count))),
        paths=blocks.reshape(count, fmt.antennas, -1),
        images=images,
        offset=np.full(count, frames.lu_offset),
        noise_var=noise_var,
        training_noise_var=noise_var,
        sent=sent + images[:, None] * sent.conj(),
    )
    return Cancelled(*signals, np.zeros((2 * fmt.antennas, fmt.antennas)), a[0, 0], b[0, 0]), fit


def with_code(
    detection: Detection, before: np.ndarray, wanted: np.ndarray, settings: ReaderSettings
) -> Reception:
    """The field detector's decisions under the detection's theta, with the code in its loop.

    Frames that it has fitted, as `before`, keep their own motion, phase noise and carrier. The
    code takes turns for the `wanted` tags, (frames, K).
    """
    result, fit, frames = detection.result, detection.field, detection.frames.cancelled
    if fit is None or frames is None:
        frames, fit = _field_form(detection)
    else:
        fit = replace(fit, paths=fit.paths.copy())
        fit.blocks[...] += _blocks(result, result.theta - before, frames.b)
    fmt, threads = result.fmt, settings.thread_count
    orders = (fit.paths[0].size - fit.blocks[0].size) // fmt.antennas**2
    belief = Belief(np.zeros(1 + fmt.tags), orders=orders, noise_var=settings.noise_var or 0.0)

    def again(rows: Any, earlier: FieldFit, prior_llr: np.ndarray | None) -> FieldFit:
        if prior_llr is None:  # a fit that is held has nothing to converge to
            return earlier
        return detect_field(fmt, frames[rows], belief, 0, 0, prior_llr, earlier, threads)

    fit = detect_field(fmt, frames, belief, 0, 0, None, fit, threads)
    if settings.packets:
        fit.powers[:, 1:] = np.where(wanted, np.inf, 0)  # one training may not show them
        turbo.use_code(fmt, fit, again, exact=False)
    lu, tags = split_llr(fmt, fit.llr)
    return replace(
        result, lu_labels=labels_of(lu), tag_labels=labels_of(tags), lu_llr=lu, tag_llr=tags
    )
