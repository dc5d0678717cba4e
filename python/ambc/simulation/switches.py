"""A tag's switch: states that change at any times."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ambc.common.errors import InputError


@dataclass(frozen=True, eq=False)
class Trace:
    """A tag takes `states[i]` from `times[i]` on. Before the first it absorbs."""

    times: np.ndarray
    states: np.ndarray

    @classmethod
    def checked(cls, given: ArrayLike, states: ArrayLike, name: str = "times_slots") -> "Trace":
        """A copy of a user's trace, whose times are called `name`."""
        times, values = np.asarray(given), np.asarray(states)
        if times.ndim != 1 or times.shape != values.shape:
            raise InputError(
                f"{name} has shape {times.shape} and states {values.shape}, but they must "
                "be lists of one length"
            )
        if times.dtype.kind not in "iuf" or values.dtype.kind not in "iufc":
            raise InputError(f"{name} must hold real numbers, and states complex ones")
        if not (np.isfinite(times).all() and np.isfinite(values).all()):
            raise InputError(f"{name} or states holds a NaN or an infinity")
        if (times[1:] < times[:-1]).any():
            raise InputError(f"{name} goes backwards: sort the trace by time")
        return cls(times.astype(float), values.astype(complex))

    def during(self, start: float, stop: float) -> "Trace":
        """The part that decides the states from `start` up to `stop`."""
        first, last = np.searchsorted(self.times, (start, stop))
        part = slice(max(first - 1, 0), last)
        return Trace(self.times[part], self.states[part])

    def bursts(self, pause: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The edges and the states of each stretch between rests that last longer than `pause`.

        There is one more edge than states. It is infinite if the trace does not end at rest.
        """
        edges, active = np.append(self.times, np.inf), np.flatnonzero(self.states)
        rests = edges[active[1:]] - edges[active[:-1] + 1]
        for part in np.split(active, np.flatnonzero(rests > pause) + 1) if active.size else ():
            yield edges[part[0] : part[-1] + 2], self.states[part[0] : part[-1] + 1]
