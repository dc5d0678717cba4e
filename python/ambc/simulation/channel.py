"""Flat channels drawn from a scenario, applied by the physical equations.

    x~ = mu_T x + nu_T x*      y = (A_0 + sum_k t_k A_k) x~ + w      y~ = mu_R y + nu_R y*

The signal never passes through the linear form, so it is an independent check on the estimators.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ambc import _kernel
from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.memory import complex_arrays
from ambc.frame.format import FrameFormat, check_format
from ambc.frame.linear import mirror, plain_terms, unfold
from ambc.frame.physical import Imbalance
from ambc.frame.symbols import random_data, with_training
from ambc.frame.training import Symbols
from ambc.simulation.scenario import Scenario


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], variance: float = 1
) -> np.ndarray:
    """Circular Gaussian values."""
    parts = rng.standard_normal((*shape, 2))
    parts *= math.sqrt(variance / 2)
    return parts.view(complex)[..., 0]


def nakagami(rng: np.random.Generator, m: float, shape: tuple[int, ...]) -> np.ndarray:
    """Fading of unit mean power, with uniform phases."""
    return np.sqrt(rng.gamma(m, 1 / m, shape)) * np.exp(2j * np.pi * rng.random(shape))


def paths_to_tags(
    scenario: Scenario, gain: np.ndarray, fading: np.ndarray, lu_fading: np.ndarray
) -> np.ndarray:
    """As `Channel.to_tags`, for tags with this path gain from the AP."""
    lu = np.sqrt(scenario.lu_power_mw * scenario.path_gain(scenario.lu_tag_distance_m))
    ap = np.sqrt(scenario.power_mw * gain)
    return np.concatenate([(lu * lu_fading)[..., None], ap[..., None] * fading], -1)


def paths_from_tags(scenario: Scenario, gain: np.ndarray, fading: np.ndarray) -> np.ndarray:
    """As `Channel.from_tags`, for tags with this path gain to the AP."""
    return (np.sqrt(gain) * np.asarray(scenario.reflection))[..., None] * fading


@dataclass(frozen=True, eq=False)
class Fading:
    """A channel's random part, free of powers and distances so that those can change under it."""

    lu: np.ndarray
    """LU to AP, (..., M)."""
    leak: np.ndarray
    """AP to AP, (..., M, M)."""
    tags: np.ndarray
    """Tag to AP and back, (..., K, M)."""
    lu_tags: np.ndarray
    """LU to tag, (..., K)."""
    tx_chains: np.ndarray
    """Uniform draws behind each chain's gain and phase, (..., 2, M + 1)."""
    rx_chains: np.ndarray
    """(..., 2, M)"""
    number: np.ndarray
    """Which of the scenario's own paths each channel has, if there are any, (...)."""

    def __getitem__(self, index: int | np.ndarray) -> "Fading":
        return Fading(*(getattr(self, field.name)[index] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel, or a batch of them along the leading axes of `fading`."""

    fmt: FrameFormat
    scenario: Scenario
    fading: Fading

    def __post_init__(self) -> None:
        self.scenario.check(check_format(self.fmt))
        if not isinstance(self.fading, Fading):
            raise InputError(
                f"fading is a {type(self.fading).__name__}, but must be that of a drawn channel; "
                "paths of your own go to draw_channel in Scenario(paths=...)"
            )
        m, k, batch = self.fmt.antennas, self.fmt.tags, np.shape(self.fading.number)
        shapes = (m,), (m, m), (k, m), (k,), (2, m + 1), (2, m), ()
        for part, shape in zip(fields(Fading), shapes, strict=True):
            if (given := np.shape(getattr(self.fading, part.name))) != batch + shape:
                raise InputError(
                    f"fading.{part.name} has shape {given}, but {m} antennas and {k} tags need "
                    f"{batch + shape}"
                )

    @cached_property
    def _own(self) -> dict[str, np.ndarray]:
        """The paths that the user gave in place of drawn ones."""
        paths = self.scenario.paths
        return paths.take(self.fading.number) if paths else {}

    def _with_own(self, paths: np.ndarray, from_lu: str, from_ap: str) -> np.ndarray:
        """`paths` from each transmitter, (..., M + 1), with those that the user gave put in."""
        if from_lu in self._own:
            paths[..., 0] = np.sqrt(self.scenario.lu_power_mw) * self._own[from_lu]
        if from_ap in self._own:
            paths[..., 1:] = np.sqrt(self.scenario.power_mw) * self._own[from_ap]
        return paths

    def _imbalance(self, draws: np.ndarray, gain: float, phase_rad: float | None) -> Imbalance:
        if not self.scenario.per_chain:
            draws = np.broadcast_to(draws[..., :1], draws.shape)
        gains = gain * (1 + self.scenario.gain_spread * (2 * draws[..., 0, :] - 1))
        if phase_rad is None:
            return Imbalance(gains, self.scenario.max_phase_rad * draws[..., 1, :])
        return Imbalance(gains, np.full_like(gains, phase_rad))

    @cached_property
    def tx_imbalance(self) -> Imbalance:
        """The LU's chain, then the AP's M transmit chains."""
        scenario = self.scenario
        return self._imbalance(self.fading.tx_chains, scenario.tx_gain, scenario.tx_phase_rad)

    @cached_property
    def rx_imbalance(self) -> Imbalance:
        """The AP's M receive chains."""
        scenario = self.scenario
        return self._imbalance(self.fading.rx_chains, scenario.rx_gain, scenario.rx_phase_rad)

    @property
    def input_noise_var(self) -> float:
        """The variance of the circular noise that enters each receive chain."""
        return self.scenario.noise_mw

    @cached_property
    def direct(self) -> np.ndarray:
        """A_0 = [h Q] with the transmit powers, (..., M, M + 1)."""
        scenario, fading = self.scenario, self.fading
        lu = np.sqrt(scenario.lu_power_mw * scenario.path_gain(scenario.lu_distance_m))
        leak = np.sqrt(scenario.power_mw * scenario.leak_gain)
        drawn = np.concatenate([lu * fading.lu[..., None], leak * fading.leak], -1)
        return self._with_own(drawn, "lu", "leak")

    @cached_property
    def to_tags(self) -> np.ndarray:
        """From each transmitter to each tag, with the transmit powers, (..., K, M + 1)."""
        gain = self.scenario.path_gain(self.scenario.tag_distance_m)
        drawn = paths_to_tags(self.scenario, gain, self.fading.tags, self.fading.lu_tags)
        return self._with_own(drawn, "lu_tags", "tags")

    @cached_property
    def from_tags(self) -> np.ndarray:
        """From each tag to each antenna, with its reflection coefficient, (..., K, M)."""
        if "from_tags" in self._own:
            return paths_from_tags(self.scenario, np.ones(()), self._own["from_tags"])
        gain = self.scenario.path_gain(self.scenario.tag_distance_m)
        return paths_from_tags(self.scenario, gain, self.fading.tags)

    def reflections(self, states: np.ndarray) -> np.ndarray:
        """What tags really reflect when told to take `states`, (..., K)."""
        if self.scenario.tag_skew:
            states = states + np.asarray(self.scenario.tag_skew) * states.conj()
        return (1 + states) / 2 if self.scenario.on_off else states

    def apply(self, sent: Symbols, rng: np.random.Generator | None = None) -> np.ndarray:
        """What the AP receives, (..., slots, M). `rng` draws the noise; None leaves it out."""
        arrays = [sent.lu[..., None], sent.ap, self.reflections(sent.tags)]
        *batch, slots = np.broadcast_shapes(
            (*self.direct.shape[:-2], 1), *(x.shape[:-1] for x in arrays)
        )
        frames, antennas = math.prod(batch), self.fmt.antennas
        arrays = [np.broadcast_to(x, (*x.shape[:-2], slots, x.shape[-1])) for x in arrays]
        arrays += [self.tx_imbalance.factors, self.rx_imbalance.factors]
        arrays += [self.direct, self.to_tags, self.from_tags]
        flat = (
            np.broadcast_to(x, (*batch, *x.shape[-2:])).reshape(frames, *x.shape[-2:])
            for x in arrays
        )
        (rx,) = complex_arrays((frames, slots, antennas))
        if rng is None:
            rx[...] = 0
        else:
            rng.standard_normal(out=rx.view(float))
        _kernel.propagate_slots(*flat, deviation=math.sqrt(self.scenario.noise_mw / 2), rx=rx)
        return rx.reshape(*batch, slots, antennas)

    @cached_property
    def noise_var(self) -> np.ndarray:
        """The noise variance after the receive chains, averaged over the antennas, (...)."""
        chains = self.rx_imbalance
        return self.scenario.noise_mw * (abs(chains.mu) ** 2 + abs(chains.nu) ** 2).mean(-1)

    @cached_property
    def theta(self) -> np.ndarray:
        """The true matrix of the linear form, (..., M, P)."""
        fmt, tx, rx = self.fmt, self.tx_imbalance, self.rx_imbalance
        tags = np.einsum("...km,...ki->...mki", self.from_tags, self.to_tags)
        paths = np.zeros((*self.direct.shape[:-1], fmt.columns), complex)
        terms = unfold(fmt, paths)[..., 0, :]
        terms[..., 0, :] = self.direct
        if self.scenario.on_off:
            tags = tags / 2
            terms[..., 0, :] += tags.sum(-2)
        plain = plain_terms(fmt)[1:]
        terms[..., plain, :] = tags
        conjugate = plain if fmt.binary_tags else plain + 1
        terms[..., conjugate, :] += np.asarray(self.scenario.tag_skew)[..., None] * tags
        unfold(fmt, paths)[..., 1, :] = terms * tx.nu[..., None, None, :]
        terms *= tx.mu[..., None, None, :]
        return rx.mu[..., None] * paths + rx.nu[..., None] * mirror(fmt, paths)

    def squared_error(self, theta: np.ndarray) -> np.ndarray:
        """sum |theta - true theta|^2 / power in mW, (...). Its mean over channels is the MSE."""
        return (np.abs(theta - self.theta) ** 2).sum((-2, -1)) / self.scenario.power_mw


def draw_channel(
    fmt: FrameFormat, scenario: Scenario, rng: np.random.Generator, count: int | None = None
) -> Channel:
    """Draw one channel, or `count` independent ones. They take the scenario's `paths` in turn."""
    batch = () if count is None else (checks.integer("count", count),)
    antennas, tags, m = check_format(fmt).antennas, fmt.tags, scenario.nakagami_m
    fading = Fading(
        lu=nakagami(rng, m, (*batch, antennas)),
        leak=complex_normal(rng, (*batch, antennas, antennas)),
        tags=nakagami(rng, m, (*batch, tags, antennas)),
        lu_tags=nakagami(rng, m, (*batch, tags)),
        tx_chains=rng.random((*batch, 2, antennas + 1)),
        rx_chains=rng.random((*batch, 2, antennas)),
        number=np.zeros((), int) if count is None else np.arange(count),
    )
    return Channel(fmt, scenario, fading)


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated frames with the truth behind them."""

    rx: np.ndarray
    """What the AP received, (frames, frame_len, M)."""
    tx: np.ndarray
    """What it sent, training included, (frames, frame_len, M)."""
    data: Symbols
    """Everyone's data symbols, without the training."""
    channel: Channel


def simulate(
    fmt: FrameFormat, scenario: Scenario, rng: np.random.Generator, frames: int
) -> Simulation:
    """Send `frames` frames of random data, each through its own channel."""
    channel = draw_channel(fmt, scenario, rng, checks.integer("frames", frames))
    data = random_data(fmt, rng, frames)
    sent = with_training(fmt, data)
    return Simulation(channel.apply(sent, rng), sent.ap, data, channel)
