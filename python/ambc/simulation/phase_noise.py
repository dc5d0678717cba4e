"""A synthesiser's phase noise: a wide and a narrow part, each of a single pole.

Such a part is flat up to its corner and then falls by 20 dB a decade, as behind a phase-locked
loop. A level in dBc is the phase's variance in square radians.
"""

import math

import numpy as np

from ambc.common.tape import Tape
from ambc.simulation.radio import Radio

_CHUNK = 2**14  # points drawn at a time; fixed, so that what is read changes nothing
_POINTS_A_CYCLE = 1000
"""Of the corner frequency. A part with more is drawn at a lower rate and joined by straight lines,
which alters only the 0.1% of its power that lies beyond 500 corners."""
_KEPT = 2**15  # points before the last read, which the longest echo may ask for again


class _Pole:
    """A stationary Gaussian process of unit variance, in chunks."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._last = rng, rng.standard_normal()

    def draw(self, corner: float) -> np.ndarray:
        """The next chunk; `corner` is in cycles a point."""
        from scipy.linalg.blas import dtbsv  # scipy.signal's filters take a second to import

        stride = min(_CHUNK, 1 << max(0, math.floor(-math.log2(_POINTS_A_CYCLE * corner))))
        pole = math.exp(-2 * math.pi * corner * stride)
        steps = np.empty(_CHUNK // stride + 1)
        steps[0] = self._last
        steps[1:] = self._rng.standard_normal(len(steps) - 1, np.float32) * math.sqrt(1 - pole**2)
        # x[n] - pole x[n - 1] = steps[n] is a bidiagonal system.
        values = dtbsv(1, np.full((2, len(steps)), -pole, order="F"), steps, lower=1, diag=1)
        self._last = values[-1]
        if stride == 1:
            return values[:-1]
        return (values[:-1, None] + np.diff(values)[:, None] * (np.arange(stride) / stride)).ravel()


class Synthesiser:
    """The phase of one synthesiser, which all its chains share."""

    def __init__(self, rng: np.random.Generator, rate_hz: float) -> None:
        self._wide, self._narrow, self._rate_hz = _Pole(rng), _Pole(rng), rate_hz
        self._drawn = Tape((), np.float32)  # of unit variance

    def phase_rad(self, radio: Radio, level_dbc: float, start: int, stop: int) -> np.ndarray:
        """The phase from point `start` up to `stop`. Reads may overlap, but must move forward."""
        drawn, share = self._drawn, radio.phase_noise_narrow_share
        first = start + _KEPT  # a tape has no negative positions
        drawn.forget(first - _KEPT)
        drawn.end = max(drawn.end, drawn.start)  # none are drawn for a time in which it was off
        while drawn.end < stop + _KEPT:
            wide = self._wide.draw(radio.phase_noise_wide_hz / self._rate_hz)
            narrow = self._narrow.draw(radio.phase_noise_narrow_hz / self._rate_hz)
            drawn.append(math.sqrt(1 - share) * wide + math.sqrt(share) * narrow)
        return 10 ** (level_dbc / 20) * drawn.read(first, stop + _KEPT)
