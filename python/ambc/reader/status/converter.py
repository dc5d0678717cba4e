"""What rx's own values show of the converter and the recorder, whatever their scale."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

CLIPS = "the receiver clips: lower the RX gain or the TX gain, or improve the isolation"
COARSE = "the noise is that of the converter's steps: raise the RX gain, or record with more bits"
FILLED = (
    "the noise is that of the converter's steps, beside so much self-interference: add isolation"
)
MOST_CLIPPING = 1e-5
"""The share of values at full scale. One in a frame is more, and spoils its slot."""
LEAST_CLIPPED = 8
"""Values within 0.1% of the peak. With under three times as many within 3%, that is no chance."""
MOST_VALUES = 8192
"""That are searched for the converter's step."""
FEW_STEPS = 1e-3
"""The steps' share of all of rx, at which the steps cease to average out within a slot."""


def clipping(samples: np.ndarray) -> float:
    """The share of I and Q values at the converter's full scale, whatever that is.

    Values pile up there: far more have the largest magnitude than lie just below it.
    """
    parts = np.abs(samples.view(np.float32))
    peak = parts.max(initial=0)
    if 0.99 <= peak <= 1.001:
        return float(np.mean(parts >= 0.99))
    clipped, near = (np.count_nonzero(parts > share * peak) for share in (0.999, 0.97))
    # A coarse converter's codes, and a signal without noise, have no values just below.
    piled = clipped >= LEAST_CLIPPED and 0 < near - clipped < 3 * clipped
    return clipped / parts.size if piled else 0.0


@dataclass(frozen=True, eq=False)
class Converter:
    """Some of rx's samples, (n, M), to be examined when asked."""

    samples: np.ndarray

    @cached_property
    def clipping(self) -> float:
        """As the function's."""
        return clipping(self.samples)

    @cached_property
    def _finite(self) -> np.ndarray:
        return np.nan_to_num(self.samples.astype(complex), posinf=0, neginf=0)

    @property
    def dc_share(self) -> float:
        """The DC's power over that of the rest."""
        samples = self._finite
        return float((np.abs(samples.mean(0)) ** 2).sum() / (samples.var(0).sum() + 1e-300))

    @cached_property
    def has_few_steps(self) -> bool:
        """Whether the whole signal spans only a few of the converter's steps."""
        return bool(self.step_noise and self.step_noise > FEW_STEPS * self._finite.var(0).max())

    @cached_property
    def step_noise(self) -> float:
        """The variance that rounding to the converter's steps adds to a sample; 0 without any."""
        levels = np.unique(self.samples.view(np.float32).ravel()[:MOST_VALUES])
        steps = np.diff(levels[np.isfinite(levels)].astype(float))
        if not len(steps) or np.median(steps) > 1.5 * steps.min():
            return 0.0
        return float(np.median(steps) ** 2 / 6)

    @cached_property
    def advice(self) -> str:
        """Names what is plainly wrong with the values, or is empty."""
        samples = self.samples
        if self.clipping > MOST_CLIPPING:
            return CLIPS
        if samples.real.any() != samples.imag.any():
            return "rx has only I or only Q: record complex samples, and check their datatype"
        for one, other in combinations(np.flatnonzero(samples.any(0)), 2):
            if np.array_equal(samples[:, one], samples[:, other]):
                return (
                    f"receive antennas {one} and {other} hold the same samples: connect each to "
                    "its own channel"
                )
        return ""
