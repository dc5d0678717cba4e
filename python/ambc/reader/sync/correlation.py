"""Correlations over long stretches of signal, whatever their scale and whatever they hold."""

import math

import numpy as np
from numpy.typing import DTypeLike

from ambc import _kernel


def correlate(long: np.ndarray, short: np.ndarray) -> np.ndarray:
    """sum_n conj(short[n]) long[lag + n] along the last axis, at every lag that fits."""
    length = long.shape[-1]
    size = min(odd << max(0, (length - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15))
    spectra = np.fft.fft(long, size) * np.fft.fft(short, size).conj()
    return np.fft.ifft(spectra)[..., : length - short.shape[-1] + 1]


def chance_peak(terms: int, chance: float) -> float:
    """What the sum of `terms` unit exponentials exceeds with a small `chance`."""
    peak = terms - math.log(chance)
    for _ in range(8):  # Newton's method on the logarithm of the tail, exp(-x) sum x^k / k!
        ratio = 1.0  # of that sum to its last term
        for k in range(1, terms):
            ratio = 1 + ratio * k / peak
        last = (terms - 1) * math.log(peak) - math.lgamma(terms)
        peak += ratio * (last + math.log(ratio / chance) - peak)
    return peak


def normalised(signal: np.ndarray, dtype: DTypeLike = complex) -> np.ndarray:
    """Finite and with parts of at most 1, so that its powers stay in range."""
    signal = signal.astype(dtype, "C")
    parts = signal.view(signal.real.dtype)
    if not np.isfinite(parts).all():
        signal[~np.isfinite(signal)] = 0
    parts /= max(parts.max(initial=0), -parts.min(initial=0)) or 1
    return signal


def inner(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The mean of Re(x y*) over each frame of (frames, slots, M)."""
    return _kernel.inner_products(x, y) / max(1, x.shape[1] * x.shape[2])
