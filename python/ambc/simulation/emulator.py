"""The stream of samples that the AP's radio delivers: the air, then its baseband."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.tape import Tape
from ambc.frame.format import check_sps
from ambc.frame.training import Symbols
from ambc.simulation.air import Air
from ambc.simulation.baseband import Baseband
from ambc.simulation.chains import chains_of
from ambc.simulation.channel import Channel
from ambc.simulation.clocks import Timing
from ambc.simulation.filters import HALF_FILTER, OVERSAMPLING
from ambc.simulation.levels import TrueLevels, true_levels
from ambc.simulation.radio import Radio
from ambc.simulation.reflectors import FrameTags, Reflectors
from ambc.simulation.switches import Trace
from ambc.simulation.world import Draws, World

_STEP = 4096  # samples made at a time; fixed, so that how input is cut changes nothing
_MARGIN = 2 * HALF_FILTER + 8  # samples: both filters, an amplifier's memory and fractional delays


class Emulator:
    """The radios and the air, whatever is sent. Subclasses append that to `_slots`.

    An item of `slots` begins with the LU's value and the AP's, and lasts `World.hold` samples.
    """

    def __init__(
        self,
        world: World,
        slots: Tape,
        tags: Reflectors,
        rng: np.random.Generator,
        sample_rate_hz: float,
    ) -> None:
        channel, radio = world.channel, world.radio
        self._sample_rate_hz = checks.positive("sample_rate_hz", sample_rate_hz)
        self._world = self._checked(world)
        self._rng, self._slots = rng, slots
        self._margins = [_MARGIN + math.ceil(points / OVERSAMPLING) for points in tags.reach]
        self._air = Air(slots, tags, world, self._sample_rate_hz)
        self._made = 0
        self._missing = 0
        power = (abs(channel.theta) ** 2).sum(1).max() + radio.sps * channel.noise_var
        gain = float(10 ** (-radio.headroom_db / 20) / np.sqrt(power / 2))
        self._baseband = Baseband(self._world, gain, self._sample_rate_hz)

    def _checked(self, world: World) -> World:
        world.radio.check(world.channel.fmt, self._sample_rate_hz)
        chains_of(world)
        return world

    @property
    def gain(self) -> float:
        """From the channel's amplitudes to the output's, without the gain control's step."""
        return self._baseband.gain * self.radio.full_scale

    @gain.setter
    def gain(self, gain: float) -> None:
        self._baseband.gain = gain / self.radio.full_scale

    @property
    def radio(self) -> Radio:
        """The settings of the next samples."""
        return self._world.radio

    @radio.setter
    def radio(self, radio: Radio) -> None:
        if radio.sps != self.radio.sps:
            raise InputError(f"sps is {radio.sps}, but must stay {self.radio.sps} while it runs")
        self._world = self._checked(replace(self._world, radio=radio))

    def _lu_sends(self, count: int) -> np.ndarray:
        """Whether the LU is on during each of the next `count` items."""
        world = self._world
        frame_len = world.channel.fmt.frame_len * world.radio.sps // world.hold
        return world.clocks.lu_sends((self._slots.end + np.arange(count)) // frame_len)

    def _advance(self) -> list[tuple[int, np.ndarray]]:
        """Make every step whose inputs have all come."""
        runs = []
        while self._made + _STEP + self._reach()[1] <= self._slots.end * self._world.hold:
            runs += self._step()
        return runs

    def finish(self) -> list[tuple[int, np.ndarray]]:
        """The samples that hold the last of what was sent, after which everyone is silent."""
        end = self._slots.end * self._world.hold + int(self.radio.delay_samples) + 2 * HALF_FILTER
        end += math.ceil(np.max(self.radio.antenna_delay_samples))
        runs = []
        while self._made < end:
            runs += self._step(min(_STEP, end - self._made))
        return runs

    def _reach(self) -> tuple[int, int]:
        """How far before and after an output sample its inputs lie."""
        world = self._world
        radio, clocks = world.radio, world.clocks
        tags = (radio.delay_samples + radio.sps * slots for slots in clocks.tag_reach)
        delays = [clocks.lu_delay(self._made), radio.delay_samples, *tags]
        before = int(max(delays)) + int(radio.echo_delay_samples)
        earlier, later = self._margins
        return before + earlier, later - int(min(delays))

    def _step(self, count: int = _STEP) -> list[tuple[int, np.ndarray]]:
        world, start = self._world, self._made  # read once: another thread may replace it
        noise = world.noise(self._rng, count if start else count + 2 * HALF_FILTER)
        filtered = self._air.advance(world, start, start + count, noise)
        self._made += count
        self._slots.forget((self._made - self._reach()[0]) // world.hold)
        return self._drop(start, self._baseband.advance(world, filtered))

    def _drop(self, start: int, samples: np.ndarray) -> list[tuple[int, np.ndarray]]:
        if not (self.radio.drops or self._missing):
            return [(0, samples)]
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


class RadioEmulator(Emulator):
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
        world = World(channel, radio, Draws.draw(channel, rng))
        slots = Tape((1 + fmt.antennas + fmt.tags,), np.complex64)
        super().__init__(world, slots, FrameTags(slots), rng, sample_rate_hz)

    @property
    def channel(self) -> Channel:
        """The channel of the next samples."""
        return self._world.channel

    @channel.setter
    def channel(self, channel: Channel) -> None:
        self._world = self._checked(replace(self._world, channel=channel))

    def true_levels(self, slot_mean: bool = True) -> TrueLevels:
        """The power of the noise and of each impairment, in a slot's mean or in one sample."""
        return true_levels(self._world, self._sample_rate_hz, slot_mean)

    def timing(self, frames: ArrayLike) -> Timing:
        """Each sender's true start and clock in the frames with these numbers, and who took part.

        It is what the present settings give. A tag with a `trace` does not follow it.
        """
        numbers = np.asarray(frames)
        if numbers.ndim != 1 or (
            numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0)
        ):
            raise InputError("frames must be a list of frames' numbers, such as range(10)")
        world = self._world
        return world.clocks.timing(numbers.astype(np.int64), world.channel.scenario.lu_on)

    def trace(self, tag: int, times_slots: ArrayLike, states: ArrayLike) -> None:
        """Let a tag take `states[i]` from `times_slots[i]` on, in place of its slots in `push`.

        Times are in the AP's slots from the first one's start, as `at_tags` shows them.
        """
        world = self._world
        tag = checks.integer("tag", tag, 0, world.channel.fmt.tags - 1)
        traces = {**world.traces, tag: Trace.checked(times_slots, states)}
        self._world = self._checked(replace(world, traces=traces))

    def at_tags(self, ap: ArrayLike) -> np.ndarray:
        """The field that the AP's slots, (..., M), make at each tag: (samples, K), in sqrt(mW).

        Sample n lies (n + 1/2) / sps slots after the first slot's start. Nothing is pushed.
        """
        fmt, sps, sent = self.channel.fmt, self.radio.sps, np.asarray(ap)
        if sent.shape[-1:] != (fmt.antennas,) or not sent.size:
            raise InputError(f"ap has shape {sent.shape}, but must be (slots, {fmt.antennas})")
        slots = Tape(self._slots.item_shape, np.complex64)
        slots.append(np.pad(sent.reshape(-1, fmt.antennas), ((0, 0), (1, fmt.tags))))
        world = replace(self._world, radio=replace(self.radio, delay_samples=0))
        air = Air(slots, FrameTags(slots), world, self._sample_rate_hz)
        cuts = [*range(0, slots.end * sps, _STEP), slots.end * sps]
        return np.concatenate([air.at_tags(world, *step) for step in pairwise(cuts)])

    def push(self, sent: Symbols) -> list[tuple[int, np.ndarray]]:
        """Send slots of any shape. Returns runs of (samples dropped before it, (n, M) samples)."""
        fmt = self.channel.fmt
        lu = sent.lu.reshape(-1) * self._lu_sends(sent.lu.size)
        parts = lu[:, None], sent.ap.reshape(-1, fmt.antennas)
        self._slots.append(
            np.concatenate([*parts, sent.tags.reshape(-1, fmt.tags)], 1, dtype=np.complex64)
        )
        return self._advance()
