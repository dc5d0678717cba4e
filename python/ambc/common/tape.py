"""A window on an endless stream, addressed by position in the stream."""

import numpy as np
from numpy.typing import DTypeLike


class Tape:
    """Holds the items from `start` up to `end`."""

    def __init__(self, item_shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.item_shape = item_shape
        self._store = np.empty((0, *item_shape), dtype)
        self._origin = 0  # the position of _store[0]
        self.start = 0
        self.end = 0

    def __len__(self) -> int:
        return max(0, self.end - self.start)

    def append(self, items: np.ndarray, widen: bool = False) -> None:
        """Copy `items` onto the end. Those before `start` are counted but not kept.

        With `widen`, the tape's type grows to hold them exactly.
        """
        if widen:
            self._store = self._store.astype(np.result_type(self._store, items), copy=False)
        unwanted = min(len(items), max(0, self.start - self.end))
        self.end += unwanted
        items = items[unwanted:]
        if not len(items):
            return
        if self.end + len(items) - self._origin > len(self._store):
            # A new store, so that views handed out earlier stay as they are.
            held = self.read(self.start, self.end)
            size = 2 * len(held) + len(items)
            self._store = np.empty((size, *self._store.shape[1:]), self._store.dtype)
            self._store[: len(held)] = held
            self._origin = self.start
        at = self.end - self._origin
        self._store[at : at + len(items)] = items
        self.end += len(items)

    def read(self, start: int, stop: int) -> np.ndarray:
        """The items from `start` up to `stop`, with zeros where none is held. May be a view."""
        if self.start <= start and stop <= self.end:
            return self._store[start - self._origin : stop - self._origin]
        items = np.zeros((stop - start, *self._store.shape[1:]), self._store.dtype)
        first, last = max(start, self.start), min(stop, self.end)
        if first < last:
            items[first - start : last - start] = self.read(first, last)
        return items

    def forget(self, position: int) -> None:
        """Let go of everything before `position`, which may lie beyond `end`."""
        self.start = max(self.start, position)

    def take(self, count: int) -> np.ndarray:
        """Read and forget the first `count` items."""
        items = self.read(self.start, self.start + count)
        self.start += count
        return items
