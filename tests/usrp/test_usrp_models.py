"""What sets each model of USRP apart."""

import re
from fractions import Fraction

import numpy as np
from support import ROOT
from virtual_radio import side_by_side
from virtual_radio.expected import (
    FRAME,
    ONE_WORKER,
    figure,
    printed_packets,
    sent_packets,
    slow,
)

import ambc

pytestmark = ONE_WORKER


@slow
def test_coarse_synthesisers_meet_where_both_can_and_leave_no_rest_to_turn_the_images(make_radio):
    radio = make_radio(model="X310", lo_step_hz=7000, rx_lo_step_hz=1000)
    done = radio.ambc("usrp", "--frames", 60)
    assert printed_packets(done.stdout) == sent_packets(range(60))
    assert radio.log["tx1_frequency"][-1] == radio.log["rx1_frequency"][-1] == "914998000"
    assert "transmitting at 914.998 MHz" in done.stderr


@slow
def test_an_x410_takes_our_ports_and_our_start_whatever_the_frames_length(make_radio):
    fmt = ambc.FrameFormat(2, data_len=201, training="orthogonal")
    assert fmt.frame_len * 7 * 250 % 8
    radio = make_radio(fmt, sps=7, model="x410", master_clock_rate=250e6)
    done = radio.ambc("usrp", "--data-len", 201, "--sps", 7, "--frames", 60)
    assert printed_packets(done.stdout) == sent_packets(range(60))
    assert (radio.log["tx0_antenna"], radio.log["rx0_antenna"]) == (["TX/RX0"], ["RX1"])


@slow
def test_an_n310_stops_tracking_unless_the_user_says_otherwise(make_radio):
    radios = make_radio(model="n310"), make_radio(model="n310", tracking_cals="RX_QEC")
    side_by_side(lambda radio: radio.ambc("usrp", "--frames", 1, status=None), radios)
    assert [radio.log["tracking_cals"] for radio in radios] == [["OFF"], ["RX_QEC"]]


@slow
def test_a_b210_whose_rate_is_not_the_wish_starts_on_the_grid_of_its_true_rate(make_radio):
    radio = make_radio(model="B210")
    done = radio.ambc("lu", "--rate-hz", 1.1e6, "--frames", 1)
    step = 40e6 / 2088960 / 64
    rate = round(16 * 1.1e6 / step) * step / 16
    assert abs(rate - 1.1e6) > 1e-3
    samples = radio.start_s * Fraction(rate)
    assert abs(samples - FRAME * round(samples / FRAME)) < 0.01
    assert f"true rate is {rate:,.4f} Hz" in done.stdout + done.stderr


def guides_levels():
    """The field guide's attenuation, and each radio's highest gain, power and first gain."""
    guide = (ROOT / "docs" / "field-guide.md").read_text()
    rows = re.findall(
        r"^\| (.+) \| .+ \| ([\d.]+) dB \| (\d+) dBm.* \| (\d+) dB \|$", guide, re.MULTILINE
    )
    return figure(guide, "RX2 through"), {name: [*map(float, rest)] for name, *rest in rows}


def test_the_guides_first_levels_are_safe_and_well_above_the_noise():
    pad_db, radios = guides_levels()
    assert len(radios) == 4
    noise_dbm = -174 + 60 + 8  # in 1 MHz, with a noise figure of 8 dB
    for highest_db, power_dbm, first_db in radios.values():
        assert power_dbm - pad_db <= -15
        assert power_dbm - 6 - (highest_db - first_db) - pad_db > noise_dbm + 45


def test_the_guides_gains_are_safe_through_a_circulator():
    guide = (ROOT / "docs" / "field-guide.md").read_text()
    highest_db, power_dbm, _ = guides_levels()[1]["B200, B210"]
    gain_db = max(map(float, re.findall(r"ambc usrp .*--tx-gain-db (\d+)", guide)))
    # Two transmitters at half of full scale, in phase, give what one does at full scale.
    assert power_dbm - (highest_db - gain_db) - figure(guide, "isolate by only about") <= -15 - 6


@slow
def test_a_b210_locks_over_the_guides_cable_at_its_first_gain_but_not_at_0(make_radio):
    pad_db, radios = guides_levels()
    highest_db, power_dbm, first_db = radios["B200, B210"]
    # The virtual radio's noise stands for -106 dBm, and its leak is 0.2. This B210 is 10 dB weak.
    full_scale_dbm = -106 - 10 * np.log10(2 * 3e-4**2)
    loss_db = full_scale_dbm + 20 * np.log10(0.2) - (power_dbm - 10 - highest_db - pad_db)
    fmt = ambc.FrameFormat(1, training="orthogonal")

    def status(gain_db):
        radio = make_radio(fmt, lu=False, tags=False, model="B210", loss_db=loss_db)
        flags = "--antennas", 1, "--tx-gain-db", gain_db, "--frames", 60
        return radio.ambc("usrp", *flags, status=None).stderr

    at_first, at_0 = side_by_side(status, [first_db, 0])
    assert "\nlocked, delay" in at_first
    assert "\nno lock, delay" in at_0
