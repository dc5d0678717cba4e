"""The chains' low-pass filters and fractional delays, at the points of an oversampled signal."""

from functools import lru_cache

import numpy as np

from ambc import _kernel
from ambc.common.tape import Tape

HALF_FILTER = 16
"""Samples on each side of a filter's centre."""
OVERSAMPLING = 4
"""Points in a sample. Fifth-order products then fold only onto what the RX filter stops."""
HALF_DELAY = 4
"""Points on each side that a fractional delay reads; its error in the band is below -70 dB."""
STRIDE = 64
"""Points between the knots of `_kernel.sweep`, for a phase that bends far too slowly to show."""
_HALF_POINTS = OVERSAMPLING * HALF_FILTER
_DEGREE = 7  # of a tap as a polynomial in the delay, which makes it exact in single precision


def _taps(bandwidth: float, delay_points: float) -> np.ndarray:
    """The filter's impulse response at each point, with a sum of 1."""
    time = (np.arange(-_HALF_POINTS, _HALF_POINTS + 1) - delay_points) / OVERSAMPLING
    taps = np.sinc(bandwidth * time) * np.i0(8 * np.sqrt(1 - (time / (HALF_FILTER + 1)) ** 2))
    return taps / taps.sum()


def _pulse(hold: int, bandwidth: float, delay_points: float) -> np.ndarray:
    """A value held for `hold` samples, behind the filter, as `_kernel.shape` takes it."""
    impulses = np.zeros(OVERSAMPLING * hold)
    impulses[::OVERSAMPLING] = OVERSAMPLING
    taps = np.convolve(_taps(bandwidth, delay_points), impulses)
    slots = np.pad(taps, (0, -len(taps) % len(impulses))).reshape(-1, hold, OVERSAMPLING)
    return slots[::-1].swapaxes(0, 1).repeat(2, 2)


@lru_cache(maxsize=8)
def _pulse_polynomials(hold: int, bandwidth: float) -> np.ndarray:
    """`_pulse` for any delay up to a point, as an LU's clock needs a new one for every step.

    This is C. W. Farrow's filter (1988). The last axis has the coefficients, the constant's first.
    """
    delays = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
    pulses = np.stack([_pulse(hold, bandwidth, delay) for delay in delays], -1)
    return pulses @ np.linalg.inv(np.vander(delays, increasing=True)).T


@lru_cache(maxsize=8)
def _delayed_pulse(hold: int, bandwidth: float, delay_points: float) -> np.ndarray:
    powers = [delay_points**power for power in range(_DEGREE + 1)]
    return (_pulse_polynomials(hold, bandwidth) @ powers).astype(np.float32)


def shaped(
    slots: Tape,
    columns: slice,
    chains: np.ndarray,
    hold: int,
    bandwidth: float,
    delay: float,
    start: int,
    stop: int,
) -> np.ndarray:
    """Some senders' slots, held, filtered and `delay` samples late: (senders, points).

    `chains` is `Imbalance.factors`, for all the senders.
    """
    whole, part = divmod(OVERSAMPLING * delay, 1)
    pulse, slot_points = _delayed_pulse(hold, bandwidth, part), OVERSAMPLING * hold
    first, skip = divmod(start - int(whole) + _HALF_POINTS, slot_points)
    last = first + (skip + stop - start) // slot_points
    values = slots.read(first - pulse.shape[1] + 1, last + 1)[:, columns]
    return _kernel.shape(values, chains[:, columns], pulse)[:, skip : skip + stop - start]


def delayed(signal: np.ndarray, part: float) -> np.ndarray:
    """(chains, points) later by `part` of a point, by Lagrange. Each end loses HALF_DELAY."""
    count = signal.shape[1] - 2 * HALF_DELAY
    if not part:
        return signal[:, HALF_DELAY:-HALF_DELAY]
    nodes = np.arange(2 * HALF_DELAY)
    late = np.zeros((len(signal), count), signal.dtype)
    for node in nodes:
        others = np.delete(nodes, node)
        weight = np.prod((HALF_DELAY - part - others) / (node - others))
        late += float(weight) * signal[:, node : node + count]
    return late


def echo_reach(delay_samples: float) -> tuple[int, int]:
    """The points that `with_echo` takes from the start and from the end of a signal."""
    return int(OVERSAMPLING * delay_samples) + HALF_DELAY, HALF_DELAY


def with_echo(signal: np.ndarray, delay_samples: float) -> tuple[np.ndarray, np.ndarray]:
    """(chains, points) as it is, and that much later. Both lose the `echo_reach`."""
    before, after = echo_reach(delay_samples)
    now = signal[:, before:-after]
    return now, delayed(signal[:, : now.shape[1] + 2 * after], OVERSAMPLING * delay_samples % 1)


@lru_cache(maxsize=8)
def _reversed_taps(bandwidth: float, delays: tuple[float, ...], chains: int) -> np.ndarray:
    """For each chain, sample, point and part."""
    taps = np.array([_taps(bandwidth, OVERSAMPLING * delay)[::-1] for delay in delays])
    parts = np.pad(taps, ((0, 0), (0, OVERSAMPLING - 1))).repeat(2, 1).astype(np.float32)
    return (
        np.broadcast_to(parts, (chains, parts.shape[1]))
        .reshape(chains, -1, 2 * OVERSAMPLING)
        .copy()
    )


def decimated(
    signal: np.ndarray, bandwidth: float, delays: tuple[float, ...], gain: float
) -> np.ndarray:
    """Filter (chains, points) and sample it: (n, chains). Each end loses HALF_FILTER samples.

    `delays` are fractions of a sample: one, or one for each chain.
    """
    return _kernel.decimate(signal, _reversed_taps(bandwidth, delays, len(signal)), gain)


def single(values: np.ndarray) -> np.ndarray:
    """In single precision, as signals above the sample rate are."""
    return values.astype(np.complex64)


def phasors(phase_rad: np.ndarray) -> np.ndarray:
    """exp(j phase) in single precision, many times faster than `np.exp`. Phases must be small."""
    phase_rad = phase_rad.astype(np.float32, copy=False)
    rotations = np.empty(phase_rad.shape, np.complex64)
    rotations.real, rotations.imag = np.cos(phase_rad), np.sin(phase_rad)
    return rotations


def rotations_of(cycles: np.ndarray) -> np.ndarray:
    """As `phasors`, for phases of any size, in cycles."""
    return phasors(2 * np.pi * (cycles - np.rint(cycles)))
