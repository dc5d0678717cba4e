"""What each way into the reader says about itself: from samples, the lock and the levels."""

from dataclasses import dataclass, replace
from typing import Any

from ambc.reader.carrier import MAX_OFFSET
from ambc.reader.ledger import Account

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

    def fields(self) -> dict[str, Any]:
        """Those that a status dictionary has; the others reach it through the advice."""
        return {k: v for k, v in vars(self).items() if k not in ("problem", "rise_db", "warning")}

    def with_account(self, account: Account) -> "FrontEndStatus":
        """With the warning that the decoded frames call for."""
        return replace(self, warning=account.advice(self.rise_db) if self.locked else "")

    @property
    def advice(self) -> str:
        """What to change, or nothing if all is well."""
        if self.clipping > MOST_CLIPPING:
            return "the receiver clips: lower the RX gain or the TX gain, or improve the isolation"
        if not self.locked or self.self_interference_db is None or self.cancellation_db is None:
            return self.problem
        if abs(self.lu_offset or 0) > MAX_OFFSET:
            return (
                f"the LU's carrier offset is {self.lu_offset:+.4f} cycles a slot, beyond the range "
                f"of ±{MAX_OFFSET}: retune the LU, or give it the reader's reference"
            )
        level = ""
        if self.self_interference_db < LEAST_LEVEL_DB:
            level = "the signal uses little of the converter's range: raise the RX gain"
        elif self.cancellation_db < LEAST_CANCELLATION_DB:
            level = "the AP's own signal is barely above the noise: raise the TX gain"
        return "; also, ".join(filter(None, (self.warning, level)))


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
