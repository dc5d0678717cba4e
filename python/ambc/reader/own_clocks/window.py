"""The samples in which one frame is decoded."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.reader import terms
from ambc.reader.frames import Frames

LEAD = 5
"""Slots before the frame's start: room for an early tag, and to overlap the window before."""
SHORT = 1
"""Slots of the frame's end that are left out, since the aligner may not have all their samples."""


@dataclass(frozen=True)
class Window:
    """Times count its samples, and sample k covers k up to k + 1."""

    fmt: FrameFormat
    sps: int
    fraction: float = 0.0
    """Of a sample, by which the AP's slots arrive later than the samples' edges."""

    @property
    def slots(self) -> int:
        """Its length."""
        return LEAD + self.fmt.frame_len - SHORT

    @property
    def samples(self) -> int:
        """Its length."""
        return self.slots * self.sps

    @property
    def step(self) -> int:
        """The samples from one frame's window to the next."""
        return self.fmt.frame_len * self.sps

    @property
    def origin(self) -> float:
        """When the frame starts."""
        return LEAD * self.sps + self.fraction


@lru_cache(maxsize=8)
def _wired(fmt: FrameFormat) -> FrameFormat:
    return replace(fmt, beacon=False)


def without_ending(fmt: FrameFormat, sps: int, frames: Frames) -> tuple[FrameFormat, Frames]:
    """The training and the data alone, as the frames of a wired format."""
    assert frames.sent is not None
    stop = fmt.data_slots.stop
    sent = frames.sent[:, LEAD : LEAD + stop + 2 * terms.span(sps)]
    rx, tx = (np.ascontiguousarray(part[:, :stop]) for part in (frames.rx, frames.tx))
    return _wired(fmt), Frames(frames.first_frame, rx, tx, sent=sent)
