"""Short emulated signals that repeat, for runs of any length. Every tag sends packets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import ambc

PERIOD = 64
"""Frames, after which a signal repeats."""
_PUSHED_SLOTS = 2**14
"""About what the `reader` block gets in one call when it is the slowest of a flowgraph."""


@dataclass(frozen=True, eq=False)
class Signal:
    """One period of rx and tx, (n, M) each."""

    fmt: ambc.FrameFormat
    sps: int
    rx: np.ndarray
    tx: np.ndarray
    delay_samples: int = 0
    """After this many, a frame's last sample has surely come in rx."""

    def reader(self) -> ambc.Reader:
        """The whole receiver for it, on one thread."""
        return ambc.Reader(self.fmt, "structured", sps=self.sps, packets=True, threads=1)

    def pieces(self, frames: int, samples: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """rx and tx for this many frames, in pieces of up to so many `samples`, or large ones."""
        at, end = 0, frames * self.fmt.frame_len * self.sps
        while at < end:
            first = at % len(self.tx)
            stop = min(
                first + (samples or _PUSHED_SLOTS * self.sps), len(self.tx), first + end - at
            )
            yield self.rx[first:stop], self.tx[first:stop]
            at += stop - first


def _emulate(fmt: ambc.FrameFormat, scenario: ambc.Scenario, radio: ambc.Radio | None) -> Signal:
    rng, codec = np.random.default_rng(0), ambc.PacketCodec(fmt)
    channel, data = ambc.draw_channel(fmt, scenario, rng), ambc.random_data(fmt, rng, PERIOD)
    for tag in range(fmt.tags):
        data.tags[..., tag] = codec.encode([rng.bytes(codec.capacity) for _ in range(PERIOD)], tag)
    sent = ambc.with_training(fmt, data)
    tx = sent.ap.reshape(-1, fmt.antennas).astype(np.complex64)
    if radio is None:
        return Signal(fmt, 1, channel.apply(sent, rng).reshape(tx.shape).astype(np.complex64), tx)
    # The LU's carrier makes whole cycles in a period, which is cut from the middle of two.
    cycles = round((radio.lu_offset or 0.02) * len(tx))
    radio = replace(radio, lu_offset=cycles / len(tx), lu_offset_spread=0, lu_clock_spread_ppm=0)
    emulator, tx = ambc.RadioEmulator(channel, radio, rng), np.repeat(tx, radio.sps, 0)
    runs = emulator.push(sent) + emulator.push(sent) + emulator.finish()
    # The seam, where what moves jumps back, lies between two frames of rx.
    delay = int(radio.delay_samples)
    rx = np.concatenate([samples for _, samples in runs])[len(tx) // 2 + delay :][: len(tx)]
    rx = np.roll(rx, len(tx) // 2 + delay, 0).astype(np.complex64)
    return Signal(fmt, radio.sps, rx, tx, delay + 2)


@cache
def wired(sps: int = 8) -> Signal:
    """The paper's scenario on linear radios, with 4 antennas and 2 tags."""
    radio = ambc.Radio(sps) if sps > 1 else None
    return _emulate(ambc.FrameFormat(training="orthogonal"), ambc.Scenario(), radio)


@cache
def field(antennas: int = 2) -> Signal:
    """Real radios, a person who moves, and an LU and 2 tags on their own clocks."""
    return _emulate(*ambc.field_scenario(beacon=True, antennas=antennas))


@cache
def four_tags() -> Signal:
    """The field scenario with 4 tags at 2 m."""
    return _emulate(*ambc.field_scenario(beacon=True, tags=4, tag_distance_m=2))


@cache
def crowd() -> Signal:
    """The slots of 8 tags on 4 antennas."""
    return _emulate(ambc.FrameFormat(tags=8, training="random"), ambc.Scenario(), None)
