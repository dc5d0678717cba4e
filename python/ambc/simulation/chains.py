"""The radios' TX and RX chains: their filters and phases, and amplifiers set to the wanted levels.

Signals are (chains, points), as in the air.
"""

from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from ambc import _kernel
from ambc.common.tape import Tape
from ambc.frame.constellations import CONSTELLATIONS
from ambc.simulation import filters
from ambc.simulation.amplifiers import MEMORY, Amplifier, power_amplifier, receive_amplifier
from ambc.simulation.filters import OVERSAMPLING
from ambc.simulation.seeds import Purpose
from ambc.simulation.waveforms import Ofdm
from ambc.simulation.world import World

LU = slice(0, 1)
"""Its column among the senders'. The AP's follow."""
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


def transmitted(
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
    rotations = np.exp(2j * np.pi * world.draws.rng(Purpose.CHAINS).random((6, 1 + fmt.antennas)))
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
        return transmitted(world, data, columns, 0, 0, OVERSAMPLING * world.hold * data.end)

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

    lu, ap = transmitter(LU), transmitter(slice(1, None))
    return Chains(lu, ap, receiver(), tx_rotations, scale * rx_rotations[:, None], scale)
