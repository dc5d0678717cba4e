"""Packets that the search on slots has missed, and the field detector may still find."""

import numpy as np

from ambc.estimation.field import labels_of, split_llr
from ambc.estimation.levels import sender_powers
from ambc.estimation.result import Reception
from ambc.frame.packets import confirmed_bits
from ambc.reader.frames import Frames
from ambc.reader.health import SIGMAS
from ambc.reader.settings import ReaderSettings
from ambc.reader.teacher import Teacher
from ambc.reader.turbo import in_doubt


def rescue(result: Reception, teacher: Teacher, raw: Frames, settings: ReaderSettings) -> None:
    """Put into `result` the packets that only the field detector finds in the `raw` frames."""
    fmt, llr = result.fmt, result.tag_llr
    assert llr is not None
    if not (wanted := in_doubt(llr)).any():
        return
    power, deviation = sender_powers(result)
    wanted &= (power > SIGMAS * deviation)[:, 1:]
    if len(rows := np.flatnonzero(wanted.any(1))):
        wanted[rows] &= confirmed_bits(fmt, llr[rows])[:, 0, :, 0] == 0
    if len(rows := np.flatnonzero(wanted.any(1))):
        cancelled = teacher.canceller.cancel(raw[rows]).cancelled
        assert cancelled is not None
        better = split_llr(fmt, teacher.field.fit(cancelled, settings).llr)[1]
        row, tag = np.nonzero(wanted[rows] & (confirmed_bits(fmt, better)[:, 0, :, 0] != 0))
        llr[rows[row], :, tag] = better[row, :, tag]
        result.tag_labels[rows[row], :, tag] = labels_of(better[row, :, tag])
