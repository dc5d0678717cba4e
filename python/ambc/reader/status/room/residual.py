"""What the ambient reader's residual shows, beside the leak that was expected. Both are (n, M)."""

import numpy as np

from ambc import limits
from ambc.reader.cancel.chains import run_products

FIRST_LAG = 3
"""Phase noise and the filters correlate samples that lie nearer."""
LEAST_SHARE = 0.05
"""Of the products' power, that must still correlate there. Chance gives 0.01 in 10,000 samples."""
MOST_SAMPLES = 2**15
STEP_SAMPLES, STEP_SHARE, LEAST_STEP = 512, 0.6, 0.01
"""A gain has stepped if, over so many samples, a real multiple of the leak explains this share of
the residual, and is at least so large. No tag keeps one state and the leak's paths for so long."""


def slot_length(residual: np.ndarray, leak: np.ndarray) -> float | None:
    """That of tags which no search has found, in samples; None if none stands out.

    The residual times the conjugate of the leak holds each tag's symbols, whatever its path. Their
    autocorrelation is a triangle, whose base is one slot on each side.
    """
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


def has_gain_step(residual: np.ndarray, leak: np.ndarray) -> bool:
    """Whether a receiver's gain has changed faster than motion's spline can follow."""
    along, left_energy, energy = (
        run_products(*pair, STEP_SAMPLES).astype(float)
        for pair in ((residual, leak), (residual, residual), (leak, leak))
    )
    return bool(
        (
            (along**2 > STEP_SHARE * left_energy * energy) & (np.abs(along) > LEAST_STEP * energy)
        ).any()
    )
