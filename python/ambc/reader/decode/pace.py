"""Keeps a live reader in step with its radio, by limiting the work that a window may take."""

import time

LOAD = 0.8
"""The share of real time that the reader may take. The radio's driver needs some too."""
STEP = 0.25, 1.2
"""The range of the factor by which one hop changes the effort."""
LEAST_EFFORT = 0.02
"""With less, the bursts are no longer what takes the time."""


class Pace:
    """Must be used from one thread at a time, since it reads that thread's CPU time.

    The kernel's other threads work beside it, and do not count.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz, self._began_s = sample_rate_hz, 0.0
        self.effort = 1.0
        """The share of its iterations that the next window gets."""

    def begin(self) -> None:
        """Start the clock for a hop."""
        self._began_s = time.thread_time()

    def end(self, samples: int) -> None:
        """Say that the hop, of so many samples, is done."""
        taken_s, allowed_s = time.thread_time() - self._began_s, LOAD * samples / self._rate_hz
        step = min(max(allowed_s / (taken_s + 1e-9), STEP[0]), STEP[1])
        self.effort = min(max(self.effort * step, LEAST_EFFORT), 1.0)
