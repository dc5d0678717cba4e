"""The canceller: an adaptive model of all that the AP hears of itself.

    rx = leak(tx) + DC + the receivers' distortion + everything else

The leak is a widely linear filter on `terms`, which are products of the transmitted slots, so it
covers the images and the transmitters' amplifiers too: a memory polynomial, as in L. Anttila et
al., "Cancellation of power amplifier induced nonlinear self-interference in full-duplex
transceivers", 2013. It is fitted by least squares. Everything else is noise to that fit, so the
canceller adapts on the error that is left once the senders are decoded and taken out.

Signals are (slots, outputs), with a slot's samples side by side, each for M antennas. They have
about unit power, and are zero in the slots that are not used.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ambc import _kernel
from ambc.reader.cancel.amplifiers import Amplifiers, distortion_of
from ambc.reader.cancel.chains import cube, energy_of, mirrored
from ambc.reader.cancel.leak import LeakFilter

MEMORY = 0.9
"""Of the evidence on the receivers' amplifiers and on the images, from one update to the next."""
TESTED_SLOTS = 1500
"""Enough to see distortion that is a twentieth of the noise."""
DISTORTION_SIGMAS = 5.0
"""How far it must stand out from chance. A false alarm costs only time."""
AMPLIFIER_SAMPLES = 8000
"""Of an update, for the receivers' amplifiers: one gain each needs no more."""
TELLING_SLOTS = 20_000
"""Terms that take longer to stand out hold a hundredth of the noise in all, and are not worth their
time in a stream."""
_KEPT_BYTES = 2**24
_RIDGE = 1e-6  # keeps slots that repeat each other solvable


@dataclass(frozen=True, eq=False)
class Evidence:
    """What an update adapts on. The signals lie ahead of the receivers' images."""

    error: np.ndarray
    arrived: np.ndarray
    """rx without DC and noise, whose cube would hold the error that it is fitted to."""
    fitted_slots: int | None = None
    """The leading slots on which the receivers' amplifiers are fitted, if not all."""
    absorbed: Callable[[np.ndarray], np.ndarray | float] = lambda signal: 0.0
    """Gives the part of a signal in those slots that the receiver's own fit would take up."""
    least_remainder: float = 0.0
    """The share of a cube that must not be linear in what was sent, for its gain to be fitted."""


def _masked(signals: np.ndarray, used: np.ndarray) -> np.ndarray:
    """`signals`, (..., slots, outputs), with the slots that are not `used` set to zero in place."""
    signals[..., ~used, :] = 0
    return signals


@dataclass(frozen=True, eq=False)
class Sent:
    """What the AP sent in some slots."""

    slots: np.ndarray
    """(n + 2 margin, streams), at unit power."""
    used: np.ndarray
    """(n,): the slots that are fitted."""


@dataclass(frozen=True, eq=False)
class Model:
    """What a canceller is made of. Only this differs between held slots and other waveforms."""

    linear: np.ndarray
    """The leak's terms, the nearest lags first."""
    distortion: np.ndarray
    """Those for the transmitters' amplifiers. They join once they explain something, so a linear
    radio never pays for them."""
    orthogonal: bool
    """Whether those are orthogonal to each other, so that each can be tested alone."""
    margin: int
    near_lags: int = 3
    """Those that hold most of the leak."""
    cubes: Callable[[np.ndarray], np.ndarray] | None = lambda arrived: cube(arrived)[None]
    """From (samples, M) to a receiver's third-order terms, (lags, samples, M), if it has any."""
    cube_lags: int = 1

    @property
    def near(self) -> np.ndarray:
        """The leading terms, those of the `near_lags`."""
        return self.linear[: self.near_lags * np.argmax(self.linear[:, 3] != 0)]


class AdaptiveCanceller:
    """Holds the leak's filter and the receivers' amplifiers."""

    def __init__(
        self, model: Model, sent: Sent, rx: np.ndarray, antennas: int, threads: int = 1
    ) -> None:
        """Fit the linear terms to `rx`, with everything else as noise."""
        # Once glibc has freed a block this large, it keeps an update's arrays for the next update.
        # Mapping them anew takes a third of its time.
        np.empty(_KEPT_BYTES, np.uint8)
        self.model, self._unused = model, model.distortion
        self.first = sent
        """What it was first fitted on."""
        self.leak = LeakFilter(
            model.linear, model.margin, sent.slots, sent.used, rx.shape[1], threads
        )
        self.first_explained = self.leak.refit(sent.slots, rx)
        """The power of each output that this fit has explained."""
        self.amplifiers = Amplifiers(antennas, model.cube_lags)
        self.rx_images = np.zeros(antennas, complex)
        """The receivers' image ratios, where they are known. The amplifiers lie ahead of them."""
        self.noise_var = np.zeros(rx.shape[1])
        """The error's, for each output, in the last update."""

    @property
    def distorts(self) -> bool:
        """Whether any amplifier's distortion stands out from chance."""
        return bool(self.amplifiers.gains.any() or self.leak.kept[len(self.model.linear) :].any())

    def _cubes(self, arrived: np.ndarray) -> np.ndarray:
        assert self.model.cubes is not None
        cubes = self.model.cubes(arrived.reshape(-1, len(self.rx_images)))
        return cubes.reshape(-1, *arrived.shape)

    def _behind_receivers(self, signal: np.ndarray) -> np.ndarray:
        return mirrored(signal, np.tile(self.rx_images, signal.shape[1] // len(self.rx_images)))

    def residual(self, leak: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """`rx` less the `leak` that the filter predicts, and what the receivers make of that."""
        residual = rx - leak
        if self.amplifiers.gains.any():
            residual -= distortion_of(self._cubes(leak - self.leak.dc), self.amplifiers.gains)
        return residual

    def adapt(self, sent: Sent, evidence: Evidence, afresh: bool) -> float:
        """Update: `afresh` in the first slots, or else in new ones.

        Returns how far the model has moved: `afresh`, as a share of the error, and else beyond
        chance, from 0 to 1.
        """
        leak, slots, error, explained = self.leak, int(sent.used.sum()), evidence.error, 0.0
        # Both kinds of amplifier can explain the same error. The transmitters' go first, since
        # their terms leave the senders' signals as they are.
        if not self._add_distortion_terms(sent, error) and self.model.cubes:
            distortion = self._adapt_amplifiers(sent, evidence, afresh)
            error, explained = error - distortion, energy_of(distortion).sum() / slots
        error = self._behind_receivers(error)
        self.noise_var, before = energy_of(error) / slots + 1e-300, leak.taps
        if not afresh:
            moved = leak.follow(sent.slots, error, slots)
            self.prune(TELLING_SLOTS)
            return moved
        # What the refit takes out of these slots is no noise.
        self.noise_var = np.maximum(self.noise_var - leak.refit(sent.slots, error), 1e-300)
        self.noise_var /= 1 - len(leak.taps) / 2 / slots
        self.prune()
        return (leak.power(leak.taps - before).sum() + explained) / (
            energy_of(error).sum() / slots + 1e-300
        )

    def _adapt_amplifiers(self, sent: Sent, evidence: Evidence, afresh: bool) -> np.ndarray:
        """Returns how much more of the error they explain."""
        near, margin, threads = self.model.near, self.model.margin, self.leak.threads
        cubes = _masked(self._cubes(evidence.arrived), sent.used)
        some = slice(evidence.fitted_slots)
        used = sent.used[some]
        fitted = sent.slots[: len(used) + 2 * margin], near, margin
        gram = _kernel.square_terms(*fitted, used, threads)[:-1, :-1]
        sums = [_kernel.correlate_terms(*fitted, x[some].view(float), threads) for x in cubes]
        linear = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), np.stack(sums))
        explained = np.stack([_kernel.combine_terms(*fitted, taps, threads) for taps in linear])
        remainder = cubes[:, some] - _masked(explained.view(complex), used)
        if evidence.least_remainder:
            remainder *= energy_of(remainder) > evidence.least_remainder * energy_of(cubes[:, some])
        remainder -= evidence.absorbed(remainder[0])
        slots, memory = max(1, int(used.sum())), 0.0 if afresh else MEMORY
        step = self.amplifiers.refit(remainder, evidence.error[some], slots, memory)

        taps, linear = np.zeros_like(self.leak.taps), distortion_of(linear.view(complex), step)
        taps[: len(linear)] = -self._behind_receivers(linear).view(float)
        self.leak.shift(taps)
        distortion = distortion_of(cubes, step)
        parts = _kernel.combine_terms(sent.slots, near, margin, linear.view(float), threads)
        distortion -= parts.view(complex)
        distortion[some] = distortion_of(remainder, step)
        return _masked(distortion, sent.used)

    def prune(self, most_slots: float = np.inf) -> None:
        """Leave out the terms that explain no more than chance, but for those of lag 0."""
        self.leak.prune(self.noise_var, self.first.slots.shape[1], most_slots)

    def _add_distortion_terms(self, sent: Sent, error: np.ndarray) -> bool:
        """If the filter lacks them, and they explain some of the `error`. Returns whether so."""
        if not len(terms := self._unused):
            return False
        if self.model.orthogonal:
            margin = self.model.margin
            slots, error = sent.slots[: TESTED_SLOTS + 2 * margin], error[:TESTED_SLOTS]
            sums = _kernel.correlate_terms(
                slots, terms, margin, error.view(float), self.leak.threads
            )
            powers = (energy_of(slots) / len(slots))[terms[:, 0]] ** terms[:, 1]
            chance = np.outer(powers, energy_of(error)) + 1e-300
            worth = (sums**2).reshape(len(terms), 2, -1, 2).sum((1, 3)) / chance
            # What the senders leave may be the same at every antenna.
            if worth.mean() < 1 + DISTORTION_SIGMAS / np.sqrt(2 * len(terms)):
                return False
        self.leak.add_terms(terms, self.first.slots, self.first.used)
        self._unused = terms[:0]
        return True
