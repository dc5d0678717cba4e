"""Flags as people type them. Nothing here runs a command, so no radio is looked for."""

import contextlib
import shlex
from dataclasses import dataclass

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ambc
from ambc.common.settings import declared, setting
from ambc.reader.settings import ReaderSettings
from ambc_apps import options
from ambc_apps.main import COMMANDS, main
from ambc_apps.main import parse as parse_words
from ambc_apps.parser import Parser, UsageError
from gnuradio.ambc import UsrpSettings


def parse(line):
    return vars(parse_words(shlex.split(line)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("2024.sigmf-meta", "on.sigmf-meta", "a.bin", "b.bin", "c,d.bin"):
        (tmp_path / name).touch()


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("usrp --frequency-hz 915M --rate-hz 500k", {"frequency_hz": 915e6, "sample_rate_hz": 5e5}),
        ("lu --frequency_hz=915MHz --clock-source GPSDO", {"clock_source": "gpsdo"}),
        ("lu --delay-samples -1e-1", {"delay_samples": -0.1}),
        ("schedule --slot-rate-hz 62.5k --format CSV", {"slot_rate_hz": 62500.0, "format": "csv"}),
        ("Demo --frames 1k --seconds 500ms", {"frames": 1000, "seconds": 0.5}),
        ("demo --seed 9223372036854775807", {"seed": 2**63 - 1}),
        ("demo --method ECM --Power_dBm -1e1", {"method": "ecm", "power_dbm": -10.0}),
        ("demo --tag-distance-m 2 3 --tags 2", {"tag_distance_m": (2.0, 3.0), "tags": 2}),
        ("demo --tag-distance-m 2, 3", {"tag_distance_m": (2.0, 3.0)}),
        ("demo --tag-delay-samples -10,-5", {"tag_delay_samples": (-10.0, -5.0)}),
        ("demo --tag-skew -.1 -.2", {"tag_skew": (-0.1, -0.2)}),
        ("demo --per-chain true --lu-on=No", {"per_chain": True, "lu_on": False}),
        ("demo --no_per_chain --no-lu-on false", {"per_chain": False, "lu_on": True}),
        ("demo --quiet false --gui yes", {"quiet": False, "gui": True}),
        (
            "demo --message A_b --message '-a b' --message=--x_Y",
            {"message": ["A_b", "-a b", "--x_Y"]},
        ),
        ("demo --message '' --message '-3 C'", {"message": ["", "-3 C"]}),
        ("decode --block-len 16 8 10 run", {"block_len": (16, 8, 10), "name": "run"}),
        ("decode --block-len 16 2nd_run", {"block_len": 16, "name": "2nd_run"}),
        ("decode --block-len 16 2024", {"block_len": 16, "name": "2024"}),
        ("decode --packets run", {"packets": True, "name": "run"}),
        ("decode --packets false run", {"packets": False, "name": "run"}),
        ("decode --quiet -- on", {"quiet": True, "name": "on"}),
        ("decode --quiet on run", {"quiet": True, "name": "run"}),
        ("decode --quiet -- -odd_name", {"name": "-odd_name"}),
        ("decode --rx a.bin,b.bin --tx c,d.bin", {"rx": ["a.bin", "b.bin"], "tx": ["c,d.bin"]}),
        ("schedule --out a.h,a.csv 1,5.h", {"out": ["a.h", "a.csv", "1,5.h"]}),
        ("tap --topic Packet status 5555", {"topic": ["packet", "status"], "endpoint": "5555"}),
        ("tap 5555 --topic packet,status", {"topic": ["packet", "status"]}),
        ("bench --only Methods,instruction_sets", {"only": ["methods", "instruction-sets"]}),
        ("sweep --tags 1 2 my.toml --channels 1k", {"file": "my.toml", "channels": 1000}),
        ("sweep --power-dbm -10:0:5 -1e1", {"power_dbm": ["-10:0:5", "-1e1"]}),
        ("sweep --on-off my.toml", {"on_off": ["true"], "file": "my.toml"}),
        ("grc a b", {"files": ["a", "b"]}),
    ],
)
def test_a_line_is_understood(line, meant):
    found = parse(line)
    assert repr({name: found[name] for name in meant}) == repr(meant)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("dmeo", "did you mean demo?"),
        ("--verison", "did you mean --version?"),
        ("xyzzy", "choose from demo, decode"),
        ("demo --power 3", "did you mean --power-dbm?"),
        ("demo --antenas 3", "did you mean --antennas?"),
        ("demo -tags 3", "did you mean --tags?"),
        ("demo gui", "did you mean --gui?"),
        ("demo --method structure", "did you mean 'structured'?"),
        ("schedule --format cvs", "must be one of h, csv"),
        ("demo --frames", "--frames needs a value"),
        ("demo --frames 1.5", "whole number"),
        ("demo --tags 2 3", "unexpected '3'"),
        ("demo --per-chain maybe", "unexpected 'maybe'"),
        ("demo --quiet=maybe", "must be true or false"),
        ("tap", "ENDPOINT"),
        ("usrp --frequency-hz 915", "did you mean 915M?"),
        ("lu --frequency-hz 915m", "did you mean 915M?"),
        ("usrp --rate-hz 2", "did you mean 2M?"),
        ("usrp --rate-hz 250", "did you mean 250k?"),
        ("demo --carrier-hz 2.4", "did you mean 2.4G?"),
        ("decode --rate-hz 2m", "did you mean 2M?"),
    ],
)
def test_a_wrong_line_says_what_would_work(line, message):
    with pytest.raises(UsageError) as caught:
        parse(line)
    assert message in str(caught.value)


def test_a_wrong_line_gets_one_line_and_status_2(capsys):
    assert main(["schedule", "--tgas", "\x1b[2J"]) == 2
    assert capsys.readouterr() == ("", "ambc: error: unknown flag --tgas; did you mean --tags?\n")


def test_a_slow_rate_that_may_be_meant_is_taken_with_a_warning(capsys):
    assert parse("decode --rate-hz 1")["rate_hz"] == 1
    assert "did you mean 1M?" in capsys.readouterr().err
    assert parse("decode --rate-hz 1Hz")["rate_hz"] == 1
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "classes"),
    [
        ("demo", [ambc.FrameFormat, ambc.Scenario, ambc.Radio]),
        ("usrp", [ambc.FrameFormat, UsrpSettings, ReaderSettings]),
        ("sweep", [ambc.FrameFormat, ambc.Scenario]),
    ],
)
def test_every_declared_setting_has_a_flag(command, classes):
    assert {name for kind in classes for name in declared(kind)} <= parse(command).keys()


def test_a_new_field_needs_only_its_declaration():
    @dataclass(frozen=True)
    class Room(ambc.Scenario):
        wall_m: float = setting(float, 3.0, "to the wall, +-5%", "m", each="tag")

    parser = Parser()
    options.add_settings(parser, "room", Room)
    assert options.given(parser.parse_args(["--wall_m", "1", "2"]), Room) == {"wall_m": (1, 2)}
    assert "+-5%" in parser.format_help()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_its_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"ambc {command}" in capsys.readouterr().out


WORDS = (
    "--block-len --block_len=16 --packets --no-packets=0 --quiet --rx --rx= --method --rate-hz "
    "--topic --tags -- - --- = , 16 2024 on -1 1k, 2m 1e999 nan ECM packet a.bin,b.bin x.toml"
)


@pytest.mark.parametrize("command", ["decode", "tap", "sweep"])
def test_any_words_are_parsed_or_refused(command):
    @given(st.lists(st.sampled_from([*WORDS.split(), "", " "]), max_size=5))
    def check(words):
        with contextlib.suppress(UsageError):
            assert parse_words([command, *words]).command == command

    check()
