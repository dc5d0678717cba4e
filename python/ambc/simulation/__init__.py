"""The emulated world: a scenario, channels drawn from it, and the radios around them."""

from ambc.simulation.bursts import Burst
from ambc.simulation.waveforms import Ofdm, RrcQpsk, Waveform

__all__ = ["Burst", "Ofdm", "RrcQpsk", "Waveform"]
