"""A reader for ambient backscatter: formats, channels, estimators and bounds, in NumPy.

This package never imports GNU Radio. The blocks are in `gnuradio.ambc`.
"""

from ambc.cpu import instruction_set, instruction_sets, use_instruction_set
from ambc.estimation.bounds import pilot_crb, semi_blind_crb, structured_crb
from ambc.estimation.receiver import detect, receive
from ambc.estimation.result import METHODS, Fault, Reception
from ambc.frame.format import FrameFormat
from ambc.frame.linear import regressors, views
from ambc.frame.symbols import with_training
from ambc.frame.training import Symbols
from ambc.simulation.channel import Channel, draw_channel, simulate
from ambc.simulation.scenario import Scenario, link_budget

__version__ = "0.1.0"
