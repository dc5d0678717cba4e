"""The files in 0.2.0/ were written by that release, and are never written again.

In its runs 2 antennas hear tags on their own clocks, which send "one", "two" and "three".
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ambc
from ambc.recording import open_recording, stored_format
from ambc.tap import read_log
from ambc_apps import overwrite
from ambc_apps.main import main

FILES = Path(__file__).parent / "0.2.0"
TEXTS = ("one", "two", "three")
FORMATS = {
    name: ambc.FrameFormat(2, tags, 200, "random", block_len, beacon=True)
    for name, tags, block_len in (("beacon", 2, 64), ("three-tags", 3, 80))
}
each_run = pytest.mark.parametrize("name", FORMATS)


@pytest.fixture
def bring(tmp_path, monkeypatch):
    """Copies released files into the working folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *names: [Path(shutil.copy(FILES / name, tmp_path)) for name in names]


@each_run
def test_a_recording_opens_whole(name):
    run = open_recording(FILES / name)
    assert (run.fmt, run.sps, run.settings) == (FORMATS[name], 4, {"method": "structured"})
    for signal, stem in ((run.rx, name), (run.tx, f"{name}-tx")):
        samples = np.concatenate([chunk for _, chunk in signal.chunks()])
        assert samples.tobytes() == (FILES / f"{stem}.sigmf-data").read_bytes()
        assert (signal.sample_rate_hz, signal.warnings) == (5e5, [])


@each_run
def test_a_recording_gives_the_same_packets_and_symbols_into_the_same_files(name, bring):
    result, log = bring(f"{name}.npz", f"{name}.jsonl")
    earlier = log.read_text()
    assert main(["decode", str(FILES / name), "--out", str(result), "--packet-log", str(log)]) == 0

    assert log.read_text().startswith(earlier)
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    sent = [(frame, tag, TEXTS[tag]) for frame in range(12) for tag in range(FORMATS[name].tags)]
    assert [(line["frame"], line["tag"], line["text"]) for line in lines] == 2 * sent
    for then, now in zip(lines[: len(sent)], lines[len(sent) :], strict=True):
        assert now.keys() >= then.keys()
        assert (now["time_s"], now["payload_hex"]) == (then["time_s"], then["payload_hex"])

    then, now = np.load(FILES / result.name), np.load(result)
    assert stored_format(then["format"]) == stored_format(now["format"]) == FORMATS[name]
    for key in set(then.files) - {"format"}:
        assert (now[key].dtype, now[key].shape) == (then[key].dtype, then[key].shape), key
    for key in ("version", "frame_index", "tag_symbols"):
        assert np.array_equal(now[key], then[key]), key
    # The LU has no code, and the release itself got 0.6% of its symbols wrong.
    assert np.mean(now["lu_symbols"] != then["lu_symbols"]) < 0.02


@each_run
def test_tags_send_what_they_sent(name):
    fmt, sent = FORMATS[name], np.load(FILES / f"{name}.npz")["tag_symbols"][0]
    for tag, text in enumerate(TEXTS[: fmt.tags]):
        assert np.array_equal(ambc.PacketCodec(fmt).encode([text.encode()], tag)[0], sent[:, tag])


def test_a_sweep_with_packets_only_adds_to_the_journal_and_gives_the_same_table(bring):
    table, journal, _ = bring("sweep.csv", "sweep.points.jsonl", "sweep.pdf")
    flags = "--antennas 2 --training orthogonal --power-dbm 0 10 --method ls structured --packets"
    assert main(["sweep", *flags.split(), "--channels", "20", "--out", "sweep.csv"]) == 0
    assert journal.read_bytes().startswith((FILES / journal.name).read_bytes())
    rows = (csv.DictReader(path.read_text().splitlines()) for path in (FILES / table.name, table))
    for then, now in zip(*rows, strict=True):
        assert then["packets_sent"] == "40"
        for name, value in then.items():
            assert now[name] == value or float(now[name]) == pytest.approx(float(value), rel=0.02)


def test_the_tap_log_opens_whole():
    messages = list(read_log(FILES / "tap.log"))
    assert len(messages) == 16
    arrays = {message.topic: message.array for message in messages}
    assert (arrays["channel"].shape, arrays["symbols"].shape) == ((2, 30), (200, 3))
    packets = [message for message in messages if message.topic == "packet"]
    assert {(m.header["tag"], m.array.tobytes()) for m in packets} == {(0, b"one"), (1, b"two")}
    assert all(abs(m.header["clock_ppm"]) < 20_000 for m in packets)


@pytest.mark.parametrize("name", ["schedule.h", "schedule.csv"])
def test_a_beacons_schedule_is_written_byte_for_byte(name, bring):
    (path,) = bring(name)
    assert main(["schedule", "--beacon", "--antennas", "2", "--out", name]) == 0
    assert path.read_bytes() == (FILES / name).read_bytes()


def test_a_firmware_is_known_as_ours():
    assert overwrite.FIRMWARE.recognises(FILES / "tag0.hex")
    assert not overwrite.FIRMWARE.recognises(FILES / "schedule.h")
