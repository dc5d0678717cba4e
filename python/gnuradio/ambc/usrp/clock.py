"""The time that the reader, the LU and the tags share.

A USRP's time is set to Unix time on a PPS edge. Frame n then starts n frames after 1970 began, so
a transmitter that starts at any moment can work out where the others' frames are.
"""

import math
import time
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ambc.common.errors import RunError
from gnuradio.ambc.usrp.refusals import failing, one_line

_PPS_TIMEOUT_S = 2.0
_ATTEMPTS = 3
_LATEST_IN_SECOND_S = 0.6
"""Later than this, a command for the next PPS might reach the radio after it."""
_MOST_STEPS = 64
"""A frame is a whole number of ticks, and no radio counts more at once."""
AMBIGUOUS_S = 0.4
"""Another host may give another number to a PPS that is further from this host's second."""


def _exact(time_spec: Any) -> Fraction:
    return time_spec.get_full_secs() + Fraction(time_spec.get_frac_secs())


def time_spec(seconds: Fraction) -> Any:
    """UHD's form of a time. One double would round a Unix time to a quarter of a microsecond."""
    from gnuradio import uhd

    return uhd.time_spec_t(math.floor(seconds), float(seconds % 1))


@failing("to tell its time")
def now(block: Any) -> Fraction:
    """The USRP's time."""
    return _exact(block.get_time_now(0))


@dataclass(frozen=True)
class FrameGrid:
    """The frames since 1970, on a radio that starts at multiples of `step_s`, unless that is 0."""

    frame_s: Fraction
    step_s: Fraction

    def start(self, earliest: Fraction, delay_s: Fraction) -> tuple[int, Fraction]:
        """The first frame on which a burst with this delay can start, and that burst's time."""
        every = 1
        if self.step_s:
            every = (self.frame_s / self.step_s).limit_denominator(_MOST_STEPS).denominator
            delay_s = round(delay_s / self.step_s) * self.step_s
        frame = every * math.ceil((earliest - delay_s) / (every * self.frame_s))
        return frame, frame * self.frame_s + delay_s


@failing("while its time was set")
def set_time(block: Any, time_source: str, step_s: Fraction) -> float:
    """Set the USRP's time. Returns how far after the host's second an external PPS comes."""
    if time_source == "internal":
        host = Fraction(time.time())
        # A radio that counts several ticks at once counts them from the time that it is given.
        block.set_time_now(time_spec(host - host % step_s if step_s else host), 0)
        return 0.0
    _wait_for_pps(block, time_source)
    for _ in range(_ATTEMPTS):
        edge = _exact(block.get_time_last_pps(0))
        unix = _time_of(block, edge, time_source)
        # Asking a GPSDO takes up to a second or two, and may leave too little of this one.
        if (now(block) - edge) % 1 > _LATEST_IN_SECOND_S:
            _wait_for_pps(block, time_source)
        next_edge = round(unix) + math.floor(now(block) - edge) + 1
        block.set_time_next_pps(time_spec(Fraction(next_edge)))
        _wait_for_pps(block, time_source)
        # A host that was held up for a second has named the wrong edge.
        second = math.floor(now(block))
        error = _time_of(block, Fraction(second), time_source) - second
        if abs(error - (unix - round(unix))) < 0.25 and _boards_agree(block):
            return error
        _wait_for_pps(block, time_source)
    raise RunError(
        f"time_source is {time_source!r}, but the USRP's time did not follow its PPS in "
        f"{_ATTEMPTS} attempts: check that every motherboard gets one clean pulse a second"
    )


def _time_of(block: Any, edge: Fraction, time_source: str) -> float:
    """The Unix time of a recent PPS edge, given in the USRP's time."""
    if time_source == "gpsdo":
        # UHD waits for the receiver's next report, which names the last edge before it.
        try:
            second = block.get_mboard_sensor("gps_time", 0).to_int()
        except RuntimeError as error:
            raise RunError(
                "time_source is 'gpsdo', but the GPSDO gives no time: check that one is fitted, "
                f"and its antenna. UHD says: {one_line(error)}"
            ) from None
        return second - math.floor(now(block) - edge)
    readings = []
    for _ in range(5):  # the quickest is the one that the host's scheduler disturbed least
        before, age, after = time.time(), now(block) - edge, time.time()
        readings.append((after - before, (before + after) / 2 - float(age)))
    return min(readings)[1]


def _boards_agree(block: Any) -> bool:
    return all(
        abs(_exact(block.get_time_now(board)) - now(block)) < 0.25
        for board in range(1, block.get_num_mboards())
    )


def _wait_for_pps(block: Any, time_source: str) -> None:
    last, deadline = _exact(block.get_time_last_pps(0)), time.monotonic() + _PPS_TIMEOUT_S
    while True:
        expired = time.monotonic() > deadline
        if _exact(block.get_time_last_pps(0)) != last:
            return
        if expired:
            raise RunError(
                f"time_source is {time_source!r}, but no PPS arrives: check its source and cable"
            )
        time.sleep(0.02)
