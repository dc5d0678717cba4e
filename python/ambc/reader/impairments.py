"""What limits the reader: the split of what a steady, linear canceller would leave."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ambc.estimation.field import FieldFit

WINDOW = 128
"""Frames over which motion is measured: at 1 MS/s, a whole turn of a path that shifts by 4 Hz."""
CHANCE = 4.0
"""Motion counts once the direct paths vary this many times as much as noise would make them."""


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
        """Their variance at one antenna, if it stands out from each path's `error_var`."""
        changes = np.array(self._changes).reshape(len(self._changes), -1)
        changes = (changes - changes.mean(0)).view(float)
        # Slow phase noise turns all paths as one, so that direction is left out and made up for.
        turn = (1j * steady).ravel().view(float) / (np.linalg.norm(steady) + 1e-300)
        variance = (changes**2).sum(1).mean() - ((changes * turn).sum(1) ** 2).mean()
        variance *= len(turn) / (len(turn) - 1) / steady.size
        return float(variance * len(steady)) if variance > CHANCE * error_var else 0.0
