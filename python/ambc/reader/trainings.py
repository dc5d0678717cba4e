"""Recognises the format's training in what the AP sent."""

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.reader.correlation import correlate, normalised

MATCHED = 0.91
"""The share of its energy that a training has in common with the format's. The kernel accepts the
same, and a training that is one slot off has at most 0.8."""


def holds_training(fmt: FrameFormat, slots: np.ndarray) -> np.ndarray:
    """Whether each of `slots`, (frames, training_len, M), is the training, at any gains.

    One with NaNs passes, since it says nothing about where frames lie.
    """
    pilots = fmt.pilots.ap
    with np.errstate(all="ignore"):
        common = np.abs(np.einsum("fnm,nm->fm", slots, pilots.conj())) ** 2
        energy = (np.abs(slots) ** 2).sum(1, dtype=float) * (np.abs(pilots) ** 2).sum(0)
        return ~((common / np.maximum(energy, 1e-300)).mean(1) < MATCHED)


def find_trainings(fmt: FrameFormat, slots: np.ndarray) -> np.ndarray:
    """Where whole trainings begin in `slots`, (n, M)."""
    pilots = fmt.pilots.ap
    if len(slots) < len(pilots):
        return np.empty(0, int)
    slots = normalised(slots).T
    total = np.pad(np.cumsum(np.abs(slots) ** 2, 1), ((0, 0), (1, 0)))
    energy = total[:, len(pilots) :] - total[:, : -len(pilots)]
    energy *= (np.abs(pilots) ** 2).sum(0)[:, None]
    floor = 1e-6 * energy.max(1, keepdims=True) + 1e-30  # the transform's rounding, in silence
    match = (np.abs(correlate(slots, pilots.T)) ** 2 / np.maximum(energy, floor)).mean(0)
    # A long training's tones still match a few slots off, so only the peaks count.
    around = np.pad(match, 1)
    peaks = np.flatnonzero((match >= MATCHED) & (match > around[:-2]) & (match >= around[2:]))
    kept: list[int] = []
    for peak in peaks[np.argsort(-match[peaks], kind="stable")].tolist():
        if match[peak] > match[peaks].max() - 1e-3 or all(
            abs(peak - other) >= len(pilots) for other in kept
        ):
            kept.append(peak)
    return np.sort(np.array(kept, int))


def wrong_length(fmt: FrameFormat, spacing: int) -> str:
    """What to tell a user whose tx has a training every `spacing` slots."""
    if spacing <= fmt.training_len:
        return "tx's training is longer than this format's: check tags, block_len and training"
    return (
        f"tx's frames have {spacing:,} slots, but this format's have {fmt.frame_len:,}: check the "
        f"format; with this training, data_len would be {spacing - fmt.training_len:,}"
    )
