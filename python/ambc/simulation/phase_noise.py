"""A synthesiser's phase noise: a wide and a narrow part, each of a single pole.

Such a part is flat up to its corner and then falls by 20 dB a decade, as behind a phase-locked
loop. A level in dBc is the phase's variance in square radians.
"""

import math
from functools import lru_cache

import numpy as np

from ambc.common.tape import Tape
from ambc.simulation.radio import Radio

_CHUNK = 2**14  # points drawn at a time; fixed, so that what is read changes nothing
_BLOCK = 32  # points of a recursion that one matrix product covers
_POINTS_A_CYCLE = 200
"""Of the corner frequency. A part with more is drawn at a lower rate and joined by straight lines,
which alters only the 1% of its power that lies beyond 60 corners."""
_KEPT = 2**15  # points before the last read, which the longest echo may ask for again


@lru_cache(maxsize=16)
def _decays(pole: float, size: int) -> np.ndarray:
    """Row i is the response to a step at i: pole^(n - i) from there on."""
    lags = np.arange(size) - np.arange(size)[:, None]
    decays = pole ** abs(lags) * (lags >= 0)
    return np.where(decays > 1e-12, decays, 0).astype(np.float32)  # subnormal numbers are slow


def _recursion(steps: np.ndarray, pole: float, last: float) -> np.ndarray:
    """x[n] = pole x[n - 1] + steps[n] after `last`, in blocks, which is faster than a filter."""
    size = min(len(steps), _BLOCK)
    blocks = steps.reshape(-1, size)
    if len(blocks) > 1:
        ends = _recursion(blocks @ _decays(pole, size)[:, -1], pole**size, last)
        blocks[1:, 0] += pole * ends[:-1]
    blocks[0, 0] += pole * last
    return (blocks @ _decays(pole, size)).ravel()


class _Pole:
    """A stationary Gaussian process of unit variance, in chunks."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._last = rng, rng.standard_normal()

    def draw(self, corner: float) -> np.ndarray:
        """The next chunk; `corner` is in cycles a point."""
        stride = min(_CHUNK, 1 << max(0, math.floor(-math.log2(_POINTS_A_CYCLE * corner))))
        pole = math.exp(-2 * math.pi * corner * stride)
        steps = self._rng.standard_normal(_CHUNK // stride, np.float32) * math.sqrt(1 - pole**2)
        before, values = self._last, _recursion(steps, pole, self._last)
        self._last = float(values[-1])
        if stride == 1:
            return values
        ends = np.stack([np.append(np.float32(before), values[:-1]), values], 1)
        ramp = np.arange(1, stride + 1, dtype=np.float32) / stride
        return (ends @ np.stack([1 - ramp, ramp])).ravel()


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
            wide = self._wide.draw(radio.phase_noise_wide_hz / self._rate_hz)
            narrow = self._narrow.draw(radio.phase_noise_narrow_hz / self._rate_hz)
            drawn.append(math.sqrt(1 - share) * wide + math.sqrt(share) * narrow)
        return 10 ** (level_dbc / 20) * drawn.read(first, stop + _KEPT)
