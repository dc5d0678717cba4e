"""A signal by position: reading any part of it, and moving its parts."""

import bisect
import contextlib
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ambc.recording.dataset import Dataset, RoughGap, Segment

_BLOCK_VALUES, _KEPT_BLOCKS = 2**15, 48
"""Searches step back a little, which in a compressed file would mean unpacking it all again."""

Move = tuple[int, int]
"""From this position on, samples move by this many more."""


def moved(dataset: Dataset, moves: Sequence[Move]) -> Dataset:
    """`dataset` after `moves`, in order. Samples that would land before 0 or on others drop out."""
    places = [place for place, _ in moves]
    shifts = np.cumsum([0] + [by for _, by in moves]).tolist()
    segments, end = [], 0
    for byte, position, samples in dataset.segments:
        done = 0
        while done < samples:
            count = bisect.bisect_right(places, position + done)
            stop = min(samples, places[count] - position) if count < len(places) else samples
            first = max(done, end - position - shifts[count])
            if first < stop:
                start = position + first + shifts[count]
                segments.append(Segment(byte + first * dataset.sample_bytes, start, stop - first))
                end = start + stop - first
            done = stop
    rough_gaps = [
        RoughGap(position + shifts[bisect.bisect_right(places, position)], samples)
        for position, samples in dataset.rough_gaps
    ]
    return dataclasses.replace(dataset, segments=segments, rough_gaps=rough_gaps)


class _File(contextlib.ExitStack):
    """A dataset that stays open between reads."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__()
        self._dataset = dataset
        self._ends = [position + samples for _, position, samples in dataset.segments]
        self._stream: Any = None

    def fill(self, out: np.ndarray, start: int) -> None:
        dataset = self._dataset
        for index in range(bisect.bisect_right(self._ends, start), len(self._ends)):
            byte, position, samples = dataset.segments[index]
            first, stop = max(position, start), min(position + samples, start + len(out))
            if first >= stop:
                return
            byte += (first - position) * dataset.sample_bytes
            if self._stream is None:
                self._stream = self.enter_context(dataset.blob.open())
            self._stream.seek(byte)
            out[first - start : stop - start] = dataset.take(self._stream, stop - first)


class Timeline:
    """Datasets side by side. A position counts missing samples too. `files` closes them."""

    def __init__(self, datasets: Sequence[Dataset], files: contextlib.ExitStack) -> None:
        self.datasets, self.files = list(datasets), files
        self.channels = sum(dataset.channels for dataset in datasets)
        runs = [dataset.segments or [Segment(0, 0, 0)] for dataset in datasets]
        self.start = max(run[0].position for run in runs)
        self.end = min(run[-1].position + run[-1].samples for run in runs)
        self.period = 0
        """If not 0, the signal goes on past its end as it did this many samples before."""
        rough_gaps = dict(sorted(rough for dataset in datasets for rough in dataset.rough_gaps))
        self.rough_gaps = [RoughGap(*pair) for pair in rough_gaps.items()]
        breaks = set(rough_gaps)
        for run in runs:
            breaks |= {part.position for part in run} ^ {p.position + p.samples for p in run}
        self._breaks = sorted(place for place in breaks if place <= self.end)
        self._starts = [[part.position for part in run] for run in runs]
        self._runs = runs
        self._open = [files.enter_context(_File(dataset)) for dataset in datasets]
        self._size = max(1, _BLOCK_VALUES // self.channels)
        self._block = functools.lru_cache(_KEPT_BLOCKS)(self._read_block)
        files.callback(self._block.cache_clear)

    def moved(self, *moves: Move) -> "Timeline":
        """All channels after `moves`."""
        self._block.cache_clear()
        return Timeline([moved(dataset, moves) for dataset in self.datasets], self.files)

    def has(self, position: int) -> bool:
        """Whether every channel has a sample there."""
        if position >= self.end:
            return bool(self.period)
        found = (bisect.bisect_right(starts, position) - 1 for starts in self._starts)
        return all(
            index >= 0 and position < run[index].position + run[index].samples
            for index, run in zip(found, self._runs, strict=True)
        )

    def next_break(self, position: int) -> float:
        """The next place at which samples stop or start, or are in doubt."""
        index = bisect.bisect_right(self._breaks, position)
        return self._breaks[index] if index < len(self._breaks) else math.inf

    def gap_start(self, position: int) -> int:
        """Where the gap that ends at `position` begins; without one, `position`."""
        if self.has(position - 1):
            return position
        index = bisect.bisect_left(self._breaks, position)
        return self._breaks[index - 1] if index else 0

    def read(self, start: int, count: int) -> np.ndarray:
        """(count, channels), with 0 for samples that are missing or not finite."""
        out = np.zeros((count, self.channels), np.complex64)
        done = 0
        while done < count:
            source = start + done
            if source >= self.end:
                if not self.period:
                    break
                source = self.end - self.period + (source - self.end) % self.period
            if source < 0:
                done -= source
                continue
            index, first = divmod(source, self._size)
            part = self._block(index)[first : first + min(count - done, self.end - source)]
            out[done : done + len(part)] = part
            done += len(part)
        return out

    def _read_block(self, index: int) -> np.ndarray:
        block, column = np.zeros((self._size, self.channels), np.complex64), 0
        for file, dataset in zip(self._open, self.datasets, strict=True):
            file.fill(block[:, column : column + dataset.channels], index * self._size)
            column += dataset.channels
        values = block.view(np.float32)
        values[~np.isfinite(values)] = 0
        return block
