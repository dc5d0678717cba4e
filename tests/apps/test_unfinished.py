"""A run that does not finish replaces nothing, and keeps its work under another name."""

import os
import shutil
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

from ambc import studies
from ambc.common.errors import RunError
from ambc.recording import ResultWriter
from ambc.studies import paper, plots
from ambc.studies.journal import Journal
from ambc.tap import LogWriter, Publisher, read_log
from ambc_apps import stopping
from ambc_apps.main import main

RELEASED = ROOT / "tests/released/0.2.0"
each_end = pytest.mark.parametrize("end", ["SIGINT", "SIGTERM", "SIGHUP", "error"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGINT)
    hangup = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # also under nohup
    yield
    signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGHUP, hangup)


def bring(*names):
    return {name: Path(shutil.copy(RELEASED / name, name)).read_bytes() for name in names}


def read(names):
    return {name: Path(name).read_bytes() for name in names}


def end_after(monkeypatch, owner, name, end, calls=1):
    """Send this process the signal `end`, or fail, once `owner.name` has run so many times."""
    original, done = getattr(owner, name), []

    def wrapper(*args):
        result = original(*args)
        done.append(args)
        if len(done) == calls:
            if end == "error":
                raise RunError("something broke")
            os.kill(os.getpid(), getattr(signal, end))
        return result

    monkeypatch.setattr(owner, name, wrapper)
    return 1 if end == "error" else 130


@each_end
def test_decode(end, monkeypatch, capfd):
    before = bring("beacon.npz")
    status = end_after(monkeypatch, ResultWriter, "append", end)
    assert main(["decode", str(RELEASED / "three-tags"), "--out", "beacon.npz"]) == status
    assert read(before) == before
    assert "frames are in beacon.unfinished.npz" in capfd.readouterr().err
    assert np.load("beacon.unfinished.npz")["frame_index"][0] == 0


@each_end
def test_sweep(end, monkeypatch, capfd):
    before = bring("sweep.csv", "sweep.pdf")
    status = end_after(monkeypatch, Journal, "add", end, calls=2)
    flags = "--antennas 1 --tags 1 --channels 2 --method ls --power-dbm 0:9 --out sweep.csv"
    assert main(["sweep", *flags.split()]) == status
    assert read(before) == before
    assert "sweep.unfinished.csv" in capfd.readouterr().err
    assert len(Path("sweep.unfinished.csv").read_text().splitlines()) == 1 + 2


def test_a_sweep_that_ends_between_its_plots_replaces_none_of_its_files(monkeypatch):
    before = bring("sweep.csv", "sweep.pdf")
    end_after(monkeypatch, plots, "render", "error")
    with pytest.raises(RunError):
        studies.sweep(antennas=1, tags=1, channels=2, method="ls", out="sweep.csv")
    assert read(before) == before
    assert not Path("sweep.png").exists()


def test_figures_that_end_after_some_are_drawn_replace_none(monkeypatch):
    monkeypatch.setattr(paper, "_measure", lambda *args: None)
    monkeypatch.setattr(paper, "_draw", lambda *args: None)
    monkeypatch.setattr(plots, "render", lambda *args: b"new")
    status = end_after(monkeypatch, paper, "_present", "SIGTERM", calls=3)
    assert main(["figures", "--quick", "--out", "."]) == status
    assert os.listdir() == [paper.JOURNAL]


@pytest.fixture
def tap():
    stop = threading.Event()

    def publish():
        with Publisher("ipc://tap") as publisher:
            while not stop.wait(0.01):
                publisher.publish("packet", 7, b"new")

    thread = threading.Thread(target=publish)
    thread.start()
    yield ["tap", "ipc://tap", "--out", "tap.log", "--force"]
    stop.set()
    thread.join()


@each_end
def test_tap_short_of_its_limit(end, tap, monkeypatch, capfd):
    before = bring("tap.log")
    status = end_after(monkeypatch, LogWriter, "write", end, calls=2)
    assert main([*tap, "--count", "100"]) == status
    assert read(before) == before
    assert "tap.unfinished.log" in capfd.readouterr().err
    assert len(list(read_log("tap.unfinished.log"))) == 2


def test_ctrl_c_finishes_a_tap_that_has_no_limit(tap, monkeypatch):
    bring("tap.log")
    assert end_after(monkeypatch, LogWriter, "write", "SIGINT", calls=2) == main(tap)
    assert [message.array.tobytes() for message in read_log("tap.log")] == [b"new"] * 2
    assert not Path("tap.unfinished.log").exists()


def test_nohup_is_obeyed():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with stopping.like_ctrl_c():
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
