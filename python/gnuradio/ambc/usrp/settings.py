"""What the user chooses about a USRP."""

from dataclasses import dataclass

from ambc import InputError, limits
from ambc.common.settings import check_settings, required, setting
from ambc.frame import SAMPLE_RATE_HZ, SPS

SOURCES = ("internal", "external", "gpsdo")
MAX_AMPLITUDE = 0.8
"""The radio's interpolation filters overshoot at the edges of held slots."""


@dataclass(frozen=True)
class UsrpSettings:
    """The settings of a USRP. A B210 accepts the defaults. The LU ignores those of the receiver."""

    frequency_hz: float = required(
        float,
        "the carrier; nothing transmits until it is chosen",
        "Hz",
        positive=True,
        high=1e12,
        least_usual=1e5,
    )
    device_args: str = setting(
        str, "", "UHD's device address, such as type=b200; empty takes the first USRP found"
    )
    subdev: str = setting(
        str, "", "UHD's subdevice specification, such as 'A:A A:B', for both directions"
    )
    sample_rate_hz: float = setting(
        float, SAMPLE_RATE_HZ, "the sample rate", "Hz", low=1, high=1e10, least_usual=1e3
    )
    sps: int = setting(int, SPS, "samples in a slot", low=4, high=limits.MAX_SPS)
    tx_gain_db: float = setting(float, 0.0, "transmit gain", "dB")
    rx_gain_db: float = setting(float, 20.0, "receive gain", "dB")
    tx_port: str = setting(str, "TX/RX", "the antenna port of every transmit channel")
    rx_port: str = setting(str, "RX2", "the antenna port of every receive channel")
    amplitude: float = setting(
        float, 0.5, "the transmitted peak, as a share of full scale", low=0.001, high=MAX_AMPLITUDE
    )
    clock_source: str = setting(str, "internal", "the 10 MHz reference", choices=SOURCES)
    time_source: str = setting(str, "internal", "the PPS", choices=SOURCES)

    def __post_init__(self) -> None:
        if self.frequency_hz is None or self.frequency_hz == 0:
            raise InputError(
                "frequency_hz is not set; nothing transmits until you choose a frequency that you "
                "may use"
            )
        check_settings(self)
        if self.sample_rate_hz % 1:
            raise InputError(
                f"sample_rate_hz is {self.sample_rate_hz}, but must be a whole number of hertz, so "
                "that every second starts on a sample"
            )
        if self.time_source != "internal" and self.clock_source == "internal":
            raise InputError(
                f"time_source is {self.time_source!r}, but clock_source is 'internal', which "
                f"drifts away from that PPS: set clock_source to {self.time_source!r} too"
            )
