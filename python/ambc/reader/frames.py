"""What passes from stage to stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ambc.estimation.field import Cancelled

_PER_FRAME = ("rx", "tx", "sent")


@dataclass(frozen=True, eq=False)
class Frames:
    """Consecutive frames of slots, as `ambc.receive` takes them with `lu_offset` and `lu_image`."""

    first_frame: int
    """Frame 0 is the first whole one in tx."""
    rx: np.ndarray
    """(frames, frame_len, M)"""
    tx: np.ndarray
    lu_offset: Any = 0.0
    lu_image: Any = 0j
    """Each is a number, but the field detector gives an array with one for each frame."""
    sent: np.ndarray | None = None
    """For the canceller: tx with as many slots of the frame before as of the frame after."""
    cancelled: Cancelled | None = None
    """From the canceller, for the field detector."""
    samples: np.ndarray | None = None
    """With a beacon, for the canceller: rx in each frame's window, (frames, samples, M)."""

    def __len__(self) -> int:
        return len(self.rx)

    def __getitem__(self, rows: slice | np.ndarray) -> "Frames":
        """Some of the frames. Only a plain slice keeps their numbers true."""
        skipped = rows.indices(len(self))[0] if isinstance(rows, slice) else 0
        arrays: Any = {
            k: x[rows] for k, x in vars(self).items() if isinstance(x, (np.ndarray, Cancelled))
        }
        return replace(self, first_frame=self.first_frame + skipped, **arrays)

    @property
    def numbers(self) -> np.ndarray:
        """(frames,)"""
        return self.first_frame + np.arange(len(self))

    @staticmethod
    def joined(parts: Sequence["Frames"]) -> "Frames":
        """The parts' frames together, with the first part's number and carrier."""
        names = [name for name in _PER_FRAME if getattr(parts[0], name) is not None]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], **arrays)  # type: ignore[arg-type]
