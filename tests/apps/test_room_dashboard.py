"""The dashboard of a room of ambient tags, and the window of `ambc demo --ambient --gui`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import AMBC
from support.dashboards import watch
from support.windows import wait_for, window

from ambc import Packet
from ambc.reader.status.room import roster
from ambc.tap import Subscriber
from gnuradio.ambc.dashboard.room import COLUMNS, RoomReadings, Tags


def packet(tag, sequence, time_s=None, payload=b"", rssi_db=-60.0):
    return Packet(payload, tag, None, time_s, rssi_db, 10.0, 0.0, None, 0.0, sequence)


def test_a_thousand_tags_are_listed_and_a_click_on_a_heading_sorts_them(tmp_path):
    shown = watch(
        tmp_path,
        r"""
from PyQt5 import QtCore, QtTest
from ambc import Packet
from gnuradio.ambc.runtime.messages import packet_pdu
board = ambc.dashboard(ambc.AmbientFormat())
top.connect(blocks.null_source(8), blocks.throttle(8, 1e5), board)
board._inbox._on_packets(pmt.cons(pmt.to_pmt({"tag": 1}), pmt.make_u8vector(1, 0)))
for sequence in range(4):
    for n in range(1000):
        if sequence != 2 or n % 2:
            text, heard = b"<b>\x1b%d" % sequence, (None, sequence, n * 7 % 1000 / -8, 9.0, 0.0)
            packet = Packet(text, n * 4_000_000, *heard, None, 0.0, sequence)
            board._inbox._on_packets(packet_pdu(packet))
header = board.widget.table.horizontalHeader()
def ready(shown):
    if len(shown["ID"]) == 1000 and header.sortIndicatorSection() == 0:
        assert shown["ID"] == [f"0x{n * 4_000_000:08x}" for n in range(1000)]
        assert shown["Delivered"] == ["75.0%", "100.0%"] * 500
        for _ in range(2):
            place = QtCore.QPoint(header.sectionPosition(2) + 20, 5)
            QtTest.QTest.mouseClick(header.viewport(), QtCore.Qt.LeftButton, pos=place)
        return False
    return header.sortIndicatorSection()
watch(board, ready)
""",
    )
    assert shown["RSSI dB"] == [f"{n / -8:.1f}" for n in range(1000)]
    assert shown["ID"][7] == f"0x{4_000_000:08x}"
    assert set(shown["Latest payload"]) == {r"<b>\x1b3"}
    assert all(text.endswith(" s ago") for text in shown["Last heard"])
    assert any(label.startswith("Tags heard: 1,000") for label in shown["labels"])
    assert shown["size"] <= [1366, 700]


def test_an_emulated_room_fills_the_table_and_the_plot(tmp_path):
    shown = watch(
        tmp_path,
        """
import ambc as library
from ambc_apps.room import RoomLoopback
parts = library.room_scenario(tags=20, interval_s=0.1, farthest_m=2.5)
how = dict(waveform="ofdm", message=b"21.5 C", seed=0, paced=True, settings={})
top = RoomLoopback(parts, 10**9, 1e6, **how)
board = ambc.dashboard(top.fmt, vectors=True)
top.connect(top.signals[0], board)
for port in ("status", "packets"):
    top.msg_connect(top.reader, port, board, port)
def ready(shown):
    return len(shown["ID"]) == 20 and shown["rate quadrants"] > 2 and "Locked" in str(shown)
assert watch(board, ready)["ID"] == [f"0x{tag:08x}" for tag in sorted(top.emulator.ids)]
""",
    )
    assert set(shown["Latest payload"]) == {"21.5 C"}
    assert shown["rate quadrants"] > 2  # the line has left the axis
    assert "Received spectrum" in shown["labels"]
    assert any(label.startswith("Locked") and "tags" in label for label in shown["labels"])


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-9, 0), st.binary(max_size=1))))
def test_each_column_sorts_by_its_value_both_ways(heard):
    tags = Tags()
    for now_s, (tag, rssi_db, payload) in enumerate(heard):
        tags.add(now_s, packet(tag, now_s, None, payload, rssi_db))
    latest = {tag: (-now_s, rssi, payload) for now_s, (tag, rssi, payload) in enumerate(heard)}
    headings = [column.heading for column in COLUMNS]
    for place, heading in enumerate(["Last heard", "RSSI dB", "Latest payload"]):
        for way in (False, True):
            expected = sorted(sorted(latest), key=lambda tag: latest[tag][place], reverse=way)
            assert [tag.id for tag in tags.sorted(headings.index(heading), way)] == expected


def test_a_late_packet_and_a_restart_lose_nothing_and_keep_the_latest_payload():
    tags = Tags()
    for sequence in (0, 2, 1):
        tags.add(0, packet(7, sequence, 10.0 + sequence, bytes([sequence])))
    assert [(tag.delivery, tag.payload) for tag in tags.sorted(0, False)] == [(1, b"\2")]
    tags.restart()
    tags.add(0, packet(7, 3, 0.5, b"new"))
    assert [(tag.delivery, tag.payload) for tag in tags.sorted(0, False)] == [(1, b"new")]


def test_packets_are_counted_by_the_second_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(roster, "MOST_TAGS", 50)
    tags = Tags()
    for second in range(1000):
        for part in range(second % 3):
            tags.add(second + part / 2, packet(second, part))
    assert tags.rates(1002.5) == [second % 3 for second in range(882, 1000)] + [0, 0]
    assert (len(tags.sorted(0, False)), len(tags._counts)) == (50, 240)


def test_a_dead_tag_is_overdue_and_one_that_sends_at_random_hardly_ever():
    tags, alarms = Tags(), 0
    for tag, times in enumerate(np.random.default_rng(0).exponential(10, (40, 100)).cumsum(1)):
        own = Tags()
        for sequence, now_s in enumerate(times):
            alarms += sum(row.is_overdue(now_s) for row in own.sorted(0, False))
            for each in (own, tags):
                each.add(now_s, packet(tag, sequence))
    assert alarms <= 12  # of 4,000, at one in 1,000
    assert all(tag.is_overdue(tag.last_s + 100) for tag in tags.sorted(0, False))


def test_a_room_that_runs_slowly_loses_lock_or_falls_silent_says_so():
    readings = RoomReadings(1e6)
    status = {"locked": True, "packets": 1200, "tags_heard": 40, "delivery_rate": 0.5}
    for second in range(4):
        readings.add_status(second, status | {"samples": 4e5 * second, "bursts_on_air": 2})
    assert readings.summary().startswith("Locked  ·  1,200 packets from 40 tags  ·  50.0%")
    assert "40% of real time" in readings.summary()
    readings.now_s = 9
    assert readings.summary().startswith("No news")
    assert readings.advice().startswith("no status for 6 s")
    readings.add_status(9, status | {"locked": False, "advice": "check the cables"})
    assert (readings.summary()[:7], readings.advice()) == ("No lock", "check the cables")


@pytest.mark.slow
def test_the_rooms_window_obeys_its_slider_and_closes(xvfb, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gui")
    endpoint = f"ipc://{folder}/tap"
    command = [
        *AMBC,
        "demo",
        "--ambient",
        "--gui",
        "--tags=20",
        "--interval-s=0.2",
        "--tap",
        endpoint,
    ]
    with window(command, "ambc demo", folder) as gui, Subscriber(endpoint, "packet") as tap:
        first = wait_for(tap, "packet").header
        gui.press("Tab", "ctrl+a", "1", "4", "Return")

        def is_stronger(message):
            gain_db = message.header["rssi_db"] - first["rssi_db"]
            return message.header["tag"] == first["tag"] and abs(gain_db - 4) < 1.5

        wait_for(tap, "packet", is_stronger)
        gui.close()
        gui.check_clean_exit()
