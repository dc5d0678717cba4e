"""From everyone's slots to the output of the RX filters, for real radios in a room that moves.

    I/Q imbalance, TX filter, power amplifier, TX phase noise and offset, chain phase
        -> direct paths, echo, tags, moving paths; an interferer ->
    receiver's amplifier, chain phase, RX phase noise and offset, noise, RX filter

A *point* is one of the OVERSAMPLING steps in a sample. Signals are (chains, points), in single
precision, whose rounding lies 130 dB below the self-interference.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from weakref import WeakKeyDictionary

import numpy as np

from ambc import _kernel
from ambc.common.tape import Tape
from ambc.frame.constellations import CONSTELLATIONS
from ambc.simulation import filters
from ambc.simulation.air import World
from ambc.simulation.amplifiers import MEMORY, Amplifier, power_amplifier, receive_amplifier
from ambc.simulation.filters import HALF_FILTER, OVERSAMPLING, STRIDE, single
from ambc.simulation.interferer import Interferer
from ambc.simulation.motion import MovingPath
from ambc.simulation.oscillator import Oscillator
from ambc.simulation.phase_noise import Synthesiser
from ambc.simulation.reflectors import FrameTags, Reflectors, propagated
from ambc.simulation.waveforms import Ofdm

_CHAINS, _TX_PHASE, _RX_PHASE, _MOTION = range(4)  # what each generator is for
_INTERFERER = 6  # the clocks have those between
_LU = slice(0, 1)  # of the senders' columns
_REFERENCE_SLOTS = 2048  # of data, on which amplifiers are set; their level is then good to 0.2 dB
_REFERENCE_SAMPLES = 2**15  # the same for OFDM, whose rare peaks make most of the distortion


@lru_cache(maxsize=2)
def _typical_slots(lu_modulation: str, antennas: int, sps: int) -> Tape:
    """Data of the LU's and then the AP's, on which the amplifiers are set."""
    rng, slots = np.random.default_rng(0), Tape((1 + antennas,), np.complex64)
    count = min(_REFERENCE_SLOTS, 16 * _REFERENCE_SLOTS // sps)
    names = [lu_modulation] + ["qpsk"] * antennas
    slots.append(np.column_stack([rng.choice(CONSTELLATIONS[name], count) for name in names]))
    return slots


@lru_cache(maxsize=2)
def _typical_samples(antennas: int) -> Tape:
    """The same for senders of any waveform. OFDM stands for it, as most are nearly Gaussian."""
    samples = Tape((1 + antennas,), np.complex64)
    samples.append(Ofdm(1 + antennas, np.random.default_rng(0)).take(_REFERENCE_SAMPLES))
    return samples


def _shaped(
    world: World, slots: Tape, columns: slice, delay: float, start: int, stop: int
) -> np.ndarray:
    """Some senders' slots behind their I/Q imbalance and TX filters."""
    chains, bandwidth = world.channel.tx_imbalance.factors, world.radio.bandwidth
    return filters.shaped(slots, columns, chains, world.hold, bandwidth, delay, start, stop)


@dataclass(frozen=True, eq=False)
class Chains:
    """The analogue parts of the radios, set to one world's levels."""

    lu_amplifier: Amplifier
    ap_amplifier: Amplifier
    rx_amplifier: Amplifier
    tx_rotations: np.ndarray
    """The phase of each TX chain, the LU's first: (M + 1,)."""
    rx_rotations: np.ndarray
    """The same for the RX chains, (M, 1), times `scale`."""
    scale: float
    """Brings the self-interference near 1, so that its cube stays within single precision."""


_chains: WeakKeyDictionary[World, Chains] = WeakKeyDictionary()


def chains_of(world: World) -> Chains:
    """Set the amplifiers, once. Raises InputError for a level that their model cannot reach."""
    if world not in _chains:
        _chains[world] = _set_chains(world)
    return _chains[world]


def _set_chains(world: World) -> Chains:
    channel, radio, fmt = world.channel, world.radio, world.channel.fmt
    rotations = np.exp(2j * np.pi * world.draws.rng(_CHAINS).random((6, 1 + fmt.antennas)))
    tx_rotations, rx_rotations = (
        rotations[4:, 1:] if radio.chain_phases else np.ones((2, fmt.antennas))
    )
    tx_rotations = np.append(1, tx_rotations)
    scale = 1 / np.sqrt((abs(channel.theta) ** 2).sum(1).max() + channel.scenario.noise_mw)

    def reference(columns: slice) -> np.ndarray:
        if world.sampled:
            data = _typical_samples(fmt.antennas)
        else:
            data = _typical_slots(fmt.lu_modulation, fmt.antennas, radio.sps)
        return _shaped(world, data, columns, 0, 0, OVERSAMPLING * world.hold * data.end)

    def transmitter(columns: slice) -> Amplifier:
        if radio.amplifier_dbc is None:
            return lambda signal: signal[:, MEMORY:]
        model, level_dbc = radio.amplifier_model, radio.amplifier_dbc
        return power_amplifier(model, level_dbc, reference(columns), rotations[:4, columns])

    def receiver() -> Amplifier:
        if radio.rx_amplifier_dbc is None:
            return lambda signal: signal
        sent = reference(slice(None))
        late = np.roll(sent[1:], round(OVERSAMPLING * radio.echo_delay_samples), 1)
        paths = np.hstack([channel.direct * tx_rotations, world.echo * tx_rotations[1:]])
        field = _kernel.mix(scale * paths, [sent, late])
        return receive_amplifier(radio.rx_amplifier_dbc, field)

    lu, ap = transmitter(_LU), transmitter(slice(1, None))
    return Chains(lu, ap, receiver(), tx_rotations, scale * rx_rotations[:, None], scale)


class OversampledAir:
    """Works above the sample rate, so that distortion does not alias.

    The synthesisers' offsets act from the sample `origin` on. Without `tags`, the channel's
    own tags send their slots.
    """

    def __init__(
        self,
        slots: Tape,
        world: World,
        sample_rate_hz: float,
        origin: int = 0,
        tags: Reflectors | None = None,
    ) -> None:
        self._tags = tags or FrameTags(slots)
        self._slots, self._rate_hz = slots, OVERSAMPLING * sample_rate_hz
        self._tx_synthesiser = Synthesiser(world.draws.rng(_TX_PHASE), self._rate_hz)
        self._rx_synthesiser = Synthesiser(world.draws.rng(_RX_PHASE), self._rate_hz)
        self._tx_oscillator = Oscillator(OVERSAMPLING * origin)
        self._rx_oscillator = Oscillator(OVERSAMPLING * origin)
        self._interferer: Interferer | None = None
        self._moving: list[MovingPath] = []
        self._tail = np.zeros((world.channel.fmt.antennas, 0), complex)

    def advance(self, world: World, start: int, stop: int, noise: np.ndarray) -> np.ndarray:
        """As `LinearAir.advance`."""
        radio, chains = world.radio, chains_of(world)
        last = OVERSAMPLING * (stop + HALF_FILTER)
        first = last - OVERSAMPLING * len(noise)
        field = chains.rx_amplifier(self._field(world, first, last, world.clocks.lu_delay(start)))
        if radio.rx_phase_noise_dbc is not None:
            level_dbc = radio.rx_phase_noise_dbc
            _kernel.rotate(field, self._rx_synthesiser.phase_rad(radio, level_dbc, first, last))
        self._rx_oscillator.rotate(field, -radio.rx_offset_hz / self._rate_hz, last)
        # Noise is too weak to distort, and rotates into itself. One point a sample gives the
        # same behind the filter as all would.
        for points, own in zip(field, single(noise).T, strict=True):
            points[::OVERSAMPLING] += OVERSAMPLING * chains.scale * own
        field = np.concatenate([single(chains.scale * self._tail), field], 1)
        self._tail = field[:, -2 * OVERSAMPLING * HALF_FILTER :].astype(complex) / chains.scale
        return filters.decimated(field, radio.bandwidth, world.antenna_delays[1], 1 / chains.scale)

    def _lu(self, world: World, start: int, stop: int, delay: float) -> np.ndarray:
        sent = _shaped(world, self._slots, _LU, delay, start - MEMORY, stop)
        radiated = chains_of(world).lu_amplifier(sent)
        if step_rad := 2 * np.pi * world.clocks.lu_offset / (OVERSAMPLING * world.radio.sps):
            _kernel.sweep(radiated, step_rad * np.arange(start, stop + STRIDE, STRIDE))
        return radiated

    def _ap(self, world: World, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """What the AP radiates, and the same as late as the echo."""
        radio, own = world.radio, slice(1, 1 + world.channel.fmt.antennas)
        before, after = filters.echo_reach(radio.echo_delay_samples)
        first, last = start - before, stop + after
        sent = _shaped(world, self._slots, own, radio.delay_samples, first - MEMORY, last)
        radiated = chains_of(world).ap_amplifier(sent)
        if radio.tx_phase_noise_dbc is not None:
            level_dbc = radio.tx_phase_noise_dbc
            _kernel.rotate(radiated, self._tx_synthesiser.phase_rad(radio, level_dbc, first, last))
        self._tx_oscillator.rotate(radiated, radio.tx_offset_hz / self._rate_hz, last)
        return filters.with_echo(radiated, radio.echo_delay_samples)

    def at_tags(self, world: World, start: int, stop: int) -> np.ndarray:
        """The AP's field at each tag in these samples, (n, K)."""
        radiated, _ = self._ap(world, OVERSAMPLING * start, OVERSAMPLING * stop)
        paths = (world.channel.to_tags * chains_of(world).tx_rotations)[:, 1:]
        return (paths @ radiated[:, ::OVERSAMPLING]).T

    def _moved(self, world: World, ap: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each moving path: its gains to the antennas, (M, 1), and its signal, (1, points)."""
        radio, found = world.radio, []
        if radio.motion_db is None:
            return []
        each = np.broadcast(radio.motion_db, radio.doppler_hz, radio.doppler_sway, radio.sway_hz)
        for number, (gain_db, doppler_hz, sway, sway_hz) in enumerate(each):
            if number == len(self._moving):
                self._moving.append(MovingPath(len(ap), world.draws.rng(_MOTION, number)))
            path = self._moving[number]
            signal = _kernel.mix(path.towards[None], [ap])
            path.rotate(signal, doppler_hz / self._rate_hz, sway, sway_hz / self._rate_hz)
            gain = np.sqrt(world.channel.scenario.power_mw * 10 ** (gain_db / 10))
            found.append((gain * path.back[:, None], signal))
        return found

    def _interfering(self, world: World, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """As `_moved`, for the interferer."""
        radio = world.radio
        if radio.interferer_dbm is None:
            return []
        if self._interferer is None:
            rng = partial(world.draws.rng, _INTERFERER)
            self._interferer = Interferer(world.channel.fmt.antennas, rng, self._rate_hz)
        gains, signal = self._interferer.advance(radio, radio.interferer_dbm, count)
        return [(gains, single(signal[None]))]

    def _field(self, world: World, start: int, stop: int, lu_delay: float) -> np.ndarray:
        """The signal at the antennas, times `Chains.rx_rotations`."""
        chains, (before, after) = chains_of(world), self._tags.reach
        first, last = start - before, stop + after
        ap, late = self._ap(world, first, last)
        lu, rotations = self._lu(world, first, last, lu_delay), chains.tx_rotations
        reflected, from_tags = self._tags.reflect(world, [lu, ap], rotations, start, stop)
        lu, ap, late = (part[:, before : stop - first] for part in (lu, ap, late))
        others = self._moved(world, ap) + self._interfering(world, stop - start)
        signals = [lu, ap, reflected, late, *(signal for _, signal in others)]

        def paths_at(point: int) -> np.ndarray:
            direct, _ = world.drifted(point // OVERSAMPLING)
            paths = [direct * rotations, from_tags(point), world.echo * rotations[1:]]
            return chains.rx_rotations * np.concatenate(paths + [gains for gains, _ in others], 1)

        return propagated(world, paths_at, signals, start, stop)
