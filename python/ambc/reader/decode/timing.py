"""When senders on their own clocks sent."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Timing:
    """Each has a row for each frame, and a last axis for the LU and then each tag."""

    start_slots: np.ndarray
    """From the frame's start to the sender's, at the antennas; NaN if it did not take part."""
    clock_ppm: np.ndarray
    """How much longer than the AP's its slots are; NaN likewise."""
    symbols: np.ndarray
    """(frames, D, 1 + K): its noisy data symbols with the others taken out, or zeros."""

    @property
    def present(self) -> np.ndarray:
        """Whether it took part."""
        return np.isfinite(self.start_slots)

    def __getitem__(self, rows: slice | np.ndarray) -> "Timing":
        return Timing(self.start_slots[rows], self.clock_ppm[rows], self.symbols[rows])
