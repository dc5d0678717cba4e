"""What each way into the reader says about itself: from samples, the lock and the levels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.reader.decode.carrier import MAX_OFFSET
from ambc.reader.decode.levels import Levels
from ambc.reader.status.converter import COARSE, FILLED, Converter
from ambc.reader.status.frames.strangers import Strangers
from ambc.reader.status.frames.symptoms import Symptoms

SEARCHING = "no lock yet"
CHANGED = (
    "no lock: rx does not fit what was learnt, so the reader is learning again; if this keeps "
    "happening, look for dropped samples, changing gains or another transmitter"
)
NO_WAVEFORM = (
    "no lock: the AP's own signal is not in rx; check the cables, the gains, the frequency and "
    "the sample rate"
)
NO_SIGNAL = f"{NO_WAVEFORM}, and that the delay is under 4,096 samples"
PARTED = (
    "no lock: the AP's own signal is not in rx, which is as strong as before; tx and rx may have "
    "parted in a long gap without a time stamp, so restart both, or look for another transmitter"
)
DROWNED = (
    "no lock: rx has risen by {:.0f} dB, which hides the AP's signal; look for another transmitter"
)
SCRAMBLED = (
    "no lock: the AP's signal arrives mostly by a path that keeps switching; a tag is too near the "
    "antennas, so move it away"
)
DEPENDENT_DATA = (
    "no lock: the AP's data must be random, complex, and independent between antennas and frames, "
    "as the frame generator's is"
)
SILENT_TX = "no lock: tx is silent, so nothing illuminates the tags; check the transmitter"
NOT_FINITE = "no lock: rx or tx holds NaNs or infinities, or is all zeros; check its source"
UNSTEADY = (
    "no lock: rx changes every few frames; look for dropped samples, changing gains or another "
    "transmitter"
)
TOO_SHORT = "no lock: there are too few frames or samples to fit the self-interference; record more"
LASTING = DEPENDENT_DATA, CHANGED, UNSTEADY
"""The problems that more frames would not mend."""

MOST_OFFSET_HZ, USUAL_RATE_HZ = 105, 1e6
"""The range of the offset between the AP's carriers, with its estimate's error; and the sample rate
that is taken for this where none is known. One beyond it is followed too, and named."""
COARSE_SHARE = 0.5, 0.8
"""Of the noise, that a converter's steps may make up: while packets fail, and at any time."""
RISE_DB = 6.0
"""A rise of the noise that halves the tags' amplitude over it."""
LEAST_CANCELLATION_DB = 20.0
"""Tags lie at least this far below the self-interference, so with less they are in the noise."""
IMPAIRMENTS = {
    "distortion": (17.0, "lower the TX gain, or the RX gain if that helps more, or add isolation"),
    "phase_noise": (24.0, "add isolation, since it grows with the self-interference"),
    "motion": (44.0, "add isolation from what moves, by distance or by aiming the antennas"),
}
"""How far above the noise each may lie, in dB, before what it leaves matters; and its remedy."""
SPARE_DB = 4.0
"""How much further distortion may, while no packet is known to fail."""
DISTORTED_TRAINING_DB = -6.0
"""Beside the noise. In a training that is not of the data's kind, distortion leaves some 10 dB
more than its level in the data."""
COUNTS = "gaps", "dropped_samples", "lost_frames", "splices"
"""The fields that go on counting when a reader restarts."""
_LEVELS = (
    *("self_interference_db", "noise_db", "cancellation_db", "interference_db"),
    *(f"{name}_db" for name in IMPAIRMENTS),
)
_LISTED = (
    *("locked", "delay_samples", "antenna_delays", "lu_offset", "carrier_offset"),
    *("carrier_offset_hz", "clipping", *_LEVELS, *COUNTS),
)
VAGUE_REMEDY = "raise the TX gain, "
"""Advice leaves this out where more power would make the trouble grow too."""


def decibels(power: float) -> float | None:
    """None for a power that was not measured."""
    return 10 * math.log10(power) if power > 0 else None


def measured(levels: Levels, carrier_offset: float, skews: np.ndarray) -> dict[str, Any]:
    """The changes to a `FrontEndStatus` when the receiver has measured the radio."""
    leak, noise = decibels(levels.leak), decibels(levels.noise)
    return {f"{name}_db": decibels(getattr(levels, name)) for name in IMPAIRMENTS} | {
        "self_interference_db": leak,
        "noise_db": noise,
        "cancellation_db": None if leak is None or noise is None else leak - noise,
        "interference_db": decibels(levels.tones + levels.interference),
        "carrier_offset": carrier_offset,
        "antenna_delays": tuple((skews - skews.min()).tolist()),
    }


def unlocked(problem: str) -> dict[str, Any]:
    """The changes to a `FrontEndStatus` when the lock is lost."""
    unknown = dict.fromkeys(("lu_offset", *_LEVELS))
    return {"locked": False, "problem": problem, "rise_db": 0.0, **unknown}


def carriers_differ(offset: float, sample_rate_hz: float | None) -> str:
    """The advice for an `offset` between the AP's carriers, in cycles a sample."""
    size = f"{offset * sample_rate_hz:+.0f} Hz" if sample_rate_hz else f"{offset:+.2g} of the rate"
    return (
        f"the AP's TX and RX carriers differ by {size}: tune both to the same frequency, from one "
        "reference"
    )


def max_offset(fmt: FrameFormat) -> float:
    """The range of the LU's carrier, in cycles a slot. One beyond it is followed, and named."""
    return 0.04 if fmt.beacon else MAX_OFFSET


@dataclass(frozen=True)
class FrontEndStatus:
    """Levels are in dB relative to full scale, at one antenna; None without lock."""

    locked: bool = False
    problem: str = SEARCHING
    """Why there is no lock; empty when there is."""
    delay_samples: float | None = None
    """From tx to rx. Samples dropped without a time stamp make it smaller."""
    lu_offset: float | None = None
    """In cycles a slot; None if no LU is heard."""
    carrier_offset: float | None = None
    """Cycles a slot by which the AP's own signal arrives above the carrier that it is sent on."""
    converter: Converter | None = None
    """The samples of the last search or update."""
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
    """What is wrong with what is decoded, if there is lock."""
    distortion_db: float | None = None
    """What the amplifiers add, and no linear filter explains. Like the next two, it is the level
    before the reader takes it out, and None unless it stands out from chance."""
    phase_noise_db: float | None = None
    motion_db: float | None = None
    interference_db: float | None = None
    """Of other transmitters: the tones that are taken out, and what is weighed down."""
    antenna_delays: tuple[int, ...] | None = None
    """Whole samples by which each antenna lags the earliest."""
    tones: bool = False
    """Whether the AP's training is of another kind than its data."""
    struggling: bool = False
    """Whether packets are expected, and some tag's do not arrive."""
    max_offset: float = MAX_OFFSET
    """The range of `lu_offset`."""
    strangers: Strangers | None = None
    """With a beacon, what the last update left."""
    symptoms: Symptoms | None = None
    drift: str = ""
    """The advice for a delay that keeps moving."""
    sps: int = 1
    averaged: int = 1
    """The levels are those of a mean over so many samples: a frame's slot, or in a room one."""
    sample_rate_hz: float | None = None

    @property
    def clipping(self) -> float:
        """The share of I and Q values at full scale."""
        return self.converter.clipping if self.converter else 0.0

    @property
    def carrier_offset_hz(self) -> float | None:
        """`carrier_offset`, if the sample rate is known."""
        if self.carrier_offset is None or not self.sample_rate_hz:
            return None
        return self.carrier_offset * self.sample_rate_hz / self.sps

    def fields(self) -> dict[str, Any]:
        """Those that a status dictionary has; the others reach it through the advice."""
        delays = self.antenna_delays and np.array(self.antenna_delays, float)
        return {name: getattr(self, name) for name in _LISTED} | {"antenna_delays": delays}

    @property
    def beyond_limits(self) -> bool:
        """Whether an impairment seems so strong that something else may be feigning it."""
        return self.noise_db is not None and bool(self._limit(self.noise_db))

    @property
    def distorts_training(self) -> bool:
        """Whether the amplifiers spoil a training that is not of the data's kind."""
        if not self.tones or self.distortion_db is None or self.noise_db is None:
            return False
        return self.distortion_db - self.noise_db > DISTORTED_TRAINING_DB

    def coarse(self, troubled: bool) -> str:
        """The advice if the converter's steps make the noise, or while `troubled` half of it."""
        if self.converter is None or self.noise_db is None:
            return ""
        share = self.converter.step_noise / self.averaged / 10 ** (self.noise_db / 10)
        if self.converter.has_few_steps:
            return COARSE
        # More RX gain would only add to an impairment.
        return (FILLED if self.beyond_limits else COARSE) * bool(share > COARSE_SHARE[not troubled])

    def _limit(self, noise_db: float) -> str:
        """The impairment that costs most, with its remedy, if one costs anything."""
        levels = {name: getattr(self, f"{name}_db") for name in IMPAIRMENTS}
        above = {name: level - noise_db for name, level in levels.items() if level is not None}
        if self.distorts_training:
            return (
                "the amplifiers distort, which cannot be cancelled in this training: use "
                "--training random, or lower the TX gain"
            )
        excess = {name: db - IMPAIRMENTS[name][0] for name, db in above.items() if db > 0}
        name = max(excess, key=excess.__getitem__, default="")
        if not name or excess[name] < SPARE_DB * (name == "distortion" and not self.struggling):
            return ""
        what = name.replace("_", " ")
        return f"{what} is {above[name]:.0f} dB above the noise: {IMPAIRMENTS[name][1]}"

    @property
    def advice(self) -> str:
        """What to change, or nothing if all is well."""
        if self.converter and self.converter.advice:
            return self.converter.advice
        offset = (self.carrier_offset or 0) / self.sps
        if abs(offset) * (self.sample_rate_hz or USUAL_RATE_HZ) > MOST_OFFSET_HZ:
            return carriers_differ(offset, self.sample_rate_hz)
        if self.drift:
            return self.drift
        if not self.locked or self.self_interference_db is None or self.cancellation_db is None:
            return self.problem
        # Another transmitter may have passed for the LU.
        jammed = self.struggling and (self.interference_db or -math.inf) > (self.noise_db or 0)
        if round(abs(self.lu_offset or 0), 4) > self.max_offset and not jammed:
            return (
                f"the LU's carrier offset is {self.lu_offset:+.4f} cycles a slot, beyond the range "
                f"of ±{self.max_offset}: retune the LU, or give it the reader's reference"
            )
        level = ""
        plain_noise = self.interference_db is None and self.rise_db < RISE_DB
        if self.cancellation_db < LEAST_CANCELLATION_DB and plain_noise and self.symptoms:
            plain_noise = not (self.symptoms.follows_tx or self.symptoms.fault)
            level = "the AP's own signal is barely above the noise: raise the TX gain" * plain_noise
        limit = self._limit(self.self_interference_db - self.cancellation_db)
        # An impairment grows with the TX gain, at least as fast as the tags do.
        warning = self.warning.replace(VAGUE_REMEDY, "") if limit else self.warning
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
