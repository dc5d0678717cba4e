"""Rooms of ambient tags from the emulator, and what a reader makes of them."""

from functools import cache
from typing import NamedTuple

import numpy as np

import ambc
from ambc.simulation.waveforms import Ofdm, RrcQpsk
from support.ambient import score

WARM_UP = 50_000
"""Samples before which no burst is counted."""

OTHER = {"interferer_dbm": -55}
TARGETS = {
    "the room": ({}, 0.97),
    "750 a second": ({"rate": 750}, 0.9),
    "4 antennas": ({"antennas": 4, "rate": 2000, "seconds": 0.12}, 0.9),
    "sps 8": ({"antennas": 4, "sps": 8, "farthest_m": 2.5, "rate": 4000, "seconds": 0.08}, 0.95),
    "sps 256": ({"sps": 256, "nearest_m": 6, "farthest_m": 6, "rate": 15, "seconds": 2}, 0.85),
    "ofdm_tx": ({"sends": "ofdm_tx"}, 0.9),
    "QPSK": ({"sends": "qpsk"}, 0.85),
    "one antenna": ({"sends": "one antenna", "farthest_m": 3, "rate": 125}, 0.9),
    "copied": ({"sends": "copied", "farthest_m": 3, "rate": 125, "headroom_db": 18}, 0.85),
    "pauses": ({"sends": "paused"}, 0.8),
    "on/off tags": ({"on_off": True, "farthest_m": 3}, 0.9),
    "QPSK tags": ({"tag_modulation": "qpsk"}, 0.85),
    "an LU": ({"lu": True}, 0.85),
    "a tone": (OTHER | {"interferer_hz": 110e3}, 0.9),
    "a chirp": (OTHER | {"interferer": "chirp"}, 0.8),
    "a hopper": (OTHER | {"interferer": "hopper"}, 0.9),
    "70 Hz": ({"rx_offset_hz": 70}, 0.95),
}
"""Each change from the room, and the share of the packets that must arrive over many rooms."""


class Capture(NamedTuple):
    fmt: ambc.AmbientFormat
    sps: int
    rx: np.ndarray
    tx: np.ndarray
    bursts: list
    gain: float

    def reader(self, **settings):
        return ambc.Reader(self.fmt, **{"sps": self.sps, "sample_rate_hz": 1e6} | settings)

    def read(self, rx=None, tx=None, piece=10**9, **settings):
        """The reader and its batches, for these samples or for others in their place."""
        rx, tx = self.rx if rx is None else rx, self.tx if tx is None else tx
        reader, batches = self.reader(**settings), []
        for at in range(0, max(len(rx), len(tx)), piece):
            batches += reader.push(rx[at : at + piece], tx[at : at + piece])
        return reader, batches + reader.finish()

    def delivery(self, batches, since=WARM_UP, until=np.inf):
        """The share of the whole bursts between these samples that arrived. None may be wrong."""
        heard = [(p.tag, p.sequence, p.payload) for p in packets(batches)]
        arrived, sent = score(heard, self.bursts, since, min(until, len(self.tx)))
        return arrived / sent


def packets(batches):
    return [packet for batch in batches for packet in batch.packets]


def stock_ofdm(count, rng):
    """GNU Radio's own, at unit power."""
    from gnuradio import blocks, digital, gr

    top, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_b(rng.integers(256, size=count // 576 * 96).tolist())
    top.connect(
        source, blocks.stream_to_tagged_stream(1, 1, 96, "packet_length"), digital.ofdm_tx(), sink
    )
    top.run()
    samples = np.array(sink.data(), np.complex64)[:count]
    return samples / samples.std()


def waveform(kind, antennas, count, rng):
    """`paused` is silent for a fifth of the time, and `sparse` for two thirds."""
    if kind == "ofdm_tx":
        return np.column_stack([stock_ofdm(count, rng) for _ in range(antennas)])
    tx = (RrcQpsk if kind == "qpsk" else Ofdm)(antennas, rng).take(count).copy()
    if kind in ("one antenna", "copied"):
        tx[:, 1:] = tx[:, :1] * (kind == "copied")
    at = 0
    while kind in ("paused", "sparse") and at < count:
        at += int(rng.exponential(1000 if kind == "paused" else 125))
        tx[at : (at := at + int(rng.uniform(100, 400)))] = 0
    return tx


@cache
def capture(seed=0, seconds=0.2, rate=250, sends="ofdm", lu=False, **settings):
    """`rate` bursts a second, each from a place of its own, unless `settings` say otherwise."""
    settings = {"tags": round(20 * rate), "interval_s": 20, "place_anew": True} | settings
    fmt, scenario, radio, room = ambc.room_scenario(**settings)
    rng, count = np.random.default_rng(seed), int(1e6 * seconds)
    emulator = ambc.RoomEmulator(fmt, scenario, radio, room, rng)
    tx = waveform(sends, fmt.antennas, count, rng)
    runs = emulator.push(tx, Ofdm(1, rng).take(count)[:, 0] if lu else None) + emulator.finish()
    rx = np.concatenate([samples for _, samples in runs]).astype(np.complex64)
    return Capture(fmt, radio.sps, rx, tx, emulator.take_bursts(), emulator.gain)
