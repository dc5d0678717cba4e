"""Where tx lies in rx, at each antenna and across gaps."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ambc.common.tape import Tape
from ambc.reader.sync.lags import MAX_SKEW, find_skews

WHOLE = 1e-3
"""Samples. A gap that is further from a whole number changes the filters."""


class Received:
    """rx as it arrives. Positions count the samples that came, so a gap takes up none."""

    def __init__(self, antennas: int) -> None:
        self.samples = Tape((antennas,), np.complex64)
        self.gaps: deque[tuple[int, float]] = deque()
        """Those not yet crossed, as (position, samples missing)."""
        self.ended = False

    def skip(self, count: float) -> None:
        """Note that `count` samples are missing before the next ones."""
        self.gaps.append((self.samples.end, count))

    @property
    def limit(self) -> int:
        """Where rx ends so far, or its next gap lies."""
        return self.gaps[0][0] if self.gaps else self.samples.end

    @property
    def closed(self) -> bool:
        """Whether `limit` is final."""
        return bool(self.gaps) or self.ended


class Alignment:
    """Holds rx and the delay."""

    def __init__(self, antennas: int) -> None:
        self.rx = Received(antennas)
        self.offset = 0.0
        """tx's sample n lies at n + offset in rx."""
        self.stamped = 0.0
        """Samples that are known to be missing."""
        self.shift = 0
        """The same in whole samples: what begins at tx's sample n is read from n + shift on."""
        self.skews = np.zeros(antennas, int)
        """Whole samples by which each antenna is later still."""
        self.swapped = np.zeros(antennas, bool)
        """Whether each has I and Q in each other's place."""
        self.lateness = 0
        """The largest skew, or 0."""
        self._mended = False  # whether any antenna needs either

    @property
    def delay_samples(self) -> float:
        """From tx to rx, with the known gaps put back."""
        return self.offset + self.stamped

    def line_up(self, start: int, count: int, sent: Callable[[int, int], np.ndarray]) -> bool:
        """Find `skews` and `swapped` in the samples where tx was found. Returns if they changed.

        `sent` gives tx between two positions.
        """
        rx = self.rx.samples.read(start, min(start + count, self.rx.limit))
        first, before = round(start - self.offset) - MAX_SKEW, (self.skews, self.swapped)
        self.skews, self.swapped = find_skews(rx, sent(first, first + len(rx) + 2 * MAX_SKEW))
        self.lateness = max(0, int(self.skews.max()))
        self._mended = bool(self.skews.any() or self.swapped.any())
        return not np.array_equal(before, (self.skews, self.swapped))

    def slip(self, samples: int) -> None:
        """Move by whole samples, which leaves the filters' effect on a slot as it was."""
        self.offset += samples
        self.shift += samples

    def cross_gap(self) -> tuple[int, float]:
        """Go past rx's next gap. Returns its position and its length."""
        position, count = self.rx.gaps.popleft()
        self.stamped += count
        self.offset -= count
        self.shift -= round(count)
        return position, count

    def read(self, first: int, stop: int) -> np.ndarray:
        """rx's samples, with the antennas in step and I and Q in their places."""
        if not self._mended:
            return self.rx.samples.read(first, stop)
        early, late = int(self.skews.min()), int(self.skews.max())
        held, samples = self.rx.samples.read(first + early, stop + late), []
        for antenna, (skew, swapped) in enumerate(zip(self.skews, self.swapped, strict=True)):
            own = held[skew - early :, antenna][: stop - first]
            samples.append(own.conj() if swapped else own)
        return np.column_stack(samples)

    def peek(self, first: int, stop: int) -> np.ndarray:
        """The same, for use at once."""
        return self.read(first, stop) if self._mended else self.rx.samples.peek(first, stop)
