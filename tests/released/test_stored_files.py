"""The files in 0.1.0/ were written by that release, and are never written again.

In its runs 2 antennas hear 2 tags, which send "one" and "two" in 120 data slots.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import run_ambc

import ambc
from ambc.recording import open_recording
from ambc.tap import read_log

FILES = Path(__file__).parent / "0.1.0"
FORMAT = ambc.FrameFormat(antennas=2, data_len=120, training="orthogonal")
SENT = [(frame, tag, text) for frame in range(10) for tag, text in enumerate(("one", "two"))]


def log_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_recording_opens_whole():
    run = open_recording(FILES / "run")
    assert (run.fmt, run.sps, run.settings) == (FORMAT, 4, {"method": "structured"})
    for signal, name in ((run.rx, "run"), (run.tx, "run-tx")):
        samples = np.concatenate([chunk for _, chunk in signal.chunks()])
        assert samples.tobytes() == (FILES / f"{name}.sigmf-data").read_bytes()
        assert (signal.sample_rate_hz, signal.warnings) == (5e5, [])


def test_the_recording_decodes_to_the_same_result_and_extends_the_packet_log(tmp_path):
    for name in ("result.npz", "packets.jsonl"):
        shutil.copy(FILES / name, tmp_path)
    outputs = "--out", "result.npz", "--packet-log", "packets.jsonl"
    run_ambc("decode", FILES / "run", *outputs, cwd=tmp_path, status=0)

    lines = log_lines(tmp_path / "packets.jsonl")
    then, now = lines[:20], lines[20:]
    assert then == log_lines(FILES / "packets.jsonl")
    assert [(line["frame"], line["tag"], line["text"]) for line in now] == SENT
    for old, new in zip(then, now, strict=True):
        assert {name: new[name] for name in old} == pytest.approx(old, abs=2)

    then, now = np.load(FILES / "result.npz"), np.load(tmp_path / "result.npz")
    assert ambc.FrameFormat(**json.loads(str(then["format"]))) == FORMAT
    for name in then.files:
        assert (now[name].dtype.kind, now[name].shape) == (then[name].dtype.kind, then[name].shape)
    for name in ("version", "frame_index", "lu_symbols", "tag_symbols"):
        assert np.array_equal(now[name], then[name]), name


def test_tags_send_what_they_sent():
    sent = np.load(FILES / "result.npz")["tag_symbols"][0]
    for tag, payload in enumerate((b"one", b"two")):
        assert np.array_equal(ambc.PacketCodec(FORMAT).encode([payload], tag)[0], sent[:, tag])


def test_a_sweep_only_adds_to_the_journal_and_gives_the_same_table(tmp_path):
    for name in ("sweep.csv", "sweep.points.jsonl"):
        shutil.copy(FILES / name, tmp_path)
    flags = "--antennas 2 --power-dbm 0 10 --method ls ecm --channels 20 --out sweep.csv"
    run_ambc("sweep", *flags.split(), cwd=tmp_path, status=0)
    journal = (tmp_path / "sweep.points.jsonl").read_bytes()
    assert journal.startswith((FILES / "sweep.points.jsonl").read_bytes())
    for then, now in zip(table(FILES / "sweep.csv"), table(tmp_path / "sweep.csv"), strict=True):
        for name, value in then.items():
            assert now[name] == value or float(now[name]) == pytest.approx(float(value), rel=0.02)


def test_the_tap_log_opens_whole():
    messages = list(read_log(FILES / "tap.log"))
    assert len(messages) == 14
    arrays = {message.topic: message.array for message in messages}
    assert (arrays["channel"].shape, arrays["symbols"].shape) == ((2, 30), (120, 3))
    packets = [m for m in messages if m.topic == "packet"]
    assert [(m.frame, m.header["tag"], m.array.tobytes().decode()) for m in packets] == SENT[:6]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("schedule.h", "--training orthogonal --data-len 120"),
        ("schedule.csv", "--training orthogonal --data-len 120"),
        ("three-phase.h", "--training three-phase --antennas 4"),
    ],
)
def test_a_schedule_is_written_byte_for_byte(name, flags, tmp_path):
    shutil.copy(FILES / name, tmp_path)
    run_ambc("schedule", "--no-beacon", *flags.split(), "--out", name, cwd=tmp_path, status=0)
    assert (tmp_path / name).read_bytes() == (FILES / name).read_bytes()
