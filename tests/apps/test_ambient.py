"""`ambc demo --ambient` and `ambc decode --ambient`."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from support.ambient import FORMAT, SAMPLES, check_delivery, room_run

import ambc
from ambc.recording import Recorder
from ambc.simulation import Burst, Delivery
from ambc_apps.main import main

FILES = "--rx rx.cf32 --tx tx.cf32"


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        ended, printed = main(line.split()), capfd.readouterr()
        assert ended == status, printed
        return printed

    return run


def write(rx, tx):
    rx.tofile("rx.cf32")
    tx.tofile("tx.cf32")


def logged(path="log.jsonl"):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def heard():
    return [(x["tag"], x["sequence"], bytes.fromhex(x["payload_hex"])) for x in logged()]


def test_the_demo_reads_200_tags_and_its_recording_replays_without_flags(command):
    text = command(
        "demo --ambient --seconds 0.15 --message 007 --record run --packet-log a.csv"
    ).out
    delivered, sent = map(int, re.search(r"(\d+) of (\d+) packets delivered", text).groups())
    assert 0.9 * sent <= delivered <= sent
    assert 12 < sent < 45  # 200 a second, less those that the end cuts off
    assert "0 false" in text
    assert "of 200 tags heard" in text
    assert len(text.splitlines()) <= 11
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [(row["text"], row["frame"]) for row in rows] == [("'007", "")] * delivered
    assert all(row["sequence"].isdigit() for row in rows)
    printed = command("decode run --packet-log b.csv")
    assert Path("b.csv").read_text() == Path("a.csv").read_text()
    assert f"tag {int(rows[0]['tag']):#010x}" in printed.out
    assert len(printed.err.splitlines()) <= 3


def test_the_demo_takes_the_rooms_and_the_radios_settings_for_any_number_of_tags(command):
    room = "--tags 100000 --interval-s 600 --farthest-m 2 --waveform qpsk --motion-db none"
    text = command(f"demo --ambient --seconds 0.1 --sps 16 --payload-len 3 {room}").out
    assert "100,000 tags from 1 to 2 m" in text
    assert '"21."' in text
    assert len(text.splitlines()) <= 11


def test_the_demo_ends_although_rx_is_later_than_any_buffer_is_long():
    # So short a signal may pass between two of the reader's far searches.
    assert main(["demo", "--ambient", "--seconds=0.08", "--delay-samples=600000"]) in (0, 1)


def test_delivery_counts_lost_false_and_doubled_packets_but_no_burst_that_was_cut_off():
    delivery = Delivery()
    starts = {1: 0, 2: 0, 3: 0, 4: 9800, 5: 9950}
    delivery.add_bursts([Burst(tag, 0, b"a", at, at + 100, 1, 1, 0) for tag, at in starts.items()])
    said = [(1, b"a"), (1, b"a"), (2, b"b")]
    packets = [ambc.Packet(text, tag, None, None, 0, 0, 0, sequence=0) for tag, text in said]
    delivery.add_packets(packets, 10_000)
    assert (delivery.sent, delivery.delivered, delivery.false) == (4, 1, 2)


@pytest.mark.parametrize(
    ("rx_start", "flags"),
    [
        (0, ""),
        (30_000, ""),
        (-30_000, ""),
        (300_000, "--rx-start 299000"),
        (-200_000, "--rx-start -200000"),
    ],
)
def test_other_programs_files_may_begin_apart(command, rx_start, flags):
    rx, tx, bursts = room_run()
    other = np.random.default_rng(0).standard_normal((abs(rx_start), 4), np.float32).view(rx.dtype)
    if rx_start < 0:
        write(np.concatenate([1e-4 * other, rx]), tx)
    else:
        write(rx, np.concatenate([other, tx]))
    command(f"decode --ambient {FILES} --rate-hz 1M --packet-log log.jsonl {flags}")
    check_delivery(heard(), bursts, start=20_000)
    starts = {(burst.tag, burst.sequence): burst.start_samples for burst in bursts}
    for line in logged():
        expected = starts[line["tag"], line["sequence"]] + max(0, -rx_start)
        assert abs(line["time_s"] * 1e6 - expected) < 32


def test_an_unrelated_tx_is_an_error_with_advice(command):
    rx, tx, _ = room_run()
    write(rx[: SAMPLES // 3], tx[SAMPLES // 2 :])
    error = command(f"decode --ambient {FILES}", 2).err
    assert "the AP's own signal is not in rx" in error
    assert "--rx-start" in error


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--rx run-tx --tx run", "run-tx is what was transmitted"),
        ("--rx run --tx run.sigmf-data", "both rx and tx"),
        ("run --rx-start 900", "between -1,000 and 900"),
        ("run --rx-start -1000000000", "between -1,000 and 900"),
    ],
)
def test_files_that_cannot_be_a_pair_are_refused(command, flags, cause):
    """The reader would lock on to swapped files, and silently lose half of the packets."""
    with Recorder("run", FORMAT, 32) as recorder:
        recorder.write_rx(np.ones((1000, 2)))
        recorder.write_tx(np.ones((900, 2)))
    assert cause in command(f"decode {flags}", 2).err


def test_bare_files_that_look_swapped_are_questioned(command):
    rx, tx = (signal[:80_000] for signal in room_run()[:2])
    write(rx, tx)
    assert "swapped" not in command(f"decode --ambient {FILES}").err
    write(tx, rx)
    assert "rx is 100 samples ahead of tx" in command(f"decode --ambient {FILES}").err


def test_an_older_table_is_appended_to_and_only_ambient_packets_miss_its_column(command):
    header = (
        "version,tag,frame,time_s,rssi_db,snr_db,phase_rad,start_slots,clock_ppm,text,payload_hex"
    )
    Path("old.csv").write_text(header + "\n")
    said = command("demo --frames 3 --method ls --packet-log old.csv").err
    assert "no column for time_utc\n" in said
    write(*room_run()[:2])
    assert "no column for sequence" in command(f"decode --ambient {FILES} --packet-log old.csv").err
    lines = Path("old.csv").read_text().splitlines()
    assert lines[0] == header
    assert {len(row) for row in csv.reader(lines)} == {11}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("demo --ambient --frames 0", "give --seconds"),
        ("demo --ambient --beacon", "beacon is for frames"),
        ("demo --ambient --data-len 100", "data_len is for frames"),
        ("demo --ambient --tag-distance-m 2", "for frames only"),
        ("demo --ambient --tag-modulation 8psk", "bpsk"),
        ("demo --ambient --track", "--track is for frames"),
        ("demo --ambient --no-packets", "--no-packets is for frames"),
        ("demo --ambient --method ecm", "leave method out"),
        ("demo --ambient --sps 1", "at least 8"),
        ("demo --ambient --message a --message b", "give it once"),
        ("demo --ambient --payload-len 2 --message abc", "raise payload_len"),
        ("demo --payload-len 4", "give --ambient"),
        ("demo --field --payload-len 4", "give --ambient"),
        ("demo --farthest-m 3", "give --ambient"),
        ("demo --tags 200", "the limit is 32"),
        ("decode room --out result.npz", "write a packet log"),
        ("decode room --no-ambient", "recorded with --ambient"),
        ("decode room --payload-len 4", "recorded with --payload-len 12"),
        ("decode room --tags 3", "tags is for frames"),
        ("decode frames --ambient", "recorded without --ambient"),
        ("decode room", "nothing was decoded"),
    ],
)
def test_flags_that_do_not_suit_the_format_are_refused(command, line, cause):
    Recorder("room", FORMAT, 32).close()
    Recorder("frames", ambc.FrameFormat(), 1).close()
    assert cause in command(line, 2).err
