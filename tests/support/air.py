"""Runs in which every tag sends its frame's number, and ways to read them."""

from dataclasses import replace
from functools import cache

import numpy as np

import ambc

SMALL = ambc.FrameFormat(antennas=2, training="orthogonal")
TRAININGS = [replace(SMALL, training=name, block_len=None) for name in ("three-phase", "random")]


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5


def ap_slots(fmt, frames, seed=0):
    return ambc.with_training(fmt, ambc.random_data(fmt, np.random.default_rng(seed), frames)).ap


@cache
def signals(fmt=SMALL, frames=60, seed=0, sps=8, scenario=(), radio=()):
    """(rx, tx, the data). The seed alone decides the fading, so such runs can be spliced.

    `scenario` and `radio` hold (name, value) pairs.
    """
    rng = np.random.default_rng(seed)
    settings = ambc.Scenario(**{"power_dbm": 20} | dict(scenario))
    channel, data = ambc.draw_channel(fmt, settings, rng), ambc.random_data(fmt, rng, frames)
    for tag in range(fmt.tags):
        data.tags[..., tag] = ambc.PacketCodec(fmt).encode([b"%d" % n for n in range(frames)], tag)
    sent = ambc.with_training(fmt, data)
    tx = np.repeat(sent.ap.reshape(-1, fmt.antennas), sps, 0).astype(np.complex64)
    if sps == 1:
        rx = channel.apply(sent, rng).reshape(tx.shape).astype(np.complex64)
    else:
        emulator = ambc.RadioEmulator(channel, ambc.Radio(sps, **dict(radio)), rng)
        rx = np.concatenate([part for _, part in emulator.push(sent) + emulator.finish()])
        rx = rx * np.float32(2 ** np.round(np.log2(emulator.gain)) / emulator.gain / 2)
    rx.setflags(write=False)
    tx.setflags(write=False)
    return rx, tx, data


def read(rx, tx, fmt=SMALL, method="structured", sps=8, **settings):
    """The reader after all the input, and its batches."""
    reader = ambc.Reader(fmt, method, sps=sps, **{"packets": True, "threads": 1} | settings)
    return reader, reader.push(rx, tx) + reader.finish()


def arrived(batches):
    """{(the frame that a packet was sent in, its tag)}"""
    return {(int(p.payload), p.tag) for batch in batches for p in batch.packets}


def misnumbered(batches):
    """The packets that came under another number than they were sent with."""
    return [p for batch in batches for p in batch.packets if int(p.payload) != p.frame]


def numbers(batches):
    return [frame for batch in batches for frame in batch.frame.tolist()]


def everything(frames, tags=2):
    return {(frame, tag) for frame in frames for tag in range(tags)}
