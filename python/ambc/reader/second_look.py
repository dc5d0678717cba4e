"""Decides frames again under the tracked channel, but only those that stand to gain."""

from dataclasses import replace

import numpy as np

from ambc.estimation.field_reference import MAX_LLR
from ambc.estimation.result import Reception
from ambc.frame.packets import missing, payloads_of
from ambc.reader import held_channel, turbo
from ambc.reader.detectors import Detection
from ambc.reader.settings import ReaderSettings

LEAST_CHANGE, LARGE_CHANGE = 0.005, 0.08
"""The power by which theta has moved, over the noise: 0.02 dB gains nothing, and 0.3 dB shows in
any sender's errors. `structured` usually lies between the two."""
FAINT_SNR, HOPEFUL_SNR, WEAK_SNR = 0.5, 1.5, 12.0
"""Over all antennas. Nothing helps a sender below the first, and no packet passes below the
second. One below the third is in doubt, unless its soft bits say otherwise."""


def _payloads(result: Reception, threads: int = 1) -> np.ndarray:
    assert result.tag_llr is not None
    return payloads_of(result.fmt, result.tag_llr, threads)


def _confirmed(tag_llr: np.ndarray) -> np.ndarray:
    """(frames, K): whether the code has made every bit of a tag certain."""
    return (np.abs(tag_llr) >= MAX_LLR).all(1).all(2)


def _take_tags(to: Reception, rows: np.ndarray, source: Reception, tags: np.ndarray) -> None:
    """Copy the decisions of `tags`, (rows, K), from `source`, which holds only those rows."""
    assert to.tag_llr is not None
    assert source.tag_llr is not None
    row, tag = np.nonzero(tags)
    to.tag_llr[rows[row], :, tag] = source.tag_llr[row, :, tag]
    to.tag_labels[rows[row], :, tag] = source.tag_labels[row, :, tag]


def _decide(
    some: Detection, before: np.ndarray, wanted: np.ndarray, settings: ReaderSettings
) -> tuple[Reception, np.ndarray | None]:
    """New decisions, and their payloads. A packet that had arrived is never lost."""
    old, had, on_slots = some.result, some.payloads, some.field is None
    if on_slots:
        new = held_channel.on_slots(some, settings)
    else:
        new = held_channel.with_code(some, before, wanted, settings)
    if old.tag_llr is None or had is None:
        return new, None
    found = _payloads(new)
    kept = ~missing(had) & (_confirmed(old.tag_llr) | missing(found))
    _take_tags(new, np.arange(len(some)), old, kept)
    found = np.where(missing(had), found, had)
    failed = np.flatnonzero((wanted & missing(found)).any(1))
    if on_slots and len(failed) and held_channel.code_may_help(some):
        helped = held_channel.with_code(some[failed], before[failed], wanted[failed], settings)
        more = np.where(missing(found[failed]), _payloads(helped), found[failed])
        _take_tags(new, failed, helped, missing(found[failed]) & ~missing(more))
        found[failed] = more
    return new, found


def improve(
    detection: Detection,
    before: np.ndarray,
    change: np.ndarray,
    snr: np.ndarray,
    settings: ReaderSettings,
) -> Detection:
    """`detection`, with the frames that are worth it decided again.

    Args:
        detection: It has the tracked theta, and decisions that were made under `before`.
        change: (frames,), the power of their difference at one antenna, over the noise.
        snr: (frames, 1 + K), the LU's and each tag's, over all antennas.
    """
    result, payloads = detection.result, detection.payloads
    doubtful, large = snr < WEAK_SNR, change > LARGE_CHANGE
    if result.tag_llr is not None:
        arrived = payloads is not None and not missing(payloads).any()
        doubtful[:, 1:] = False if arrived else turbo.in_doubt(result.tag_llr)
    doubtful &= (snr > FAINT_SNR) & (change > LEAST_CHANGE)[:, None]
    if not (large.any() or doubtful.any()):
        return detection
    if result.tag_llr is not None:  # the ledger takes these payloads, so they cost nothing more
        payloads = _payloads(result, settings.thread_count) if payloads is None else payloads.copy()
        doubtful[:, 1:] &= missing(payloads)
        large[large] = ~_confirmed(result.tag_llr[large]).all(1)
        detection = replace(detection, payloads=payloads)
    if not len(rows := np.flatnonzero(large | doubtful.any(1))):
        return detection
    new, found = _decide(detection[rows], before[rows], snr[rows, 1:] > HOPEFUL_SNR, settings)
    names = ["lu_labels", "tag_labels"]
    if payloads is not None:
        payloads[rows] = found
        names += ["lu_llr", "tag_llr"]
    arrays = {name: getattr(result, name).copy() for name in names}
    for name, values in arrays.items():
        values[rows] = getattr(new, name)
    return replace(detection, result=replace(result, **arrays))
