"""Correlations over long stretches of signal, whatever their scale and whatever they hold."""

import numpy as np


def correlate(long: np.ndarray, short: np.ndarray) -> np.ndarray:
    """sum_n conj(short[n]) long[lag + n] along the last axis, at every lag that fits."""
    from scipy import fft  # a third of a second that most commands do not need

    size = fft.next_fast_len(long.shape[-1])
    long_spectra, short_spectra = (
        fft.fft(x.astype(np.complex64, "C"), size) for x in (long, short)
    )
    lags = long.shape[-1] - short.shape[-1] + 1
    return fft.ifft(long_spectra * short_spectra.conj(), overwrite_x=True)[..., :lags]


def normalised(signal: np.ndarray) -> np.ndarray:
    """Finite and with a peak of 1, so that single precision can correlate it."""
    signal = np.where(np.isfinite(signal), signal, 0).astype(complex)
    return signal / (np.abs(signal).max(initial=0) or 1)


def inner(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The mean of Re(x y*) over each frame of (frames, slots, M)."""
    parts = (z.view(z.real.dtype).reshape(len(z), 2 * z.shape[1] * z.shape[2]) for z in (x, y))
    return np.einsum("fi,fi->f", *parts) / max(1, x.shape[1] * x.shape[2])
