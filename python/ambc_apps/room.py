"""The simulated room that `ambc demo --ambient` runs, and the count of what its tags deliver."""

import time
from fractions import Fraction
from typing import Any

from ambc import AmbientFormat, Radio, Room, Scenario
from ambc.simulation import Delivery
from ambc_apps.flowgraph import throttle
from gnuradio import ambc as blocks
from gnuradio import gr


class RoomLoopback(gr.top_block):
    """A waveform, the room's emulator and a reader. `settings` are the reader's keywords.

    If the scenario's LU is on, it sends OFDM. `paced` holds the flowgraph to the sample rate.
    """

    def __init__(
        self,
        parts: tuple[AmbientFormat, Scenario, Radio, Room],
        samples: int,
        sample_rate_hz: float,
        *,
        waveform: str,
        message: bytes,
        seed: int,
        paced: bool,
        settings: dict[str, Any],
    ) -> None:
        super().__init__("ambc room")
        fmt, scenario, radio, _ = parts
        self.fmt, self.parts, self.sample_rate_hz = fmt, parts, sample_rate_hz
        self.emulator = emulator = blocks.room_emulator(
            *parts, sample_rate_hz, seed, payloads=message, lu_input=scenario.lu_on, vectors=True
        )
        ap = blocks.waveform_source(fmt, waveform, 1, samples, seed, vectors=True)
        self.connect(ap, *[throttle(fmt.antennas, sample_rate_hz)] * paced, (emulator, 0))
        if scenario.lu_on:
            lu = blocks.waveform_source(AmbientFormat(antennas=1), "ofdm", 1, samples, seed + 1)
            self.connect(lu, (emulator, 1))
        self.streams: dict[str, Any] = {
            "sps": radio.sps,
            "sample_rate_hz": sample_rate_hz,
            "start_time": Fraction(time.time_ns(), 10**9),
            "vectors": True,
        }
        """What a reader or a recorder must be told of `signals`."""
        self.reader = blocks.reader(fmt, **self.streams, **settings)
        self.signals = [(emulator, 0), (emulator, 1)]
        for port, signal in enumerate(self.signals):
            self.connect(signal, (self.reader, port))
        self.delivery = delivery = Delivery()
        emulator.listen(delivery.add_bursts)
        self.reader.listen(lambda batch: delivery.add_packets(batch.packets, len(batch.residual)))
