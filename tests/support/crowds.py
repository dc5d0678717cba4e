"""Frames of many tags, on slots, with the payloads that they carry."""

from dataclasses import dataclass

import numpy as np

import ambc


def crowd(antennas, tags, **settings):
    return ambc.FrameFormat(antennas, tags, training="random", **settings)


@dataclass
class Run:
    rx: np.ndarray
    tx: np.ndarray
    data: ambc.Symbols
    channel: ambc.Channel
    payloads: dict
    """{(frame, tag): bytes}"""

    def read(self, **settings):
        """The reader at the end of these frames, and its batches."""
        reader = ambc.Reader(self.channel.fmt, "structured", packets=True, threads=1, **settings)
        streams = (x.reshape(-1, x.shape[-1]) for x in (self.rx, self.tx))
        return reader, reader.push(*streams) + reader.finish()

    def delivery(self, batches):
        """The share of the payloads that arrive. Nothing else may."""
        packets = {(p.frame, p.tag): p.payload for batch in batches for p in batch.packets}
        assert packets.items() <= self.payloads.items()
        return len(packets) / max(1, len(self.payloads))


def data_with_packets(fmt, rng, frames, tags):
    """Random data in which `tags` send packets, and their payloads."""
    data, payloads = ambc.random_data(fmt, rng, frames), {}
    for tag in tags:
        codec = ambc.PacketCodec(fmt)
        rows = rng.integers(256, size=(frames, codec.capacity), dtype=np.uint8)
        own = [row.tobytes() for row in rows]
        data.tags[..., tag] = codec.encode(own, tag)
        payloads |= {(frame, tag): payload for frame, payload in enumerate(own)}
    return data, payloads


def send(fmt, frames, seed=0, packets=None, **scenario):
    """Each frame has its own channel. The tags in `packets`, or all, send packets."""
    rng, scenario = np.random.default_rng(seed), ambc.Scenario(**{"max_phase_rad": 0.1} | scenario)
    tags = range(fmt.tags) if packets is None else packets
    data, payloads = data_with_packets(fmt, rng, frames, tags)
    channel, sent = ambc.draw_channel(fmt, scenario, rng, frames), ambc.with_training(fmt, data)
    return Run(channel.apply(sent, rng), sent.ap, data, channel, payloads)
