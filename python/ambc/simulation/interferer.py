"""Another transmitter near the carrier: a tone, a chirp, a frequency hopper or bursts of noise.

Frequencies are in cycles a point, and times in points.
"""

from collections.abc import Callable

import numpy as np

from ambc.common.tape import Tape
from ambc.simulation.channel import complex_normal
from ambc.simulation.filters import OVERSAMPLING, rotations_of
from ambc.simulation.radio import Radio

_PLACE, _HOPS, _BITS, _NOISE, _BURSTS = range(1, 6)  # what each generator is for
_MSK_WIDTH = 1.2  # symbol rates, which hold 99% of the power of minimum-shift keying
_BLOCK = 2**14  # points of noise made at a time; its band's edges are sharp to 1 / _BLOCK


class _Steps:
    """Uniform draws, each of which holds for one step of a clock whose rate may change."""

    def __init__(self, rng: np.random.Generator, size: int) -> None:
        self._rng, self._drawn, self._steps = rng, Tape((size,), float), 0.0

    def advance(self, count: int, rate: float) -> np.ndarray:
        """The draws that hold at each of the next `count` points, (size, count)."""
        drawn, steps = self._drawn, (self._steps + rate * np.arange(count)).astype(np.int64)
        first, stop = int(steps[0]), int(steps[-1]) + 1
        self._steps += rate * count
        drawn.jump(first)
        drawn.append(self._rng.random((stop - drawn.end, *drawn.item_shape)))
        return drawn.read(first, stop)[steps - first].T


class _BandNoise:
    """Gaussian noise of unit power, flat within a band around 0.

    Independent blocks overlap by half under a sine window, whose squares add up to 1.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._made = rng, Tape((), complex)
        self._window = np.sin(np.pi * (np.arange(2 * _BLOCK) + 0.5) / (2 * _BLOCK))
        self._fading: np.ndarray | None = None

    def advance(self, count: int, width: float) -> np.ndarray:
        """The next `count` points."""
        while len(self._made) < count:
            band = abs(np.fft.fftfreq(2 * _BLOCK, 1)) <= width / 2
            spectrum = np.zeros(len(band), complex)
            spectrum[band] = complex_normal(self._rng, (band.sum(),)) / np.sqrt(band.sum())
            block = self._window * np.fft.ifft(spectrum, norm="forward")
            if self._fading is not None:
                self._made.append(self._fading + block[:_BLOCK])
            self._fading = block[_BLOCK:]
        return self._made.take(count)


class Interferer:
    """One transmitter in one place. `rng` gives the generator for a purpose."""

    def __init__(
        self, antennas: int, rng: Callable[[int], np.random.Generator], rate_hz: float
    ) -> None:
        path = complex_normal(rng(_PLACE), (antennas, 1))
        self._path, self._rate_hz = path / np.sqrt(np.mean(abs(path) ** 2)), rate_hz
        self._hops, self._bits = _Steps(rng(_HOPS), 2), _Steps(rng(_BITS), 1)
        self._noise, self._burst_rng = _BandNoise(rng(_NOISE)), rng(_BURSTS)
        self._bursting: bool | None = None
        self._cycles = self._sweeps = 0.0

    def advance(self, radio: Radio, level_dbm: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Its gains to the antennas, (M, 1), and its next points, of unit power while it is on."""
        centre = radio.interferer_hz / self._rate_hz
        width = radio.interferer_bandwidth_hz / self._rate_hz
        period, duty = radio.interferer_period_s * self._rate_hz, radio.interferer_duty
        frequency, envelope = np.full(count, centre), np.ones(1)
        if radio.interferer == "chirp":
            frequency += width * (self._sweep(count, period) - 0.5)
        elif radio.interferer == "hopper":
            chance, place = self._hops.advance(count, 1 / period)
            room = max(0, radio.bandwidth / OVERSAMPLING - width - 2 * abs(centre))
            frequency += room * (place - 0.5) + self._keying(count, width / _MSK_WIDTH)
            envelope = chance < duty
        elif radio.interferer == "bursts":
            envelope = self._bursts(count, period, duty) * self._noise.advance(count, width)
        cycles = self._cycles + np.cumsum(frequency)
        self._cycles = float(cycles[-1] % 1)
        return 10 ** (level_dbm / 20) * self._path, envelope * rotations_of(cycles)

    def _sweep(self, count: int, period: float) -> np.ndarray:
        """How far its sweep has come at each point, from 0 to 1."""
        sweeps = self._sweeps + (np.arange(count) + 0.5) / period
        self._sweeps = (self._sweeps + count / period) % 1
        return sweeps % 1

    def _keying(self, count: int, symbol_rate: float) -> np.ndarray:
        """The frequency of minimum-shift keying, which gains or loses a quarter cycle a bit."""
        return np.where(self._bits.advance(count, symbol_rate)[0] < 0.5, -0.25, 0.25) * symbol_rate

    def _bursts(self, count: int, mean_length: float, duty: float) -> np.ndarray:
        """Whether it is on at each point.

        Bursts and pauses have exponential lengths. Those have no memory, so each call may draw
        the rest of the present one anew, and a change of settings takes effect at once.
        """
        rng, on, time = self._burst_rng, np.zeros(count, bool), 0.0
        if self._bursting is None:
            self._bursting = bool(rng.random() < duty)
        while True:
            end = time + rng.exponential(mean_length * (1 if self._bursting else 1 / duty - 1))
            on[round(time) : round(min(end, count))] = self._bursting
            if end >= count:
                return on
            time, self._bursting = end, not self._bursting
