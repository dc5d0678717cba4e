"""A room's tags: their IDs, places and clocks, and when each wakes to send a burst.

Times are in rx samples: sample n is taken at the time n, and dropped samples count.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from ambc.common.errors import InputError
from ambc.frame.ambient import MAX_ID, MAX_SEQUENCE, AmbientFormat, Message
from ambc.simulation.channel import complex_normal, nakagami
from ambc.simulation.room import Room
from ambc.simulation.seeds import Purpose
from ambc.simulation.world import World

Payloads = Callable[[int, int], bytes]
"""From a tag's ID and a sequence number to what the tag sends."""

_IDS, _CLOCKS, _SLEEP, _DRIFT, _PLACES, _GIVEN = range(1, 7)  # the room's generators
_GROUP = 256  # places drawn at a time, where each burst has its own


@dataclass(frozen=True)
class Burst:
    """The truth about one burst."""

    tag: int
    sequence: int
    payload: bytes
    start_samples: float
    """When its first slot begins in rx, without any `antenna_delay_samples`."""
    end_samples: float
    period_samples: float
    """The mean length of its slots."""
    distance_m: float
    level_dbm: float
    """The power of its modulation with its own fading, in the mean over the antennas, while each
    of those sends other data at unit power. It leaves out the echoes and the LU."""


class Place(NamedTuple):
    """A tag's distance, and the random part of its paths. Several have one more, leading axis."""

    distance_m: np.ndarray
    fading: np.ndarray
    """To the LU and then to each antenna, the same both ways: (M + 1,)."""
    echo: np.ndarray
    """The same for the echoes, of unit variance."""
    drift: np.ndarray
    """Of the path to each antenna, of unit variance: (M,)."""

    def at(self, index: int) -> "Place":
        """One of several."""
        return Place(*(part[index] for part in self))


@dataclass(frozen=True, eq=False)
class Sending:
    """What a tag does in one burst."""

    message: Message | None
    """None for a part of a trace, whose content the emulator does not know."""
    states: np.ndarray
    edges_samples: np.ndarray
    """When each state begins, and then when the last one ends."""
    place: Place


def _places(world: World, rng: np.random.Generator, distances_m: np.ndarray) -> Place:
    tags, antennas = len(distances_m), world.channel.fmt.antennas
    return Place(
        distances_m,
        nakagami(rng, world.channel.scenario.nakagami_m, (tags, antennas + 1)),
        complex_normal(rng, (tags, antennas + 1)),
        rng.standard_normal((tags, antennas)),
    )


def given_place(world: World, tag: int, distance_m: float) -> Place:
    """For a tag that is not the room's own. Its fading follows from the seed and its ID."""
    return _places(world, world.draws.rng(Purpose.ROOM, _GIVEN, tag), np.array([distance_m])).at(0)


def slot_edges(start: float, period: float, slots: int, drift_ppm: float = 0) -> np.ndarray:
    """The edges of slots whose length changes steadily by `drift_ppm`, around its mean `period`."""
    numbers = np.arange(slots + 1)
    return start + period * numbers * (1 + 1e-6 * drift_ppm * (numbers / slots - 1) / 2)


class Schedule:
    """The bursts of a room's tags, in the order of their starts.

    After a burst a tag sleeps for an exponential time, so the bursts of many are nearly Poisson.
    A heap holds each tag's next start, so a sleeping tag costs no time.
    """

    def __init__(
        self, fmt: AmbientFormat, room: Room, world: World, rate_hz: float, payloads: Payloads
    ) -> None:
        self._fmt, self._room, self._world, self._payloads = fmt, room, world, payloads
        self._interval = room.interval_s * rate_hz
        longest = fmt.burst_len * world.radio.sps * (1 + 1e-6 * room.clock_spread_ppm)
        if room.tags and self._interval < longest:
            raise InputError(
                f"interval_s is {room.interval_s:g}, but the slowest tag's burst lasts "
                f"{longest / rate_hz:.4g} s: raise interval_s, or lower sps"
            )
        self.ids = self._rng(_IDS).choice(MAX_ID + 1, room.tags, replace=False)
        self.ids.setflags(write=False)
        clocks_ppm = room.clock_spread_ppm * self._rng(_CLOCKS).uniform(-1, 1, room.tags)
        self._periods = world.radio.sps * (1 + 1e-6 * clocks_ppm)
        self._sleep_rng, self._drift_rng = self._rng(_SLEEP), self._rng(_DRIFT)
        self._own_places = self._spread(self._rng(_PLACES), room.tags)
        self._new_places = self._endless_places()
        starts = world.radio.delay_samples + self._first_waits()
        self._due = [(start, index, 0) for index, start in enumerate(starts.tolist())]
        heapq.heapify(self._due)

    def _rng(self, *purpose: int) -> np.random.Generator:
        return self._world.draws.rng(Purpose.ROOM, *purpose)

    def _spread(self, rng: np.random.Generator, tags: int) -> Place:
        squares = rng.uniform(self._room.nearest_m**2, self._room.farthest_m**2, tags)
        return _places(self._world, rng, np.sqrt(squares))

    def _endless_places(self) -> Iterator[Place]:
        for group in count(1):
            yield from map(self._spread(self._rng(_PLACES, group), _GROUP).at, range(_GROUP))

    def _first_waits(self) -> np.ndarray:
        """As if the tags had always run, so that bursts have their full rate from the outset."""
        rng, lengths = self._sleep_rng, self._fmt.burst_len * self._periods
        waits = rng.uniform(0, self._interval, len(lengths))
        return np.where(waits < lengths, waits, lengths + rng.exponential(self._interval - lengths))

    def before(self, time: float) -> Iterator[Sending]:
        """The bursts that begin before this time, each once."""
        fmt, room = self._fmt, self._room
        while self._due and self._due[0][0] < time:
            start, index, sequence = self._due[0]
            tag = int(self.ids[index])
            message = Message(tag, sequence, fmt.check_payload(self._payloads(tag, sequence)))
            drift_ppm = room.clock_drift_ppm * self._drift_rng.standard_normal()
            edges = slot_edges(start, self._periods[index], fmt.burst_len, drift_ppm)
            sleep = self._sleep_rng.exponential(max(0, self._interval - (edges[-1] - start)))
            following = (sequence + 1) % (MAX_SEQUENCE + 1)
            heapq.heapreplace(self._due, (float(edges[-1] + sleep), index, following))
            place = next(self._new_places) if room.place_anew else self._own_places.at(index)
            yield Sending(message, fmt.encode(tag, message.payload, sequence), edges, place)
