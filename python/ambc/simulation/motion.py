"""A path from the AP's antennas back to them by way of something that moves, such as a person."""

import numpy as np

from ambc.simulation.filters import phasors

_STRIDE = 64  # points between exact phases; the sway bends far too slowly to show between them


class MovingPath:
    """Of rank one, with the same gain for every pair of antennas and phases of their own."""

    def __init__(self, antennas: int, rng: np.random.Generator) -> None:
        self.towards, self.back = np.exp(2j * np.pi * rng.random((2, antennas)))
        self._phase_rad, self._sway_rad = 0.0, 2 * np.pi * rng.random()

    def advance(self, count: int, doppler: float, sway: float, sway_rate: float) -> np.ndarray:
        """exp(j phase) for the next `count` points. Rates are in cycles a point.

        The Doppler shift is doppler (1 + sway cos(2 pi sway_rate n + a phase of its own)). The
        phase goes on from where it was, so the rates may change between calls.
        """

        def phase_rad(points: np.ndarray) -> np.ndarray:
            half = sway_rate * points
            swayed = sway * np.sinc(half) * np.cos(self._sway_rad + np.pi * half)
            return self._phase_rad + 2 * np.pi * doppler * points * (1 + swayed)

        knots = phase_rad(np.arange(0, count + _STRIDE, _STRIDE))
        within = np.arange(_STRIDE, dtype=np.float32) / _STRIDE
        phases = np.diff(knots).astype(np.float32)[:, None] * within
        phases += (knots[:-1] % (2 * np.pi)).astype(np.float32)[:, None]
        self._phase_rad = float(phase_rad(np.array(count))) % (2 * np.pi)
        self._sway_rad = (self._sway_rad + 2 * np.pi * sway_rate * count) % (2 * np.pi)
        return phasors(phases.ravel()[:count])
