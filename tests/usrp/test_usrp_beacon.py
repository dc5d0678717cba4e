"""No cables: radios and tags on their own clocks, and an LU that runs free."""

import numpy as np
from virtual_radio.expected import ONE_WORKER, slow

import ambc

pytestmark = ONE_WORKER

FMT = ambc.FrameFormat(antennas=2, training="random", beacon=True)
NO_CABLES = {"model": "B210", "no_pps": 1, "no_reference": 1}


def test_the_lu_needs_neither_a_reference_nor_a_pps(make_radio):
    radio = make_radio(FMT, **NO_CABLES)
    radio.ambc("lu", "--beacon", "--frames", 20)
    frames = radio.sent(1).reshape(20, FMT.frame_len, 8)[..., 0] / 0.5
    assert np.abs(frames[:, : FMT.training_len] - FMT.pilots.lu).max() < 1e-4
    assert np.abs(frames[:, FMT.data_slots]).min() > 0.99
    assert not frames[:, FMT.data_slots.stop :].any()


@slow
def test_the_lu_still_takes_a_reference_that_it_is_given(make_radio):
    radio = make_radio(FMT, **NO_CABLES)
    done = radio.ambc("lu", "--beacon", "--clock-source", "external", status=1)
    assert "does not lock to it" in done.stderr
