"""The field scenario: a two-antenna radio in a room, with what it does to the signal."""

from dataclasses import fields
from typing import Any

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.frame.format import FrameFormat
from ambc.simulation.radio import Radio
from ambc.simulation.scenario import Scenario

_IMBALANCE = 0.0436
"""Gains and phases that vary uniformly by x give a mean squared image ratio of x^2 / 6: -35 dB."""
_LINEAR = {
    "antennas": 2,
    "training": "random",
    "noise_dbm": -90,
    "self_interference_db": -40,
    "lu_distance_m": 60,
    "lu_tag_distance_m": 60,
    "tag_distance_m": 2.5,
    "per_chain": True,
    "gain_spread": _IMBALANCE,
    "max_phase_rad": _IMBALANCE,
    "chain_phases": True,
    "echo_db": -20,
    "echo_delay_samples": 0.25,
    "lu_delay_samples": 0,
    "lu_offset": 0,
    "headroom_db": 14,
}
_REAL = {
    "amplifier_dbc": -30,
    "rx_amplifier_dbc": -50,
    "tx_phase_noise_dbc": -46,
    "rx_phase_noise_dbc": -46,
    "motion_db": -62,
    "adc_bits": 12,
}


def field_scenario(
    real_radios: bool = True, **settings: Any
) -> tuple[FrameFormat, Scenario, Radio]:
    """The field scenario, at 1 MS/s. Every sender keeps the AP's time.

    Args:
        real_radios: Add both amplifiers, phase noise, a person who moves and the converter.
        **settings: Other values for any fields of the three results.
    """
    values = _LINEAR | (_REAL if checks.flag("real_radios", real_radios) else {}) | settings
    owners = {f.name: kind for kind in (FrameFormat, Scenario, Radio) for f in fields(kind)}
    for name in settings:
        if name not in owners:
            raise InputError(
                f"{name} is not a setting of FrameFormat, Scenario or Radio"
                + checks.suggest(name, owners)
            )

    def make(kind: type) -> Any:
        return kind(**{name: value for name, value in values.items() if owners[name] is kind})

    return make(FrameFormat), make(Scenario), make(Radio)
