"""Opens and tunes a USRP. UHD coerces what it cannot do, so every setting is read back."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from ambc import InputError
from gnuradio.ambc.usrp.settings import UsrpSettings

_B2XX_CLOCK_HZ = 30.72e6  # its limit with two channels
_LOCK_TIMEOUT_S = 2.0


@contextlib.contextmanager
def _naming(name: str, value: object) -> Iterator[None]:
    """Give UHD's errors the name of the setting that caused them."""
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"{name} is {value!r}, but UHD says: {_one_line(error)}") from None


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())


def _offered(name: str, value: str, options: list[str]) -> str:
    if value not in options:
        raise InputError(f"{name} is {value!r}, but this USRP has {', '.join(options) or 'none'}")
    return value


def _locks(names: Callable[..., Any], read: Callable[..., Any], sensor: str, index: int) -> bool:
    """Wait for a board's or a channel's sensor, if it has that one."""
    deadline = time.monotonic() + _LOCK_TIMEOUT_S
    while sensor in names(index) and not read(sensor, index).to_bool():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def open_usrp(settings: UsrpSettings, channels: int, receive: bool) -> tuple[Any, Any]:
    """A tuned sink, and source or None. Neither streams until it is given a start time."""
    from gnuradio import uhd  # slow to load, and absent from some builds of GNU Radio

    with _naming("device_args", settings.device_args):
        address = uhd.device_addr_t(settings.device_args)
    stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
    try:
        sink = uhd.usrp_sink(address, stream, "")
        source = uhd.usrp_source(address, stream, False) if receive else None
    except RuntimeError as error:
        raise RuntimeError(
            f"no USRP opens with device_args {settings.device_args!r}; check the cable, and what "
            f"uhd_find_devices lists. UHD says: {_one_line(error)}"
        ) from None
    sides = {"tx": sink, "rx": source} if receive else {"tx": sink}
    for block in sides.values():
        _choose_channels(block, settings, channels)
    _choose_references(sink, settings)
    _fix_master_clock(sink, settings)
    for side, block in sides.items():
        _set_rate(block, settings)
        for channel in range(channels):
            _tune(block, side, channel, settings)
    if source is not None:
        _hold_still(source, channels)
    # This makes the streamers and sends nothing. In the scheduler's threads, a refusal would hang.
    with _naming("antennas", channels):
        for block in sides.values():
            block.start()
    return sink, source


def _choose_channels(block: Any, settings: UsrpSettings, channels: int) -> None:
    boards = range(block.get_num_mboards())
    with _naming("subdev", settings.subdev):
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
        with _naming("clock_source", clock):
            block.set_clock_source(
                _offered("clock_source", clock, block.get_clock_sources(board)), board
            )
        with _naming("time_source", pps):
            block.set_time_source(_offered("time_source", pps, options(board)), board)
        sensors = block.get_mboard_sensor_names, block.get_mboard_sensor
        if clock != "internal" and not _locks(*sensors, "ref_locked", board):
            raise RuntimeError(
                f"clock_source is {clock!r}, but the USRP does not lock to it: check the 10 MHz "
                "reference and its cable"
            )
        if pps == "gpsdo" and not _locks(*sensors, "gps_locked", board):
            raise RuntimeError(
                "time_source is 'gpsdo', but the GPSDO has no fix: check its antenna, and give it "
                "some minutes"
            )


def _fix_master_clock(block: Any, settings: UsrpSettings) -> None:
    """Left alone, a B2xx picks its clock by the channel count, and its delay changes with it."""
    if "master_clock_rate" in settings.device_args:
        return
    if block.get_usrp_info(0)["mboard_id"].startswith("B2"):
        doublings = math.floor(math.log2(_B2XX_CLOCK_HZ / settings.sample_rate_hz))
        with _naming("sample_rate_hz", settings.sample_rate_hz):
            block.set_clock_rate(settings.sample_rate_hz * 2 ** min(max(doublings, 0), 8), 0)


def _set_rate(block: Any, settings: UsrpSettings) -> None:
    wanted = settings.sample_rate_hz
    with _naming("sample_rate_hz", wanted):
        block.set_samp_rate(wanted)
    if not math.isclose(rate := block.get_samp_rate(), wanted, rel_tol=1e-7):
        raise InputError(
            f"sample_rate_hz is {wanted:,.0f}, but the nearest that this USRP gives is "
            f"{rate:,.1f}: choose a rate that divides its master clock of "
            f"{block.get_clock_rate(0):,.0f} Hz, or put master_clock_rate in device_args"
        )


def check_gain(block: Any, side: str, channel: int, gain_db: float) -> float:
    """Return `gain_db` if the channel can give it."""
    span = block.get_gain_range(channel)
    if not span.start() <= gain_db <= span.stop():
        raise InputError(
            f"{side}_gain_db is {gain_db:g}, but this USRP has {span.start():g} to {span.stop():g}"
        )
    return gain_db


def _tune(block: Any, side: str, channel: int, settings: UsrpSettings) -> None:
    port, wanted = getattr(settings, f"{side}_port"), settings.frequency_hz
    with _naming(f"{side}_port", port):
        block.set_antenna(_offered(f"{side}_port", port, block.get_antennas(channel)), channel)
    with _naming("frequency_hz", wanted):
        block.set_center_freq(wanted, channel)
    if abs((tuned := block.get_center_freq(channel)) - wanted) > 1:
        span = block.get_freq_range(channel)
        raise InputError(
            f"frequency_hz is {wanted:,.0f}, but the USRP's {side.upper()} tuned to {tuned:,.0f}; "
            f"its range is {span.start():,.0f} to {span.stop():,.0f}"
        )
    gain_db = getattr(settings, f"{side}_gain_db")
    block.set_gain(check_gain(block, side, channel, gain_db), channel)
    if not _locks(block.get_sensor_names, block.get_sensor, "lo_locked", channel):
        raise RuntimeError(
            f"frequency_hz is {wanted:,.0f}, but the USRP's {side.upper()} oscillator does not "
            "lock there: check the reference, or choose another frequency"
        )


def _hold_still(source: Any, channels: int) -> None:
    """Turn off the loops that would move the channel while it is being estimated."""
    for channel in range(channels):
        for switch in (source.set_auto_dc_offset, source.set_auto_iq_balance, source.set_rx_agc):
            with contextlib.suppress(RuntimeError):  # a radio that has no such loop says so
                switch(False, channel)
