"""`ambc usrp` on a radio that works: its packets, its status and its outputs."""

import json
import os
import pty
import re
import signal
import subprocess

import numpy as np
import pytest
import zmq
from support import AMBC
from virtual_radio import LU_OFFSET, isolated, side_by_side
from virtual_radio.expected import (
    FILTER_DELAY,
    FMT,
    FRAME,
    FRAME_S,
    KEPT,
    ONE_WORKER,
    PPS,
    assert_holds_frames,
    assert_symbols_are_the_sent_ones,
    figure,
    printed_packets,
    sent_packets,
    slow,
)

import ambc
from ambc.recording import open_recording

pytestmark = ONE_WORKER


@pytest.fixture(scope="module")
def field_run(make_radio):
    """A B210 on a PPS, with an overflow in frames 60 to 63, and every output."""
    radio = make_radio(
        model="B210", delay=146, overflow_at=150_000, overflow_len=7777, host_error_s=0.2
    )
    endpoint = f"ipc://{radio.folder}/tap"
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvhwm, socket.reconnect_ivl, socket.linger = 0, 10, 0
        socket.subscribe(b"symbols")
        socket.connect(endpoint)
        outputs = "--record", "run", "--packet-log", "live.jsonl", "--tap", endpoint
        radio.done = radio.ambc("usrp", *PPS, "--frames", 200, *outputs)
        radio.tapped = []
        while socket.poll(200):
            radio.tapped.append(socket.recv_multipart())
    return radio


def test_every_packet_outside_an_overflow_is_printed_with_its_frame(field_run):
    assert printed_packets(field_run.done.stdout) == sent_packets(KEPT)
    assert len(field_run.done.stdout.splitlines()) == 2 * len(KEPT)


def test_the_status_gives_the_channels_figures(field_run):
    text = field_run.done.stderr
    assert "196 frames, 4 lost" in text
    assert "clipping 0.00%, overflows 1, underflows 0" in text
    assert figure(text, "locked, delay") == pytest.approx(146 + FILTER_DELAY, abs=0.2)
    assert figure(text, "LU offset") == pytest.approx(LU_OFFSET * 125e3, abs=1)
    leak_db = 10 * np.log10(2 * (0.5 * 0.2) ** 2)
    noise_db = 10 * np.log10(2 * (3e-4**2 + 2048**-2 / 12) / 7)
    assert figure(text, "self-interference") == pytest.approx(leak_db, abs=0.5)
    # What the tags spill into neighbouring slots counts as noise too.
    assert noise_db < figure(text, "noise") < leak_db - 45


def test_a_replay_gives_the_live_results_and_the_sent_symbols(field_run):
    folder = field_run.folder
    field_run.run(*AMBC, "decode", "run", "--out", "replay.npz", "--packet-log", "replay.jsonl")
    assert (folder / "replay.jsonl").read_text() == (folder / "live.jsonl").read_text()
    with np.load(folder / "replay.npz") as result:
        assert result["frame_index"].tolist() == KEPT
        assert_symbols_are_the_sent_ones(field_run, result)


def test_the_tap_carries_the_sent_symbols(field_run):
    headers = [json.loads(header) for _, header, _ in field_run.tapped]
    frames = [header["frame"] for header in headers]
    assert len(frames) > 100
    assert frames == KEPT[-len(frames) :]
    symbols = np.array(
        [np.frombuffer(data, "<c8").reshape(200, 3) for *_, data in field_run.tapped]
    )
    result = {"lu_symbols": symbols[..., 0], "tag_symbols": symbols[..., 1:]}
    assert_symbols_are_the_sent_ones(field_run, result | {"frame_index": np.array(frames)})


def test_the_reader_is_given_what_was_sent_which_is_under_full_scale(field_run):
    sent = field_run.sent(2)
    recording = open_recording(field_run.folder / "run")
    assert np.array_equal(np.concatenate([samples for _, samples in recording.tx.chunks()]), sent)
    assert np.abs(sent).max() == pytest.approx(0.5, abs=1e-4)
    assert len(assert_holds_frames(sent, FMT.pilots.ap, FMT, 0.5)) == 200


def test_the_time_is_set_once_and_both_directions_start_on_the_same_frame(field_run):
    log = field_run.log
    assert log["set_time"] == ["pps"]
    assert log["rx_start"] == log["tx_start"]
    assert field_run.start_s % FRAME_S == 0
    assert "tx_time_jump" not in log


def test_the_digital_mixers_stay_at_0_though_the_synthesisers_miss_the_wish(field_run):
    log = field_run.log
    assert float(log["tx0_frequency"][-1]) == pytest.approx(915e6 - 0.596, abs=1e-3)
    assert [set(log[f"{chain}_mixer"]) for chain in ("tx0", "tx1", "rx0", "rx1")] == [{"0"}] * 4
    assert "transmitting at 914.9999994 MHz" in field_run.done.stderr


def test_the_recording_has_the_first_samples_true_time_and_carrier(field_run):
    capture = json.loads((field_run.folder / "run.sigmf-meta").read_text())["captures"][0]
    recorded_ns = np.datetime64(capture["core:datetime"].removesuffix("Z"), "ns").astype(int)
    assert recorded_ns == field_run.start_s * 10**9
    assert capture["core:frequency"] == pytest.approx(915e6 - 0.596, abs=1e-3)


def test_a_b210_gets_a_clock_for_two_channels_and_no_automatic_correction(field_run):
    log = field_run.log
    assert log["master_clock"] == ["16000000"]
    for channel in "01":
        for name in ("auto_dc", "auto_iq", "agc"):
            assert log[f"rx{channel}_{name}"] == ["0"]
        assert log[f"tx{channel}_frequency"][-1] == log[f"rx{channel}_frequency"][-1]
        assert (log[f"tx{channel}_antenna"], log[f"rx{channel}_antenna"]) == (["TX/RX"], ["RX2"])


@pytest.mark.parametrize("antennas", [pytest.param(1, marks=slow), 4])
def test_other_antenna_counts_decode(make_radio, antennas):
    radio = make_radio(ambc.FrameFormat(antennas, training="orthogonal"))
    done = radio.ambc("usrp", "--antennas", antennas, "--frames", 60)
    assert printed_packets(done.stdout) == sent_packets(range(60))


@slow
def test_binary_tags_decode_without_an_lu_at_another_rate(make_radio):
    fmt = ambc.FrameFormat(2, 3, 400, "orthogonal", tag_modulation="bpsk")
    flags = "--tags", 3, "--data-len", 400, "--tag-modulation", "bpsk"
    radio = make_radio(fmt, sps=10, lu=False)
    done = radio.ambc("usrp", *flags, "--rate-hz", 2e6, "--sps", 10, "--frames", 50)
    assert printed_packets(done.stdout) == sent_packets(range(50), 3)
    assert "LU not heard" in done.stderr


@slow
def test_wrong_levels_get_advice(make_radio):
    def status(flags):
        return make_radio().ambc("usrp", "--frames", 60, *flags.split(), status=None).stderr

    loud, faint = side_by_side(status, ["--rx-gain-db 40", "--rx-gain-db 0 --amplitude 0.2"])
    assert "clips: lower the RX gain" in loud
    assert "raise the RX gain" in faint


@slow
def test_a_radio_that_does_not_hear_itself_says_so_and_gives_no_packets(make_radio):
    done = make_radio(delay=10**6).ambc("usrp", "--frames", 20, status=1)
    assert not printed_packets(done.stdout)
    assert "nothing was decoded: no lock: the AP's own signal is not in rx" in done.stderr


@slow
def test_a_terminal_shows_live_status_and_ctrl_c_leaves_a_recording(make_radio):
    radio = make_radio()
    ours, theirs = pty.openpty()
    command = isolated(*radio.command("usrp", "--record", "run"))
    env = radio.env | {"TERM": "xterm", "COLUMNS": "100"}
    shown = b""
    with subprocess.Popen(command, env=env, cwd=radio.folder, stdout=theirs, stderr=theirs) as run:
        try:
            os.close(theirs)
            while len(set(re.findall(rb"locked.* ([1-9][\d,]*) frames", shown))) < 2:
                shown += os.read(ours, 2**16)
            run.send_signal(signal.SIGINT)
            with pytest.raises(OSError, match="Input/output"):  # noqa: PT012
                while True:
                    shown += os.read(ours, 2**16)
            assert run.wait(30) == 130
        finally:
            run.kill()
            os.close(ours)
    assert b"\x1b[2K" in shown
    assert b"t1 f6" in shown
    assert b"Traceback" not in shown
    assert np.array_equal(
        next(open_recording(radio.folder / "run").tx.chunks())[1][:FRAME], radio.sent(2)[:FRAME]
    )
