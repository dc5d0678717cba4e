"""Overflows, underflows, lost packets and a radio that stops."""

import sys
from fractions import Fraction

import numpy as np
import pytest
from support import AMBC
from virtual_radio import side_by_side
from virtual_radio.expected import (
    FILTER_DELAY,
    FRAME,
    FRAME_S,
    KEPT,
    ONE_WORKER,
    assert_symbols_are_the_sent_ones,
    figure,
    printed_packets,
    sent_packets,
    slow,
)

from ambc_apps.main import main

pytestmark = ONE_WORKER


@pytest.mark.parametrize("slip", [{"slip": 1}, pytest.param({}, marks=slow)], ids=["late", "lost"])
def test_an_underflow_is_counted_and_the_delay_found_again(make_radio, slip):
    radio = make_radio(model="B210", underflow_at=40 * FRAME + 480, underflow_len=3001, **slip)
    done = radio.ambc("usrp", "--frames", 400)
    assert printed_packets(done.stdout)[-2 * 355 :] == sent_packets(range(45, 400))
    delay = 100 + FILTER_DELAY + 3001 * bool(slip)
    assert figure(done.stderr, "delay") == pytest.approx(delay, abs=0.2)
    assert "underflows 1" in done.stderr
    assert "advice: the host did not keep up" in done.stderr

    assert len(radio.log["tx_start"]) == 1


IMPATIENT = """
import sys
from ambc_apps import main, usrp_status
usrp_status._STALL_S = 2
sys.exit(main.main(sys.argv[1:]))
"""


@slow
def test_a_radio_that_stops_ends_the_run(make_radio):
    radio = make_radio(stall_at=50_000)
    done = radio.run(sys.executable, "-c", IMPATIENT, *radio.command("usrp")[len(AMBC) :], status=1)
    assert "has streamed nothing for 2 s" in done.stderr


@pytest.mark.parametrize(
    ("model", "fault", "count"),
    [
        ("X310", "underflow", "underflows 1"),
        pytest.param("x410", "lost", "lost TX packets 1", marks=slow),
    ],
)
def test_a_burst_that_cannot_resume_starts_again_on_a_later_frame(make_radio, model, fault, count):
    trouble = {f"{fault}_at": 40 * FRAME + 480, f"{fault}_len": 3001}
    radio = make_radio(model=model, master_clock_rate=250e6, **trouble)
    done = radio.ambc("usrp", "--rate-hz", 250e3, "--frames", 460)
    first, second = map(int, radio.log["tx_start"])
    resumed = Fraction(second - first, 10**9) / (4 * FRAME_S)
    assert resumed.denominator == 1
    assert "tx_time_jump" not in radio.log
    packets = printed_packets(done.stdout)
    assert packets[:80] == sent_packets(range(40))
    # Without a signal, the reader searches only every 14 frames.
    later = sent_packets(range(int(resumed) + 40, 460))
    assert later
    assert packets[-len(later) :] == later
    assert count in done.stderr


AGAIN = """
import sys, time
from gnuradio import ambc, blocks, gr
fmt = ambc.FrameFormat(antennas=1, tags=1, training="orthogonal")
radio = ambc.usrp_transceiver(fmt, ambc.UsrpSettings(915e6, sys.argv[1], sample_rate_hz=125e3))
top, source = gr.top_block(), blocks.vector_source_c([0.5], True)
top.connect(source, radio)
tx = blocks.null_sink(8)
top.connect((radio, 1), tx)
top.start()
while not radio.received:
    time.sleep(0.01)
exec(sys.argv[2])
while not tx.detail().done():
    time.sleep(0.01)
top.stop()
top.wait()
ambc.check()
"""


@slow
def test_a_block_that_is_started_again_says_why_it_cannot_and_sends_nothing(make_radio):
    def check(how):
        radio = make_radio()
        done = radio.run(sys.executable, "-c", AGAIN, radio.device_args, how, status=1, timeout=40)
        assert "RunError: a USRP block runs once" in done.stderr
        assert set(radio.log["tx_start"][1:]) <= {"0"}  # a time that has passed

    side_by_side(check, ["top.lock(); top.unlock()", "top.stop(); top.wait(); top.start()"])


@slow
def test_a_gap_with_a_fraction_is_counted_and_crossed(make_radio):
    kept = [frame for frame in KEPT if frame < 100]

    def record(missing):
        radio = make_radio(model="B210", overflow_at=150_000, overflow_len=missing)
        done = radio.ambc("usrp", "--frames", 100, "--record", "run")
        assert printed_packets(done.stdout) == sent_packets(kept)
        assert "overflows 1" in done.stderr
        assert figure(done.stderr, "delay") == pytest.approx(100 + FILTER_DELAY, abs=0.2)
        return radio

    for radio in side_by_side(record, [7777.5, 7777.8125]):
        assert main(["decode", f"{radio.folder}/run", "--out", f"{radio.folder}/replay.npz"]) == 0
        with np.load(radio.folder / "replay.npz") as result:
            assert result["frame_index"].tolist() == kept
            assert_symbols_are_the_sent_ones(radio, result)
