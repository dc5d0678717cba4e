"""Reading recorded signals, recording runs as SigMF, and writing results and packet logs."""

from ambc.recording.alignment import Alignment, align
from ambc.recording.formats import stored_format
from ambc.recording.guard import check_output
from ambc.recording.matching import MAX_OFFSET_SAMPLES
from ambc.recording.packet_log import PacketLog, check_table, is_packet_log
from ambc.recording.recorder import Recorder
from ambc.recording.results import ResultWriter, check_has_results
from ambc.recording.runs import Recording, open_pair, open_recording
from ambc.recording.signal import Signal, open_signal

__all__ = [
    "MAX_OFFSET_SAMPLES",
    "Alignment",
    "PacketLog",
    "Recorder",
    "Recording",
    "ResultWriter",
    "Signal",
    "align",
    "check_has_results",
    "check_output",
    "check_table",
    "is_packet_log",
    "open_pair",
    "open_recording",
    "open_signal",
    "stored_format",
]
