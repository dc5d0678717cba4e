"""Each sender's part in the last frames: when it was there, and when its packets arrived."""

from collections import deque
from collections.abc import Sequence
from itertools import compress, pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

RECENT = 7
"""Frames that levels and advice cover. Few, so that a change shows within ten."""
SETTLED_FRAMES = 3
"""Of one sender, before it is judged."""
SAME_CLOCK_PPM = 3000
"""Noise feigns clocks all over the search's ±3%, and three so alike once in 150 times."""
REGULAR = 4
"""A tag's packets have stopped after this many times the spacing of its last few."""
LEAST_SILENCE = 12
"""Frames beyond that, for a tag that may sleep."""
INTERFERED_FRAMES = 64
"""Those that the level of interference covers, since it may come in bursts."""
DROWNED_SNR, DROWNED_SIR = 0.25, 4.0
"""A tag that would have less over the noise, or over the interference, may not be found. Its
absence is then not sleep."""
RISEN = 3.0
"""Noise that has risen by this factor since a tag's last packet counts as interference."""


class Appearance(NamedTuple):
    """A sender's part in one frame."""

    frame: int
    start_slots: float
    clock_ppm: float
    snr: float
    delivered: bool


class SenderRecord(NamedTuple):
    """What is known of one sender."""

    recent: tuple[Appearance, ...]
    last_heard: int
    """The last frame in which it stood out from the noise, or -1."""
    stopped: int | None
    """The frame of its last packet, if its regular packets have stopped."""
    silent: int | None
    """The same if it may sleep, and has been away for far longer than it ever was."""
    drowned: bool
    """Whether the noise has hidden it for some frames, though it may be sending."""

    @property
    def has_a_clock(self) -> bool:
        """Whether its appearances bear each other out, as those that noise feigns do not."""
        clocks = [each.clock_ppm for each in self.recent[-SETTLED_FRAMES:]]
        return len(clocks) == SETTLED_FRAMES and max(clocks) - min(clocks) < SAME_CLOCK_PPM

    @property
    def is_real(self) -> bool:
        """Whether it has passed a test against chance."""
        return self.has_a_clock or any(each.delivered for each in self.recent)


Floor = tuple[float, float]
"""A frame's noise and its interference."""


class Sender:
    """One sender's history. A wired one appears in every frame that comes out, and one on its own
    clock in those that it is found in."""

    def __init__(self) -> None:
        self.appearances, self.last_heard = 0, -1
        self._power = self._noise = 0.0  # in the last frame that brought a packet
        self.drowned = 0
        """Frames since its last appearance in which it could not have been heard."""
        self._unjudged: deque[Floor] = deque(maxlen=INTERFERED_FRAMES)  # before its first packet
        self._longest = 0  # frames from one of its packets to the next
        self._recent: deque[Appearance] = deque(maxlen=RECENT)
        self._packets: deque[tuple[int, int]] = deque(maxlen=4)  # their appearances and frames

    def add(self, frames: Sequence[int], figures: list[list[float]], delivered: list[bool]) -> None:
        """Take in its next appearances. `figures` are the last few's starts, clocks and SNRs."""
        for packet in compress(enumerate(frames, self.appearances), delivered):
            if self._packets:
                self._longest = max(self._longest, packet[1] - self._packets[-1][1])
            self._packets.append(packet)
        self.appearances += len(frames)
        self._recent.extend(map(Appearance, frames[-RECENT:], *figures, delivered[-RECENT:]))

    def listen(
        self, present: list[bool], delivered: list[bool], power: list[float], floors: list[Floor]
    ) -> int:
        """Follow a tag that may sleep. Returns in how many of these frames it was drowned."""
        count = 0
        for there, arrived, own, floor in zip(present, delivered, power, floors, strict=True):
            if arrived:
                self._power, self._noise, self.drowned = own, floor[0], 0
                count += sum(map(self._hides, self._unjudged))
                self._unjudged.clear()
            elif not there and not self._power:
                self._unjudged.append(floor)
            elif not there and self._hides(floor):
                self.drowned, count = self.drowned + 1, count + 1
        return count

    def _hides(self, floor: Floor) -> bool:
        noise, interference = floor
        least = DROWNED_SIR if noise > RISEN * self._noise else DROWNED_SNR
        return self._power < max(least * noise, DROWNED_SIR * interference)

    def record(self, may_sleep: bool, last_frame: int | None) -> SenderRecord:
        """As it stands."""
        stopped = None
        # One packet from a wired tag may be all that it had to say.
        if len(self._packets) > 1 - may_sleep:
            appearance, frame = self._packets[-1]
            since = self.appearances - 1 - appearance
            if since >= RECENT:
                spacings = [b - a for (a, _), (b, _) in pairwise(self._packets)]
                stopped = frame if since > REGULAR * median(spacings or [1]) else None
        silent = self._silent(last_frame) if may_sleep and last_frame else None
        recent, drowned = tuple(self._recent), self.drowned >= RECENT
        return SenderRecord(recent, self.last_heard, stopped, silent, drowned)

    def _silent(self, last_frame: int) -> int | None:
        frames = [frame for _, frame in self._packets]
        if len(frames) < REGULAR or last_frame - self._recent[-1].frame < LEAST_SILENCE:
            return None
        spacings = np.diff(frames)
        regular = spacings.max() <= 1.5 * spacings.min()
        away = last_frame - self._recent[-1].frame - LEAST_SILENCE
        return frames[-1] if regular and away > REGULAR * self._longest else None
