"""The third stage: takes out the self-interference that spills between slots, and DC.

The model is a widely linear filter of the transmitted slots, for every pair of antennas. It is
fitted on data slots only: the training repeats in every frame and would bias it. Lag 0 is fitted
with the rest but left in the signal, because it is Q, the best evidence of the AP's imbalance.
"""

from dataclasses import replace

import numpy as np

from ambc import _kernel
from ambc.frame.format import FrameFormat
from ambc.reader.frames import Frames

LEAST_GAIN = 0.1
"""The least weight of a refit, so that the filter remembers about ten of them."""
CHANCE_MARGIN = 1.3
"""A refit's step counts as a change of the channel beyond this many times what noise gives."""
LEAST_SPREAD = 0.02
"""The least eigenvalue of the AP's data's correlations, as a share of independent data's."""
REPEATED = 0.9
"""The correlation of the AP's data between frames, beyond which it counts as the same."""
_RUN = 2048  # slots whose regressors are held at once


class DependentDataError(Exception):
    """The AP's data cannot tell the filter's taps apart."""


def span(sps: int) -> int:
    """The slots covered on each side: radios' filters ring for a number of samples."""
    return max(6, -(-40 // sps))


def unknowns(fmt: FrameFormat, sps: int) -> int:
    """Real regressors of the filter."""
    return (2 * span(sps) + 1) * 2 * fmt.antennas + 1


def _filtered(sent: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Each frame of `sent` through `taps`, without the slots whose neighbours are missing."""
    slots = _kernel.apply_taps(sent.reshape(-1, sent.shape[-1]), taps)
    length = sent.shape[1] - len(taps) + 1
    windows = np.lib.stride_tricks.sliding_window_view(slots, length, axis=0)
    return windows[:: sent.shape[1]].swapaxes(1, 2)


class SpillCanceller:
    """The filter. The frames that it serves have a margin of `span` slots."""

    def __init__(self, fmt: FrameFormat, sps: int, frames: Frames) -> None:
        """Fit to `frames`, with the LU and the tags as noise."""
        self._fmt, self._span = fmt, span(sps)
        width = 2 * fmt.antennas
        self._taps = np.zeros((2 * self._span + 1, width, width))
        self._dc = np.zeros(fmt.antennas, complex)
        self._leak = np.zeros((width, width))  # lag 0, from the real parts of tx to those of rx
        self._fitted_slots = len(frames) * fmt.data_len
        self._whitener = self._whiten(self._data(frames))
        self.refit(frames, frames.rx[:, fmt.training_len :], gain=1)

    def _data(self, frames: Frames) -> np.ndarray:
        """What was sent in the data slots, with the margins."""
        assert frames.sent is not None
        return frames.sent[:, self._fmt.training_len :]

    def _whiten(self, sent: np.ndarray) -> np.ndarray:
        """W with W^T W the inverse of the regressors' covariance."""
        later, earlier = sent[1:, self._span : -self._span], sent[:-1, self._span : -self._span]
        if abs(np.vdot(later, earlier)) > REPEATED * np.vdot(later, later).real:
            raise DependentDataError
        parts = np.ascontiguousarray(sent).view(float)
        lagged = np.lib.stride_tricks.sliding_window_view(parts, len(self._taps), 1).swapaxes(2, 3)
        size, slots = lagged[0, 0].size, len(sent) * self._fmt.data_len
        gram = np.zeros((size + 1, size + 1))
        for first in range(0, slots, _RUN):
            at = np.divmod(np.arange(first, min(slots, first + _RUN)), self._fmt.data_len)
            rows = np.column_stack([lagged[at].reshape(-1, size), np.ones(len(at[0]))])
            gram += rows.T @ rows
        scale = np.sqrt(np.diag(gram))
        if not scale.all():
            raise DependentDataError
        values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
        if values[0] < LEAST_SPREAD * (1 - np.sqrt(min(0.9, len(gram) / slots))) ** 2:
            raise DependentDataError
        return (vectors / np.sqrt(values)).T / scale * np.sqrt(slots)

    def clean(self, frames: Frames) -> Frames:
        """`frames` without the spill and DC, in single precision."""
        assert frames.sent is not None
        rx = frames.rx - _filtered(frames.sent, self._taps)
        rx -= self._dc
        return replace(frames, rx=rx.astype(np.complex64), tx=frames.tx.astype(np.complex64))

    def leaked(self, frames: Frames) -> np.ndarray:
        """What lag 0 makes of the frames' tx."""
        return _filtered(frames.tx, self._leak[None])

    def refit(self, frames: Frames, error: np.ndarray, gain: float | None = None) -> float:
        """Take a Newton step on the data slots' `error`, (frames, data_len, M).

        Without `gain`, the step is weighed against the slots fitted so far, unless it stands out
        from the noise, which means that the channel has moved. Returns the gain.
        """
        slots, error = error.shape[0] * error.shape[1], np.ascontiguousarray(error, complex)
        sums = np.sum(list(map(_kernel.correlate_taps, self._data(frames), error)), 0)
        total = error.sum((0, 1)).view(float)
        if gain is None:  # each frame has its own Q, whose error says nothing about the filter
            sums[self._span] = 0
        white = self._whitener @ np.vstack([np.reshape(sums, (-1, len(total))), total]) / slots
        if gain is None:
            self._fitted_slots += slots
            chance = np.vdot(error, error).real * len(white) / slots**2
            moved = 1 - CHANCE_MARGIN * chance / max(np.vdot(white, white), chance, 1e-300)
            gain = max(LEAST_GAIN, slots / self._fitted_slots, moved if chance else 0)
        step = gain * (self._whitener.T @ white)
        self._taps += step[:-1].reshape(self._taps.shape)
        self._dc += step[-1].view(complex)
        self._leak += self._taps[self._span]
        self._taps[self._span] = 0
        return gain

    def set_leak(self, q: np.ndarray) -> None:
        """Take lag 0 from an estimator's Q, (M, 2, M)."""
        columns = np.stack([q[:, 0] + q[:, 1], 1j * (q[:, 0] - q[:, 1])], -1)
        self._leak = np.ascontiguousarray(columns.reshape(len(q), -1).T).view(float)
