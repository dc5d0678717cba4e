"""The packet log, as JSON Lines and as a table, alone and shared."""

import csv
import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT
from support.sigmf_files import run_capped

from ambc import Packet
from ambc.recording import PacketLog
from ambc_apps.main import main

RELEASED = ROOT / "tests/released"


@pytest.fixture
def decode(tmp_path, monkeypatch):
    """Logs the 20 packets of a wired run, or the 24 of a beacon's, and gives the exit status."""
    monkeypatch.chdir(tmp_path)

    def run(log, *flags, recording="0.1.0/run"):
        return main(["decode", str(RELEASED / recording), "--quiet", "--packet-log", log, *flags])

    return run


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_table_holds_what_the_json_holds_and_is_appended_to(decode):
    for log in ("a.jsonl", "a.CSV"):
        assert decode(log) == decode(log, recording="0.2.0/beacon") == 0
    lines = [json.loads(line) for line in Path("a.jsonl").read_text().splitlines()]
    assert len(lines) == 44
    for line, row in zip(lines, rows("a.CSV"), strict=True):
        assert {k: v for k, v in row.items() if v} == {k: str(v) for k, v in line.items()}


@given(st.binary(max_size=6) | st.text("=+-@' \t\r\n\",1é", max_size=6).map(str.encode))
def test_no_payload_becomes_a_formula_or_leaves_its_cell(tmp_path_factory, payload):
    path = tmp_path_factory.mktemp("log") / "a.csv"
    with closing(PacketLog(path)) as log:
        log.write(
            [Packet(text, 0, 7, None, -60.0, float("nan"), 0.5) for text in (payload, b"=1+1")]
        )
    first, second = rows(path)
    assert not first["text"].lstrip().startswith(tuple("=+-@"))
    assert (bytes.fromhex(first["payload_hex"]), second["text"]) == (payload, "'=1+1")
    assert (first["time_s"], first["snr_db"], first["rssi_db"]) == ("", "", "-60.0")


def test_a_table_that_a_spreadsheet_saved_keeps_its_own_columns(decode, capfd):
    Path("a.csv").write_text('"Text",note,payload_hex,tag\r\nhi,mine,6869,1', "utf-8-sig")
    assert decode("a.csv") == 0
    assert "no column for version, frame" in capfd.readouterr().err
    found = [list(row.values()) for row in rows("a.csv")]
    assert found[:2] == [["hi", "mine", "6869", "1"], ["one", "", "6f6e65", "0"]]


@pytest.mark.parametrize(
    ("source", "cause"), [("packets.jsonl", ".jsonl"), ("sweep.csv", "header")]
)
def test_rows_never_go_under_another_header(decode, capfd, source, cause):
    before = Path(shutil.copy(RELEASED / "0.1.0" / source, "a.csv")).read_bytes()
    assert decode("a.csv", "--force") == 2
    assert cause in capfd.readouterr().err
    assert Path("a.csv").read_bytes() == before


@pytest.mark.parametrize(("lead", "end"), [("", "\n"), ("\ufeff", "\r\n"), ("\n", "")])
def test_json_that_another_program_rewrote_is_still_a_packet_log(decode, lead, end):
    line = json.loads((RELEASED / "0.1.0/packets.jsonl").read_text().splitlines()[0])
    Path("log").write_bytes((lead + json.dumps(line, sort_keys=True) + end).encode())
    assert decode("log") == 0
    assert len(list(map(json.loads, Path("log").read_bytes().strip().splitlines()))) == 21


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
@pytest.mark.parametrize("room_bytes", [0, 30])
def test_a_failed_write_takes_back_only_its_own_bytes(tmp_path, name, room_bytes):
    code = f"""
        ours, theirs = PacketLog({name!r}), PacketLog({name!r})
        packet = ambc.Packet(b"x", 0, 0, None, 0.0, 0.0, 0.0)
        ours.write([packet])
        theirs.write([packet] * 5)
        before = open({name!r}).read()
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + {room_bytes},) * 2)
        try:
            ours.write([packet] * 2)
        except OSError as error:
            print(error.filename, open({name!r}).read() == before, before.count("78"))
    """
    assert run_capped(code, tmp_path).split() == [name, "True", "6"]
