"""A short run in a room of ambient tags, made once for all the tests that read it."""

from functools import cache
from typing import NamedTuple

import numpy as np

import ambc
from ambc.simulation.waveforms import Ofdm

FORMAT = ambc.AmbientFormat()
ROOM = ambc.Room(tags=10, interval_s=0.1, farthest_m=2.5)
SAMPLES, RATE_HZ = 120_000, 1e6


class Run(NamedTuple):
    rx: np.ndarray
    tx: np.ndarray
    bursts: list


@cache
def room_run(**settings):
    """What `room_emulator` gives with the seed 0, from the library alone."""
    fmt, scenario, radio, _ = ambc.room_scenario(**settings)
    tx = Ofdm(fmt.antennas, np.random.default_rng(5)).take(SAMPLES)
    emulator = ambc.RoomEmulator(fmt, scenario, radio, ROOM, np.random.default_rng([0, 1]))
    rx = np.concatenate([samples for _, samples in emulator.push(tx) + emulator.finish()])
    return Run(rx.astype(np.complex64), tx, emulator.take_bursts())


def said(bursts, start=0, stop=SAMPLES):
    """(ID, sequence number, payload) of the bursts that lie whole between these samples."""
    inside = (x for x in bursts if start <= x.start_samples and x.end_samples <= stop)
    return {(burst.tag, burst.sequence, burst.payload) for burst in inside}


def score(heard, bursts, start, stop):
    """How many of the whole bursts between these samples were heard, and how many were sent.

    Nothing may be false or doubled. It sees the whole run at once, unlike the library's `Delivery`.
    """
    assert len(set(heard)) == len(heard)
    assert set(heard) <= said(bursts, -np.inf, np.inf)
    wanted = said(bursts, start, stop)
    return len(wanted & set(heard)), len(wanted)


def check_delivery(heard, bursts, start=0, stop=SAMPLES):
    """Hardly any burst between these samples is missing."""
    arrived, sent = score(heard, bursts, start, stop)
    assert sent >= 3
    assert arrived >= sent - 1
