"""An emulator's settings and random draws, and what follows from them alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ambc.simulation.channel import Channel, complex_normal
from ambc.simulation.clocks import Clocks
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
    def echo(self) -> np.ndarray:
        """The paths of the self-interference's echo, (M, M)."""
        scenario = self.channel.scenario
        leak = np.sqrt(scenario.power_mw * scenario.leak_gain)
        return leak * (self.draws.echo * 10 ** (self.radio.echo_db / 20))

    def noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Samples of the noise at the antennas, (count, M). A slot's mean has the scenario's."""
        variance = self.radio.sps * self.channel.scenario.noise_mw
        return complex_normal(rng, (count, self.channel.fmt.antennas), variance)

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
