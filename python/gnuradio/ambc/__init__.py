"""The GNU Radio blocks of gr-ambc, and the settings that they take."""

from ambc import METHODS, FrameFormat, PacketCodec, Radio, Scenario
from gnuradio.ambc._dashboard import dashboard
from gnuradio.ambc._emulators import channel_emulator, radio_emulator
from gnuradio.ambc._error_meter import error_meter
from gnuradio.ambc._failure import check
from gnuradio.ambc._frame_generator import frame_generator
from gnuradio.ambc._front_end import front_end
from gnuradio.ambc._reader import reader
from gnuradio.ambc._receivers import (
    amdd_estimator,
    ecm_estimator,
    ls_estimator,
    ml_detector,
    structured_estimator,
)
from gnuradio.ambc._recordings import recorder, recording_source
from gnuradio.ambc._tap import tap
from gnuradio.ambc._usrp import usrp_lu, usrp_transceiver
from gnuradio.ambc._usrp_settings import UsrpSettings

__all__ = [
    "METHODS",
    "FrameFormat",
    "PacketCodec",
    "Radio",
    "Scenario",
    "UsrpSettings",
    "amdd_estimator",
    "channel_emulator",
    "check",
    "dashboard",
    "ecm_estimator",
    "error_meter",
    "frame_generator",
    "front_end",
    "ls_estimator",
    "ml_detector",
    "radio_emulator",
    "reader",
    "recorder",
    "recording_source",
    "structured_estimator",
    "tap",
    "usrp_lu",
    "usrp_transceiver",
]
