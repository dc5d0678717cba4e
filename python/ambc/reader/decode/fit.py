"""How well a decoded frame's estimate and decisions explain its data slots."""

from dataclasses import dataclass, fields

import numpy as np

from ambc import _kernel
from ambc.estimation.result import Reception
from ambc.frame.format import FrameFormat
from ambc.reader.frames import Frames

SAMPLED_SLOTS = 16
"""Enough to know a power to about 1 dB, at a few percent of the cost of decoding the frame."""


def sums(
    frames: Frames, result: Reception, step: int = 1, threads: int | _kernel.Pass = 1
) -> np.ndarray:
    """Of Re(x y*) over every `step`th data slot and all antennas: (frames, 6).

    The estimate and the decisions split rx into the leak, by Q, the senders and the error. The
    pairs are each of these with itself, the error with the leak of the slot before and with that
    of the slot after, and rx with the leak.
    """
    fmt, labels = result.fmt, (result.lu_labels, result.tag_labels)
    points = fmt.lu_points + frames.lu_image * fmt.lu_points.conj(), fmt.tag_points
    decoded = result.theta, result.tx_scale, frames.rx, frames.tx, *labels
    return _kernel.sum_fit(decoded, *points, frames.lu_offset, step, threads)


def means(fmt: FrameFormat, summed: np.ndarray, step: int = 1) -> np.ndarray:
    """From `sums`, the means at one antenna: (6, frames)."""
    return summed.T / (-(-fmt.data_len // step) * fmt.antennas)


def sampling_step(fmt: FrameFormat) -> int:
    """The step that takes a few slots, spread over the data."""
    return max(1, fmt.data_len // SAMPLED_SLOTS)


@dataclass(frozen=True, eq=False)
class Fit:
    """Mean powers in a data slot at one antenna, (frames,)."""

    leak: np.ndarray
    senders: np.ndarray
    residual: np.ndarray
    spill: np.ndarray
    """The error's larger correlation with the leak of the slot before or of the slot after."""
    interference: np.ndarray
    """What was weighed down as other transmitters, and is not in `residual`."""

    def __getitem__(self, rows: slice | np.ndarray) -> "Fit":
        return Fit(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def of(cls, fmt: FrameFormat, summed: np.ndarray, step: int) -> "Fit":
        """From `sums`. Only a step of 1 sees the spill."""
        leak, senders, residual, late, early, _ = means(fmt, summed, step)
        spill = np.maximum(np.abs(late), np.abs(early)) * (step == 1)
        return cls(leak, senders, residual, spill, np.zeros(len(spill)))


def sample(frames: Frames, result: Reception) -> Fit:
    """The fit in a few slots."""
    step = sampling_step(result.fmt)
    return Fit.of(result.fmt, sums(frames, result, step), step)
