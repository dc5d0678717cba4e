"""The slot length of tags that no search has found.

The residual times the conjugate of the leak holds each tag's symbols, whatever its path. Their
autocorrelation is a triangle, whose base is one slot on each side.
"""

import numpy as np

from ambc import limits

FIRST_LAG = 3
"""Phase noise and the filters correlate samples that lie nearer."""
LEAST_SHARE = 0.05
"""Of the products' power, that must still correlate there. Chance gives 0.01 in 10,000 samples."""
MOST_SAMPLES = 2**15


def slot_length(residual: np.ndarray, leak: np.ndarray) -> float | None:
    """In samples, from these (n, M); None if no tag stands out."""
    pairs = (residual[:MOST_SAMPLES, :2, None] * leak[:MOST_SAMPLES, None, :2].conj()).T
    spectra = np.fft.fft(pairs.reshape(-1, pairs.shape[-1]))
    lags = np.fft.ifft((spectra.real**2 + spectra.imag**2).sum(0)).real[: limits.AMBIENT_SPS[1]]
    if len(lags) <= FIRST_LAG or not lags[FIRST_LAG] > LEAST_SHARE * lags[0]:
        return None
    half = FIRST_LAG + int(np.argmax(lags[FIRST_LAG:] < lags[FIRST_LAG] / 2))
    if half == FIRST_LAG:
        return None
    crossing = half - (lags[FIRST_LAG] / 2 - lags[half]) / (lags[half - 1] - lags[half])
    return float(2 * crossing - FIRST_LAG)
