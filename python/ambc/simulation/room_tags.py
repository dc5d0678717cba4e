"""What the tags of a room reflect, while they are on the air.

A tag's path has an echo on the way there and on the way back, with the same gains both ways.
Signals are (chains, points), as in the air.
"""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from ambc import _kernel
from ambc.simulation.bursts import Burst, Schedule, Sending
from ambc.simulation.channel import paths_from_tags, paths_to_tags
from ambc.simulation.filters import OVERSAMPLING, echo_reach, with_echo
from ambc.simulation.reflectors import Gains, Signals, propagated, reflections_of
from ambc.simulation.room import Room
from ambc.simulation.switches import Trace
from ambc.simulation.world import World

_GROUP = 16  # bursts computed at a time, which bounds the memory however full the room is


@dataclass(frozen=True, eq=False)
class _OnAir:
    switch: Trace
    """What it reflects, with times in points."""
    to_tag: np.ndarray
    """(2, M + 1): from the LU and the AP, and then their echoes."""
    from_tag: np.ndarray
    """(2, M): to the antennas, and then the echoes."""
    drift: np.ndarray

    def reflect(self, signal: np.ndarray, start: int) -> None:
        """Turn what reaches the tag from the point `start` on into what leaves it, in place."""
        switch = self.switch.during(start, start + len(signal))
        _kernel.reflect(signal, switch.times - start, switch.states)


class RoomTags:
    """The `Reflectors` of a room. A burst keeps the scenario that held when it began."""

    def __init__(self, room: Room, schedule: Schedule) -> None:
        self._room, self._schedule = room, schedule
        self._given: list[tuple[float, int, Sending]] = []
        self._order = count()
        self._on_air: list[_OnAir] = []
        self._begun: list[Burst] = []
        self._one_way = before, after = echo_reach(room.tag_echo_delay_samples)
        self.reach = 2 * before, 2 * after
        self.made_samples = 0.0
        """A burst that is to be whole cannot begin before this time."""

    def add(self, sending: Sending) -> None:
        """Send this burst as well as the schedule's."""
        heapq.heappush(self._given, (sending.edges_samples[0], next(self._order), sending))

    def take_bursts(self) -> list[Burst]:
        """Those that have begun since the last call."""
        begun, self._begun = self._begun, []
        return sorted(begun, key=lambda burst: burst.start_samples)

    def reflect(
        self, world: World, radiated: Signals, rotations: np.ndarray, start: int, stop: int
    ) -> tuple[np.ndarray, Gains]:
        """As `Reflectors.reflect`, with the sum of all tags at each antenna as the signals."""
        first, last = start - self._one_way[0], stop + self._one_way[1]
        self._on_air = [burst for burst in self._on_air if burst.switch.times[-1] > first]
        self._wake(world, last / OVERSAMPLING)
        antennas, delay = world.channel.fmt.antennas, self._room.tag_echo_delay_samples
        now, late = zip(*(with_echo(signal, delay) for signal in radiated), strict=True)
        field = np.zeros((2 * antennas, last - first), np.complex64)
        for at in range(0, len(self._on_air), _GROUP):
            group = self._on_air[at : at + _GROUP]
            field += _field_of(world, group, now + late, rotations, first, last)
        total = with_echo(field[:antennas], delay)[0] + with_echo(field[antennas:], delay)[1]
        return total, lambda _: np.eye(antennas)

    def _wake(self, world: World, time: float) -> None:
        self.made_samples = time
        for sending in self._schedule.before(time):
            self._begin(world, sending)
        while self._given and self._given[0][0] < time:
            self._begin(world, heapq.heappop(self._given)[-1])

    def _begin(self, world: World, sending: Sending) -> None:
        scenario, place, edges = world.channel.scenario, sending.place, sending.edges_samples
        gain = scenario.path_gain(float(place.distance_m))
        fading = np.array([place.fading, 10 ** (self._room.tag_echo_db / 20) * place.echo])
        to_tag = paths_to_tags(scenario, gain, fading[:, 1:], fading[:, 0])
        from_tag = paths_from_tags(scenario, gain, fading[:, 1:])
        reflections = reflections_of(world.channel, 0, np.append(sending.states, 0))
        switch = Trace(OVERSAMPLING * edges + 0.5, reflections)  # a point begins half a point early
        self._on_air.append(_OnAir(switch, to_tag, from_tag, place.drift))
        if sending.message is None:
            return

        power_mw = (abs(to_tag[0, 1:]) ** 2).sum() * (abs(from_tag[0]) ** 2).mean()
        with np.errstate(divide="ignore"):
            level_dbm = float(10 * np.log10(power_mw / (4 if scenario.on_off else 1)))
        start, end = float(edges[0]), float(edges[-1])
        period = (end - start) / len(sending.states)
        distance_m = float(place.distance_m)
        self._begun.append(Burst(*sending.message, start, end, period, distance_m, level_dbm))


def _field_of(
    world: World,
    bursts: list[_OnAir],
    incident: Signals,
    rotations: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """What these bursts give at each antenna, and then their echoes before the delay."""
    to_tags = np.array([burst.to_tag for burst in bursts]) * rotations
    reflected = _kernel.mix(to_tags.reshape(len(bursts), -1), incident)
    for signal, burst in zip(reflected, bursts, strict=True):
        burst.reflect(signal, start)
    from_tags = np.array([burst.from_tag for burst in bursts])
    drifts = np.array([burst.drift for burst in bursts])[:, None]

    def paths_at(point: int) -> np.ndarray:
        return (from_tags * world.drift(drifts, point // OVERSAMPLING)).reshape(len(bursts), -1).T

    return propagated(world, paths_at, [reflected], start, stop)
