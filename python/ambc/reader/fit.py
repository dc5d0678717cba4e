"""How well a decoded frame's estimate and decisions explain its data slots."""

from dataclasses import dataclass, fields

import numpy as np

from ambc import _kernel
from ambc.estimation.result import Reception
from ambc.reader.frames import Frames

SAMPLED_SLOTS = 16
"""Enough to know a power to about 1 dB, at a few percent of the cost of decoding the frame."""


def products(frames: Frames, result: Reception, step: int = 1, threads: int = 1) -> np.ndarray:
    """Means of Re(x y*) over every `step`th data slot, at one antenna: (6, frames).

    The estimate and the decisions split rx into the leak, by Q, the senders and the error. The
    pairs are each of these with itself, the error with the leak of the slot before and with that
    of the slot after, and rx with the leak.
    """
    fmt, labels = result.fmt, (result.lu_labels[:, ::step], result.tag_labels[:, ::step])
    points = fmt.lu_points + frames.lu_image * fmt.lu_points.conj(), fmt.tag_points
    signals = result.theta, result.tx_scale, frames.rx, frames.tx
    sums = _kernel.sum_fit(
        *signals, *labels, *points, frames.lu_offset, fmt.data_len, step, threads
    )
    return sums.T / (labels[0].shape[1] * fmt.antennas)


@dataclass(frozen=True, eq=False)
class Fit:
    """Mean powers in a data slot at one antenna, (frames,)."""

    leak: np.ndarray
    senders: np.ndarray
    residual: np.ndarray
    spill: np.ndarray
    """The error's larger correlation with the leak of the slot before or of the slot after."""

    def __getitem__(self, rows: slice | np.ndarray) -> "Fit":
        return Fit(*(getattr(self, field.name)[rows] for field in fields(self)))


def measure(frames: Frames, result: Reception, step: int = 1, threads: int = 1) -> Fit:
    """The fit in every `step`th data slot. Only a step of 1 sees the spill."""
    leak, senders, residual, late, early, _ = products(frames, result, step, threads)
    return Fit(leak, senders, residual, np.maximum(np.abs(late), np.abs(early)) * (step == 1))


def sample(frames: Frames, result: Reception, threads: int = 1) -> Fit:
    """The fit in a few slots, spread over the data."""
    return measure(frames, result, max(1, result.fmt.data_len // SAMPLED_SLOTS), threads)
