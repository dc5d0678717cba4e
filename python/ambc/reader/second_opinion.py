"""Packets that the search on slots has missed, and the field detector may still find."""

import numpy as np

from ambc.estimation.field import labels_of, split_llr
from ambc.estimation.levels import sender_powers
from ambc.frame.packets import missing, payloads_of
from ambc.reader.detectors import Detection
from ambc.reader.frames import Frames
from ambc.reader.health import SIGMAS
from ambc.reader.settings import ReaderSettings
from ambc.reader.teacher import Teacher
from ambc.reader.turbo import in_doubt


def rescue(found: Detection, teacher: Teacher, raw: Frames, settings: ReaderSettings) -> None:
    """Put into `found` the packets that only the field detector finds in the `raw` frames."""
    result, payloads = found.result, found.payloads
    fmt, llr = result.fmt, result.tag_llr
    assert llr is not None
    assert payloads is not None
    if not (wanted := missing(payloads)).any():
        return
    power, deviation = sender_powers(result)
    wanted &= in_doubt(llr) & (power > SIGMAS * deviation)[:, 1:]
    if len(rows := np.flatnonzero(wanted.any(1))):
        cancelled = teacher.canceller.cancel(raw[rows]).cancelled
        assert cancelled is not None
        better = split_llr(fmt, teacher.field.fit(cancelled, settings).llr)[1]
        more = payloads_of(fmt, better)
        row, tag = np.nonzero(wanted[rows] & ~missing(more))
        payloads[rows[row], tag] = more[row, tag]
        llr[rows[row], :, tag] = better[row, :, tag]
        result.tag_labels[rows[row], :, tag] = labels_of(better[row, :, tag])
