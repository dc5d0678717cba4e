"""`ambc decode` on files that other programs wrote, and on our own recordings."""

import json
import shutil
import sys

import numpy as np
import pytest
from support import AMBC, run_ambc, run_command
from support.links import PAPER, OverTheAir, error_rate, simulate
from support.sigmf_files import metadata, write_archive, write_pair

import ambc
from ambc.recording import Recorder
from ambc_apps.main import main

LINK = simulate(PAPER, 5)
RX, TX = (x.reshape(-1, 4).astype(np.complex64) for x in (LINK.rx, LINK.tx))
EXPECTED = ambc.receive(PAPER, RX.reshape(5, 312, 4), TX.reshape(5, 312, 4))
FILES = ("--rx", "rx.bin", "--tx", "tx.bin")


def decode(folder, *flags, status=0):
    done = run_ambc("decode", *flags, "--out", "result.npz", cwd=folder, status=status)
    return done, None if status else dict(np.load(folder / "result.npz"))


def write(folder, rx=RX, tx=TX):
    rx.tofile(folder / "rx.bin")
    tx.tofile(folder / "tx.bin")
    return folder


def test_file_sinks_files_decode_as_the_library_does(tmp_path):
    names = {side: [f"{side}{m}.cf32" for m in range(4)] for side in ("rx", "tx")}
    for side, signal in (("rx", RX), ("tx", TX)):
        for name, column in zip(names[side], signal.T, strict=True):
            column.tofile(tmp_path / name)
    _, result = decode(tmp_path, "--rx", *names["rx"], "--tx", *names["tx"])
    assert result["frame_index"].tolist() == list(range(5))
    for name in ("theta", "lu_symbols", "tag_symbols"):
        assert np.array_equal(result[name], getattr(EXPECTED, name))


def test_the_flags_set_the_format_and_the_method(tmp_path):
    fmt = ambc.FrameFormat(2, 3, 33, "orthogonal", 9, "16qam", "bpsk")
    link = simulate(fmt, 3)
    rx, tx = link.rx.astype(np.complex64), link.tx.astype(np.complex64)
    flags = "--antennas 2 --tags 3 --data-len 33 --training orthogonal --block-len 9"
    flags += " --lu-modulation 16qam --tag-modulation bpsk --method structured --iterations 1"
    _, result = decode(write(tmp_path, rx, tx), *FILES, *flags.split())
    assert np.array_equal(result["theta"], ambc.receive(fmt, rx, tx, "structured", 1).theta)


def test_a_cut_off_file_with_a_bad_frame_decodes_the_rest_and_says_so(tmp_path):
    rx = RX.copy()
    rx[400, 2] = np.nan
    (write(tmp_path) / "rx.bin").write_bytes(rx.tobytes()[: 32 * (4 * 312 + 100) + 5])
    done, result = decode(tmp_path, *FILES)
    assert result["frame_index"].tolist() == [0, 2, 3]
    assert np.array_equal(result["theta"], EXPECTED.theta[[0, 2, 3]])
    assert "cut off inside a frame" in done.stderr
    assert "1 bad frames; the last was frame 1" in done.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--rx", "missing.bin", "--tx", "tx.bin"), "missing.bin: No such file"),
        (("--rx", "rx.bin", "rx.bin", "--tx", "tx.bin"), "found 2 channels, but antennas is 4"),
        (("--rx", "rx.bin"), "both --rx and --tx"),
        (("--rx", "tx.bin", "--tx", "rx.bin"), "does not start with this format's training"),
        ((*FILES, "--training", "orthogonal"), "check the format"),
        ((*FILES, "--data-len", 5000), "less than one frame"),
        ((*FILES, "--sps", 8), "no lock"),
        ((*FILES, "--sps", 0), "sps"),
        ((*FILES, "--packet-log", "tx.bin"), "would overwrite"),
        (("--rx", "real", "--tx", "tx.bin"), "real"),
        (("--rx", "broken", "--tx", "tx.bin"), "not valid JSON"),
    ],
)
def test_bad_input_is_named_and_leaves_no_result(flags, message, tmp_path):
    write_pair(write(tmp_path) / "real", RX, datatype="rf32_le", num_channels=4)
    write_pair(tmp_path / "broken", RX).with_suffix(".sigmf-meta").write_text("{")
    done = run_ambc("decode", *flags, "--out", "result.npz", cwd=tmp_path)
    assert done.returncode in (1, 2)
    assert message in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "result.npz").exists()


@pytest.fixture(scope="module")
def others_files(tmp_path_factory):
    """Bare files of samples with packets, which state neither a rate nor a method."""
    folder = tmp_path_factory.mktemp("bare")
    flags = "--sps 4 --frames 12 --antennas 2 --training orthogonal --method ls --record run"
    run_ambc("demo", *flags.split(), cwd=folder, status=0)
    for side, name in (("rx", "run"), ("tx", "run-tx")):
        shutil.copy(folder / f"{name}.sigmf-data", folder / f"{side}.bin")
    return folder, (*FILES, "--sps", "4", "--antennas", "2", "--training", "orthogonal")


def test_samples_get_structured_unless_a_recording_names_its_method(others_files, monkeypatch):
    def theta(*flags):
        assert main(["decode", *flags, "--out", "a.npz"]) == 0
        return np.load("a.npz")["theta"].tobytes()

    folder, bare = others_files
    monkeypatch.chdir(folder)
    assert theta(*bare) == theta(*bare, "--method", "structured") != theta(*bare, "--method", "ecm")
    assert theta("run") == theta(*bare, "--method", "ls")


@pytest.mark.parametrize("rate_hz", [None, 2e6])
def test_packets_have_a_time_only_if_the_rate_is_known(others_files, rate_hz, monkeypatch, capfd):
    folder, bare = others_files
    monkeypatch.chdir(folder)
    log, flags = folder / f"{rate_hz}.jsonl", ["--rate-hz", "2M"] if rate_hz else []
    assert main(["decode", *bare, *flags, "--packet-log", str(log)]) == 0
    assert ("give --rate-hz" in capfd.readouterr().err) == (rate_hz is None)
    last = json.loads(log.read_text().splitlines()[-1])
    frame_samples = 4 * ambc.FrameFormat(2, training="orthogonal").frame_len
    assert last.get("time_s") == (rate_hz and pytest.approx(11 * frame_samples / rate_hz))


@pytest.mark.parametrize(
    ("stated_hz", "flags"), [(None, ()), (None, ("--rate-hz", "3M")), (1e6, ("--rate-hz", "3M"))]
)
def test_a_gap_in_slots_keeps_later_frames_in_place_at_any_rate(stated_hz, flags, tmp_path):
    with Recorder(tmp_path / "run", PAPER, 1, stated_hz) as recorder:
        recorder.write_tx(TX)
        recorder.write_rx(RX[:400])
        recorder.skip_rx(300)
        recorder.write_rx(RX[700:])
    assert np.array_equal(decode(tmp_path, "run", *flags)[1]["theta"], EXPECTED.theta[[0, 3, 4]])


def test_the_result_never_overwrites_an_input(tmp_path):
    done = run_ambc("decode", *FILES, "--out", "rx.bin", cwd=write(tmp_path), status=2)
    assert "would overwrite" in done.stderr
    assert (tmp_path / "rx.bin").read_bytes() == RX.tobytes()


def test_another_programs_integer_archive_of_samples_decodes(tmp_path):
    scenario = ambc.Scenario(self_interference_db=-45)
    air = OverTheAir(
        frames=30, scenario=scenario, adc_bits=16, sps=5, drops=((39_000, 700),), time_stamps=False
    )
    integers = np.round(air.rx.view(np.float32) * 32768).astype(">i2")
    members = {
        "a/a.sigmf-meta": metadata(datatype="ci16_be", num_channels=4),
        "a/a.sigmf-data": integers.tobytes(),
    }
    write_archive(tmp_path / "a.sigmf.gz", members)
    np.round(air.tx.view(np.float32) * 20000).astype("<i2").tofile(tmp_path / "tx.sc16")
    flags = "--rx a.sigmf.gz --tx tx.sc16 --sps 5 --training orthogonal --method structured"
    done, result = decode(tmp_path, *flags.split())
    frames = result["frame_index"]
    assert len(frames) >= 27
    assert frames[-1] == 29
    assert error_rate(result["lu_symbols"], air.data.lu[frames]) == 0
    assert (
        error_rate(result["tag_symbols"], air.data.tags[frames])
        < air.perfect_errors(3)[:, 1].mean()
    )
    assert "700 samples were dropped" in done.stderr


@pytest.mark.parametrize("flags", [("--method", "amdd"), ("--sps", 8, "--iterations", 1)])
def test_a_replay_gives_the_live_runs_results(flags, tmp_path):
    run_ambc(
        "demo",
        *flags,
        "--frames",
        60,
        "--record",
        "run",
        "--packet-log",
        "live",
        cwd=tmp_path,
        status=0,
    )
    done, result = decode(tmp_path, "run", "--packet-log", "replay")
    live = (tmp_path / "live").read_text()
    assert (tmp_path / "replay").read_text() == live
    assert len(done.stdout.splitlines()) == len(live.splitlines()) > 100
    assert json.loads(live.splitlines()[-1])["frame"] == result["frame_index"][-1] == 59
    assert (
        "recorded with --tags 2"
        in run_ambc("decode", "run", "--tags", 3, cwd=tmp_path, status=2).stderr
    )


@pytest.mark.slow
def test_memory_does_not_grow_with_the_files(tmp_path):
    measure = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    measure += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    peaks = []
    for repeats in (1000, 5000):  # 100 MB, then 500 MB
        write(tmp_path, np.tile(RX, (repeats, 1)), np.tile(TX, (repeats, 1)))
        done = run_command(
            sys.executable, "-c", measure, *AMBC, "decode", *FILES, "--out", "out.npz", cwd=tmp_path
        )
        assert f"decoded {5 * repeats:,} frames" in done.stderr
        peaks.append(int(done.stdout))
    assert peaks[1] - peaks[0] < 30_000  # kB
