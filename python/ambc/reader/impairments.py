"""What limits the reader: the split of what a steady, linear canceller would leave."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ambc.estimation.field import FieldFit

WINDOW = 128
"""Frames over which motion is measured: at 1 MS/s, a whole turn of a path that shifts by 4 Hz."""
CHANCE = 4.0
"""Motion counts once the direct paths vary this many times as much as noise would make them."""
ROUND = 0.1
"""Paths run along a circle if that leaves less than this share of what a straight line does."""
SLOTS_FOR_A_PATH = 8
"""In a shorter frame, paths of its own would take up a quarter of any error."""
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

    @property
    def impaired(self) -> bool:
        """Whether anything stands out but the leak and the noise."""
        return bool(self.distortion or self.phase_noise or self.motion)


def moving_part(sent: np.ndarray, error: np.ndarray) -> np.ndarray | None:
    """What each frame's own direct paths, and their trend, explain of `error`; None if by chance.

    Both are (frames, slots, M), and `sent` is white and of unit power.
    """
    _, slots, antennas = sent.shape
    explained = np.sum(np.abs(sent.conj().swapaxes(1, 2) @ error) ** 2)
    if slots < SLOTS_FOR_A_PATH * antennas or explained < 2 * antennas * np.vdot(error, error).real:
        return None
    terms = np.concatenate([sent, sent * np.linspace(-1, 1, slots)[:, None]], 2)
    across = terms.conj().swapaxes(1, 2)
    return terms @ np.linalg.solve(across @ terms + 1e-6 * np.eye(2 * antennas), across @ error)


def _circle(changes: np.ndarray) -> float:
    """The squared radius of the circle that the rows of `changes`, of zero mean, run along, or 0.

    One path with a Doppler shift does that. Until it has turned once, its variance understates it.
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
        self._changes: deque[np.ndarray] = deque(maxlen=WINDOW)

    def add(self, fit: FieldFit) -> None:
        """Take in the next frames."""
        self._changes.extend(fit.blocks[:, :, 0, 1:].copy())

    def take_mean(self) -> np.ndarray:
        """Their mean, which the caller makes part of the steady leak."""
        mean = np.array(self._changes).mean(0)
        self._changes = deque((change - mean for change in self._changes), WINDOW)
        return mean

    def power(self, steady: np.ndarray, error_var: float) -> float:
        """That of what moves, at one antenna, if it stands out from each path's `error_var`."""
        changes = np.array(self._changes).reshape(len(self._changes), -1)
        changes = (changes - changes.mean(0)).view(float)
        # Slow phase noise turns all paths as one, so that direction is left out and made up for.
        turn = (1j * steady).ravel().view(float) / (np.linalg.norm(steady) + 1e-300)
        variance = (changes**2).sum(1).mean() - ((changes * turn).sum(1) ** 2).mean()
        variance *= len(turn) / (len(turn) - 1) / steady.size
        if variance <= CHANCE * error_var:
            return 0.0
        return max(float(variance * len(steady)), _circle(changes.view(complex)) / len(steady))
