"""What the air asks of its tags, and the tags that send the slots of frames.

Signals are (chains, points), as in the air.
"""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from ambc import _kernel
from ambc.common.tape import Tape
from ambc.simulation.channel import Channel
from ambc.simulation.filters import OVERSAMPLING
from ambc.simulation.world import World

Signals = Sequence[np.ndarray]
"""Their rows count as those of one array, which would take time to join."""
Gains = Callable[[int], np.ndarray]
"""The gains from some signals to the antennas at a point, (M, signals)."""


class Reflectors(Protocol):
    """The tags of one emulator."""

    @property
    def reach(self) -> tuple[int, int]:
        """The points before and after a stretch whose radiation the tags bring into it."""

    def reflect(
        self, world: World, radiated: Signals, rotations: np.ndarray, start: int, stop: int
    ) -> tuple[np.ndarray, Gains]:
        """Signals from the point `start` up to `stop`, and their paths to the antennas.

        `radiated` has M + 1 rows, the LU's first, and includes the `reach`. It lacks
        the chains' phases, which are `rotations`. Each call begins where the last one stopped.
        """


def propagated(
    world: World, paths_at: Gains, signals: Signals, start: int, stop: int
) -> np.ndarray:
    """The sum of all rows of `signals` at each antenna, over paths that drift."""
    field = _kernel.mix(paths_at(start), signals)
    if world.radio.drift:
        change = _kernel.mix(paths_at(stop) - paths_at(start), signals)
        field += np.linspace(0, 1, stop - start, False, dtype=np.float32) * change
    return field


def reflections_of(channel: Channel, tag: int, states: np.ndarray) -> np.ndarray:
    """What one of the channel's tags reflects in these states, of which 0 is rest."""
    # An on/off tag has no state between its two, so at rest it absorbs, as others do.
    reflections = channel.reflections(states[:, None])  # a column for each skew
    return reflections[:, tag % reflections.shape[1]] * (states != 0)


class FrameTags:
    """The channel's tags, whose states are the last columns of `slots`."""

    reach = 0, 0

    def __init__(self, slots: Tape) -> None:
        self._slots = slots

    def reflect(
        self, world: World, radiated: Signals, rotations: np.ndarray, start: int, stop: int
    ) -> tuple[np.ndarray, Gains]:
        """As `Reflectors.reflect`, with a signal for each tag."""
        channel, fmt, hold = world.channel, world.channel.fmt, OVERSAMPLING * world.radio.sps
        # A slot begins half a sample before its first sample, and a point half a point before it.
        origin = OVERSAMPLING * (world.radio.delay_samples - 0.5) + 0.5 - start
        since, until = -origin / hold, (stop - start - origin) / hold
        earliest, latest = world.clocks.tag_reach
        first, last = math.floor(since - latest), math.ceil(until - earliest) + 1
        times, awake = world.clocks.tag_slots(first, last)
        sent = self._slots.read(first, last)[:, 1 + fmt.antennas :] * awake
        reflected = _kernel.mix(channel.to_tags * rotations, radiated)
        for tag, signal in enumerate(reflected):
            edges, states = times[:, tag], sent[:, tag]
            if tag in world.traces:
                trace = world.traces[tag].during(since, until)
                edges, states = trace.times, trace.states
            _kernel.reflect(signal, origin + hold * edges, reflections_of(channel, tag, states))
        return reflected, lambda point: world.drifted(point // OVERSAMPLING)[1].T
