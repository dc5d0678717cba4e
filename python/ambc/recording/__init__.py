"""Reading recorded signals, recording runs as SigMF, and writing decoded results."""

from ambc.recording.alignment import Alignment, align
from ambc.recording.formats import stored_format
from ambc.recording.matching import MAX_OFFSET_SAMPLES
from ambc.recording.recorder import Recorder
from ambc.recording.results import ResultWriter, check_output
from ambc.recording.runs import Recording, open_pair, open_recording
from ambc.recording.signal import Signal, open_signal

__all__ = [
    "MAX_OFFSET_SAMPLES",
    "Alignment",
    "Recorder",
    "Recording",
    "ResultWriter",
    "Signal",
    "align",
    "check_output",
    "open_pair",
    "open_recording",
    "open_signal",
    "stored_format",
]
