"""Cancels the self-interference that spills from one slot into others, and DC.

The model is a widely linear filter of the transmitted slots, for every pair of antennas. It is
fitted on data slots only: the training repeats in every frame and would bias it. Lag 0 is fitted
with the rest but left in the signal, because it is Q, the best evidence of the AP's imbalance.
"""

import numpy as np

from ambc import _kernel
from ambc.frame.format import FrameFormat

_LEAST_GAIN = 0.1
_RUN = 2048  # slots whose regressors are held at once


class DependentDataError(Exception):
    """The AP's data cannot tell the filter's taps apart."""


def span(sps: int) -> int:
    """The slots covered on each side: radios' filters ring for a number of samples."""
    return max(6, -(-40 // sps))


def unknowns(fmt: FrameFormat, sps: int) -> int:
    """Real regressors of the filter."""
    return (2 * span(sps) + 1) * 2 * fmt.antennas + 1


class Canceller:
    """The filter. `sent` always has `span` more slots at each end than the frames it serves."""

    def __init__(self, fmt: FrameFormat, sps: int, sent: np.ndarray, rx: np.ndarray) -> None:
        """Fit to frames `rx`, (frames, frame_len, M), with the LU and the tags as noise."""
        self._fmt, self._span = fmt, span(sps)
        width = 2 * fmt.antennas
        self._taps = np.zeros((2 * self._span + 1, width, width))
        self._dc = np.zeros(fmt.antennas, complex)
        self.leak = np.zeros((width, width))
        """Lag 0, from the real parts of tx to those of rx."""
        self.fitted_slots = len(rx) * fmt.data_len
        self._whitener = self._whiten(sent, len(rx))
        self.refit(sent, rx[:, fmt.training_len :], gain=1)

    def _whiten(self, sent: np.ndarray, frames: int) -> np.ndarray:
        """W with W^T W the inverse of the regressors' covariance."""
        fmt, parts = self._fmt, np.ascontiguousarray(sent).view(float)
        lagged = np.lib.stride_tricks.sliding_window_view(parts, self._taps.shape[:2])[:, 0]
        data = np.flatnonzero(np.arange(frames * fmt.frame_len) % fmt.frame_len >= fmt.training_len)
        gram = np.zeros((lagged[0].size + 1,) * 2)
        for first in range(0, len(data), _RUN):
            rows = lagged[data[first : first + _RUN]].reshape(-1, lagged[0].size)
            rows = np.column_stack([rows, np.ones(len(rows))])
            gram += rows.T @ rows
        scale = np.sqrt(np.diag(gram))
        if not scale.all():
            raise DependentDataError
        values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
        # Independent data gives about (1 - sqrt(unknowns / slots))^2.
        if values[0] < 0.02 * (1 - np.sqrt(min(0.9, len(gram) / len(data)))) ** 2:
            raise DependentDataError
        return (vectors / np.sqrt(values)).T / scale * np.sqrt(len(data))

    def clean(self, sent: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """`rx` without the spill and DC."""
        return rx - (_kernel.apply_taps(sent, self._taps) + self._dc).reshape(rx.shape)

    def leaked(self, tx: np.ndarray) -> np.ndarray:
        """What lag 0 makes of the frames `tx`."""
        return _kernel.apply_taps(tx.reshape(-1, tx.shape[-1]), self.leak[None]).reshape(tx.shape)

    def refit(self, sent: np.ndarray, error: np.ndarray, gain: float | None = None) -> float:
        """Take a Newton step on the data slots' `error`, (frames, data_len, M).

        Without `gain`, the step is weighed against the slots fitted so far, unless it stands out
        from the noise, which means that the channel has moved. Returns the gain.
        """
        fmt, slots = self._fmt, error.shape[0] * error.shape[1]
        sums = sum(
            _kernel.correlate_taps(sent[first : first + fmt.data_len + 2 * self._span], part)
            for first, part in zip(
                range(fmt.training_len, len(sent), fmt.frame_len), error, strict=False
            )
        )
        total = error.sum((0, 1)).view(float)
        white = self._whitener @ np.vstack([np.reshape(sums, (-1, len(total))), total]) / slots
        if gain is None:
            self.fitted_slots += slots
            chance = np.vdot(error, error).real * len(white) / slots**2
            moved = 1 - 1.3 * chance / max(np.vdot(white, white), chance, 1e-300) if chance else 0
            gain = max(_LEAST_GAIN, slots / self.fitted_slots, moved)
        step = gain * (self._whitener.T @ white)
        self._taps += step[:-1].reshape(self._taps.shape)
        self._dc += step[-1].view(complex)
        self.leak += self._taps[self._span]
        self._taps[self._span] = 0
        return gain

    def set_leak(self, q: np.ndarray) -> None:
        """Take lag 0 from an estimator's Q, (M, 2, M)."""
        columns = np.stack([q[:, 0] + q[:, 1], 1j * (q[:, 0] - q[:, 1])], -1)
        self.leak = np.ascontiguousarray(columns.reshape(len(q), -1).T).view(float)
