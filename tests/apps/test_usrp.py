"""`ambc usrp`, `ambc lu` and their flowgraphs, through the real gr-uhd and the virtual radio."""

import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
import time
from fractions import Fraction

import numpy as np
import pytest
import virtual_radio
import zmq
from support import AMBC, ROOT
from virtual_radio import LU_OFFSET, PERIOD, VirtualRadio, isolated, payload

import ambc
from ambc.recording import open_recording
from gnuradio.ambc import UsrpSettings

pytestmark = pytest.mark.xdist_group("usrp")  # they share the module's build and one long run
slow = pytest.mark.slow

FMT = ambc.FrameFormat(antennas=2, training="orthogonal")
FRAME = 8 * FMT.frame_len
FRAME_S = Fraction(FRAME, 10**6)
FILTER_DELAY = 0.9
PPS = "--clock-source", "external", "--time-source", "external"


@pytest.fixture(scope="session")
def make_radio(tmp_path_factory):
    module = virtual_radio.build(tmp_path_factory.mktemp("module"))

    def make(fmt=FMT, **arguments):
        return VirtualRadio(module, tmp_path_factory.mktemp("radio"), fmt, **arguments)

    return make


def printed_packets(text):
    found = re.findall(r"^frame +(\d+)  tag (\d) .* rad  (.*)$", text, re.MULTILINE)
    return [(int(frame), int(tag), said.encode()) for frame, tag, said in found]


def sent_packets(frames, tags=2):
    return [(frame, tag, payload(tag, frame)) for frame in frames for tag in range(tags)]


def figure(text, name):
    """The number after `name` in the last status."""
    return float(re.findall(name + r" ([-+\d.]+)", text)[-1])


def assert_symbols_are_the_sent_ones(radio, result):
    rows = result["frame_index"] % PERIOD
    np.testing.assert_allclose(result["lu_symbols"], radio.data.lu[rows], atol=1e-6)
    np.testing.assert_allclose(result["tag_symbols"], radio.data.tags[rows], atol=1e-6)


def assert_holds_frames(samples, pilots, fmt, scale, sps=8):
    """Whole frames of held slots, each starting with the training. Returns the data slots."""
    frames = samples.reshape(-1, fmt.frame_len, sps, samples.shape[1])
    assert (frames == frames[:, :, :1]).all()
    training, data = np.split(frames[:, :, 0] / scale, [fmt.training_len], 1)
    assert np.abs(training - pilots.reshape(fmt.training_len, -1)).max() < 1e-4
    return data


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


KEPT = [*range(60), *range(64, 200)]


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


def test_a_b210_gets_a_clock_for_two_channels_and_no_automatic_correction(field_run):
    log = field_run.log
    assert log["master_clock"] == ["16000000"]
    for channel in "01":
        for name in ("auto_dc", "auto_iq", "agc"):
            assert log[f"rx{channel}_{name}"] == ["0"]
        assert log[f"tx{channel}_frequency"] == log[f"rx{channel}_frequency"] == ["915000000"]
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


@pytest.mark.parametrize("slip", [{"slip": 1}, pytest.param({}, marks=slow)], ids=["late", "lost"])
def test_an_underflow_is_counted_and_the_delay_found_again(make_radio, slip):
    radio = make_radio(underflow_at=40 * FRAME + 480, underflow_len=3001, **slip)
    done = radio.ambc("usrp", "--frames", 400)
    assert printed_packets(done.stdout)[-2 * 355 :] == sent_packets(range(45, 400))
    delay = 100 + FILTER_DELAY + 3001 * bool(slip)
    assert figure(done.stderr, "delay") == pytest.approx(delay, abs=0.2)
    assert "underflows 1" in done.stderr
    assert "advice: the host did not keep up" in done.stderr


@slow
@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (("--rx-gain-db", 40), "clips: lower the RX gain"),
        (("--rx-gain-db", 0, "--amplitude", 0.2), "raise the RX gain"),
    ],
)
def test_wrong_levels_get_advice(make_radio, flags, advice):
    assert advice in make_radio().ambc("usrp", "--frames", 60, *flags, status=None).stderr


@slow
def test_a_radio_that_does_not_hear_itself_says_so_and_gives_no_packets(make_radio):
    done = make_radio(delay=10**6).ambc("usrp", "--frames", 20, status=1)
    assert not printed_packets(done.stdout)
    assert "nothing was decoded: no lock: the AP's own signal is not in rx" in done.stderr


@slow
def test_a_radio_that_stops_ends_the_run(make_radio):
    assert "has streamed nothing" in make_radio(stall_at=50_000).ambc("usrp", status=1).stderr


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


@pytest.mark.parametrize(
    ("source", "host_error_s", "delay"),
    [("external", -0.3, 0), pytest.param("gpsdo", 1000.5, -1.25, marks=slow)],
)
def test_the_lu_sends_its_frames_on_the_grid_of_true_time(make_radio, source, host_error_s, delay):
    fmt = ambc.FrameFormat(2, training="orthogonal", lu_modulation="16qam")
    radio = make_radio(fmt, host_error_s=host_error_s, underflow_at=1000)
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
    done = make_radio(host_error_s=0.45).ambc("lu", "--frames", 1)
    assert "0.45 s after this host's second" in done.stdout + done.stderr
    done = make_radio(host_error_s=0.45).ambc("lu", "--frames", 1, "--data-len", 388)
    assert "this host's second" not in done.stdout + done.stderr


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


@pytest.mark.parametrize("command", ["usrp", "lu"])
def test_no_radio_is_opened_without_a_frequency(make_radio, command):
    radio = make_radio()
    done = radio.run(*AMBC, command, "--device-args", radio.device_args, status=2)
    assert "nothing transmits until you give --frequency-hz" in done.stderr
    assert not (radio.folder / "log").exists()


def refusal(flags, message, *marks, **arguments):
    return pytest.param(flags.split(), arguments, message, marks=marks, id=flags)


@pytest.mark.parametrize(
    ("flags", "arguments", "message"),
    [
        refusal("usrp --rate-hz 1.01e6", "sample_rate_hz is 1,010,000, but the nearest"),
        refusal("usrp --frequency-hz 13.56e6", "frequency_hz is 13,560,000, but the USRP's TX"),
        refusal("usrp --antennas 4", "antennas is 4, but this USRP has 2", model="B210"),
        refusal("usrp --rx-port RX1", "rx_port is 'RX1', but this USRP has TX/RX, RX2", slow),
        refusal("usrp --tx-gain-db 95", "tx_gain_db is 95, but this USRP has 0 to 89.75", slow),
        refusal("usrp --subdev A:B:C", "subdev is 'A:B:C'", slow),
        refusal("usrp --device-args type=soapy,driver=absent", "no USRP opens with", slow),
        refusal("usrp --sps 8", "clock is too fast", slow, model="B210", master_clock_rate=32e6),
        refusal("lu --time-source internal", "takes its frame timing from the reader's PPS", slow),
        refusal("lu --delay-samples nan", "delay_samples is nan", slow),
        refusal("lu --time-source external", "no PPS arrives", slow, no_pps=1),
        refusal("lu --clock-source external", "does not lock to it", slow, no_reference=1),
        refusal("lu --time-source gpsdo", "the GPSDO has no fix", slow, no_gps=1),
    ],
)
def test_what_the_radio_cannot_do_is_named_and_nothing_is_sent(
    make_radio, flags, arguments, message
):
    radio = make_radio(**arguments)
    done = radio.ambc(*flags, "--frames", 1, status=None)
    assert done.returncode in (1, 2)
    # UHD logs from a thread of its own, so its lines may come before ours or after it.
    (error,) = [line for line in done.stderr.splitlines() if "ambc: error:" in line]
    assert message in error
    assert "Traceback" not in done.stderr
    assert not any(path.stat().st_size for path in radio.folder.glob("sent"))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("frequency_hz", 0),
        ("frequency_hz", None),
        ("frequency_hz", -1e9),
        ("sample_rate_hz", 1e6 / 3),
        ("sps", 2),
        ("amplitude", 1.0),
        ("tx_gain_db", float("nan")),
        ("clock_source", "gps"),
        ("time_source", "external"),
        ("device_args", "a\nb"),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} is"):
        UsrpSettings(**{"frequency_hz": 915e6, name: value})


def run_flowgraph(radio, name, frames):
    """Compile an example, see that it refuses to start as shipped, and run it on the radio."""
    radio.env["GRC_BLOCKS_PATH"] = str(ROOT / "grc")
    radio.run(sys.executable, shutil.which("grcc"), "-o", ".", ROOT / "examples" / f"{name}.grc")
    device = "--device-args", radio.device_args
    refused = radio.run(sys.executable, f"{name}.py", *device, status=1)
    assert "Nothing transmits until you set frequency_hz" in refused.stderr
    assert not (radio.folder / "log").exists()
    driver = ROOT / "tests" / "virtual_radio" / "drive_flowgraph.py"
    radio.run(sys.executable, driver, name, frames, *device, "--frequency-hz", "915M")


@pytest.mark.usefixtures("xvfb")
def test_the_reader_flowgraph_decodes_across_an_overflow(make_radio):
    radio = make_radio(model="B210", overflow_at=150_000, overflow_len=7777)
    run_flowgraph(radio, "usrp_reader", 196)
    with np.load(radio.folder / "decoded.npz") as result:
        frames = result["frame_index"].tolist()
        assert frames[:196] == KEPT
        assert_symbols_are_the_sent_ones(radio, result)
        expected = [f"{frame} {tag} {said.hex()}" for frame, tag, said in sent_packets(frames)]
        assert result["packets"].tolist() == expected


@slow
@pytest.mark.usefixtures("xvfb")
def test_the_lu_flowgraph_sends_its_frames_on_the_grid(make_radio):
    radio = make_radio()
    run_flowgraph(radio, "usrp_lu", 50)
    assert radio.log["set_time"] == ["pps"]
    assert radio.start_s % FRAME_S == 0
    assert len(assert_holds_frames(radio.sent(1)[: 50 * FRAME], FMT.pilots.lu, FMT, 0.5)) == 50
