"""The stream of samples that the AP's radio delivers: the air, then its mixer and converter."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.tape import Tape
from ambc.frame.format import check_sps
from ambc.frame.training import Symbols
from ambc.simulation.air import Draws, LinearAir, World
from ambc.simulation.channel import Channel, complex_normal
from ambc.simulation.filters import HALF_FILTER
from ambc.simulation.levels import TrueLevels, true_levels
from ambc.simulation.oversampled import OversampledAir, chains_of
from ambc.simulation.radio import Radio

_STEP = 4096  # samples made at a time; fixed, so that how input is cut changes nothing
_MARGIN = 2 * HALF_FILTER + 8  # samples: both filters, an amplifier's memory and fractional delays


def _checked(world: World) -> World:
    tags = world.channel.fmt.tags
    if np.size(world.radio.tag_delay_samples) not in (1, tags):
        raise InputError(f"tag_delay_samples needs one value, or one for each of {tags} tags")
    if world.radio.oversampled:
        chains_of(world)
    return world


class RadioEmulator:
    """Turns everyone's slots into the samples that the AP's radio delivers.

    The noise of one sample is `sps` times the scenario's, so that the mean of a slot's samples has
    the noise of a perfect slot. The gain is set once, from the first channel. `channel` and `radio`
    may be replaced while it runs. `sample_rate_hz` gives the radio's settings in hertz their scale.
    """

    def __init__(
        self, channel: Channel, radio: Radio, rng: np.random.Generator, sample_rate_hz: float = 1e6
    ) -> None:
        fmt = channel.fmt
        check_sps(fmt, radio.sps, lowest=2)
        if channel.direct.ndim != 2:
            raise InputError("the emulator takes one channel, not a batch; draw it without count")
        self._sample_rate_hz = checks.positive("sample_rate_hz", sample_rate_hz)
        self._world, self._rng = _checked(World(channel, radio, Draws.draw(channel, rng))), rng
        self._slots = Tape((1 + fmt.antennas + fmt.tags,), complex)
        self._air: LinearAir | OversampledAir = LinearAir(self._slots)
        self._made = 0
        self._missing = 0
        power = (abs(channel.theta) ** 2).sum(1).max() + radio.sps * channel.noise_var
        self.gain = float(10 ** (-radio.headroom_db / 20) / np.sqrt(power / 2))
        """From the channel's amplitudes to full scale."""

    @property
    def channel(self) -> Channel:
        """The channel of the next samples."""
        return self._world.channel

    @channel.setter
    def channel(self, channel: Channel) -> None:
        self._world = _checked(replace(self._world, channel=channel))

    @property
    def radio(self) -> Radio:
        """The settings of the next samples."""
        return self._world.radio

    @radio.setter
    def radio(self, radio: Radio) -> None:
        if radio.sps != self.radio.sps:
            raise InputError(f"sps is {radio.sps}, but must stay {self.radio.sps} while it runs")
        self._world = _checked(replace(self._world, radio=radio))

    def true_levels(self, slot_mean: bool = True) -> TrueLevels:
        """The power of the noise and of each impairment, in a slot's mean or in one sample."""
        return true_levels(self._world, self._sample_rate_hz, slot_mean)

    def push(self, sent: Symbols) -> list[tuple[int, np.ndarray]]:
        """Send slots of any shape. Returns runs of (samples dropped before it, (n, M) samples)."""
        fmt = self.channel.fmt
        parts = sent.lu.reshape(-1, 1), sent.ap.reshape(-1, fmt.antennas)
        self._slots.append(np.concatenate([*parts, sent.tags.reshape(-1, fmt.tags)], 1))
        runs = []
        while self._made + _STEP + self._reach()[1] <= self._slots.end * self.radio.sps:
            runs += self._step()
        return runs

    def finish(self) -> list[tuple[int, np.ndarray]]:
        """The samples that hold the last slots, after which everyone is silent."""
        end = self._slots.end * self.radio.sps + int(self.radio.delay_samples) + 2 * HALF_FILTER
        runs = []
        while self._made < end:
            runs += self._step(min(_STEP, end - self._made))
        return runs

    def _reach(self) -> tuple[int, int]:
        """How far before and after an output sample its inputs lie."""
        world = self._world
        delays = [world.lu_delay(self._made), world.radio.delay_samples, *world.tag_delays]
        before = int(max(delays)) + int(world.radio.echo_delay_samples)
        return before + _MARGIN, _MARGIN - int(min(delays))

    def _step(self, count: int = _STEP) -> list[tuple[int, np.ndarray]]:
        world, start = self._world, self._made  # read once: another thread may replace it
        channel, radio, begins = world.channel, world.radio, not start
        if radio.oversampled and isinstance(self._air, LinearAir):
            self._air, begins = OversampledAir(self._slots, world, self._sample_rate_hz), True
        noise = complex_normal(self._rng, (count + 2 * HALF_FILTER * begins, channel.fmt.antennas))
        noise *= np.sqrt(radio.sps * channel.scenario.noise_mw)
        samples = channel.rx_imbalance.apply(self._air.advance(world, start, start + count, noise))
        samples = self.gain * samples + radio.dc * np.exp(2j * np.pi * world.draws.dc_turns)
        if radio.adc_bits is not None:
            levels = 2 ** (radio.adc_bits - 1)
            parts = np.clip(np.round(samples.view(float) * levels), -levels, levels - 1)
            samples = (parts / levels).view(complex)
        self._made += count
        self._slots.forget((self._made - self._reach()[0]) // radio.sps)
        return self._drop(start, samples.astype(np.complex64))

    def _drop(self, start: int, samples: np.ndarray) -> list[tuple[int, np.ndarray]]:
        kept = np.ones(len(samples), bool)
        for first, count in self.radio.drops:
            kept[max(0, first - start) : max(0, first + count - start)] = False
        edges = [0, *(np.flatnonzero(np.diff(kept)) + 1).tolist(), len(kept)]
        runs = []
        for first, stop in pairwise(edges):
            if kept[first]:
                runs.append((self._missing * self.radio.time_stamps, samples[first:stop]))
            self._missing = 0 if kept[first] else self._missing + stop - first
        return runs
