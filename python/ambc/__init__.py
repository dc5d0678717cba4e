"""A reader for ambient backscatter: formats, channels, estimators and bounds, on NumPy arrays.

This package never imports GNU Radio. The blocks are in `gnuradio.ambc`. The names below are the
public interface, with `ambc.reference`, `ambc.limits`, `ambc.recording`, `ambc.simulation`,
`ambc.studies`, `ambc.survey` and `ambc.tap`; other modules may change.
"""

from ambc import limits, reference
from ambc.common.errors import InputError
from ambc.cpu import instruction_set, instruction_sets, use_instruction_set
from ambc.estimation.bounds import pilot_crb, semi_blind_crb, structured_crb
from ambc.estimation.receiver import detect, receive
from ambc.estimation.report import equalize, report
from ambc.estimation.result import METHODS, Fault, Reception
from ambc.estimation.user_method import load_method
from ambc.frame.ambient import AmbientFormat
from ambc.frame.format import FrameFormat
from ambc.frame.linear import regressors, views
from ambc.frame.packets import Packet, PacketCodec
from ambc.frame.symbols import random_data, with_training
from ambc.frame.training import Symbols
from ambc.reader.batch import Batch, BurstBatch
from ambc.reader.cancel.standalone import Canceller
from ambc.reader.front_end import FrontEnd
from ambc.reader.reader import Reader
from ambc.simulation.budget import link_budget
from ambc.simulation.channel import Channel, draw_channel, simulate
from ambc.simulation.emulator import RadioEmulator
from ambc.simulation.field import field_scenario, room_scenario
from ambc.simulation.paths import Paths
from ambc.simulation.radio import Radio
from ambc.simulation.room import Room
from ambc.simulation.room_emulator import RoomEmulator
from ambc.simulation.scenario import Scenario

__version__ = "0.3.0"
__all__ = [
    "METHODS",
    "AmbientFormat",
    "Batch",
    "BurstBatch",
    "Canceller",
    "Channel",
    "Fault",
    "FrameFormat",
    "FrontEnd",
    "InputError",
    "Packet",
    "PacketCodec",
    "Paths",
    "Radio",
    "RadioEmulator",
    "Reader",
    "Reception",
    "Room",
    "RoomEmulator",
    "Scenario",
    "Symbols",
    "detect",
    "draw_channel",
    "equalize",
    "field_scenario",
    "instruction_set",
    "instruction_sets",
    "limits",
    "link_budget",
    "load_method",
    "pilot_crb",
    "random_data",
    "receive",
    "reference",
    "regressors",
    "report",
    "room_scenario",
    "semi_blind_crb",
    "simulate",
    "structured_crb",
    "use_instruction_set",
    "views",
    "with_training",
]
