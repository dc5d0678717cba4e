"""From the output of the RX filters to the numbers that the radio delivers.

    each chain's delay, I/Q imbalance, gain, DC, gain control, converter, the output's format

Signals are (samples, M). Up to the output's format, the converter's full scale is 1.
"""

import math

import numpy as np

from ambc import _kernel
from ambc.simulation.radio import MAX_ANTENNA_DELAY, Radio
from ambc.simulation.seeds import Purpose
from ambc.simulation.world import World

_SETTLED_DB = -60  # what remains after `settling_s`
_GONE = 3  # settling times, after which the remainder is below the output's rounding
_AGC_SPREAD = 0.5  # a wait between steps is uniform within this share of the period


def _converted(radio: Radio, samples: np.ndarray) -> np.ndarray:
    if radio.adc_bits is not None:
        samples = _kernel.quantise(samples, 2 ** (radio.adc_bits - 1))
    if radio.iq_swapped:
        samples = 1j * samples.conj()
    return samples if radio.full_scale == 1 else radio.full_scale * samples


class _GainControl:
    """Hunts between two gains, which all chains share."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._stepped = rng, False
        self._due_periods = self._wait_periods()

    def _wait_periods(self) -> float:
        return self._rng.uniform(1 - _AGC_SPREAD, 1 + _AGC_SPREAD)

    def advance(self, count: int, step_db: float, period_samples: float) -> np.ndarray:
        """The gain of the next `count` samples, (count, 1)."""
        stepped = np.full((count, 1), self._stepped)
        while self._due_periods < count / period_samples:
            self._stepped = not self._stepped
            stepped[math.ceil(self._due_periods * period_samples) :] = self._stepped
            self._due_periods += self._wait_periods()
        self._due_periods -= count / period_samples
        return np.where(stepped, 10 ** (step_db / 20), 1)


class Baseband:
    """The receive chains behind their filters. `gain` takes sqrt(mW) to full scale."""

    def __init__(self, world: World, gain: float, sample_rate_hz: float) -> None:
        self.gain, self._rate_hz = gain, sample_rate_hz
        antennas = world.channel.fmt.antennas
        self._past = [np.zeros((MAX_ANTENNA_DELAY, antennas), complex)]
        self._unsettled = np.exp(
            2j * np.pi * world.draws.rng(Purpose.SETTLING).random((2, antennas))
        )
        self._settling_samples = 0
        self._control = _GainControl(world.draws.rng(Purpose.AGC))

    def advance(self, world: World, filtered: np.ndarray) -> np.ndarray:
        """The output for the next samples, which must not be changed afterwards."""
        radio, chains = world.radio, world.channel.rx_imbalance
        arrived = self._delayed(filtered, world.antenna_delays[0])
        dc = radio.dc * np.exp(2j * np.pi * world.draws.dc_cycles)
        samples = chains.apply(arrived)
        samples *= self.gain
        for column, offset in zip(samples.T, dc, strict=True):  # NumPy is slow over a short row
            column += offset
        if (remaining := self._settle(radio, len(samples))) is not None:
            extra_dc, extra_image = self._unsettled * [[radio.settling_dc], [radio.settling_image]]
            samples += remaining * (extra_dc + self.gain * chains.mu * extra_image * arrived.conj())
        if radio.agc_step_db:
            period_samples = radio.agc_period_s * self._rate_hz
            samples *= self._control.advance(len(samples), radio.agc_step_db, period_samples)
        return _converted(radio, samples).astype(np.complex64, copy=False)

    def _delayed(self, samples: np.ndarray, delays: tuple[int, ...]) -> np.ndarray:
        """Each chain later by whole samples. The past is always held, for a delay that begins."""
        past, count = self._past, len(samples)
        while sum(map(len, past[1:])) >= MAX_ANTENNA_DELAY:
            del past[0]
        past.append(samples)
        if not any(delays):
            return samples
        held = np.concatenate(past)
        rows = np.arange(len(held) - count, len(held))[:, None] - np.array(delays)
        return np.take_along_axis(held, rows, 0)

    def _settle(self, radio: Radio, count: int) -> np.ndarray | None:
        """The share of the transient that remains in the next samples, (count, 1), if any does."""
        elapsed, length = self._settling_samples, radio.settling_s * self._rate_hz
        self._settling_samples = elapsed + count if length else 0
        if elapsed >= _GONE * length:
            return None
        return 10 ** (_SETTLED_DB / 20 * (elapsed + np.arange(count)[:, None]) / length)
