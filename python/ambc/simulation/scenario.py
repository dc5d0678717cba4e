"""The settings of a simulated link, and its link budget."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ambc import _checks
from ambc.frame.format import FrameFormat

SPEED_OF_LIGHT = 299_792_458.0
PER_TAG = ("tag_distance_m", "lu_tag_distance_m", "reflection", "tag_skew")
"""The settings that take one value for all tags, or one for each."""

_level = partial(_checks.number, low=-300, high=300)
_share = partial(_checks.number, low=0, high=1)
_distance = partial(_checks.number, low=1e-3, high=1e9)
_gain = partial(_checks.number, low=0.1, high=10)
_phase = partial(_checks.number, low=-1.5, high=1.5)
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "power_dbm": _level,
    "lu_power_dbm": _level,
    "noise_dbm": _level,
    "self_interference_db": _level,
    "carrier_hz": partial(_checks.number, low=1e3, high=1e15),
    "reference_distance_m": _distance,
    "path_loss_exponent": partial(_checks.number, low=0, high=10),
    "nakagami_m": partial(_checks.number, low=0.5),
    "lu_distance_m": _distance,
    "tag_distance_m": _distance,
    "lu_tag_distance_m": _distance,
    "reflection": _share,
    "tag_skew": partial(_checks.number, low=-1, high=1),
    "on_off": _checks.flag,
    "lu_on": _checks.flag,
    "tx_gain": _gain,
    "rx_gain": _gain,
    "gain_spread": partial(_checks.number, low=0, high=0.9),
    "tx_phase_rad": _phase,
    "rx_phase_rad": _phase,
    "max_phase_rad": partial(_checks.number, low=0, high=1.5),
    "per_chain": _checks.flag,
    "power_split": _share,
    "harvest_efficiency": _share,
}
_OPTIONAL = ("lu_power_dbm", "tx_phase_rad", "rx_phase_rad")


@dataclass(frozen=True)
class Scenario:
    """Powers, geometry, fading and I/Q imbalance. The defaults are the paper's."""

    power_dbm: float = 10.0
    """Sent by each AP antenna, and by the LU unless `lu_power_dbm` is set."""
    lu_power_dbm: float | None = None
    noise_dbm: float = -80.0
    """At each antenna, in one slot."""
    self_interference_db: float = -10.0
    """The mean gain from one AP antenna to another."""
    carrier_hz: float = 915e6
    reference_distance_m: float = 1.0
    path_loss_exponent: float = 2.5
    nakagami_m: float = 3.0
    lu_distance_m: float = 30.0
    """From the LU to the AP."""
    tag_distance_m: float | tuple[float, ...] = 2.0
    """From a tag to the AP."""
    lu_tag_distance_m: float | tuple[float, ...] = 30.0
    reflection: float | tuple[float, ...] = 0.6
    """A tag's reflection coefficient; 0 makes it absent."""
    tag_skew: float | tuple[float, ...] = 0.0
    """A tag told to take the state t takes t + tag_skew t*."""
    on_off: bool = False
    """Binary tags reflect (1 + t)/2 instead of t."""
    lu_on: bool = True
    tx_gain: float = 1.0
    """The gain imbalance of the transmit chains, as a ratio."""
    rx_gain: float = 1.0
    gain_spread: float = 0.0
    """Each gain is multiplied by a uniform draw from 1 - gain_spread to 1 + gain_spread."""
    tx_phase_rad: float | None = None
    """The phase imbalance of the transmit chains; None draws it from 0 to `max_phase_rad`."""
    rx_phase_rad: float | None = None
    max_phase_rad: float = 1.0
    per_chain: bool = False
    """Draw an imbalance for each chain, not one for all transmitters and one for all receivers."""
    power_split: float = 0.5
    """The share of its incident power that a tag sends to its harvester."""
    harvest_efficiency: float = 0.5

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if name in PER_TAG and isinstance(value, (tuple, list, np.ndarray)):
                value = tuple(check(name, each) for each in value)
            elif value is not None or name not in _OPTIONAL:
                value = check(name, value)
            object.__setattr__(self, name, value)

    def check(self, fmt: FrameFormat) -> None:
        """Raise ValueError if this scenario cannot be used with `fmt`."""
        for name in PER_TAG:
            value = getattr(self, name)
            if isinstance(value, tuple) and len(value) not in (1, fmt.tags):
                raise ValueError(
                    f"{name} has {len(value)} values, but there are {fmt.tags} tags: "
                    "give one value, or one for each tag"
                )
        if self.on_off and not fmt.binary_tags:
            raise ValueError(
                "on/off tags have two states only: use tag_modulation 'bpsk' and training "
                "'orthogonal'"
            )

    @property
    def power_mw(self) -> float:
        """The power of one AP antenna; MSE is divided by it."""
        return float(10 ** (self.power_dbm / 10))

    @property
    def lu_power_mw(self) -> float:
        """The LU's power; 0 when it is off."""
        dbm = self.power_dbm if self.lu_power_dbm is None else self.lu_power_dbm
        return float(10 ** (dbm / 10)) * self.lu_on

    @property
    def noise_mw(self) -> float:
        """The noise power ahead of the receive chain's imbalance."""
        return float(10 ** (self.noise_dbm / 10))

    def path_gain(self, distance_m: float | tuple[float, ...]) -> np.ndarray:
        """The power gain L(d) = (wavelength / 4 pi d0)^2 (d0 / d)^exponent."""
        d0 = self.reference_distance_m
        free_space = (SPEED_OF_LIGHT / self.carrier_hz / (4 * np.pi * d0)) ** 2
        return free_space * (d0 / np.asarray(distance_m)) ** self.path_loss_exponent


@dataclass(frozen=True, eq=False)
class LinkBudget:
    """Mean powers in dBm: at one AP antenna, or at a tag. Arrays have one entry for each tag."""

    noise_dbm: float
    self_interference_dbm: float
    lu_dbm: float
    tag_lit_by_ap_dbm: np.ndarray
    tag_lit_by_lu_dbm: np.ndarray
    incident_dbm: np.ndarray
    """What reaches each tag, from the AP and the LU together."""
    harvested_dbm: np.ndarray
    """harvest_efficiency times power_split times the incident power."""


def link_budget(fmt: FrameFormat, scenario: Scenario) -> LinkBudget:
    """Mean powers over the fading during data slots, with ideal chains and tag states."""
    scenario.check(fmt)

    def dbm(milliwatts: Any) -> Any:
        with np.errstate(divide="ignore"):
            return 10 * np.log10(milliwatts)

    near = scenario.path_gain(scenario.tag_distance_m) * np.ones(fmt.tags)
    from_lu = scenario.lu_power_mw * scenario.path_gain(scenario.lu_tag_distance_m)
    from_ap = scenario.power_mw * near
    back = near * np.square(scenario.reflection) * (0.25 if scenario.on_off else 1)
    # One of the M round trips uses the same fading twice, and E|g|^4 = 1 + 1/m.
    round_trips = fmt.antennas + 1 / scenario.nakagami_m
    incident = fmt.antennas * from_ap + from_lu
    return LinkBudget(
        noise_dbm=scenario.noise_dbm,
        self_interference_dbm=dbm(fmt.antennas * scenario.power_mw) + scenario.self_interference_db,
        lu_dbm=dbm(scenario.lu_power_mw * scenario.path_gain(scenario.lu_distance_m)),
        tag_lit_by_ap_dbm=dbm(round_trips * from_ap * back),
        tag_lit_by_lu_dbm=dbm(from_lu * back),
        incident_dbm=dbm(incident),
        harvested_dbm=dbm(scenario.harvest_efficiency * scenario.power_split * incident),
    )
