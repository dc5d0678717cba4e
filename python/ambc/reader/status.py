"""What the front end says about itself and the radio's levels."""

from dataclasses import dataclass

SEARCHING = "no lock yet"
NO_FRAMES = (
    "no lock: tx holds no training of this format; check sps, the antennas' order, the training "
    "and block_len"
)
NO_SIGNAL = (
    "no lock: the AP's own signal is not in rx; check the cables, the gains and the frequency, and "
    "that the delay is under 4,096 samples"
)
DEPENDENT_DATA = (
    "no lock: the AP's data must be random, complex, and independent between antennas and frames, "
    "as the frame generator's is"
)
UNSTEADY = "no lock: samples drop, or the channel changes, every few frames; lower the rate"
TOO_SHORT = "no lock: there are too few frames to fit the self-interference; record more"


@dataclass(frozen=True)
class FrontEndStatus:
    """Levels are in dB relative to full scale, for one slot at one antenna."""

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
    """Frames skipped between decoded ones."""

    @property
    def advice(self) -> str:
        """What to change, or nothing if all is well."""
        if self.clipping > 1e-5:
            return "the receiver clips: lower the RX gain or the TX gain, or improve the isolation"
        if not self.locked or self.self_interference_db is None or self.cancellation_db is None:
            return self.problem
        if self.self_interference_db < -40:
            return "the signal uses little of the converter's range: raise the RX gain"
        if self.cancellation_db < 20:
            return "the AP's own signal is barely above the noise: raise the TX gain"
        return ""
