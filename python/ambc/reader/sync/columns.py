"""Samples that come as a stream for each antenna, and are joined only if they must be kept."""

from collections.abc import Sequence

import numpy as np

from ambc import _kernel


class Columns:
    """Stands for the array (n, M) whose columns are these contiguous complex64 `streams`."""

    dtype = np.dtype(np.complex64)

    def __init__(self, streams: Sequence[np.ndarray], threads: int = 1) -> None:
        """`threads` share the joining."""
        self.streams, self._threads = streams, threads
        self.shape = len(streams[0]), len(streams)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> "Columns":
        return Columns([stream[rows] for stream in self.streams], self._threads)

    def join(self, out: np.ndarray | None = None) -> np.ndarray:
        """The array itself. `out` must be contiguous."""
        out = np.empty(self.shape, self.dtype) if out is None else out
        _kernel.join_columns(self, out, self._threads)
        return out
