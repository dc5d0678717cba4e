"""Reading recorded signals, recording runs as SigMF, and writing decoded results."""

from ambc.recording._recorder import Recorder, Recording, open_recording
from ambc.recording._results import ResultWriter, check_output
from ambc.recording._signal import Signal, open_signal

__all__ = [
    "Recorder",
    "Recording",
    "ResultWriter",
    "Signal",
    "check_output",
    "open_recording",
    "open_signal",
]
