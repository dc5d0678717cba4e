"""Packets that the search on slots has missed, and the field detector may still find."""

from collections.abc import Callable

import numpy as np

from ambc.estimation.field import FieldFit, labels_of, split_llr
from ambc.estimation.levels import sender_powers
from ambc.estimation.result import Reception
from ambc.frame.packets import confirmed_bits
from ambc.reader.health import SIGMAS
from ambc.reader.turbo import in_doubt


def rescue(result: Reception, refit: Callable[[np.ndarray], FieldFit]) -> None:
    """Put into `result` the packets that only `refit`, of some frames' rows, finds."""
    fmt, llr = result.fmt, result.tag_llr
    assert llr is not None
    if not (wanted := in_doubt(llr)).any():
        return
    power, deviation = sender_powers(result)
    wanted &= (power > SIGMAS * deviation)[:, 1:]
    if len(rows := np.flatnonzero(wanted.any(1))):
        wanted[rows] &= confirmed_bits(fmt, llr[rows])[:, 0, :, 0] == 0
    if len(rows := np.flatnonzero(wanted.any(1))):
        better = split_llr(fmt, refit(rows).llr)[1]
        row, tag = np.nonzero(wanted[rows] & (confirmed_bits(fmt, better)[:, 0, :, 0] != 0))
        llr[rows[row], :, tag] = better[row, :, tag]
        result.tag_labels[rows[row], :, tag] = labels_of(better[row, :, tag])
