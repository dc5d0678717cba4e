"""From everyone's slots to the output of the RX filters, whatever the radios and the room.

    I/Q imbalance, TX filter, power amplifier, TX phase noise and offset, chain phase
        -> direct paths, echo, tags, moving paths; an interferer ->
    receiver's amplifier, chain phase, RX phase noise and offset, noise, RX filter

A *point* is one of the OVERSAMPLING steps in a sample. Signals are (chains, points), in single
precision, whose rounding lies 130 dB below the self-interference.
"""

from functools import partial

import numpy as np

from ambc import _kernel
from ambc.common.tape import Tape
from ambc.simulation import filters
from ambc.simulation.amplifiers import MEMORY
from ambc.simulation.chains import LU, chains_of, transmitted
from ambc.simulation.filters import HALF_FILTER, OVERSAMPLING, STRIDE, single
from ambc.simulation.interferer import Interferer
from ambc.simulation.motion import MovingPath
from ambc.simulation.oscillator import Oscillator
from ambc.simulation.phase_noise import Synthesiser
from ambc.simulation.reflectors import Reflectors, propagated
from ambc.simulation.seeds import Purpose
from ambc.simulation.world import World


class Air:
    """Works above the sample rate, so that neither distortion nor a tag's switching aliases."""

    def __init__(self, slots: Tape, tags: Reflectors, world: World, sample_rate_hz: float) -> None:
        self._slots, self._tags, self._rate_hz = slots, tags, OVERSAMPLING * sample_rate_hz
        self._tx_synthesiser = Synthesiser(world.draws.rng(Purpose.TX_PHASE), self._rate_hz)
        self._rx_synthesiser = Synthesiser(world.draws.rng(Purpose.RX_PHASE), self._rate_hz)
        self._tx_oscillator, self._rx_oscillator = Oscillator(), Oscillator()
        self._interferer: Interferer | None = None
        self._moving: list[MovingPath] = []
        self._tail = np.zeros((world.channel.fmt.antennas, 0), complex)

    def advance(self, world: World, start: int, stop: int, noise: np.ndarray) -> np.ndarray:
        """Samples from `start` up to `stop`, (n, M).

        `noise` is that at the antennas, as far as the filter reaches and no earlier call has.
        """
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
        sent = transmitted(world, self._slots, LU, delay, start - MEMORY, stop)
        radiated = chains_of(world).lu_amplifier(sent)
        if step_rad := 2 * np.pi * world.clocks.lu_offset / (OVERSAMPLING * world.radio.sps):
            _kernel.sweep(radiated, step_rad * np.arange(start, stop + STRIDE, STRIDE))
        return radiated

    def _ap(self, world: World, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """What the AP radiates, and the same as late as the echo."""
        radio, own = world.radio, slice(1, 1 + world.channel.fmt.antennas)
        before, after = filters.echo_reach(radio.echo_delay_samples)
        first, last = start - before, stop + after
        sent = transmitted(world, self._slots, own, radio.delay_samples, first - MEMORY, last)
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
                self._moving.append(MovingPath(len(ap), world.draws.rng(Purpose.MOTION, number)))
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
            rng = partial(world.draws.rng, Purpose.INTERFERER)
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
