"""What limits the reader: the split of what a steady, linear canceller would leave."""

from dataclasses import dataclass

import numpy as np

FLOOR = 1e-15
"""The least noise, as a share of the leak: single precision's rounding."""
ALARM = 10.0
"""A frame that leaves this many times the usual power does not fit the canceller."""
SLIP = 0.1
"""Nor does one whose error holds this share of a neighbouring slot's leak, over the samples in a
slot. A slip of one sample gives about 0.5."""
SIGMAS = 5.0
"""How far a sum must stand out from chance: 6e-7 for one test."""
WINDOW = 128
"""Frames over which motion is measured: at 1 MS/s, a whole cycle of a path that shifts by 4 Hz."""
CHANCE = 4.0
"""Motion counts once the direct paths vary this many times as much as noise would make them."""
ROUND = 0.1
"""Paths run along a circle if that leaves less than this share of what a straight line does."""
LEAST_POINTS = 12
"""On a circle. Fewer lie on one by chance."""


@dataclass(frozen=True)
class Levels:
    """Mean powers in a slot at one antenna, at rx's scale; 0 for what does not stand out."""

    leak: float
    noise: float
    distortion: float = 0.0
    phase_noise: float = 0.0
    motion: float = 0.0
    tones: float = 0.0
    interference: float = 0.0
    """What the metric weighs down, which `noise` leaves out."""

    @property
    def impaired(self) -> bool:
        """Whether anything stands out but the leak and the noise."""
        return any((self.distortion, self.phase_noise, self.motion, self.tones, self.interference))


def _circle(changes: np.ndarray) -> float:
    """The squared radius of the circle that the rows of `changes`, of zero mean, run along, or 0.

    One path with a Doppler shift does that. Within a cycle, its variance understates it.
    """
    if len(changes) < LEAST_POINTS:
        return 0.0
    direction = (changes @ changes[-1].conj()).conj() @ changes
    z = changes @ direction.conj() / (np.linalg.norm(direction) + 1e-300)
    powers = np.abs(z) ** 2
    mean, square, skew = powers.mean(), np.mean(z * z), np.mean(z * powers)
    if not (across := mean - abs(square)) > 1e-9 * mean:
        return 0.0
    centre = (skew * mean - square * skew.conjugate()) / (across * (mean + abs(square)))
    radius = np.sqrt(mean + abs(centre) ** 2)
    fits = np.mean((np.abs(z - centre) - radius) ** 2) < ROUND * across / 2
    return float(radius**2 * fits)


class Motion:
    """The recent frames' direct paths, (M, M), less the steady leak."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []

    def add(self, changes: np.ndarray) -> None:
        """Take in those of the next frames."""
        self._parts.append(changes)

    def take_mean(self) -> np.ndarray:
        """Their mean, which the caller makes part of the steady leak. It precedes the others."""
        changes = np.concatenate(self._parts)[-WINDOW:]
        mean = changes.mean(0)
        self._parts = [changes - mean]
        return mean

    def variance(self, steady: np.ndarray) -> float:
        """That of one path."""
        changes = self._parts[0].reshape(-1, steady.size).view(float)
        # Slow phase noise rotates all paths as one, so that direction is left out and made up for.
        common = (1j * steady).ravel().view(float) / (np.linalg.norm(steady) + 1e-300)
        across = np.vdot(changes, changes) - np.sum((changes @ common) ** 2)
        return float(across / len(changes) * len(common) / (len(common) - 1) / steady.size)

    def power(self, steady: np.ndarray, error_var: float) -> float:
        """That of what moves, at one antenna, if it stands out from each path's `error_var`."""
        if (variance := self.variance(steady)) <= CHANCE * error_var:
            return 0.0
        circle = _circle(self._parts[0].reshape(-1, steady.size))
        return max(variance * len(steady), circle / len(steady))
