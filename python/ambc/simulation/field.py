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
_OWN_CLOCKS = {
    "tag_start_slots": 1.5,
    "tag_start_spread_slots": 2.5,
    "tag_jitter_slots": 0.2,
    "tag_clock_spread_ppm": 20_000,
    "lu_free": True,
    "lu_clock_spread_ppm": 5,
    "lu_offset_spread": 0.0366,  # 5 ppm of 915 MHz, at 125,000 slots a second
}
_DRAWS = {
    "tag_start_slots": "tag_start_spread_slots",
    "tag_clock_ppm": "tag_clock_spread_ppm",
    "lu_start_slots": "lu_free",
    "lu_clock_ppm": "lu_clock_spread_ppm",
    "lu_offset": "lu_offset_spread",
}
"""For each value that own clocks draw, the setting that draws it."""


def field_scenario(
    real_radios: bool = True, *, beacon: bool = True, **settings: Any
) -> tuple[FrameFormat, Scenario, Radio]:
    """The field scenario, at 1 MS/s.

    Args:
        real_radios: Add both amplifiers, phase noise, a person who moves and the converter.
        beacon: The tags and the LU run on their own clocks. Without, they keep the AP's time.
        **settings: Other values for any fields of the three results. A start, a clock or a
            carrier that is given is not drawn.
    """
    values = _LINEAR | (_REAL if checks.flag("real_radios", real_radios) else {})
    if checks.flag("beacon", beacon):
        given = {draws for name, draws in _DRAWS.items() if name in settings}
        values |= {name: value for name, value in _OWN_CLOCKS.items() if name not in given}
    values |= settings | {"beacon": beacon}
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
