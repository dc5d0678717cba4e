"""A synthesiser's phase noise: a wide and a narrow part, each of a single pole.

Such a part is flat up to its corner and then falls by 20 dB a decade, as behind a phase-locked
loop. A level in dBc is the phase's variance in square radians.
"""

import math

import numpy as np

from ambc import _kernel
from ambc.common.tape import Tape
from ambc.simulation.radio import Radio

_CHUNK = 2**14  # points drawn at a time; fixed, so that what is read changes nothing
_POINTS_A_CYCLE = 200
"""Of the corner frequency. A part with more is drawn at a lower rate and joined by straight lines,
which alters only the 1% of its power that lies beyond 60 corners."""
_KEPT = 2**15  # points before the last read, which the longest echo may ask for again


class _Pole:
    """A stationary Gaussian process of unit variance, in chunks."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._last = rng, rng.standard_normal()

    def add(self, corner: float, share: float, chunk: np.ndarray) -> None:
        """Add the next values, at this share of the variance. `corner` is in cycles a point."""
        stride = min(_CHUNK, 1 << max(0, math.floor(-math.log2(_POINTS_A_CYCLE * corner))))
        pole = math.exp(-2 * math.pi * corner * stride)
        steps = self._rng.standard_normal(_CHUNK // stride, np.float32)
        self._last = _kernel.autoregress(steps, pole, self._last, math.sqrt(share), chunk)


class Synthesiser:
    """The phase of one synthesiser, which all its chains share."""

    def __init__(self, rng: np.random.Generator, rate_hz: float) -> None:
        self._wide, self._narrow, self._rate_hz = _Pole(rng), _Pole(rng), rate_hz
        self._drawn = Tape((), np.float32)  # of unit variance

    def phase_rad(self, radio: Radio, level_dbc: float, start: int, stop: int) -> np.ndarray:
        """The phase from point `start` up to `stop`. Reads may overlap, but must move forward."""
        drawn, share = self._drawn, radio.phase_noise_narrow_share
        first = start + _KEPT  # a tape has no negative positions
        drawn.jump(first - _KEPT)  # none are drawn for a time in which it was off
        while drawn.end < stop + _KEPT:
            chunk = np.zeros(_CHUNK, np.float32)
            self._wide.add(radio.phase_noise_wide_hz / self._rate_hz, 1 - share, chunk)
            self._narrow.add(radio.phase_noise_narrow_hz / self._rate_hz, share, chunk)
            drawn.append(chunk)
        return 10 ** (level_dbc / 20) * drawn.read(first, stop + _KEPT)
