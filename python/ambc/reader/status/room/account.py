"""A room's statistics at one moment, and the advice that follows from them."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from ambc.reader.decode.levels import Levels
from ambc.reader.status.account import Account
from ambc.reader.status.lock import FrontEndStatus
from ambc.reader.status.radio_faults import GAIN_STEPS, unknown_signal
from ambc.reader.status.room.roster import TagRecord

FEWEST_FAILED = 4
FAILING = 0.15
"""The share of the recent bursts that must fail, for a cause to be looked for."""
CLEAR_SNR = 10.0
"""In a slot. A burst with more fails only by other bursts, or by its format."""
HIDING = 30.0
"""Interference of this many times the noise hides bursts, which then are not even counted."""
FULL = 1.0
"""Bursts on the air for each real dimension of the antennas' pairs, from which some collide."""
SILENT_SLOTS = 0.3
"""The share of slots in which the AP may pause. At a half, the code has nothing left."""
SAME_SLOT = 0.7, 1.4
"""A slot's measured length over `sps`, within which that counts as right."""
QUIET_SAMPLES = 2**18
"""Without a packet for so long, the residual is searched for tags of another slot rate."""
FEWEST_SLOT_LENGTHS = 3
FEWEST_SLEEPS, OVERSLEPT = 20, 3
"""A room has fallen silent after this many times the longest of at least so many sleeps. A lone tag
at wholly random times feigns that with a chance of 1 in 1,800, or after 200 of 1 in a million."""
_COLUMNS = "last_heard_s", "rssi_db", "snr_db", "clock_ppm", "packets", "lost"


class Hop(NamedTuple):
    """What one step of the reader's window showed."""

    samples: int
    busy: float
    """The sum of its bursts' lengths, in samples."""
    silent: float
    """The share of its slots in which the AP paused."""
    exhausted: bool
    hurried: bool
    """These two are as in `Settled`."""


@dataclass(frozen=True, eq=False)
class RoomAccount(Account):
    """Sequences hold the last few, the oldest first."""

    antennas: int
    sps: int
    latest: dict[int, TagRecord]
    hops: tuple[Hop, ...]
    bursts: tuple[tuple[bool, float], ...]
    """Whether each passed its CRC, and its SNR."""
    slot_lengths: tuple[float, ...]
    """In samples, of tags that the search has not found."""
    levels: Levels | None
    fault: str
    """What the receiver did to the last hop."""
    shared_id: int | None
    """One that two tags have lately sent with."""
    sleeps: tuple[float, ...]
    """In samples, from a packet of any tag to that tag's next."""
    quiet_samples: int
    """With lock, since the last packet."""

    UNLISTED = "lu_offset", "lost_frames", "splices", "distortion_db", "partial_slots", "cut_short"

    def fields(self, lost_frames: int, live: bool) -> dict[str, Any]:
        packets, records = self.counts["packets"], self.latest.values()
        missing = max(self.counts["lost_packets"], self.counts["failed_bursts"])
        return self.counts | {
            "delivery_rate": packets / max(1, packets + missing),
            "bursts_on_air": self._on_air,
            "problem": "",
            "tag_ids": np.array(list(self.latest), float),
            **{f"tag_{x}": np.array([getattr(r, x) for r in records], float) for x in _COLUMNS},
        }

    @cached_property
    def _samples(self) -> int:
        return max(1, sum(hop.samples for hop in self.hops))

    @property
    def _on_air(self) -> float:
        return sum(hop.busy for hop in self.hops) / self._samples

    @cached_property
    def _failed(self) -> list[float]:
        """The SNRs of the bursts that failed, if those are many."""
        failed = [snr for passed, snr in self.bursts if not passed]
        return failed if len(failed) >= max(FEWEST_FAILED, FAILING * len(self.bursts)) else []

    @property
    def struggling(self) -> bool:
        return bool(self._failed) or not self.counts["packets"]

    def _warning(self, path: FrontEndStatus) -> str:
        return path.coarse(self.struggling) or self.cause

    @cached_property
    def cause(self) -> str:
        """What is wrong, with its remedy; or nothing."""
        if self.fault:
            return self.fault
        silent = sum(hop.silent * hop.samples for hop in self.hops) / self._samples
        if silent > SILENT_SLOTS:
            return (
                f"the AP is silent in {silent:.0%} of the tags' slots: fill its pauses, or make "
                "the tags' slots longer than those"
            )
        if self.stepping:
            return GAIN_STEPS
        lengths = self.slot_lengths
        length = median(lengths) if len(lengths) >= FEWEST_SLOT_LENGTHS else self.sps
        if not SAME_SLOT[0] < length / self.sps < SAME_SLOT[1]:
            return (
                f"tags are heard with about {length:.0f} samples in a slot, but sps is "
                f"{self.sps}: set sps to the sample rate over their slot rate"
            )
        if sum(hop.hurried for hop in self.hops) > 1:
            return (
                "the host cannot keep up with this room, so the reader gives up the hardest "
                "bursts: use a faster core, let the tags send less often, or record and decode"
            )
        if self._failed:
            return self._why_they_fail()
        if self.shared_id is not None:
            return f"two tags send with the ID {self.shared_id:#010x}: give each its own"
        if self.levels and self.levels.interference > HIDING * self.levels.noise:
            return self._other_signal
        return self._silence and (self._other_signal or self._silence)

    @property
    def _silence(self) -> str:
        if self.quiet_samples < QUIET_SAMPLES:
            return ""
        if not self.counts["packets"]:
            return (
                "no tag is heard yet: wait for one to wake, bring it nearer, or check its slot rate"
            )
        if len(self.sleeps) < FEWEST_SLEEPS or self.quiet_samples < OVERSLEPT * max(self.sleeps):
            return ""
        return (
            "no packet has come for far longer than any tag used to sleep: check the antennas, the "
            "TX gain and the tags' power"
        )

    @property
    def _other_signal(self) -> str:
        levels = self.levels
        if levels is None or levels.interference < CLEAR_SNR * levels.noise:
            return ""
        return unknown_signal(10 * np.log10(levels.interference / levels.noise))

    def _why_they_fail(self) -> str:
        failed, on_air = self._failed, self._on_air
        some_pass = len(failed) < len(self.bursts)
        exhausted = sum(hop.exhausted for hop in self.hops) > len(self.hops) / 2
        if on_air > FULL * 2 * self.antennas**2 or (exhausted and some_pass):
            return (
                f"the room is too full, with {on_air:.0f} or more bursts on the air at once: let "
                "the tags send less often, lower sps, or use more antennas"
            )
        share = f"{len(failed)} of {len(self.bursts)} recent bursts"
        if self._other_signal and some_pass:
            return self._other_signal
        if median(failed) > CLEAR_SNR:
            return (
                f"{share} are heard well, but fail their check: give the reader the payload_len "
                "and tag_modulation of the tags"
            )
        return self._other_signal or (
            f"{share} are too weak to read: bring those tags nearer, or raise sps, on the tags too"
        )
