"""When the senders that keep their own time start each frame, how fast they run, and if at all.

Times are in the AP's slots, as the antennas see them. Every value follows from the seed and the
frame's number, so nothing has to be remembered and any frame can be asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.simulation.radio import Radio
from ambc.simulation.seeds import Purpose

_GROUP = 256  # frames drawn at a time
_MOST_JITTER = 5  # standard deviations, so that a tag's slots lie within a known reach


@dataclass(frozen=True, eq=False)
class Timing:
    """The truth about some of the AP's frames. The LU comes first, then each tag."""

    start_slots: np.ndarray
    """(frames, 1 + K), after the frame's start; NaN where a sender is not present."""
    clock_ppm: np.ndarray
    """(frames, 1 + K), how much longer than the AP's a sender's slots are; NaN likewise."""
    present: np.ndarray
    """(frames, 1 + K), whether a sender's frame began."""
    lu_frame: np.ndarray
    """(frames,), the first of the LU's frames that begins within this one, or -1. Without a
    beacon it is the one that begins nearest to its start."""
    lu_offset: float
    """The LU's carrier offset, in cycles a slot."""


class Clocks:
    """One radio's senders. `rng` gives the generator for a purpose, the same each time."""

    def __init__(
        self, fmt: FrameFormat, radio: Radio, rng: Callable[..., np.random.Generator]
    ) -> None:
        self._fmt, self._radio, self._rng = fmt, radio, rng
        self._group = lru_cache(maxsize=4)(self._draw_group)
        start, clock, carrier = rng(Purpose.CLOCKS).uniform(-1, 1, (1 + fmt.tags, 3)).T
        self._tag_draws = start[1:]
        self._tag_starts = np.add(
            radio.tag_start_slots, np.divide(radio.tag_delay_samples, radio.sps)
        )
        self.tag_clock_ppm = radio.tag_clock_ppm + radio.tag_clock_spread_ppm * clock[1:]
        self.lu_clock_ppm = float(radio.lu_clock_ppm + radio.lu_clock_spread_ppm * clock[0])
        self.lu_offset = float(radio.lu_offset + radio.lu_offset_spread * carrier[0])
        self._lu_start = radio.lu_start_slots + radio.lu_free * fmt.frame_len * (1 + start[0]) / 2

    def lu_delay(self, sample: int) -> float:
        """In samples, from a slot of the LU's as sent to its arrival around that sample."""
        radio = self._radio
        first = radio.delay_samples + radio.lu_delay_samples + self._lu_start * radio.sps
        return float(first + 1e-6 * self.lu_clock_ppm * sample)

    def lu_sends(self, frames: np.ndarray) -> np.ndarray:
        """Whether the LU sends these frames of its own."""
        radio = self._radio
        return frames % (radio.lu_on_frames + radio.lu_off_frames) < radio.lu_on_frames

    def _draw_group(self, group: int) -> tuple[np.ndarray, np.ndarray]:
        radio, rng, shape = self._radio, self._rng(Purpose.FRAMES, group), (_GROUP, self._fmt.tags)
        anew, awake = rng.uniform(-1, 1, shape), rng.random(shape) < radio.tag_awake
        jitter = rng.standard_normal(shape).clip(-_MOST_JITTER, _MOST_JITTER)
        drawn = radio.tag_start_spread_slots * (anew if radio.tag_start_anew else self._tag_draws)
        return self._tag_starts + drawn + radio.tag_jitter_slots * jitter, awake

    def _tags(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each tag's start in these frames, and whether it is awake: both (frames, K)."""
        groups, rows = np.divmod(frames, _GROUP)
        starts = np.zeros((len(frames), self._fmt.tags))
        awake = np.zeros(starts.shape, bool)
        for group in set(groups[groups >= 0].tolist()):
            at = groups == group
            starts[at], awake[at] = (part[rows[at]] for part in self._group(group))
        return starts, awake

    def _in_frames(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """`_tags` for consecutive frames, most often a slice of one group."""
        group, row = divmod(first, _GROUP)
        if group < 0 or row + stop - first > _GROUP:
            return self._tags(np.arange(first, stop))
        starts, awake = self._group(group)
        return starts[row : row + stop - first], awake[row : row + stop - first]

    @cached_property
    def tag_reach(self) -> tuple[float, float]:
        """No tag's slot begins less, or more, than this many slots after the AP's same slot."""
        radio = self._radio
        spread = radio.tag_start_spread_slots + _MOST_JITTER * radio.tag_jitter_slots
        behind = 1e-6 * self.tag_clock_ppm * self._fmt.frame_len
        return (
            float(np.min(self._tag_starts + np.minimum(behind, 0)) - spread),
            float(np.max(self._tag_starts + np.maximum(behind, 0)) + spread),
        )

    def tag_slots(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """When each tag begins these slots, and whether it sends them: both (slots, K).

        A tag that has not finished a frame when its next one is due drops the rest.
        """
        slots = np.arange(first, stop)
        frames, within = np.divmod(slots, self._fmt.frame_len)
        starts, awake = self._in_frames(int(frames[0]), int(frames[-1]) + 1)
        rows = frames - frames[0]
        # With the slots last, which NumPy is much faster for.
        times = slots + starts.T.take(rows, 1) + within * (1e-6 * self.tag_clock_ppm[:, None])
        return np.minimum.accumulate(times[:, ::-1], 1)[:, ::-1].T, awake.take(rows, 0)

    def timing(self, frames: np.ndarray, lu_on: bool) -> Timing:
        """The truth about these frames."""
        radio, length = self._radio, self._fmt.frame_len
        stretch = 1 / (1 - 1e-6 * self.lu_clock_ppm)
        first = (stretch * self.lu_delay(0) - radio.delay_samples) / radio.sps
        early = 0 if self._fmt.beacon else length / 2
        lu_frame = np.ceil((frames * length - early - first) / (stretch * length))
        lu_frame = lu_frame.clip(0).astype(np.int64)
        lu_start = first + lu_frame * (stretch * length) - frames * length
        lu_present = (lu_start < length - early) & self.lu_sends(lu_frame) & lu_on
        starts, awake = self._tags(frames)
        present = np.column_stack([lu_present, awake])
        return Timing(
            np.where(present, np.column_stack([lu_start, starts]), np.nan),
            np.where(present, np.append(self.lu_clock_ppm, self.tag_clock_ppm), np.nan),
            present,
            np.where(lu_present, lu_frame, -1),
            self.lu_offset,
        )
