"""What every detector takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ambc.estimation.field import FieldFit
from ambc.estimation.result import Reception
from ambc.frame.format import FrameFormat
from ambc.reader.fit import Fit
from ambc.reader.frames import Frames
from ambc.reader.settings import ReaderSettings
from ambc.reader.timing import Timing


@dataclass(frozen=True, eq=False)
class Detection:
    """Some frames, and what a detector made of them."""

    frames: Frames
    """With the carrier under which they were decoded."""
    result: Reception
    fit: Fit
    method: str | None
    """None if the channel was given."""
    news: bool = False
    """Whether the detector changed what it holds, for the first of these frames."""
    field: FieldFit | None = None
    """The field detector's own form of the result, which the canceller learns from."""
    timing: Timing | None = None
    """With a beacon."""
    payloads: np.ndarray | None = None
    """(frames, K) objects, bytes or None, if the detector has decoded the final soft bits."""

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, rows: slice | np.ndarray) -> "Detection":
        parts = ("frames", "result", "fit", "field", "timing", "payloads")
        return replace(self, **{k: x[rows] for k in parts if (x := getattr(self, k)) is not None})


class Detector(ABC):
    """Decodes frames. A frame's result must not depend on which frames come in the same call."""

    def __init__(self, fmt: FrameFormat, settings: ReaderSettings) -> None:
        self.fmt = fmt
        self.settings = settings
        """May be replaced between calls."""

    @abstractmethod
    def detect(self, frames: Frames) -> Detection:
        """Decode the leading frames: at least one, and all unless something changes among them."""
