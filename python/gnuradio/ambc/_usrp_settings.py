"""What the user chooses about a USRP."""

from dataclasses import dataclass

from ambc import _checks, limits

SOURCES = ("internal", "external", "gpsdo")
MAX_AMPLITUDE = 0.8
"""The radio's interpolation filters overshoot at the edges of held slots."""


@dataclass(frozen=True)
class UsrpSettings:
    """The settings of a USRP. A B210 accepts the defaults. The LU ignores those of the receiver."""

    frequency_hz: float
    """The carrier. It has no default, so that nothing transmits until one is chosen."""
    device_args: str = ""
    """UHD's device address, such as "type=b200". Empty takes the first device found."""
    subdev: str = ""
    """UHD's subdevice specification, for both directions of every motherboard."""
    sample_rate_hz: float = 1e6
    sps: int = 8
    """Samples in a slot."""
    tx_gain_db: float = 0.0
    rx_gain_db: float = 20.0
    tx_port: str = "TX/RX"
    """The antenna port of every transmit channel."""
    rx_port: str = "RX2"
    amplitude: float = 0.5
    """The largest transmitted magnitude, as a share of full scale."""
    clock_source: str = "internal"
    time_source: str = "internal"

    def __post_init__(self) -> None:
        if self.frequency_hz is None or self.frequency_hz == 0:
            raise ValueError(
                "frequency_hz is not set; nothing transmits until you choose a frequency that you "
                "may use"
            )
        _checks.positive("frequency_hz", self.frequency_hz, 1e12)
        if _checks.number("sample_rate_hz", self.sample_rate_hz, 1, 1e10) % 1:
            raise ValueError(
                f"sample_rate_hz is {self.sample_rate_hz}, but must be a whole number of hertz, so "
                "that every second starts on a sample"
            )
        _checks.integer("sps", self.sps, 4, limits.MAX_SPS)
        _checks.number("tx_gain_db", self.tx_gain_db)
        _checks.number("rx_gain_db", self.rx_gain_db)
        _checks.number("amplitude", self.amplitude, 0.001, MAX_AMPLITUDE)
        _checks.choice("clock_source", self.clock_source, SOURCES)
        _checks.choice("time_source", self.time_source, SOURCES)
        for name in ("device_args", "subdev", "tx_port", "rx_port"):
            value = getattr(self, name)
            if not isinstance(value, str) or not value.isprintable():
                raise ValueError(f"{name} is {value!r}, but must be one line of text")
        if self.time_source != "internal" and self.clock_source == "internal":
            raise ValueError(
                f"time_source is {self.time_source!r}, but clock_source is 'internal', which "
                f"drifts away from that PPS: set clock_source to {self.time_source!r} too"
            )
