"""A synthesiser that is off the nominal carrier. It may be retuned, and its phase never jumps."""

from collections import deque

import numpy as np

from ambc.simulation.filters import rotations_of

_KNOTS = 8  # ends of earlier reads; the longest echo reaches back over two whole steps


class Oscillator:
    """Its phase is 0 up to the first point, and the integral of its offset from there on."""

    def __init__(self) -> None:
        self._points, self._cycles = deque([0], _KNOTS), deque([0.0], _KNOTS)

    def rotate(self, signal: np.ndarray, offset: float, stop: int) -> None:
        """Rotate (chains, points), which ends at the point `stop`, in place.

        `offset` is in cycles a point, and holds for the points that no earlier call has reached.
        """
        if stop > self._points[-1]:
            self._cycles.append(self._cycles[-1] + offset * (stop - self._points[-1]))
            self._points.append(stop)
        if any(self._cycles):
            points = np.arange(stop - signal.shape[1], stop)
            signal *= rotations_of(np.interp(points, list(self._points), list(self._cycles)))
