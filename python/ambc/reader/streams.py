"""The front end's input: rx as samples with gaps, and tx as slots once its frames are found."""

from collections import deque
from collections.abc import Generator

import numpy as np

from ambc.common.tape import Tape
from ambc.frame.format import FrameFormat

SPARE_SLOTS = 2**18
SPARE_SAMPLES = 2**18
"""How far tx and rx may run ahead of what is needed before `room` asks for no more."""


class Streams:
    """Positions in rx count the samples that arrived; a gap takes up none."""

    def __init__(self, fmt: FrameFormat, sps: int) -> None:
        self._fmt, self._sps = fmt, sps
        self.rx, self.tx = (Tape((fmt.antennas,), np.complex64) for _ in range(2))
        self.sent = Tape((fmt.antennas,), complex)
        """The middle sample of each transmitted slot, from frame 0."""
        self.origin: int | None = None
        """Frame 0's first sample in tx."""
        self.gaps: deque[tuple[int, int]] = deque()
        """(position in rx, samples missing)"""
        self.rx_ended = self.tx_ended = False
        self._rx_needed = self._tx_needed = 0  # samples

    def add_tx(self, samples: np.ndarray) -> None:
        if self.origin is not None:
            middle = self.origin + self.sent.end * self._sps + self._sps // 2
            self.sent.append(samples[middle - self.tx.end :: self._sps].astype(np.complex64))
            self.tx.forget(self.tx.end + len(samples))
        self.tx.append(samples)

    def set_origin(self, origin: int) -> None:
        self.origin = origin
        self.sent.append(self.tx.read(origin, self.tx.end)[self._sps // 2 :: self._sps])

    @property
    def rx_limit(self) -> int:
        """Where rx ends, or its next gap lies."""
        return self.gaps[0][0] if self.gaps else self.rx.end

    @property
    def rx_closed(self) -> bool:
        """Whether nothing will come between here and `rx_limit`."""
        return bool(self.gaps) or self.rx_ended

    @property
    def waits_for_rx(self) -> bool:
        return self.rx.end < self._rx_needed and not self.rx_closed

    @property
    def room(self) -> tuple[int, int]:
        rx = max(self._rx_needed, self.rx.start) + SPARE_SAMPLES
        if self.origin is None:
            rx += self._tx_needed - self.tx.start
        tx = self._tx_needed + SPARE_SLOTS * self._sps
        return max(0, rx - self.rx.end), max(0, tx - self.tx.end)

    def wait(self, rx_end: int, tx_end: int) -> Generator[None, None, None]:
        """Yield until both streams reach these samples, or never will."""
        self._rx_needed, self._tx_needed = rx_end, tx_end
        while self.waits_for_rx or (self.tx.end < tx_end and not self.tx_ended):
            yield
