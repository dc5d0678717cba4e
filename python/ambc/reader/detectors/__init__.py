"""The fourth stage: each frame's channel, decisions and soft bits. The rivals have a file each."""

from ambc.frame.format import FrameFormat
from ambc.reader.detectors.base import Detection, Detector, Learner
from ambc.reader.detectors.exhaustive import Exhaustive
from ambc.reader.detectors.offset_lu import OffsetLu
from ambc.reader.settings import ReaderSettings

__all__ = ["Detection", "Detector", "Learner", "for_samples", "for_slots"]


def for_slots(fmt: FrameFormat, settings: ReaderSettings) -> Detector:
    """The detector for perfect slots in this format."""
    return Exhaustive(fmt, settings)


def for_samples(fmt: FrameFormat, settings: ReaderSettings) -> Learner:
    """The detector for what the canceller leaves of a radio's samples in this format."""
    return OffsetLu(fmt, settings)
