"""What the decoders give."""

from dataclasses import dataclass, replace

import numpy as np

from ambc.estimation.result import Reception
from ambc.reader.decode.fit import Fit
from ambc.reader.decode.timing import Timing
from ambc.reader.frames import Frames


@dataclass(frozen=True, eq=False)
class Detection:
    """Some frames, and what was made of them."""

    frames: Frames
    """With the carrier under which they were decoded."""
    result: Reception
    fit: Fit
    method: str | None
    """None if the channel was given."""
    payloads: np.ndarray
    """(frames, K) objects: bytes, or None where no packet passed or none was tried."""
    timing: Timing | None = None
    """With a beacon."""

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, rows: slice | np.ndarray) -> "Detection":
        parts = self.frames[rows], self.result[rows], self.fit[rows]
        return Detection(
            *parts, self.method, self.payloads[rows], self.timing and self.timing[rows]
        )

    def numbered(self, first_frame: int) -> "Detection":
        """With this as the first frame's number."""
        return replace(self, frames=replace(self.frames, first_frame=first_frame))
