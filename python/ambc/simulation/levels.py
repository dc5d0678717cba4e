"""The true power of each impairment, measured by making the same samples with it and without."""

from dataclasses import dataclass, replace

import numpy as np

from ambc.common.tape import Tape
from ambc.frame.symbols import random_data
from ambc.simulation.air import Air
from ambc.simulation.filters import HALF_FILTER
from ambc.simulation.reflectors import FrameTags
from ambc.simulation.world import World

_SLOTS = 4096  # at 125,000 a second, the narrow phase noise takes 200 independent values in them
_REACH = 4  # slots on each side, beyond which distortion's ringing has died away
_LEFT_OUT = {"delay_samples": 0, "tx_offset_hz": 0, "rx_offset_hz": 0, "interferer_dbm": None}
_SETTINGS = {
    "distortion_dbm": ("amplifier_dbc", "rx_amplifier_dbc"),
    "phase_noise_dbm": ("tx_phase_noise_dbc", "rx_phase_noise_dbc"),
    "motion_dbm": ("motion_db",),
}


@dataclass(frozen=True, eq=False)
class TrueLevels:
    """Powers during data slots at each antenna, (M,), behind its filter; -inf for what is off."""

    signal_dbm: np.ndarray
    """All that a linear radio receives in a still room: nearly all is self-interference."""
    noise_dbm: np.ndarray
    distortion_dbm: np.ndarray
    """Of the power amplifiers and the receiver's together: the part that no linear filter of tx
    explains. A receiver cannot tell the rest from the paths, and loses nothing to it."""
    phase_noise_dbm: np.ndarray
    motion_dbm: np.ndarray


def _not_linear(signal: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """The samples `signal`, less the best filter of the slots `sent` for each sample of a slot."""
    if not signal.any():
        return signal
    padded, slots = np.pad(sent, ((_REACH, _REACH), (0, 0))), signal.reshape(len(sent), -1)
    lagged = np.hstack([padded[lag : lag + len(sent)] for lag in range(2 * _REACH + 1)])
    basis = np.linalg.qr(np.hstack([lagged.real, lagged.imag]))[0]
    return (slots - basis @ (basis.T @ slots)).reshape(signal.shape)


def true_levels(world: World, sample_rate_hz: float, slot_mean: bool) -> TrueLevels:
    """Measure them on random data: in the mean of a slot's samples, or in one sample."""
    fmt, sps, rng = world.channel.fmt, world.radio.sps, np.random.default_rng(0)
    count = min(_SLOTS, 16 * _SLOTS // sps)
    data = random_data(replace(fmt, data_len=count), rng)
    slots, silence = (Tape((1 + fmt.antennas + fmt.tags,), complex) for _ in range(2))
    slots.append(np.column_stack([data.lu, data.ap, data.tags]))
    noise = world.noise(rng, count * sps + 2 * HALF_FILTER)

    def samples(sent: Tape, noise: np.ndarray, kept: tuple[str, ...] = ()) -> np.ndarray:
        off = {name: None for names in _SETTINGS.values() for name in names if name not in kept}
        radio = replace(world.radio, **_LEFT_OUT, **off)  # type: ignore[arg-type]
        changed = replace(world, radio=radio)
        return Air(sent, FrameTags(sent), changed, sample_rate_hz).advance(
            changed, 0, count * sps, noise
        )

    def dbm(signal: np.ndarray) -> np.ndarray:
        signal = signal.reshape(count, sps, -1).mean(1) if slot_mean else signal
        with np.errstate(divide="ignore"):
            return 10 * np.log10((abs(signal) ** 2).mean(0))

    clean = samples(slots, 0 * noise)
    added = {part: samples(slots, 0 * noise, kept) - clean for part, kept in _SETTINGS.items()}
    added["distortion_dbm"] = _not_linear(added["distortion_dbm"], data.ap)
    parts = {part: dbm(signal) for part, signal in added.items()}
    return TrueLevels(dbm(clean), dbm(samples(silence, noise)), **parts)
