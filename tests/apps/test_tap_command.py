"""`ambc tap`, the example plot and the documented subscriber, each against a real publisher."""

import codecs
import re
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.tap import serve

from ambc.common.text import payload_text
from ambc.tap import Publisher, read_log
from ambc_apps.main import main

pytestmark = pytest.mark.timeout(60)
ROOT = Path(__file__).parents[2]
THETA = np.logspace(-4, 0, 200).reshape(4, 50) * 1j


@pytest.fixture
def reader(tmp_path):
    """Gives the tap's endpoint, and a function that runs Python while the tap is busy."""

    def publish(frame):
        publisher.publish("channel", frame, THETA, noise_var=1e-9)
        publisher.publish("packet", frame, b"hi\x1b[2J\n", tag=frame % 2, snr_db=9.5 + frame % 2)
        publisher.publish("status", frame, **{"advice\x1b": "\x1b]0;\x9b"})

    with Publisher(0) as publisher:
        yield publisher.endpoint, lambda *arguments: serve(arguments, publish, tmp_path)


def test_messages_are_printed_one_to_a_line_and_cannot_act_on_the_terminal(reader):
    endpoint, run = reader
    done = run("-m", "ambc_apps", "tap", endpoint, "--count", "9")
    lines = done.stdout.splitlines()
    assert (done.returncode, len(lines)) == (0, 9)
    assert all(line.isprintable() for line in lines)
    assert {line.split()[0] for line in lines} == {"channel", "packet", "status"}
    assert r"payload: hi\x1b[2J\x0a" in done.stdout
    assert "shape=4x50 noise_var=1e-09" in done.stdout


def test_one_topic_is_saved(reader, tmp_path):
    endpoint, run = reader
    done = run("-m", "ambc_apps", "tap", endpoint, "--topic=channel", "--count=3", "--out=log")
    assert (done.returncode, done.stdout) == (0, "")
    np.testing.assert_array_equal([m.array for m in read_log(tmp_path / "log")], [THETA] * 3)


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        (["--seconds=0.1", "--out=log"], 1, "no tap message came"),
        (["--seconds=nan"], 2, "--seconds"),
        (["--count=0"], 2, "--count"),
        (["--out=a.sigmf-data"], 2, "SigMF"),
    ],
)
def test_silence_and_bad_flags_are_errors(tmp_path, monkeypatch, capsys, flags, status, cause):
    monkeypatch.chdir(tmp_path)
    with Publisher(0) as silent:
        assert main(["tap", silent.endpoint, *flags]) == status
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_the_documented_subscriber_needs_ten_lines_and_nothing_of_ours(reader):
    endpoint, run = reader
    (code,) = re.findall(r"NumPy\n\n```py\n(.*?)```", (ROOT / "docs/tap.md").read_text(), re.S)
    assert len(code.splitlines()) <= 10
    assert "ambc" not in code
    done = run("-c", code.replace("tcp://127.0.0.1:5555", endpoint))
    assert done.returncode == 0, done.stderr
    assert [line.split(maxsplit=2)[2] for line in done.stdout.splitlines()] == ["(4, 50) 1.0"] * 5


def test_the_example_plots_the_channel_and_both_tags(reader, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    endpoint, run = reader
    done = run(ROOT / "examples/tap_plot.py", endpoint, "--seconds=1", "--save=plot.png")
    assert (done.returncode, done.stderr) == (0, "")
    top, bottom = np.array_split(matplotlib.image.imread(tmp_path / "plot.png")[..., :3], 2)
    assert (np.ptp(top, axis=-1) > 0.1).mean() > 0.4
    row = top[len(top) // 2, : top.shape[1] // 2]
    assert len(np.unique(row, axis=0)) > 20  # The colours span THETA's range, so columns differ.
    for colour in ("C0", "C1"):
        assert (np.abs(bottom - matplotlib.colors.to_rgb(colour)).max(-1) < 0.02).sum() > 50


@given(st.binary() | st.text().map(str.encode))
def test_payload_text_is_printable_and_loses_nothing(data):
    text = payload_text(data)
    assert text.isprintable()
    assert codecs.escape_decode(text.encode())[0] == data


def test_payload_text_keeps_ordinary_text():
    assert payload_text("21.5 °C [ok]".encode()) == "21.5 °C [ok]"
