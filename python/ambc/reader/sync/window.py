"""The samples in which one frame is decoded."""

from dataclasses import dataclass

from ambc.frame.format import FrameFormat
from ambc.reader.cancel import terms

LEAD = 5
"""Slots before a beacon's frame: room for an early tag, and to overlap the window before."""
SHORT = 1
"""Slots of that frame's end that are left out, since the aligner may not have all their samples."""


@dataclass(frozen=True)
class Window:
    """Times count its samples, and sample k covers k up to k + 1.

    Senders that follow a beacon switch within the AP's slots, so their window has all the radio's
    samples. That of wired senders is the frame itself, with each slot's mean as its one sample.
    """

    fmt: FrameFormat
    radio_sps: int
    fraction: float = 0.0
    """Of a radio's sample, by which the AP's slots arrive later than the samples' edges."""

    @property
    def sps(self) -> int:
        """Its samples in a slot."""
        return self.radio_sps if self.fmt.beacon else 1

    @property
    def lead(self) -> int:
        """Its slots before the frame."""
        return LEAD * self.fmt.beacon

    @property
    def slots(self) -> int:
        """Its length."""
        return self.lead + self.fmt.frame_len - SHORT * self.fmt.beacon

    @property
    def samples(self) -> int:
        """Its length."""
        return self.slots * self.sps

    @property
    def origin(self) -> float:
        """When the frame starts."""
        return (LEAD * self.sps + self.fraction) * self.fmt.beacon

    @property
    def data_slots(self) -> slice:
        """The AP's data, among its slots."""
        return slice(self.lead + self.fmt.training_len, self.lead + self.fmt.data_slots.stop)

    @property
    def reach(self) -> int:
        """The slots of tx on each side of one that reach into it."""
        return terms.span(self.radio_sps)

    @property
    def margin(self) -> int:
        """The slots of tx on each side of a frame that the canceller needs."""
        return self.lead + self.reach

    @property
    def frames_ahead(self) -> int:
        """The later frames that must be decoded before one comes out: a free LU's reaches on."""
        return int(self.fmt.beacon)
