"""The dashboard block, and the window of `ambc demo --gui`."""

import json
import math
import os
import signal
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import AMBC, run_ambc, run_command
from support.dashboards import watch
from support.windows import qt_environment, wait_for, window

from ambc import FrameFormat
from ambc.recording import open_recording
from ambc.tap import Subscriber
from gnuradio.ambc.dashboard.readings import Readings


def test_the_blocks_import_without_qt_and_the_dashboard_asks_for_an_application():
    code = """
import sys
from gnuradio import ambc
assert not [name for name in sys.modules if "PyQt" in name or "qtgui" in name]
ambc.dashboard(ambc.FrameFormat())
"""
    done = run_command(sys.executable, "-c", code, status=1)
    assert "RuntimeError: the dashboard needs a QApplication" in done.stderr


@pytest.mark.parametrize(
    ("antennas", "tags"), [(2, 1), pytest.param(12, 6, marks=pytest.mark.slow)]
)
def test_the_dashboard_shows_the_simulated_link_on_a_laptop_screen(tmp_path, antennas, tags):
    bound = "structured bound" if antennas < 12 else "semi-blind bound"  # the other is too costly
    shown = watch(
        tmp_path,
        f"""
from ambc_apps.loopback import Loopback
fmt = ambc.FrameFormat({antennas}, {tags}, 400, "orthogonal", tag_modulation="bpsk")
scenario = ambc.Scenario(power_dbm=30, tx_phase_rad=0.2, rx_phase_rad=0.5)
messages = [b"<b>&a\\x1b\\xff"] * fmt.tags
top = Loopback(fmt, scenario, coherence_frames=0, messages=messages, slot_rate_hz=2e4, paced=True)
branch = top.add_reader("structured", packets=True)
board = ambc.dashboard(fmt, vectors=True)
top.connect(top.signals[0], board)
for port in ("constellation", "status", "packets"):
    top.msg_connect(branch.receivers[0], port, board, port)
top.msg_connect(branch.meter, "report", board, "report")
def ready(shown):  # each part follows its own port, and the bound's name two of them
    drawn = shown["lu quadrants"] and shown["mse quadrants"] and "{bound}" in str(shown["labels"])
    cells = [cell for name in ("Symbol err.", "AP 0") for cell in shown.get(name, ["-"])]
    listed = len(set(shown.get("Tag", ()))) == fmt.tags
    return drawn and listed and "-" not in cells and "%" in shown.get("Delivered", "-")[-1]
watch(board, ready)
""",
    )
    # A phase imbalance alone leaves an image of tan(phase / 2) times the signal.
    expected = [-20 * math.log10(math.tan(phase / 2)) for phase in (0.2, 0.5)]
    for antenna in range(antennas):
        assert [float(x) for x in shown[f"AP {antenna}"]] == pytest.approx(expected, abs=0.3)
    assert shown["Delivered"] == ["-"] + ["100.0%"] * tags
    assert all(float(rate.rstrip("%")) < 1 for rate in shown["Symbol err."])
    assert set(shown["Tag"]) == {str(tag) for tag in range(tags)}
    assert set(shown["Payload"]) == {r"<b>&a\x1b\xff"}
    assert {"LU", f"Tag {tags - 1}", "Received spectrum"} <= set(shown["labels"])
    assert any(bound in label for label in shown["labels"])
    assert shown["lu quadrants"] == 4  # QPSK
    assert shown["mse quadrants"] > 0
    assert shown["size"][0] <= 1366
    assert shown["size"][1] <= 700


def test_with_noise_for_a_signal_the_dashboard_gives_the_front_ends_advice(tmp_path):
    shown = watch(
        tmp_path,
        """
from gnuradio import analog
fmt = ambc.FrameFormat(antennas=1, tags=1, training="orthogonal")
generator, held = ambc.frame_generator(fmt), blocks.repeat(8, 4)
noise, pace = analog.noise_source_c(analog.GR_GAUSSIAN, 0.01, 1), blocks.throttle(8, 1e6)
reader, board = ambc.reader(fmt, sps=4), ambc.dashboard(fmt, 1e6, 915e6)
top.connect(noise, pace, (reader, 0))
top.connect(pace, board)
top.connect((generator, 1), held, (reader, 1))
top.msg_connect(reader, "status", board, "status")
watch(board, lambda shown: "cables" in str(shown) and "No lock  " in str(shown))
""",
    )
    assert any("check the cables" in label for label in shown["labels"])
    assert any(label.startswith("No lock  ") for label in shown["labels"])
    assert not any("MSE" in label for label in shown["labels"])
    assert "Symbol err." not in shown


def test_a_dashboard_that_nothing_uses_is_released(tmp_path):
    code = """
import gc, weakref
board = ambc.dashboard(ambc.FrameFormat())
top.connect(blocks.null_source(8), blocks.throttle(8, 1e5), board)
references = [weakref.ref(each) for each in (board, board.widget)]
watch(board, lambda shown: True)
del board
gc.collect()
assert all(each() for each in references)
del top
time.sleep(0.1)
gc.collect()
app.processEvents()
assert not any(each() for each in references)
"""
    watch(tmp_path, code)


def test_stray_messages_are_reported_and_do_not_pile_up(tmp_path):
    shown = watch(
        tmp_path,
        """
board = ambc.dashboard(ambc.FrameFormat())
source, pace = blocks.null_source(8), blocks.throttle(8, 1e5)
strobe = blocks.message_strobe(pmt.cons(pmt.from_long(1), pmt.from_long(2)), 20)
top.connect(source, pace, board)
for port in ("constellation", "status", "packets", "report"):
    top.msg_connect(strobe, "strobe", board, port)
watch(board, lambda shown: "does not fit" in str(shown))

inbox, packet = board._inbox, pmt.cons(pmt.to_pmt({"tag": 1}), pmt.make_u8vector(1, 0))
for _ in range(1000):
    for handle in (inbox._on_constellation, inbox._on_status, inbox._on_report, inbox._on_packets):
        handle(packet)
assert sum(map(len, [inbox.constellations, inbox.statuses, inbox.reports, *inbox.packets])) < 30
""",
    )
    assert any("does not fit its port" in label for label in shown["labels"])


def test_a_stray_message_does_not_hide_the_readers_advice(tmp_path):
    code = """
board = ambc.dashboard(ambc.FrameFormat())
top.connect(blocks.null_source(8), blocks.throttle(8, 1e5), board)
board._inbox._on_report(pmt.to_pmt({"frames": 1}))
def ready(shown):
    if "does not fit" in str(shown):
        status = {"frames": 0, "bad_frames": 0, "problem": "", "advice": "the receiver clips"}
        board._inbox._on_status(pmt.to_pmt(status))
    return "receiver clips" in str(shown)
watch(board, ready)
"""
    assert any("receiver clips; also, a message" in x for x in watch(tmp_path, code)["labels"])


def test_a_packet_that_has_stood_for_long_is_grey_and_has_its_age(tmp_path):
    code = """
board = ambc.dashboard(ambc.FrameFormat())
top.connect(blocks.null_source(8), blocks.throttle(8, 1e5), board)
for tag, frame, age_s in ((0, 1200, -60), (1, 0, 600)):
    fields = pmt.to_pmt({"tag": tag, "frame": frame, "rssi_db": -60.0})
    board._inbox._add_packet(time.monotonic() - age_s, pmt.cons(fields, pmt.make_u8vector(1, 0)))
watch(board, lambda shown: "Age" in shown)
"""
    shown = watch(tmp_path, code)
    assert (shown["Age"], shown["Payload grey"]) == (["0 s", "10 min"], [False, True])


def test_each_window_fits_a_laptop_and_has_a_menu_only_if_there_is_a_choice(tmp_path):
    code = """
import ambc as library
from ambc_apps.gui import Window
from ambc_apps.loopback import Loopback
from ambc_apps.room import RoomLoopback
field, paper = library.field_scenario(), (ambc.FrameFormat(), ambc.Scenario(), None)
tops = [Loopback(fmt, scenario, radio=radio, paced=True) for fmt, scenario, radio in (paper, field)]
windows = [Window(top, top.add_reader("structured")) for top in tops]
how = dict(waveform="ofdm", message=b"", seed=0, paced=True, settings={})
windows.append(Window(RoomLoopback(library.room_scenario(), 1, 1e6, **how)))
def read(window):
    least, menus = window.minimumSizeHint(), window.findChildren(QtWidgets.QComboBox)
    assert least.width() <= 1366 - 10 and least.height() <= 690  # with the frame and a panel
    sliders = {label.text(): label.buddy() for label in window.findChildren(QtWidgets.QLabel)}
    sliders["Isolation (dB)"].findChild(QtWidgets.QDoubleSpinBox).setValue(33)
    assert window._top.emulator.scenario.self_interference_db == -33
    return [menu.count() for menu in menus if menu.isVisibleTo(window)]
print(json.dumps(list(map(read, windows))))
"""
    assert watch(tmp_path, code) == [[4], [], []]


@pytest.mark.slow
def test_a_fatal_error_is_shown_and_sets_the_exit_status(tmp_path):
    code = """
from ambc_apps.loopback import Loopback
top = Loopback(ambc.FrameFormat(), ambc.Scenario(), paced=True)
def fail(batch):
    raise OSError("the <disk> is full")
top.add_reader("ls").receivers[0].listen(fail)
board = ambc.dashboard(top.fmt, vectors=True)
top.connect(top.signals[0], board)
watch(board, lambda shown: "stopped" in str(shown))
"""
    assert "The flowgraph stopped: the <disk> is full" in watch(tmp_path, code, status=1)["labels"]


def status(frames, packets, **more):
    fields = {"frames": frames, "bad_frames": 0, "problem": "", "packets": np.array(packets, float)}
    return fields | more


def test_packet_rates_forget_the_past_and_count_lost_frames():
    readings = Readings(FrameFormat())
    for second in range(10):
        readings.add_status(second, status(100 * second, [100 * second] * 2, lost_frames=0))
    for second in range(1, 6):
        now = status(900 + 80 * second, [900 + 50 * second, 900], lost_frames=20 * second)
        readings.add_status(9 + second, now)
    assert readings.senders()["Packets/s"] == ["-", "50.0", "0.0"]
    assert readings.senders()["Delivered"] == ["-", "50.0%", "0.0%"]
    for second in range(15, 19):
        readings.add_status(second, now | {"locked": False})
    assert readings.senders()["Delivered"] == ["-", "0.0%", "0.0%"]


def healthy(seconds, period_s=0.25, **more):
    readings = Readings(FrameFormat())
    fields = {"locked": True, "lu_snr_db": 31.26, "tag_snr_db": np.array([12.0, 9.0])} | more
    for step in range(int(seconds / period_s) + 1):
        readings.add_status(step * period_s, status(step, [step] * 2, **fields))
        report = {"recent_frames": 1, "recent_lu_ser": 0, "recent_tag_ser": [0, 0]}
        readings.add_report(step * period_s, report)
    return readings


def test_a_sender_shows_its_snr_or_that_it_is_absent():
    assert healthy(1).senders()["SNR dB"] == ["31.3", "12.0", "9.0"]
    readings = healthy(1, lu_snr_db=None, tag_snr_db=np.array([12.0, np.nan]))
    assert readings.senders()["SNR dB"] == ["absent", "12.0", "absent"]
    unmeasured = healthy(1, lu_snr_db=None, tag_snr_db=np.full(2, np.nan), noise_var=None)
    assert unmeasured.senders()["SNR dB"] == ["-"] * 3


def test_no_bound_is_drawn_until_the_status_names_the_method():
    readings, report = Readings(FrameFormat()), {"semi_blind_crb": 2, "structured_crb": 1}
    status = {"frames": 0, "bad_frames": 0, "lost_frames": 0}
    readings.add_status(0, status)
    assert readings.bound(report) not in report
    readings.add_status(1, status | {"method": "structured"})
    assert readings.bound(report) == "structured_crb"


def test_with_a_beacon_a_tag_shows_its_clock_and_delivers_only_while_awake():
    readings = Readings(FrameFormat(training="random", beacon=True))
    timing = {"lu_start_slots": None, "lu_clock_ppm": None, "lost_frames": 0, "bad_frames": 0}
    timing |= {"tag_start_slots": [1.25, np.nan], "tag_clock_ppm": [-12345.0, np.nan]}
    for second in range(3):
        counts = {"tag_frames": np.array([40, 0]) * second, "packets": np.array([30, 0]) * second}
        readings.add_status(second, timing | counts | {"frames": 100 * second})
    assert readings.clocks() == {
        "Start, slots": ["-", "+1.25", "-"],
        "Clock, ppm": ["-", "-12,345", "-"],
        "Takes part": ["-", "40%", "0%"],
    }
    assert readings.senders()["Delivered"] == ["-", "75.0%", "-"]


def test_a_tag_that_noise_hides_does_not_show_full_delivery():
    readings = Readings(FrameFormat(training="random", beacon=True))
    for second in range(3):
        heard, drowned = np.array([[10, 0], [90, 100]]) * second
        counts = {"tag_frames": heard, "packets": heard, "drowned_frames": drowned}
        readings.add_status(second, counts | {"frames": 100 * second, "lost_frames": 0})
    assert readings.senders()["Delivered"] == ["-", "10.0%", "0.0%"]


def test_a_reader_that_has_fallen_silent_does_not_look_healthy():
    readings = healthy(5, cancellation_db=50)
    assert readings.summary().startswith("Locked")
    assert (readings.advice(), readings.levels()) == ("", "50 dB cancelled")
    readings.now_s = 9
    assert readings.summary().startswith("No news")
    assert readings.advice().startswith("no status for 4 s")
    assert readings.levels() == ""
    assert readings.senders() == {
        "SNR dB": ["-"] * 3,
        "Symbol err.": ["-"] * 3,
        "Packets/s": ["-", "0.0", "0.0"],
        "Delivered": ["-", "0.0%", "0.0%"],
    }


@given(st.lists(st.tuples(st.floats(0.01, 0.6), st.integers(0, 9), st.booleans()), min_size=1))
def test_whatever_came_before_two_seconds_without_a_packet_show_no_delivery(history):
    readings, now_s, frames, lost = Readings(FrameFormat()), 0, 0, 0
    for step_s, count, decoded in [*history, *[(0.25, 5, False)] * 10]:
        now_s, frames, lost = now_s + step_s, frames + count * decoded, lost + count * (not decoded)
        readings.add_status(now_s, status(frames, [frames, 0], lost_frames=lost, locked=decoded))
    assert readings.senders()["Delivered"] == ["-", "0.0%", "0.0%"]
    assert readings.summary().startswith("No lock")


def test_long_frames_are_not_taken_for_silence():
    readings = healthy(20, period_s=5)
    readings.now_s = 26
    assert readings.advice() == ""
    assert readings.senders()["Delivered"] == ["-", "100.0%", "100.0%"]


def test_levels_from_before_a_run_of_bad_frames_are_not_shown():
    readings = healthy(5)
    for step in range(1, 20):
        fields = {"frames": 20 + step, "bad_frames": step, "problem": "silence"}
        readings.add_status(5 + step / 4, readings.status | fields)
    assert readings.summary().startswith("Not decoding")
    assert readings.senders()["SNR dB"] == ["-"] * 3
    assert readings.senders()["Delivered"] == ["-", "0.0%", "0.0%"]


def test_what_remains_after_cancelling_is_split_as_far_as_it_was_measured():
    readings = healthy(1, noise_db=-71.2, distortion_db=-64.8, phase_noise_db=None, motion_db=-80)
    assert readings.levels() == "noise -71, distortion -65, motion -80 dBFS"
    assert healthy(1, interference_db=-50.2).levels() == "other transmitters -50 dBFS"


def test_error_rates_weigh_recent_reports_by_their_frames():
    readings = Readings(FrameFormat())
    for now_s, frames, rate in [(0, 100, 0.7), (5, 30, 0.1), (6, 10, 0.5)]:
        report = {"recent_frames": frames, "recent_lu_ser": rate, "recent_tag_ser": [0, rate / 2]}
        readings.add_report(now_s, report)
    assert readings.senders()["Symbol err."] == ["20.00%", "0.00%", "10.00%"]


def test_a_bad_frame_is_told_until_it_is_old():
    readings, problem = Readings(FrameFormat()), "frame 3: silence"
    readings.add_status(0, status(5, [0, 0], bad_frames=1, problem=problem))
    assert readings.advice() == problem
    for second in range(1, 5):
        readings.add_status(second, status(5 + second, [0, 0], bad_frames=1, problem=problem))
    assert readings.advice() == ""
    assert "1 bad frames" in readings.summary()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [({}, "needs a display"), ({"QT_QPA_PLATFORM": "absent"}, "cannot open the display")],
)
def test_the_gui_without_a_display_gives_one_line(setting, cause):
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    env = {name: value for name, value in os.environ.items() if name not in names} | setting
    done = run_ambc("demo", "--gui", env=env, status=1)
    assert done.stderr.startswith(f"ambc: error: --gui {cause}")
    assert done.stderr.count("\n") == 1


def test_every_control_of_the_gui_acts_and_the_window_closes(xvfb, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gui")
    endpoint = f"ipc://{folder}/tap"
    command = [*AMBC, "demo", "--gui", "--tap", endpoint, "--tap-every", 50, "--rx-phase-rad", 0.9]
    with window(command, "ambc demo", folder) as gui, Subscriber(endpoint, "status") as tap:

        def expect(name, value, margin):
            def near(message):
                return abs(np.mean(message.header.get(name, np.inf)) - value) < margin

            wait_for(tap, "status", near)

        first = wait_for(tap, "status", lambda message: "tag_snr_db" in message.header).header
        assert first["method"] == "structured"
        snr_db = np.mean(first["tag_snr_db"])
        gui.press("Tab", "ctrl+a", "3", "0", "Return")
        expect("tag_snr_db", snr_db + 20, 2)
        # Twice as far costs 2 x 2.5 x 3 dB for the round trip, and half that from the LU.
        gui.press(*["Tab"] * 4, "ctrl+a", "4", "Return")
        expect("tag_snr_db", snr_db + 20 - 15, 2.5)
        gui.press(*["shift+Tab"] * 2, "ctrl+a", "0", "period", "2", "Return")
        expect("rx_image_rejection_db", -20 * math.log10(math.tan(0.1)), 0.3)
        gui.press("alt+m", "Home")
        wait_for(tap, "status", lambda message: message.header["method"] == "ls")
        gui.close()
        gui.check_clean_exit()


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_a_signal_closes_the_gui_cleanly(xvfb, tmp_path, number):
    with window([*AMBC, "demo", "--gui"], "ambc demo", tmp_path) as gui:
        gui.process.send_signal(number)
        gui.check_clean_exit()


@pytest.mark.slow
def test_a_timed_gui_run_on_samples_logs_packets_and_records(xvfb, tmp_path):
    flags = ["--sps", 8, "--seconds", 6, "--packet-log", "log", "--record", "run", "--tags", 1]
    env = qt_environment(tmp_path)
    run_ambc("demo", "--gui", *flags, "--slot-rate-hz", 3e4, cwd=tmp_path, env=env, status=0)
    lines = (tmp_path / "log").read_text().splitlines()
    assert {json.loads(line)["text"] for line in lines} == {"Hello from tag 0"}
    assert open_recording(tmp_path / "run").sps == 8
