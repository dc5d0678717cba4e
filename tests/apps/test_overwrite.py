"""No command spoils a file that is not its own."""

import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT

import ambc
from ambc.studies import plots
from ambc.tap import Publisher, read_log
from ambc_apps import overwrite
from ambc_apps.main import main

RELEASED = ROOT / "tests/released/0.1.0"
SWEEP = "sweep --antennas 1 --tags 1 --data-len 8 --channels 2 --method ls"
MINE = b"my notes"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in RELEASED.glob("run*"):
        shutil.copy(path, tmp_path)


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("schedule --out a.csv a.h", "a.h"),
        ("decode run --out a.npz", "a.npz"),
        ("decode run --packet-log log", "log"),
        ("demo --frames 3 --packet-log log", "log"),
        (f"{SWEEP} --out a.csv", "a.csv"),
        (f"{SWEEP} --out .", "sweep.pdf"),
        ("figures --quick --out .", "claims.csv"),
        ("figures --quick --out .", "mse_vs_tags.png"),
        ("tap ipc://nobody --out saved", "saved"),
    ],
)
def test_another_file_is_refused_before_any_work(capsys, line, name):
    Path(name).write_bytes(MINE)
    before = contents()
    assert main(line.split()) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert name in error
    assert "--force" in error
    assert contents() == before


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("schedule --out a.csv a.h", "a.h"),
        ("decode run --out a.npz --packet-log log", "a.npz"),
        pytest.param(f"{SWEEP} --out .", "sweep.png", marks=pytest.mark.slow),
    ],
)
def test_force_replaces_it_and_a_rerun_needs_none(line, name):
    Path(name).write_bytes(MINE)
    assert main([*line.split(), "--force"]) == 0
    assert MINE not in Path(name).read_bytes()
    Path("sweep.csv").unlink(missing_ok=True)
    assert main(line.split()) == 0


def test_a_forced_packet_log_keeps_the_text_and_starts_a_new_line():
    Path("log").write_bytes(MINE)
    assert main(["decode", "run", "--packet-log", "log", "--force"]) == 0
    assert Path("log").read_bytes().startswith(MINE + b'\n{"version"')


@pytest.mark.parametrize(
    "line",
    [
        "schedule --format h --out run.sigmf-data",
        "schedule --out link.h",
        "decode run --packet-log run-tx.sigmf-meta",
        "tap ipc://nobody --out run.sigmf-data",
        "sweep settings.csv --out settings.csv",
    ],
)
def test_force_spares_recordings_and_inputs(line):
    Path("link.h").symlink_to("run.sigmf-data")
    Path("settings.csv").write_text("channels = 2")
    before = contents()
    assert main([*line.split(), "--force"]) == 2
    assert contents() == before


def test_a_saved_stream_is_replaced_only_by_force_and_by_a_message():
    before = Path(shutil.copy(RELEASED / "tap.log", "saved")).read_bytes()
    line = ["tap", "ipc://tap", "--out", "saved", "--count", "1"]
    assert main(line) == 2
    assert main([*line, "--force", "--seconds", "10m"]) == 1
    assert Path("saved").read_bytes() == before
    stop = threading.Event()

    def publish():
        with Publisher("ipc://tap") as publisher:
            while not stop.wait(0.01):
                publisher.publish("packet", 7, b"new")

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        assert main([*line, "--force"]) == 0
    finally:
        stop.set()
        thread.join()
    assert [message.array.tobytes() for message in read_log("saved")] == [b"new"]


def test_each_released_output_is_of_its_own_kind_and_no_other():
    kinds = {
        overwrite.SCHEDULE: {"schedule.csv", "schedule.h", "three-phase.h"},
        overwrite.RESULT: {"result.npz"},
        overwrite.PACKET_LOG: {"packets.jsonl"},
        overwrite.TABLE: {"sweep.csv"},
        overwrite.PLOT: set(),
    }
    for kind, names in kinds.items():
        assert {path.name for path in RELEASED.iterdir() if kind.recognises(path)} == names


def test_an_empty_file_gives_way_and_another_programs_npz_does_not():
    Path("a.npz").touch()
    overwrite.guard("a.npz", overwrite.RESULT, force=False)
    np.savez("a.npz", version=1, theta=np.ones(3))
    with pytest.raises(ambc.InputError, match="--force"):
        overwrite.guard("a.npz", overwrite.RESULT, force=False)


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg"])
def test_a_plot_is_known_by_its_creator_alone(suffix):
    plot, figure = Path("sweep" + suffix), Figure((1, 1))
    shutil.copy(RELEASED / "sweep.csv", ".")
    figure.savefig(plot, dpi=300)
    assert not overwrite.PLOT.recognises(plot)
    plots.save(figure, plot)
    assert overwrite.PLOT.recognises(plot)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("decode run --out a.CSV", "a.npz"),
        ("decode run --packet-log a.xlsx", "a.jsonl or a.csv"),
        ("demo --packet-log a.json", "a.jsonl or a.csv"),
        ("tap ipc://nobody --out a.csv", "a.log"),
        ("tap ipc://nobody --out a.txt", "a.log"),
        ("schedule --format csv --out a.json", "a.h or a.csv"),
        (f"{SWEEP} --out a.png", "a"),
        ("figures --out a.pdf", "a"),
    ],
)
def test_a_name_that_promises_another_format_is_refused_even_by_force(capsys, line, remedy):
    before = contents()
    assert main([*line.split(), "--force"]) == 2
    assert capsys.readouterr().err.endswith(f"name it {remedy}\n")
    assert contents() == before
