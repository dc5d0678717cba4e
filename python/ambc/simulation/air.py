"""From everyone's slots to the output of the RX filters, for linear radios in a still room."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ambc.common.tape import Tape
from ambc.simulation.channel import Channel, complex_normal
from ambc.simulation.clocks import Clocks
from ambc.simulation.filters import HALF_FILTER, held, lowpass
from ambc.simulation.radio import Radio
from ambc.simulation.switches import Trace


@dataclass(frozen=True, eq=False)
class Draws:
    """A radio's random part, free of levels so that those can change under it."""

    echo: np.ndarray
    """(M, M), of unit variance."""
    dc_cycles: np.ndarray
    """Each receiver's DC phase, in turns."""
    direct_drift: np.ndarray
    """Shaped as `Channel.direct`, of unit variance."""
    tag_drift: np.ndarray
    """Shaped as `Channel.from_tags`."""

    @classmethod
    def draw(cls, channel: Channel, rng: np.random.Generator) -> "Draws":
        """Draw one radio's."""
        antennas = channel.fmt.antennas
        return cls(
            complex_normal(rng, (antennas, antennas)),
            rng.random(antennas),
            rng.standard_normal(channel.direct.shape),
            rng.standard_normal(channel.from_tags.shape),
        )

    def rng(self, *purpose: int) -> np.random.Generator:
        """A generator for one impairment, so that switching it on changes nothing else."""
        return np.random.default_rng([int(self.dc_cycles[0] * 2**53), *purpose])


@dataclass(frozen=True, eq=False)
class World:
    """Everything that holds while one stretch of samples is made."""

    channel: Channel
    radio: Radio
    draws: Draws
    traces: Mapping[int, Trace] = field(default_factory=dict)
    """What some tags do in place of their slots."""
    sampled: bool = False
    """The AP and the LU send samples of any waveform, and not slots."""

    @property
    def hold(self) -> int:
        """The samples for which each value that the AP or the LU sends is held."""
        return 1 if self.sampled else self.radio.sps

    @cached_property
    def clocks(self) -> Clocks:
        """The senders' own time."""
        return Clocks(self.channel.fmt, self.radio, self.draws.rng)

    @cached_property
    def oversampled(self) -> bool:
        """Whether the air must be computed above the sample rate."""
        own_time = self.channel.fmt.beacon or bool(self.traces) or self.sampled
        return self.radio.oversampled or own_time

    @cached_property
    def echo(self) -> np.ndarray:
        """The paths of the self-interference's echo, (M, M)."""
        scenario = self.channel.scenario
        leak = np.sqrt(scenario.power_mw * scenario.leak_gain)
        return leak * (self.draws.echo * 10 ** (self.radio.echo_db / 20))

    def noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Samples of the noise at the antennas, (count, M). A slot's mean has the scenario's."""
        variance = self.radio.sps * self.channel.scenario.noise_mw
        return complex_normal(rng, (count, self.channel.fmt.antennas), variance)

    @property
    def tag_delays(self) -> np.ndarray:
        """In samples, from the start of a slot to each tag's switch, (K,)."""
        radio = self.radio
        return radio.delay_samples + np.broadcast_to(radio.tag_delay_samples, self.channel.fmt.tags)

    @cached_property
    def antenna_delays(self) -> tuple[tuple[int, ...], tuple[float, ...]]:
        """Whole samples, and the fractions that the RX filters add: one, or one for each chain."""
        delays = np.atleast_1d(self.radio.antenna_delay_samples).tolist()
        return tuple(map(round, delays)), tuple(delay - round(delay) for delay in delays)

    def drift(self, draws: np.ndarray, sample: int) -> np.ndarray:
        """The rotations at that sample of paths with these draws of unit variance."""
        rate = self.radio.drift / (self.channel.fmt.frame_len * self.radio.sps)
        return np.exp(1j * (rate * draws) * sample)

    def drifted(self, sample: int) -> tuple[np.ndarray, np.ndarray]:
        """The channel's `direct` and `from_tags` at that sample."""
        if not self.radio.drift:
            return self.channel.direct, self.channel.from_tags
        return (
            self.channel.direct * self.drift(self.draws.direct_drift, sample),
            self.channel.from_tags * self.drift(self.draws.tag_drift, sample),
        )


class LinearAir:
    """Works at the sample rate, which is exact while nothing widens the spectrum."""

    def __init__(self, slots: Tape) -> None:
        self._slots = slots
        self._tail: np.ndarray | None = None

    def advance(self, world: World, start: int, stop: int, noise: np.ndarray) -> np.ndarray:
        """Samples from `start` up to `stop`, (n, M).

        `noise` is that at the antennas, as far as the filter reaches and no earlier call has.
        """
        last = stop + HALF_FILTER
        field = self._field(world, last - len(noise), last, world.clocks.lu_delay(start)) + noise
        field = field if self._tail is None else np.concatenate([self._tail, field])
        self._tail = field[-2 * HALF_FILTER :]
        return lowpass(field, world.radio.bandwidth, world.antenna_delays[1])

    def _transmitted(
        self, world: World, start: int, stop: int, columns: slice, delay: float
    ) -> np.ndarray:
        whole, chains, radio = round(delay), world.channel.tx_imbalance, world.radio
        first, last = start - whole - HALF_FILTER, stop - whole + HALF_FILTER
        sent = held(self._slots, columns, radio.sps, first, last)
        radiated = chains.mu[columns] * sent + chains.nu[columns] * sent.conj()
        return lowpass(radiated, radio.bandwidth, (delay - whole,))

    def _tag_states(self, world: World, start: int, stop: int) -> np.ndarray:
        """Each tag's mean state during each sample."""
        states, sps = [], world.radio.sps
        for column, delay in enumerate(world.tag_delays, 1 + world.channel.fmt.antennas):
            whole, part = int(delay // 1), delay % 1
            own = held(self._slots, slice(column, column + 1), sps, start - whole - 1, stop - whole)
            states.append((1 - part) * own[1:] + part * own[:-1])
        return np.concatenate(states, 1)

    def _field(self, world: World, start: int, stop: int, lu_delay: float) -> np.ndarray:
        """The signal at the antennas."""
        channel, radio = world.channel, world.radio
        late, own = int(radio.echo_delay_samples), slice(1, 1 + channel.fmt.antennas)
        ap = self._transmitted(world, start - late, stop, own, radio.delay_samples)
        lu = self._transmitted(world, start, stop, slice(0, 1), lu_delay)
        offset = world.clocks.lu_offset
        lu *= np.exp(2j * np.pi * offset / radio.sps * np.arange(start, stop))[:, None]
        radiated = np.concatenate([lu, ap[late:]], 1)
        states = self._tag_states(world, start, stop)
        reflected = radiated @ channel.to_tags.T * channel.reflections(states)

        def paths_at(sample: int) -> np.ndarray:
            direct, tags = world.drifted(sample)
            return radiated @ direct.T + reflected @ tags

        field = paths_at(start)
        if radio.drift:
            field += np.linspace(0, 1, len(field), False)[:, None] * (paths_at(stop) - field)
        return field + ap[: len(field)] @ world.echo.T
