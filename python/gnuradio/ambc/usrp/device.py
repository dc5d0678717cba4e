"""Opens a USRP. UHD coerces what it cannot do, so every setting is read back."""

import contextlib
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ambc import InputError
from ambc.common.errors import RunError
from gnuradio.ambc.usrp.refusals import failing, locks, naming, offered, one_line
from gnuradio.ambc.usrp.settings import UsrpSettings
from gnuradio.ambc.usrp.tuning import common_carrier, tune

_B2XX_CLOCK_HZ = 30.72e6  # its limit with two channels
_X4XX_START_TICKS = 8
"""An X4xx counts several ticks at once, and on UHD 4.3 it misses a start time between counts."""
_X410_CLOCKS_HZ = {245.76e6: "250e6", 491.52e6: "500e6"}
"""The other master clock of each FPGA image. It can be chosen only while opening."""
_NEAR_RATE, _SAME_RATE = 1e-7, 1e-13
"""As shares of a rate: the step of a B2xx's clock is under the first, UHD's rounding the second."""


@dataclass(frozen=True)
class Usrp:
    """An open, tuned USRP. It streams nothing until it is given a start time."""

    sink: Any
    source: Any
    """None if it only transmits."""
    frequency_hz: float
    rate_hz: Fraction
    """Like `frequency_hz`, what the radio gives, and not what was asked for."""
    start_step_s: Fraction
    """A stream starts only at multiples of this. With 0, UHD rounds any time to a tick."""
    resumes: bool
    """Whether a burst gets back to its time by itself, after late or lost samples."""
    model: str = ""


def open_usrp(settings: UsrpSettings, channels: int, receive: bool) -> Usrp:
    """Raises InputError for a setting that it cannot give, and RunError for a fault."""
    sides = _open(settings, channels, receive)
    sink = sides["tx"]
    with failing("while it was set up"):
        model = sink.get_usrp_info(0)["mboard_id"].upper()
        for block in sides.values():
            _choose_channels(block, settings, channels)
        _choose_references(sink, settings)
        if model.startswith("B2"):
            _fix_master_clock(sink, settings)
        rates = [_set_rate(block, settings) for block in sides.values()]
        tune(sides, channels, settings)
        if receive:
            _hold_still(sides["rx"], channels)
        # This makes the streamers and sends nothing. In the scheduler, a refusal would hang.
        with naming("antennas", channels):
            for block in sides.values():
                block.start()
        frequency_hz = common_carrier(sides, channels, settings.frequency_hz)
        step_s = _X4XX_START_TICKS * model.startswith("X4") / Fraction(sink.get_clock_rate(0))
    return Usrp(
        sink, sides.get("rx"), frequency_hz, rates[0], step_s, model.startswith("B2"), model
    )


def _open(settings: UsrpSettings, channels: int, receive: bool) -> dict[str, Any]:
    from gnuradio import uhd  # slow to load, and absent from some builds of GNU Radio

    # An N310's calibrations can be stopped only while opening it. Other radios ignore the key.
    still = [] if "tracking_cals" in settings.device_args else ["tracking_cals=OFF"]
    with naming("device_args", settings.device_args):
        given = uhd.device_addr_t(settings.device_args).to_string()
        address = uhd.device_addr_t(",".join(filter(None, [given, *still])))
    stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
    try:
        sides = {"tx": uhd.usrp_sink(address, stream, "")}
        return sides | {"rx": uhd.usrp_source(address, stream, False)} if receive else sides
    except RuntimeError as error:
        raise RunError(
            f"no USRP opens with device_args {settings.device_args!r}; check the cable, and what "
            f"uhd_find_devices lists. UHD says: {one_line(error)}"
        ) from None


def _choose_channels(block: Any, settings: UsrpSettings, channels: int) -> None:
    boards = range(block.get_num_mboards())
    with naming("subdev", settings.subdev):
        for board in boards if settings.subdev else ():
            block.set_subdev_spec(settings.subdev, board)
    names = [name for board in boards for name in block.get_subdev_spec(board).split()]
    if len(names) < channels:
        raise InputError(
            f"antennas is {channels}, but this USRP has {len(names)} channels "
            f"({' '.join(names)}): lower antennas, or change subdev or device_args"
        )


def _choose_references(block: Any, settings: UsrpSettings) -> None:
    boards = range(block.get_num_mboards())
    if len(boards) > 1 and settings.time_source == "internal":
        raise InputError(
            f"time_source is 'internal', but {len(boards)} motherboards need a common PPS: set "
            "clock_source and time_source to 'external' or 'gpsdo'"
        )
    for board in boards:
        clock, pps, options = settings.clock_source, settings.time_source, block.get_time_sources
        if pps == "internal" and pps not in options(board):
            pps = "none"  # an N210's name for it
        with naming("clock_source", clock):
            block.set_clock_source(
                offered("clock_source", clock, block.get_clock_sources(board)), board
            )
        with naming("time_source", pps):
            block.set_time_source(offered("time_source", pps, options(board)), board)
        if (taken := block.get_clock_source(board)) != clock:  # an N3xx or X4xx has only pairs
            raise InputError(
                f"clock_source is {clock!r}, but with time_source {pps!r} this USRP takes "
                f"{taken!r}: give both the same source"
            )
        sensors = block.get_mboard_sensor_names, block.get_mboard_sensor
        if clock != "internal" and not locks(*sensors, "ref_locked", board):
            raise RunError(
                f"clock_source is {clock!r}, but the USRP does not lock to it: check the 10 MHz "
                "reference and its cable"
            )
        if pps == "gpsdo" and not locks(*sensors, "gps_locked", board):
            raise RunError(
                "time_source is 'gpsdo', but the GPSDO has no fix: check its antenna, and give it "
                "some minutes"
            )


def _fix_master_clock(block: Any, settings: UsrpSettings) -> None:
    """Left alone, a B2xx picks its clock by the channel count, and its delay changes with it."""
    if "master_clock_rate" not in settings.device_args:
        doublings = math.floor(math.log2(_B2XX_CLOCK_HZ / settings.sample_rate_hz))
        with naming("sample_rate_hz", settings.sample_rate_hz):
            block.set_clock_rate(settings.sample_rate_hz * 2 ** min(max(doublings, 0), 8), 0)


def _set_rate(block: Any, settings: UsrpSettings) -> Fraction:
    wanted = settings.sample_rate_hz
    with naming("sample_rate_hz", wanted):
        block.set_samp_rate(wanted)
    if not math.isclose(rate := block.get_samp_rate(), wanted, rel_tol=_NEAR_RATE):
        clock_hz = block.get_clock_rate(0)
        other = _X410_CLOCKS_HZ.get(round(clock_hz))
        raise InputError(
            f"sample_rate_hz is {wanted:,.0f}, but the nearest that this USRP gives is "
            f"{rate:,.1f}: choose a rate that divides its master clock of {clock_hz:,.0f} Hz, or "
            f"put master_clock_rate{f'={other}' if other else ''} in device_args"
        )
    # Since 1970, even the last bit of a rate adds up to a part of a sample.
    return Fraction(wanted if math.isclose(rate, wanted, rel_tol=_SAME_RATE) else rate)


def _hold_still(source: Any, channels: int) -> None:
    """Turn off the loops that would move the channel while it is being estimated."""
    for channel in range(channels):
        for switch in (source.set_auto_dc_offset, source.set_auto_iq_balance, source.set_rx_agc):
            with contextlib.suppress(RuntimeError):  # a radio that has no such loop says so
                switch(False, channel)
