"""What the reader hands out."""

from dataclasses import dataclass

import numpy as np

from ambc.estimation.result import Reception
from ambc.frame.packets import Packet
from ambc.reader.decode.detection import Detection
from ambc.reader.decode.timing import Timing


@dataclass(frozen=True, eq=False)
class Batch:
    """Some frames and all that was made of them. Arrays have a row for each frame."""

    frame: np.ndarray
    """The frames' numbers."""
    result: Reception
    packets: list[Packet]
    method: str | None
    rx: np.ndarray
    """The slots that were decoded, (frames, frame_len, M); from samples, after the canceller."""
    tx: np.ndarray
    lu_offset: np.ndarray
    lu_image: np.ndarray
    timing: Timing | None = None
    """With a beacon: who took part, and when. `rx` then holds the AP's slots as they came."""


def batch_of(detection: Detection, packets: list[Packet]) -> Batch:
    """The public form of a detection."""
    frames = detection.frames
    carrier = np.full(len(frames), frames.lu_offset), np.full(len(frames), frames.lu_image, complex)
    found = frames.numbers, detection.result, packets, detection.method
    return Batch(*found, frames.rx, frames.tx, *carrier, detection.timing)


@dataclass(frozen=True, eq=False)
class BurstBatch:
    """What the reader hands out for the ambient format. Together, the batches' residuals cover each
    sample of rx once, in order. Packets come as soon as they pass, so they may lie further on."""

    packets: list[Packet]
    first_sample: int
    """The residual's, counted among the samples that rx was given."""
    residual: np.ndarray
    """(samples, M): rx without the AP's signal and the tags. It is 0 where there is no lock."""
