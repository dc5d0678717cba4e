"""The field scenario: a two-antenna radio in a room, with what it does to the signal."""

import math
from dataclasses import fields
from typing import Any

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.settings import declared
from ambc.frame.ambient import AmbientFormat
from ambc.frame.format import FrameFormat
from ambc.simulation.radio import Radio
from ambc.simulation.room import Room, check_room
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
_ROOM_SPS = 32
_SAMPLE_NOISE_DBM = -81  # the field scenario's -90 dBm in a slot of 8 samples
_FRAMES_ONLY = {"training"} | {
    name for kind in (Scenario, Radio) for name in declared(kind) if name.startswith("tag_")
} - {"tag_skew"}
"""A room places its tags and times them itself."""


def _made(kinds: tuple[type, ...], values: dict[str, Any]) -> Any:
    """One of each class of settings, each with those of `values` that it has."""
    owners = {field.name: kind for kind in kinds for field in fields(kind)}
    for name in values:
        if name not in owners:
            *first, last = (kind.__name__ for kind in kinds)
            raise InputError(
                f"{name} is not a setting of {', '.join(first)} or {last}"
                + checks.suggest(name, owners)
            )
    return tuple(
        kind(**{name: value for name, value in values.items() if owners[name] is kind})
        for kind in kinds
    )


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
    return _made((FrameFormat, Scenario, Radio), values | settings | {"beacon": beacon})


def room_scenario(
    real_radios: bool = True, **settings: Any
) -> tuple[AmbientFormat, Scenario, Radio, Room]:
    """The field scenario's radios at 1 MS/s, among 200 tags that send when they please.

    Args:
        real_radios: As for `field_scenario`.
        **settings: Other values for any fields of the four results. `noise_dbm` is that of a
            tag's slot; unless it is given, it follows `sps` so that a sample has -81 dBm.
    """
    if unused := sorted(_FRAMES_ONLY & settings.keys()):
        raise InputError(
            f"{unused[0]} is for frames only: a room's tags follow {', '.join(declared(Room))}"
        )
    values = _LINEAR | (_REAL if checks.flag("real_radios", real_radios) else {})
    values = {name: value for name, value in values.items() if name not in _FRAMES_ONLY}
    sps = checks.integer("sps", settings.get("sps", _ROOM_SPS), 1)
    values |= {"sps": sps, "noise_dbm": _SAMPLE_NOISE_DBM - 10 * math.log10(sps)}
    fmt, scenario, radio, room = _made((AmbientFormat, Scenario, Radio, Room), values | settings)
    check_room(fmt, scenario, radio)
    return fmt, scenario, radio, room
