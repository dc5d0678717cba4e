"""The field detector with the tags' code in its loop.

A packet that passes its CRC becomes known symbols, which frees the other senders. For the rest,
the code's opinion of each bit goes back to the detector for a few turns. That opinion is dropped
unless it leads to a packet, since a tag may be sending plain symbols.
"""

from collections.abc import Callable

import numpy as np

from ambc import _kernel
from ambc.estimation.field import FieldFit, split_llr
from ambc.estimation.field_reference import MAX_LLR
from ambc.frame.format import FrameFormat
from ambc.frame.packets import confirmed_bits, extrinsic_llr

_TURNS = 8
_FEEDBACK = 0.7  # max-log decoding overstates what the code knows
_MOST_PRIOR = 15.0  # well inside the LLRs' range, so that it can be taken out of them again
_LEAST_PROGRESS = 1.1  # in the code's certainty from one turn to the next, to go on

WEAK_LLR = 2.0
DOUBT = 0.08
"""A tag is in doubt if more than this share of its bits are weak. About 3% are then wrong, and the
code mends twice as many. So with fewer, what fails its CRC is plain symbols."""

Refit = Callable[[np.ndarray, FieldFit, np.ndarray | None], FieldFit]
"""Takes some frames' rows, their fit so far and the tags' prior LLRs. Without those it
runs on until it has converged."""


def in_doubt(tag_llr: np.ndarray) -> np.ndarray:
    """(frames, K), from (frames, D, K, bits)."""
    _, slots, _, bits = tag_llr.shape
    return _kernel.count_weak_bits(tag_llr, WEAK_LLR) > DOUBT * slots * bits


def use_code(fmt: FrameFormat, fit: FieldFit, refit: Refit, exact: bool, threads: int = 1) -> None:
    """Improve `fit` in place. The LLRs of the packets that arrive become certain.

    A frame's channel is refitted with them only if a tag needed help or, if `exact`, was in doubt.
    """
    soft, wanted = split_llr(fmt, fit.llr)[1], fit.heard[:, 1:]
    known, mended = confirmed_bits(fmt, soft, threads), exact and in_doubt(soft).any(1)
    if len(rows := np.flatnonzero((wanted & (known[:, 0, :, 0] == 0)).any(1))):
        fit[rows] = refit(rows, fit[rows], None)
        known[rows] = np.where(known[rows], known[rows], confirmed_bits(fmt, soft[rows]))
    done = known[:, 0, :, 0] != 0
    helped = rows = np.flatnonzero((wanted & ~done).any(1))
    trial, soft, certainty = fit[rows], soft[rows], np.zeros(len(rows))
    for _ in range(_TURNS):
        if not len(rows):
            break
        opinion = np.clip(_FEEDBACK * extrinsic_llr(fmt, soft), -_MOST_PRIOR, _MOST_PRIOR)
        settled = done[rows, None, :, None]
        prior = np.where(settled, MAX_LLR * known[rows], opinion)
        trial = refit(rows, trial, prior)
        soft = split_llr(fmt, trial.llr)[1] - prior
        known[rows] = np.where(settled, known[rows], confirmed_bits(fmt, soft))
        new = ((known[rows, 0, :, 0] != 0) & ~done[rows]).any(1)
        done = known[:, 0, :, 0] != 0
        waiting = wanted[rows] & ~done[rows]
        before, certainty = certainty, (np.abs(opinion).mean((1, 3)) * waiting).sum(1)
        going = waiting.any(1) & (new | (certainty > _LEAST_PROGRESS * before))
        rows, trial, soft = rows[going], trial[going], soft[going]
        certainty = np.where(new, 0, certainty)[going]
    known *= MAX_LLR
    rows = np.union1d(np.flatnonzero(mended), helped)
    if len(rows := rows[done[rows].any(1)]):
        fit[rows] = refit(rows, fit[rows], known[rows])
    np.copyto(split_llr(fmt, fit.llr)[1], known, where=known != 0)
