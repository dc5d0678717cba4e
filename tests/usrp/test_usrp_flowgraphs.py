"""Companion's examples for the reader and the LU."""

import shutil
import sys

import numpy as np
import pytest
from support import ROOT
from virtual_radio.expected import (
    ONE_WORKER,
    assert_holds_frames,
    assert_symbols_are_the_sent_ones,
    sent_packets,
    slow,
)

import ambc

pytestmark = ONE_WORKER

FMT = ambc.FrameFormat(antennas=2, training="random")
FRAME = 8 * FMT.frame_len


@pytest.fixture(scope="module")
def compiled(make_radio):
    """The folder of the examples' programs. Companion takes seconds to load its blocks."""
    radio = make_radio()
    radio.env["GRC_BLOCKS_PATH"] = str(ROOT / "grc")
    radio.run(sys.executable, shutil.which("grcc"), "-o", ".", *ROOT.glob("examples/usrp_*.grc"))
    return radio.folder


def run_flowgraph(radio, compiled, name, frames):
    """See that an example refuses to start as shipped, and run it on the radio."""
    shutil.copy(compiled / f"{name}.py", radio.folder)
    device = "--device-args", radio.device_args
    refused = radio.run(sys.executable, f"{name}.py", *device, status=1)
    assert "Nothing transmits until you set frequency_hz" in refused.stderr
    assert not (radio.folder / "log").exists()
    driver = ROOT / "tests" / "virtual_radio" / "drive_flowgraph.py"
    radio.run(sys.executable, driver, name, frames, *device, "--frequency-hz", "915M")


@pytest.mark.usefixtures("xvfb")
def test_the_reader_flowgraph_decodes_across_an_overflow(make_radio, compiled):
    radio = make_radio(
        FMT, model="B210", overflow_at=60 * FRAME + 240, overflow_len=3 * FRAME + 289
    )
    run_flowgraph(radio, compiled, "usrp_reader", 196)
    with np.load(radio.folder / "decoded.npz") as result:
        frames = result["frame_index"].tolist()
        assert frames[:196] == [*range(60), *range(64, 200)]
        assert_symbols_are_the_sent_ones(radio, result)
        expected = [f"{frame} {tag} {said.hex()}" for frame, tag, said in sent_packets(frames)]
        assert result["packets"].tolist() == expected


@slow
@pytest.mark.usefixtures("xvfb")
def test_the_beacon_flowgraph_decodes_tags_on_their_own_clocks(make_radio, compiled):
    fmt = ambc.FrameFormat(antennas=2, training="random", beacon=True)
    radio = make_radio(fmt, no_pps=1, no_reference=1, tag0_ppm=9000, tag1_start=2.5, lu_start=77)
    run_flowgraph(radio, compiled, "usrp_beacon", 40)
    with np.load(radio.folder / "decoded.npz") as result:
        expected = [f"{frame} {tag} {said.hex()}" for frame, tag, said in sent_packets(range(40))]
        assert result["packets"].tolist()[:80] == expected


@slow
@pytest.mark.usefixtures("xvfb")
def test_the_lu_flowgraph_sends_its_frames_on_the_grid(make_radio, compiled):
    radio = make_radio(FMT)
    run_flowgraph(radio, compiled, "usrp_lu", 50)
    assert radio.log["set_time"] == ["pps"]
    assert radio.start_s * 10**6 % FRAME == 0
    assert len(assert_holds_frames(radio.sent(1)[: 50 * FRAME], FMT.pilots.lu, FMT, 0.5)) == 50
