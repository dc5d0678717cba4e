"""A path from the AP's antennas back to them by way of something that moves, such as a person."""

import numpy as np

from ambc import _kernel
from ambc.simulation.filters import STRIDE


class MovingPath:
    """Of rank one, with the same gain for every pair of antennas and phases of their own."""

    def __init__(self, antennas: int, rng: np.random.Generator) -> None:
        self.towards, self.back = np.exp(2j * np.pi * rng.random((2, antennas)))
        self._phase_rad, self._sway_rad = 0.0, 2 * np.pi * rng.random()

    def rotate(self, signal: np.ndarray, doppler: float, sway: float, sway_rate: float) -> None:
        """Rotate the next points of its signal, in place. Rates are in cycles a point.

        The Doppler shift is doppler (1 + sway cos(2 pi sway_rate n + a phase of its own)). The
        phase goes on from where it was, so the rates may change between calls.
        """
        count = signal.size
        points = np.arange(0.0, count + 2 * STRIDE, STRIDE)
        points[-1] = count
        half = sway_rate * points
        swayed = sway * np.sinc(half) * np.cos(self._sway_rad + np.pi * half)
        phases = self._phase_rad + 2 * np.pi * doppler * points * (1 + swayed)
        self._phase_rad = float(phases[-1]) % (2 * np.pi)
        self._sway_rad = (self._sway_rad + 2 * np.pi * sway_rate * count) % (2 * np.pi)
        _kernel.sweep(signal, phases[:-1])
