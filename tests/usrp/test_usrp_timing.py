"""The radios' time, the LU's frames, and the blocks' controls."""

import sys
import time
from fractions import Fraction

import numpy as np
import pytest
from virtual_radio import side_by_side
from virtual_radio.expected import FRAME_S, ONE_WORKER, assert_holds_frames, figure, slow

import ambc

pytestmark = ONE_WORKER


@pytest.mark.parametrize(
    ("source", "host_error_s", "delay"),
    [("external", -0.3, 0), pytest.param("gpsdo", 1000.5, -1.25, marks=slow)],
)
def test_the_lu_sends_its_frames_on_the_grid_of_true_time(make_radio, source, host_error_s, delay):
    fmt = ambc.FrameFormat(2, training="orthogonal", lu_modulation="16qam")
    radio = make_radio(fmt, model="B210", host_error_s=host_error_s, underflow_at=1000, gps_lag_s=0)
    flags = "--clock-source", source, "--time-source", source, "--lu-modulation", "16qam"
    before = time.time()
    done = radio.ambc("lu", *flags, "--frames", 300, f"--delay-samples={delay}")
    assert before < radio.start_s + host_error_s < time.time()
    assert (radio.start_s - Fraction(delay) / 10**6) % FRAME_S == 0
    assert "tx_time_jump" not in radio.log
    data = assert_holds_frames(radio.sent(1), fmt.pilots.lu, fmt, 0.5 / np.sqrt(1.8))
    distances = np.abs(data.reshape(-1, 1) - fmt.lu_points)
    assert distances.min(1).max() < 1e-4
    assert len(set(distances.argmin(1))) == 16
    assert "300 frames, underflows 1" in done.stderr


@slow
def test_a_pps_that_two_hosts_could_number_differently_gets_a_warning(make_radio):
    def said(data_len):
        done = make_radio(host_error_s=0.45).ambc("lu", "--frames", 1, "--data-len", data_len)
        return done.stdout + done.stderr

    usual, dividing_a_second = side_by_side(said, [200, 388])
    assert "0.45 s after this host's second" in usual
    assert "this host's second" not in dividing_a_second


SLOW_START = """
import sys, time
from gnuradio import ambc, blocks, gr
fmt = ambc.FrameFormat(antennas=1, tags=1, training="orthogonal")
radio = ambc.usrp_transceiver(fmt, ambc.UsrpSettings(915e6, sys.argv[1]))
top, source = gr.top_block(), blocks.vector_source_c([0.5, 3j, complex("nan")], True)
top.connect(source, radio, blocks.null_sink(8))
top.connect((radio, 1), blocks.null_sink(8))
time.sleep(1.5)
print("starting at", time.time())
top.start()
while not radio.received:
    time.sleep(0.01)
radio.set_rx_gain_db(31)
radio.set_tx_gain_db(500)
top.stop()
top.wait()
ambc.check()
"""


@slow
def test_the_block_starts_late_limits_its_input_and_changes_its_gains(make_radio):
    radio = make_radio()
    done = radio.run(sys.executable, "-c", SLOW_START, radio.device_args, timeout=40)
    assert radio.start_s > figure(done.stdout, "starting at")
    np.testing.assert_allclose(radio.sent(1)[:24, 0], np.repeat([0.25, 0.5j, 0], 8), atol=1e-4)
    assert (radio.log["rx0_gain"], radio.log["tx0_gain"]) == (["20", "31"], ["0"])
    assert "tx_gain_db is 500, but this USRP has 0 to 89.75" in done.stdout + done.stderr


MOVING_LU = """
import sys, time
from gnuradio import ambc, blocks, gr
settings = ambc.UsrpSettings(915e6, sys.argv[1], clock_source="gpsdo", time_source="gpsdo")
radio = ambc.usrp_lu(ambc.FrameFormat(), settings)
top, source = gr.top_block(), blocks.vector_source_c([1] + [0] * 99, True)
top.connect(source, radio)
top.start()
for delay, until in ((0, 1), (5, 1_500_000), (-2, 3_000_000)):
    radio.set_delay_samples(delay)
    while radio.sent < until:
        time.sleep(0.01)
top.stop()
top.wait()
ambc.check()
"""


@slow
def test_the_lus_delay_moves_while_it_runs(make_radio):
    radio = make_radio()
    radio.run(sys.executable, "-c", MOVING_LU, radio.device_args, timeout=60)
    starts = np.flatnonzero(np.diff(radio.sent(1)[:, 0].real) > 0) + 1
    assert list(dict.fromkeys((starts + 400) % 800 - 400)) == [0, 5, -2]
    assert "tx_time_jump" not in radio.log
