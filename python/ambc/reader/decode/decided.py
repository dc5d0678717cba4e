"""A sender's decided symbols, which are looked up only where they are to lie."""

import numpy as np

from ambc import _kernel
from ambc.estimation.result import Fault, Reception


class Decided:
    """Stands for the array (n, 1) of the `points` that `labels`, (n,), name.

    A label beyond the points is a zero.
    """

    dtype = np.dtype(np.complex64)

    def __init__(self, points: np.ndarray, labels: np.ndarray) -> None:
        self._points, self._labels = points, labels

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, rows: slice) -> "Decided":
        return Decided(self._points, self._labels[rows])

    def join(self, out: np.ndarray | None = None) -> np.ndarray:
        """The array itself. `out` must be contiguous."""
        out = np.empty((len(self), 1), self.dtype) if out is None else out
        _kernel.look_up_points(self._points, self._labels, out)
        return out


def decided_streams(result: Reception) -> list[Decided]:
    """The LU's `lu_symbols`, and then each tag's `tag_symbols`, with the frames end to end."""
    fmt, silent = result.fmt, (result.fault != Fault.NONE)[:, None]
    silent = silent | (np.zeros(1 + fmt.tags, bool) if result.present is None else ~result.present)
    streams = []
    for sender, anywhere in enumerate(silent.any(0).tolist()):
        points = fmt.tag_points if sender else fmt.lu_points
        labels = result.tag_labels[..., sender - 1] if sender else result.lu_labels
        if anywhere:
            labels = np.where(silent[:, sender, None], np.uint8(len(points)), labels)
        streams.append(Decided(points, labels.reshape(-1)))
    return streams
