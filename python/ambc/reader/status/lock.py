"""What each way into the reader says about itself: from samples, the lock and the levels."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.reader.decode.carrier import MAX_OFFSET
from ambc.reader.status.account import Account

SEARCHING = "no lock yet"
CHANGED = (
    "no lock: rx does not fit what was learnt, so the reader is learning again; if this keeps "
    "happening, look for dropped samples, changing gains or another transmitter"
)
NO_SIGNAL = (
    "no lock: the AP's own signal is not in rx; check the cables, the gains and the frequency, and "
    "that the delay is under 4,096 samples"
)
DEPENDENT_DATA = (
    "no lock: the AP's data must be random, complex, and independent between antennas and frames, "
    "as the frame generator's is"
)
NOT_FINITE = "no lock: rx or tx holds NaNs or infinities, or is all zeros; check its source"
UNSTEADY = "no lock: samples drop, or the channel changes, every few frames; lower the rate"
TOO_SHORT = "no lock: there are too few frames to fit the self-interference; record more"

MOST_CLIPPING = 1e-5
"""The share of values at full scale. One in a frame is more, and spoils its slot."""
LEAST_LEVEL_DB = -40.0
"""Below this, a 12-bit converter's own noise is within about 35 dB of the signal."""
LEAST_CANCELLATION_DB = 20.0
"""Tags lie at least this far below the self-interference, so with less they are in the noise."""
IMPAIRMENTS = {
    "distortion": (17.0, "lower the TX gain, or the RX gain if that helps more, or add isolation"),
    "phase_noise": (24.0, "add isolation, since it grows with the self-interference"),
    "motion": (44.0, "add isolation from what moves, by distance or by aiming the antennas"),
}
"""How far above the noise each may lie, in dB, before what it leaves matters; and its remedy."""
DISTORTED_TRAINING_DB = -6.0
"""Beside the noise. In a training that is not of the data's kind, distortion leaves some 10 dB
more than its level in the data."""
_UNLISTED = ("problem", "rise_db", "warning", "tones", "struggling", "max_offset")


def decibels(power: float) -> float | None:
    """None for a power that was not measured."""
    return 10 * math.log10(power) if power > 0 else None


def unlocked(problem: str) -> dict[str, Any]:
    """The changes to a `FrontEndStatus` when the lock is lost."""
    levels: tuple[str, ...] = "lu_offset", "self_interference_db", "noise_db", "cancellation_db"
    levels += tuple(f"{name}_db" for name in IMPAIRMENTS)
    return {"locked": False, "problem": problem, "rise_db": 0.0, **dict.fromkeys(levels)}


def clipping(samples: np.ndarray) -> float:
    """The share of I and Q values at full scale."""
    parts = samples.view(np.float32)
    peak = max(parts.max(initial=0), -parts.min(initial=0))
    # Values beyond full scale come from no converter: such a signal has another scale.
    return float(np.mean(np.abs(parts) >= 0.99)) if 0.99 <= peak <= 1.001 else 0.0


def max_offset(fmt: FrameFormat) -> float:
    """The range of the LU's carrier, in cycles a slot. One beyond it is followed, and named."""
    return 0.04 if fmt.beacon else MAX_OFFSET


@dataclass(frozen=True)
class FrontEndStatus:
    """Levels are in dB relative to full scale, for one slot at one antenna; None without lock."""

    locked: bool = False
    problem: str = SEARCHING
    """Why there is no lock; empty when there is."""
    delay_samples: float | None = None
    """From tx to rx. Samples dropped without a time stamp make it smaller."""
    lu_offset: float | None = None
    """In cycles a slot; None if no LU is heard."""
    clipping: float = 0.0
    """The share of I and Q values at full scale."""
    self_interference_db: float | None = None
    noise_db: float | None = None
    """What is left when everything known is taken out."""
    cancellation_db: float | None = None
    """The self-interference over `noise_db`."""
    gaps: int = 0
    dropped_samples: int = 0
    lost_frames: int = 0
    """Frames of tx, up to where rx has been read, that did not come out."""
    splices: int = 0
    """Breaks in tx that were not whole frames. The frames' numbers after one are a guess."""
    rise_db: float = 0.0
    """How far `noise_db` has risen, and `cancellation_db` fallen, from their best."""
    warning: str = ""
    """What is wrong with the decoded frames, if there is lock."""
    distortion_db: float | None = None
    """What the amplifiers add, and no linear filter explains. Like the next two, it is the level
    before the reader takes it out, and None unless it stands out from chance."""
    phase_noise_db: float | None = None
    motion_db: float | None = None
    tones: bool = False
    """Whether the AP's training is of another kind than its data."""
    struggling: bool = False
    """Whether packets are expected, and some tag's do not arrive."""
    max_offset: float = MAX_OFFSET
    """The range of `lu_offset`."""

    def fields(self) -> dict[str, Any]:
        """Those that a status dictionary has; the others reach it through the advice."""
        return {k: v for k, v in vars(self).items() if k not in _UNLISTED}

    def with_account(self, account: Account) -> "FrontEndStatus":
        """With the warning that the decoded frames call for."""
        warning = account.advice(self.rise_db) if self.locked else ""
        struggling = "packets" in account.counts and not account.delivering
        return replace(self, warning=warning, struggling=struggling and bool(account.health))

    def _limit(self, noise_db: float) -> str:
        """The impairment that costs most, with its remedy, if one costs anything."""
        levels = {name: getattr(self, f"{name}_db") for name in IMPAIRMENTS}
        above = {name: level - noise_db for name, level in levels.items() if level is not None}
        if self.tones and above.get("distortion", -math.inf) > DISTORTED_TRAINING_DB:
            return (
                "the amplifiers distort, which cannot be cancelled in this training: use "
                "--training random, or lower the TX gain"
            )
        excess = {name: db - IMPAIRMENTS[name][0] for name, db in above.items() if db > 0}
        if excess.get("motion", 0) < 0:  # unlike the others, it costs nothing below its limit
            del excess["motion"]
        name = max(excess, key=excess.__getitem__, default="")
        if not name or (excess[name] < 0 and not self.struggling):
            return ""
        what = name.replace("_", " ")
        return f"{what} is {above[name]:.0f} dB above the noise: {IMPAIRMENTS[name][1]}"

    @property
    def advice(self) -> str:
        """What to change, or nothing if all is well."""
        if self.clipping > MOST_CLIPPING:
            return "the receiver clips: lower the RX gain or the TX gain, or improve the isolation"
        if not self.locked or self.self_interference_db is None or self.cancellation_db is None:
            return self.problem
        if round(abs(self.lu_offset or 0), 4) > self.max_offset:
            return (
                f"the LU's carrier offset is {self.lu_offset:+.4f} cycles a slot, beyond the range "
                f"of ±{self.max_offset}: retune the LU, or give it the reader's reference"
            )
        level = ""
        if self.self_interference_db < LEAST_LEVEL_DB:
            level = "the signal uses little of the converter's range: raise the RX gain"
        elif self.cancellation_db < LEAST_CANCELLATION_DB:
            level = "the AP's own signal is barely above the noise: raise the TX gain"
        limit = self._limit(self.self_interference_db - self.cancellation_db)
        # An impairment grows with the TX gain, at least as fast as the tags do.
        warning = self.warning.replace("raise the TX gain, ", "") if limit else self.warning
        return "; also, ".join(filter(None, (warning, limit, level)))


@dataclass(frozen=True)
class SlotStatus:
    """The same for slots, which need no lock."""

    lost_frames: int = 0
    splices: int = 0
    advice: str = ""
    locked = True

    def fields(self) -> dict[str, Any]:
        """Those that a status dictionary has."""
        return {"lost_frames": self.lost_frames, "splices": self.splices}

    def with_account(self, account: Account) -> "SlotStatus":
        """With the advice that the decoded frames call for, unless tx's frames explain them."""
        return replace(self, advice=(account.fault and self.advice) or account.advice())
