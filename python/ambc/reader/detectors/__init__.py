"""The fourth stage: each frame's channel, decisions and soft bits. The rivals have a file each."""

from ambc.frame.format import FrameFormat
from ambc.reader.detectors.base import Detection, Detector
from ambc.reader.detectors.exhaustive import Exhaustive
from ambc.reader.detectors.field import Field
from ambc.reader.detectors.offset_lu import OffsetLu
from ambc.reader.settings import ReaderSettings

__all__ = ["Detection", "Detector", "Field", "OffsetLu", "for_slots"]


def for_slots(fmt: FrameFormat, settings: ReaderSettings) -> Detector:
    """The detector for perfect slots in this format."""
    return Exhaustive(fmt, settings)
