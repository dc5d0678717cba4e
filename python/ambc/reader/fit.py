"""How well a decoded frame's estimate and decisions explain its data slots."""

from dataclasses import dataclass, fields

import numpy as np

from ambc import _kernel
from ambc.estimation.result import Reception
from ambc.reader.correlation import inner
from ambc.reader.frames import Frames

SAMPLED_SLOTS = 16
"""Enough to know a power to about 1 dB, at a few percent of the cost of decoding the frame."""


@dataclass(frozen=True, eq=False)
class Parts:
    """Data slots, (frames, slots, M), split by the estimate and the decisions."""

    leak: np.ndarray
    """The AP's own signal, by Q."""
    senders: np.ndarray
    """The LU and the tags."""
    error: np.ndarray


def split(frames: Frames, result: Reception, step: int = 1) -> Parts:
    """The parts of every `step`th data slot."""
    fmt = result.fmt
    data = slice(fmt.training_len, None, step)
    turns = np.exp(2j * np.pi * frames.lu_offset * np.arange(fmt.training_len, fmt.frame_len, step))
    lu = (fmt.lu_points + frames.lu_image * fmt.lu_points.conj()).take(result.lu_labels[:, ::step])
    tags = fmt.tag_points.take(result.tag_labels[:, ::step])
    rx, tx = frames.rx[:, data], frames.tx[:, data]
    return Parts(*_kernel.split_slots(result.theta, rx, tx, lu, turns, tags))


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


def measure(frames: Frames, result: Reception, step: int = 1) -> Fit:
    """The fit in every `step`th data slot. Only a step of 1 sees the spill."""
    parts = split(frames, result, step)
    leak, error = parts.leak, parts.error
    spill = np.zeros(len(frames))
    if step == 1:
        late, early = inner(error[:, 1:], leak[:, :-1]), inner(error[:, :-1], leak[:, 1:])
        spill = np.maximum(np.abs(late), np.abs(early))
    return Fit(inner(leak, leak), inner(parts.senders, parts.senders), inner(error, error), spill)


def sample(frames: Frames, result: Reception) -> Fit:
    """The fit in a few slots, spread over the data."""
    return measure(frames, result, max(1, result.fmt.data_len // SAMPLED_SLOTS))
