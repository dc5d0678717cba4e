"""Reading recorded signals, recording runs as SigMF, and writing decoded results."""

from ambc.recording.formats import stored_format
from ambc.recording.recorder import Recorder, Recording, open_recording
from ambc.recording.results import ResultWriter, check_output
from ambc.recording.signal import Signal, open_signal

__all__ = [
    "Recorder",
    "Recording",
    "ResultWriter",
    "Signal",
    "check_output",
    "open_recording",
    "open_signal",
    "stored_format",
]
