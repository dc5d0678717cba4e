"""What the LU and the tags really sent within each of the AP's frames, for the error meter."""

import numpy as np

from ambc import FrameFormat, RadioEmulator, limits
from ambc.common.tape import Tape


class Truth:
    """Holds each frame until the LU's frame that begins within it has been sent."""

    def __init__(self, fmt: FrameFormat) -> None:
        self._fmt = fmt
        self._lu = Tape((fmt.frame_len, 1), np.complex64)
        self._tags = Tape((fmt.frame_len, fmt.tags), np.complex64)

    def add(self, lu: np.ndarray, tags: np.ndarray) -> None:
        """Take the frames that the emulator is given, (frames, frame_len, senders)."""
        self._lu.append(lu)
        self._tags.append(tags)

    def take(self, emulator: RadioEmulator, ended: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The LU's and the tags' next frames, with zeros for a sender that is absent.

        So is an LU whose frame the end of the run cuts short.
        """
        fmt, frames = self._fmt, np.arange(self._tags.start, self._tags.end)
        timing = emulator.timing(frames)
        overruns = fmt.beacon & (timing.start_slots[:, 0] > fmt.frame_len - fmt.data_slots.stop)
        waits = (timing.lu_frame >= self._lu.end) | (frames + overruns >= self._tags.end)
        count = len(frames) if ended or not waits.any() else int(waits.argmax())
        lu = np.zeros((count, *self._lu.item_shape), np.complex64)
        for row in np.flatnonzero((timing.present[:, 0] & ~waits)[:count]):
            own = int(timing.lu_frame[row])
            lu[row] = self._lu.read(own, own + 1)[0]
            self._lu.forget(own)
        # While the LU is absent, keep only as much as it can be late.
        self._lu.forget(self._tags.start - 2 - limits.MAX_FRAME_SLOTS // fmt.frame_len)
        return lu, self._tags.take(count) * timing.present[:count, None, 1:]
