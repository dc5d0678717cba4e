"""Sets each channel's port, frequency and gain.

Left alone, UHD makes up for a synthesiser's step with a digital mixer. The analogue I/Q images then
turn against the signal, at twice that rest, and no steady channel describes them. So the digital
mixers stay at 0, and the carrier is whatever the synthesisers give.
"""

from typing import Any

from ambc import InputError
from ambc.common.errors import RunError
from gnuradio.ambc.usrp.refusals import locks, naming, offered
from gnuradio.ambc.usrp.settings import UsrpSettings

_LONGEST_STEP_HZ = 25e3
"""A carrier further from the wish is out of range: the coarsest boards step by half of this."""
_SAME_HZ = 1e-3
"""Carriers this close turn the self-interference by less than -80 dB in ten milliseconds."""
_DETOUR_HZ = 1e3
"""An AD9361 ignores a request within 1 Hz of its last, even if its synthesiser has moved since."""
_X4XX_PORTS = {"TX/RX": "TX/RX0", "RX2": "RX1"}
"""UHD takes the usual names for these too, but does not list them."""


def _chains(sides: dict[str, Any], channels: int) -> list[tuple[Any, str, int]]:
    return [(block, side, channel) for side, block in sides.items() for channel in range(channels)]


def tune(sides: dict[str, Any], channels: int, settings: UsrpSettings) -> None:
    """Set up every channel of the "tx" sink and any "rx" source."""
    chains = _chains(sides, channels)
    for block, side, channel in chains:
        port, ports = getattr(settings, f"{side}_port"), block.get_antennas(channel)
        if _X4XX_PORTS["TX/RX"] in ports:
            port = _X4XX_PORTS.get(port, port)
        with naming(f"{side}_port", port):
            block.set_antenna(offered(f"{side}_port", port, ports), channel)
    _check_range(chains, settings.frequency_hz)
    for block, side, channel in chains:
        gain_db = getattr(settings, f"{side}_gain_db")
        block.set_gain(check_gain(block, side, channel, gain_db), channel)
        if not locks(block.get_sensor_names, block.get_sensor, "lo_locked", channel):
            raise RunError(
                f"frequency_hz is {settings.frequency_hz:,.0f}, but the USRP's {side.upper()} "
                "oscillator does not lock there: check the reference, or choose another frequency"
            )


def check_gain(block: Any, side: str, channel: int, gain_db: float) -> float:
    """Return `gain_db` if the channel can give it."""
    span = block.get_gain_range(channel)
    if not span.start() <= gain_db <= span.stop():
        raise InputError(
            f"{side}_gain_db is {gain_db:g}, but this USRP has {span.start():g} to {span.stop():g}"
        )
    return gain_db


def _check_range(chains: list[tuple[Any, str, int]], wanted: float) -> None:
    for (block, side, channel), tuned in zip(chains, _set_carriers(chains, wanted), strict=True):
        if abs(tuned - wanted) > _LONGEST_STEP_HZ:
            span = block.get_freq_range(channel)
            raise InputError(
                f"frequency_hz is {wanted:,.0f}, but the USRP's {side.upper()} tuned to "
                f"{tuned:,.0f}; its range is {span.start():,.0f} to {span.stop():,.0f}"
            )


def common_carrier(sides: dict[str, Any], channels: int, wanted: float) -> float:
    """Bring every tuned channel to one carrier, and return it. Nothing may be set up after this.

    Up to UHD 4.9, calibrating an AD9361's receiver leaves its TX synthesiser a step low, from which
    only a detour brings it back. Where synthesisers step differently, one may still reach what
    another gave.
    """
    chains = _chains(sides, channels)
    lowest = sides["tx"].get_freq_range(0).start()
    detour = wanted - _DETOUR_HZ if wanted - _DETOUR_HZ >= lowest else wanted + _DETOUR_HZ
    _set_carriers(_chains({"tx": sides["tx"]}, channels), detour)
    first = carriers = _set_carriers(chains, wanted)
    untried = sorted(set(first))
    while max(carriers) - min(carriers) > _SAME_HZ:
        if not untried:
            raise InputError(
                f"frequency_hz is {wanted:,.0f}, but the USRP's synthesisers disagree there: they "
                f"give {min(first):,.3f} and {max(first):,.3f}, which would turn the "
                "self-interference. Choose another frequency; multiples of 10 MHz suit most"
            )
        # Just above, because some synthesisers round down.
        carriers = _set_carriers(chains, untried.pop() + _SAME_HZ / 4)
    return carriers[0]


def _set_carriers(chains: list[tuple[Any, str, int]], wanted: float) -> list[float]:
    from gnuradio import uhd

    request = uhd.tune_request_t(wanted)
    request.rf_freq_policy = request.dsp_freq_policy = uhd.tune_request_t.POLICY_MANUAL
    request.rf_freq, request.dsp_freq = wanted, 0.0
    with naming("frequency_hz", wanted):
        for block, _, channel in chains:
            if not block.set_center_freq(request, channel).actual_rf_freq:
                block.set_center_freq(wanted, channel)  # a board with no mixer makes no images
        # Channels may share a synthesiser, so none is read before all are set.
        return [block.get_center_freq(channel) for block, _, channel in chains]
