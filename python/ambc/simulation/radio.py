"""The settings of what real radios, and the room around them, add to a channel."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.settings import check_settings, declared, setting
from ambc.frame.format import FrameFormat
from ambc.simulation.filters import OVERSAMPLING

AMPLIFIER_MODELS = ("polynomial", "memory", "rapp", "saleh")
INTERFERERS = ("tone", "chirp", "hopper", "bursts")
MAX_ANTENNA_DELAY = 4096
"""In samples."""

_lateness = partial(setting, float, unit="samples", low=-4096, high=4096)
_level = partial(setting, float, None, unit="dBc", low=-150, high=-10)
_corner = partial(setting, float, unit="Hz", low=0.01, high=1e9)
_motion = partial(setting, float, each="moving path")
_slots = partial(setting, float, 0.0, unit="slots", low=0, high=1000)
_frames = partial(setting, int, unit="frames", high=10**9)
_offset = partial(setting, float, 0.0, unit="Hz", low=-1e9, high=1e9)
_period = partial(setting, float, unit="s", positive=True, high=1e6)


@dataclass(frozen=True)
class Radio:
    """The settings of the emulator's sample-rate mode. A level of None is off."""

    sps: int = setting(int, 8, "samples in a slot, for which each value is held", low=2)
    bandwidth: float = setting(
        float, 0.8, "share of the sample rate that the TX and RX filters pass", low=0.1, high=1
    )
    delay_samples: float = setting(
        float, 100.3, "from the AP's transmitter to its receiver", "samples", low=0, high=2**20
    )
    lu_delay_samples: float = _lateness(0.5, "how much later than the AP's the LU's slots arrive")
    tag_delay_samples: float | tuple[float, ...] = _lateness(
        0.0, "how much later than the AP's slots the tags switch", each="tag"
    )
    echo_db: float = setting(
        float, -30.0, "power of the self-interference's echo, beside it", "dB", low=-300, high=0
    )
    echo_delay_samples: float = setting(float, 3, "the echo's delay", "samples", low=0, high=4096)
    dc: float = setting(float, 0.05, "each receiver's DC, as a share of full scale", low=0, high=1)
    lu_offset: float = setting(
        float, 0.001, "the LU's carrier offset", "cycles a slot", low=-0.5, high=0.5
    )
    lu_clock_ppm: float = setting(
        float, 0.0, "how much slower the LU's slots run than the AP's", "ppm", low=-1000, high=1000
    )
    drift: float = setting(
        float, 0.0, "RMS of the paths' steady rotations", "rad a frame", low=0, high=0.1
    )
    adc_bits: int | None = setting(
        int, None, "bits of the converter; without, nothing is quantised or clipped", low=2, high=24
    )
    headroom_db: float = setting(
        float, 12.0, "from the strongest antenna's RMS up to full scale", "dB", low=-40, high=100
    )
    drops: tuple[tuple[int, int], ...] = ()
    """Lost runs of received samples, each as (first sample, count)."""
    time_stamps: bool = setting(bool, True, "the radio reports how many samples it dropped")
    chain_phases: bool = setting(bool, False, "each TX and RX chain has a phase of its own")
    amplifier_dbc: float | None = _level("the power amplifiers' output that no gain explains")
    amplifier_model: str = setting(
        str, "polynomial", "the power amplifiers' curve", choices=AMPLIFIER_MODELS
    )
    rx_amplifier_dbc: float | None = _level("the RX amplifiers' output that no gain explains")
    tx_phase_noise_dbc: float | None = _level("phase noise of the AP's TX synthesiser")
    rx_phase_noise_dbc: float | None = _level("phase noise of the AP's RX synthesiser")
    phase_noise_wide_hz: float = _corner(100e3, "the phase noise's wide part is flat up to this")
    phase_noise_narrow_hz: float = _corner(1e3, "the phase noise's narrow part is flat up to this")
    phase_noise_narrow_share: float = setting(
        float, 0.2, "the narrow part's share of the phase noise", low=0, high=1
    )
    motion_db: float | tuple[float, ...] | None = _motion(
        None, "gain of a moving path from one AP antenna to another", "dB", low=-300, high=0
    )
    doppler_hz: float | tuple[float, ...] = _motion(
        6.0, "a moving path's mean Doppler shift", "Hz", low=-1e4, high=1e4
    )
    doppler_sway: float | tuple[float, ...] = _motion(
        0.5, "the Doppler shift sways by this share of its mean", low=0, high=10
    )
    sway_hz: float | tuple[float, ...] = _motion(
        2.0, "how often the Doppler shift sways", "Hz", low=0, high=1e3
    )
    tag_start_slots: float | tuple[float, ...] = _slots(
        "how long after each frame's start a tag starts", low=-1000, each="tag"
    )
    tag_start_spread_slots: float = _slots("each tag's start is drawn within this of that")
    tag_start_anew: bool = setting(bool, False, "draw it for each frame, not once for the run")
    tag_jitter_slots: float = _slots("RMS of what each frame adds to a tag's start", high=100)
    tag_clock_ppm: float | tuple[float, ...] = setting(
        float, 0.0, "how much slower the tags' slots run", "ppm", low=-2e5, high=2e5, each="tag"
    )
    tag_clock_spread_ppm: float = setting(
        float, 0.0, "each tag's clock is drawn within this of that", "ppm", low=0, high=2e5
    )
    tag_awake: float | tuple[float, ...] = setting(
        float, 1.0, "the chance that a tag takes part in a frame", low=0, high=1, each="tag"
    )
    lu_start_slots: float = _slots("how long after the AP's the LU's frames start", high=2**21)
    lu_free: bool = setting(bool, False, "add to that a time drawn over a whole frame")
    lu_clock_spread_ppm: float = setting(
        float, 0.0, "the LU's clock is drawn within this of lu_clock_ppm", "ppm", low=0, high=1000
    )
    lu_offset_spread: float = setting(
        float,
        0.0,
        "its carrier is drawn within this of lu_offset",
        "cycles a slot",
        low=0,
        high=0.5,
    )
    lu_on_frames: int = _frames(100, "the LU sends this many frames at a time", low=1)
    lu_off_frames: int = _frames(0, "and then is silent for this many", low=0)
    tx_offset_hz: float = _offset("how far the AP's TX synthesiser is above the carrier")
    rx_offset_hz: float = _offset("how far the AP's RX synthesiser is above the carrier")
    antenna_delay_samples: float | tuple[float, ...] = setting(
        float,
        0.0,
        "how much later a receive chain's samples come",
        "samples",
        low=0,
        high=MAX_ANTENNA_DELAY,
        each="antenna",
    )
    interferer: str = setting(
        str, "tone", "what another transmitter sends, once it has a power", choices=INTERFERERS
    )
    interferer_dbm: float | None = setting(
        float, None, "the interferer's power at an antenna while it is on", "dBm", low=-300, high=30
    )
    interferer_hz: float = _offset("how far the interferer's centre is above the carrier")
    interferer_bandwidth_hz: float = setting(
        float, 125e3, "the chirp's sweep, or the width of a hop or a burst", "Hz", low=1, high=1e9
    )
    interferer_period_s: float = _period(1.024e-3, "the length of a sweep, a hop or a mean burst")
    interferer_duty: float = setting(
        float, 0.1, "share of the time with a hop in the band, or a burst", positive=True, high=1
    )
    settling_s: float = setting(
        float,
        0.0,
        "the receivers' DC and image settle for this long; 0 is off",
        "s",
        low=0,
        high=1e6,
    )
    settling_dc: float = setting(
        float, 0.05, "extra DC when settling begins, as a share of full scale", low=0, high=1
    )
    settling_image: float = setting(
        float, 0.03, "extra image ratio when settling begins, as an amplitude", low=0, high=1
    )
    agc_step_db: float = setting(
        float, 0.0, "gain control hunts up and down by this much; 0 is off", "dB", low=0, high=60
    )
    agc_period_s: float = _period(0.05, "the mean time between the gain control's steps")
    iq_swapped: bool = setting(bool, False, "I and Q change places in the output")
    full_scale: float = setting(
        float, 1.0, "the output's value at the converter's full scale", positive=True, high=2**31
    )

    def __post_init__(self) -> None:
        check_settings(self)
        if np.size(self.drops) and np.shape(self.drops)[1:] != (2,):
            raise InputError(f"drops is {self.drops!r}, but must hold (first sample, count) pairs")
        drops = [tuple(checks.integer("drops", value) for value in run) for run in self.drops]
        object.__setattr__(self, "drops", tuple(sorted(drops)))
        if self.echo_delay_samples % 1 == 0:
            object.__setattr__(self, "echo_delay_samples", int(self.echo_delay_samples))
        paths = 1 if self.motion_db is None else np.size(self.motion_db)
        if not paths:
            raise InputError("motion_db has no values: give one for each moving path, or None")
        for name in ("doppler_hz", "doppler_sway", "sway_hz"):
            count = np.size(getattr(self, name))
            if count not in (1, paths) and self.motion_db is not None:
                raise InputError(
                    f"{name} has {count} values, but motion_db has {paths}: "
                    "give one value, or one for each moving path"
                )

    def check(self, fmt: FrameFormat, sample_rate_hz: float) -> None:
        """Raise InputError unless these settings suit the format and the sample rate."""
        counts = {"tag": fmt.tags, "antenna": fmt.antennas}
        for name, declaration in declared(self).items():
            each = declaration.each
            if each in counts and np.size(getattr(self, name)) not in (1, counts[each]):
                raise InputError(
                    f"{name} needs one value, or one for each of {counts[each]} {each}s"
                )
        for name in ("tx_offset_hz", "rx_offset_hz"):
            if abs(offset_hz := getattr(self, name)) > sample_rate_hz / 2:
                raise InputError(
                    f"{name} is {offset_hz:.10g}, but must be within {sample_rate_hz / 2:.10g}, "
                    "half the sample rate"
                )
        interfering, sample_s = self.interferer_dbm is not None, 1 / sample_rate_hz
        for name, on in (("agc_period_s", self.agc_step_db), ("interferer_period_s", interfering)):
            if on and (period_s := getattr(self, name)) < sample_s:
                raise InputError(
                    f"{name} is {period_s:g}, but must be at least one sample, {sample_s:g}"
                )
        width_hz = 0 if self.interferer == "tone" else self.interferer_bandwidth_hz
        edge_hz, most_hz = abs(self.interferer_hz) + width_hz / 2, OVERSAMPLING * sample_rate_hz / 2
        if interfering and edge_hz > most_hz:
            raise InputError(
                f"the interferer reaches {edge_hz:.10g} Hz from the carrier, but this sample rate "
                f"allows {most_hz:.10g}: bring interferer_hz or interferer_bandwidth_hz nearer to 0"
            )
