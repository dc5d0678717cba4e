"""The time that the reader, the LU and the tags share.

A USRP's time is set to Unix time on a PPS edge. Frame n then starts n frames after 1970 began, so
a transmitter that starts at any moment can work out where the others' frames are.
"""

import math
import time
from fractions import Fraction
from typing import Any

_PPS_TIMEOUT_S = 2.0
_ATTEMPTS = 3
AMBIGUOUS_S = 0.4
"""Another host may give another number to a PPS that is further from this host's second."""


def _exact(time_spec: Any) -> Fraction:
    return time_spec.get_full_secs() + Fraction(time_spec.get_frac_secs())


def time_spec(seconds: Fraction) -> Any:
    """UHD's form of a time. One double would round a Unix time to a quarter of a microsecond."""
    from gnuradio import uhd

    return uhd.time_spec_t(math.floor(seconds), float(seconds % 1))


def next_frame(block: Any, frame_s: Fraction, lead_s: Fraction) -> int:
    """The number of the first frame that starts at least `lead_s` from now."""
    return math.ceil((_exact(block.get_time_now(0)) + lead_s) / frame_s)


def set_time(block: Any, time_source: str) -> float:
    """Set the USRP's time. Returns how far after the host's second an external PPS comes."""
    if time_source == "internal":
        block.set_time_now(time_spec(Fraction(time.time())), 0)
        return 0.0
    _wait_for_pps(block, time_source)
    for _ in range(_ATTEMPTS):
        edge = _time_of(block, _exact(block.get_time_last_pps(0)), time_source)
        block.set_time_next_pps(time_spec(Fraction(round(edge) + 1)))
        _wait_for_pps(block, time_source)
        # A host that was held up for a second has named the wrong edge.
        second = math.floor(_exact(block.get_time_now(0)))
        error = _time_of(block, Fraction(second), time_source) - second
        if abs(error - (edge - round(edge))) < 0.25 and _boards_agree(block):
            return error
        _wait_for_pps(block, time_source)
    raise RuntimeError(
        f"time_source is {time_source!r}, but the USRP's time did not follow its PPS in "
        f"{_ATTEMPTS} attempts: check that every motherboard gets one clean pulse a second"
    )


def _time_of(block: Any, edge: Fraction, time_source: str) -> float:
    """The Unix time of a recent PPS edge, given in the USRP's time."""
    if time_source == "gpsdo":
        second = block.get_mboard_sensor("gps_time", 0).to_int()  # may wait for the next edge
        return second - math.floor(_exact(block.get_time_now(0)) - edge)
    readings = []
    for _ in range(5):  # the quickest is the one that the host's scheduler disturbed least
        before, age, after = time.time(), _exact(block.get_time_now(0)) - edge, time.time()
        readings.append((after - before, (before + after) / 2 - float(age)))
    return min(readings)[1]


def _boards_agree(block: Any) -> bool:
    return all(
        abs(_exact(block.get_time_now(board)) - _exact(block.get_time_now(0))) < 0.25
        for board in range(1, block.get_num_mboards())
    )


def _wait_for_pps(block: Any, time_source: str) -> None:
    last, deadline = _exact(block.get_time_last_pps(0)), time.monotonic() + _PPS_TIMEOUT_S
    while True:
        expired = time.monotonic() > deadline
        if _exact(block.get_time_last_pps(0)) != last:
            return
        if expired:
            raise RuntimeError(
                f"time_source is {time_source!r}, but no PPS arrives: check its source and cable"
            )
        time.sleep(0.02)
