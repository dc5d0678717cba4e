"""Recognises the format's training in what the AP sent."""

from functools import lru_cache
from itertools import count

import numpy as np

from ambc import _kernel
from ambc.frame.format import GAP_SLOTS, FrameFormat, guard_slots
from ambc.reader.sync.correlation import correlate, normalised

MATCHED = 0.91
"""The share of its energy that a training has in common with the format's. The kernel accepts the
same."""
_SILENT = 0.01
"""A slot of tx with less than this share of the mean power is silent; QPSK never varies."""


@lru_cache(maxsize=8)
def _shifted_pilots(fmt: FrameFormat) -> np.ndarray:
    return np.stack([np.roll(fmt.pilots.ap[:, 0], shift) for shift in (0, -1, 1)], 1).conj()


def slipped(fmt: FrameFormat, slots: np.ndarray) -> np.ndarray:
    """Whether each of `slots`, (frames, training_len, M), is nearer to the training a slot off.

    Long tones still match then.
    """
    return np.abs(slots[..., 0] @ _shifted_pilots(fmt)).argmax(1) > 0


def trainings_in_place(fmt: FrameFormat, slots: np.ndarray) -> int:
    """How many of the leading frames in `slots`, (n, M), begin with the training, at any gains.

    One with NaNs passes, since it says nothing about where frames lie.
    """
    matches = _kernel.match_trainings(slots, fmt.frame_len, fmt.pilots.ap).tolist()
    return next((row for row, match in enumerate(matches) if match < MATCHED), len(matches))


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


def holds_gap(slots: np.ndarray) -> bool:
    """Whether `slots`, (n, M), fall silent for as long as a beacon's gap, and then go on."""
    power = (np.abs(normalised(slots)) ** 2).sum(1)
    sending = np.flatnonzero(power > _SILENT * power.sum() / max(1, len(power)))
    return bool((np.diff(sending) == GAP_SLOTS + 1).any())


def with_beacon_advice(fmt: FrameFormat, problem: str, has_gaps: bool) -> str:
    """`problem`, unless it is the beacon in which tx differs from the format."""
    if has_gaps and not fmt.beacon:
        return "tx's frames end with a beacon's gap, but this format has no beacon: give --beacon"
    if fmt.beacon and not has_gaps:
        return f"tx has no beacon's gap: if it was sent without, leave out --beacon. Else {problem}"
    return problem


def wrong_length(fmt: FrameFormat, spacing: int) -> str:
    """What to tell a user whose tx has a training every `spacing` slots."""
    data_len = spacing - fmt.training_len - fmt.gap_len
    if fmt.beacon:  # the guard grows with the data
        least = data_len - guard_slots(spacing)
        fits = (n for n in count(least) if n + guard_slots(fmt.training_len + n) >= data_len)
        data_len = next(fits)
    if data_len <= 0:
        return (
            "tx's training is longer than this format's: check tags, tag_modulation, block_len "
            "and training"
        )
    return (
        f"tx's frames have {spacing:,} slots, but this format's have {fmt.frame_len:,}: check the "
        f"format; with this training, data_len would be {data_len:,}"
    )
