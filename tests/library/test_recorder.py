"""A run is recorded as valid SigMF that opens however it ends, and results as one .npz."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal
from support.sigmf_files import metadata, noise, read_all, run_capped, write_archive, write_pair

from ambc import FrameFormat, Reception
from ambc.recording import (
    Recorder,
    ResultWriter,
    check_output,
    open_pair,
    open_recording,
    stored_format,
)

FMT = FrameFormat(antennas=2, data_len=7, block_len=(8, 9, 10))
RX, TX = noise(500, 2, 1), noise(600, 2, 2)


def record(name):
    settings = {"method": "ecm", "iterations": np.int64(3)}
    with Recorder(name, FMT, 8, 2e6, 915e6, settings) as recorder:
        recorder.skip_rx(3)
        recorder.write_rx(RX[:200])
        recorder.skip_rx(39.7)
        recorder.write_rx(RX[:0])
        recorder.skip_rx(2)
        recorder.write_rx(np.asfortranarray(RX[200:], complex))
        recorder.write_tx(TX)
    return recorder.files


@pytest.mark.filterwarnings("error::DeprecationWarning:sigmf")
def test_the_sigmf_package_validates_and_reads_a_recording(tmp_path):
    record(tmp_path / "run")
    for name, samples in (("run", RX), ("run-tx", TX)):
        theirs = sigmf.fromfile(tmp_path / name)
        theirs.validate()
        assert_array_equal(theirs.read_samples(), samples)


def test_a_recording_gives_back_its_format_settings_samples_and_gaps(tmp_path):
    files = record(tmp_path / "run")
    run = open_recording(tmp_path / "run")
    assert (run.fmt, run.sps, run.settings) == (FMT, 8, {"method": "ecm", "iterations": 3})
    assert (run.rx.sample_rate_hz, run.rx.frequency_hz, run.rx.warnings) == (2e6, 915e6, [])
    assert [(gap, len(samples)) for gap, samples in run.rx.chunks()] == [(3, 200), (42, 300)]
    assert run.rx.fractions == {245: -0.3}
    assert_array_equal(read_all(run.rx), RX)
    assert_array_equal(read_all(run.tx), TX)
    assert set(run.rx.files + run.tx.files) == set(files) == set(tmp_path.iterdir())


@pytest.mark.parametrize("written", [0, 5])
def test_the_start_time_is_kept_to_the_nanosecond(tmp_path, written):
    with Recorder(tmp_path / "run", FMT, 1) as recorder:
        recorder.write_rx(RX[:written])
        recorder.write_tx(TX)
        recorder.set_start_time(1_000_000_000 + Fraction(123_456_789, 10**9))
        recorder.skip_rx(4)
        recorder.write_rx(RX)
    for name in ("run", "run-tx"):
        theirs = sigmf.fromfile(tmp_path / name)
        theirs.validate()
        times = [c["core:datetime"] for c in theirs.get_captures() if "core:datetime" in c]
        assert times == ["2001-09-09T01:46:40.123456789Z"]


def test_a_stored_format_may_lack_fields_but_an_unknown_one_asks_for_an_upgrade(tmp_path):
    meta = record(tmp_path / "run")[0]
    document = json.loads(meta.read_text())
    document["global"]["ambc:format"] = {"antennas": 2}
    meta.write_text(json.dumps(document))
    assert open_recording(meta).fmt == stored_format(np.array('{"antennas": 2}')) == FrameFormat(2)
    document["global"]["ambc:format"]["chirps"] = 3
    meta.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"'chirps'.*upgrade"):
        open_recording(meta)


def test_other_programs_files_get_the_defaults_of_the_format_that_is_given(tmp_path):
    (tmp_path / "a").touch()
    for given in (
        {"antennas": 16},
        {"tags": 9, "tag_modulation": "bpsk"},
        {"antennas": 2, "beacon": True},
    ):
        assert open_pair([tmp_path / "a"], [tmp_path / "a"], given).fmt == FrameFormat(**given)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"folder .* does not exist") as caught:
        Recorder(tmp_path / "nodir" / "run", FMT, 1)
    assert caught.value.filename == str(tmp_path / "nodir")


def test_the_two_directions_can_be_written_from_two_threads(tmp_path):
    with Recorder(tmp_path / "run", FMT, 1) as recorder, ThreadPoolExecutor() as pool:
        pool.submit(list, map(recorder.write_rx, RX[:, None]))
        pool.submit(list, map(recorder.write_tx, TX[:, None]))
    run = open_recording(tmp_path / "run")
    assert_array_equal(read_all(run.rx), RX)
    assert_array_equal(read_all(run.tx), TX)


@pytest.mark.parametrize("renamed", [2, 4])
def test_a_recording_can_be_renamed_even_when_its_old_name_is_used_again(tmp_path, renamed):
    for path in record(tmp_path / "run")[:renamed]:
        path.rename(path.with_name(path.name.replace("run", "kept")))
    Recorder(tmp_path / ("run" if renamed == 4 else "other"), FMT, 1).close()
    assert_array_equal(read_all(open_recording(tmp_path / "kept.sigmf-data").tx), TX)


def test_a_recording_opens_from_an_archive_of_both_pairs(tmp_path):
    members = {f"folder/{path.name}": path.read_bytes() for path in record(tmp_path / "run")}
    run = open_recording(write_archive(tmp_path / "packed.sigmf.gz", members))
    assert_array_equal(read_all(run.rx), RX)
    assert_array_equal(read_all(run.tx), TX)


def test_the_wrong_files_and_a_newer_version_are_refused(tmp_path):
    meta, _, tx_meta, _ = record(tmp_path / "run")
    with pytest.raises(ValueError, match="without -tx"):
        open_recording(tx_meta)
    with pytest.raises(ValueError, match="not recorded by gr-ambc"):
        open_recording(write_pair(tmp_path / "theirs", RX))
    record(tmp_path / "other")[2].replace(tx_meta)
    with pytest.raises(ValueError, match="not from the same run"):
        open_recording(meta)
    tx_meta.unlink()
    with pytest.raises(FileNotFoundError, match="run-tx"):
        open_recording(meta)
    meta.write_text(meta.read_text().replace('"1.0.0"', '"2.0.0"'))
    with pytest.raises(ValueError, match="upgrade"):
        open_recording(meta)


@pytest.mark.parametrize(
    "name", ["a.sigmf-meta", "a.sigmf-data", "a-tx.sigmf-meta", "a-tx.sigmf-data"]
)
def test_a_recording_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(FileExistsError, match=name):
        Recorder(tmp_path / "a", FMT, 1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_full_disk_and_then_a_kill_leave_recordings_that_open(tmp_path):
    code = """
        fmt = ambc.FrameFormat(antennas=3)
        samples = np.arange(900).reshape(300, 3)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
        full, gaps, killed = (Recorder(name, fmt, 1) for name in ("full", "gaps", "killed"))
        def attempt(action, *arguments):
            try:
                action(*arguments)
            except OSError as error:
                print(os.path.basename(error.filename), flush=True)
                return True
        for _ in range(3):
            attempt(full.write_rx, samples)
        while not attempt(gaps.write_rx, samples[:1]):
            gaps.skip_rx(5)
        killed.write_rx(samples)
        killed.skip_rx(9)
        killed.write_rx(samples[:1])
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
        attempt(Recorder, "never", fmt, 1)
        os.kill(os.getpid(), 9)
    """
    named = run_capped(code, tmp_path, status=-signal.SIGKILL).split()
    assert named == ["full.sigmf-data"] * 2 + ["gaps.sigmf-meta", "never-tx.sigmf-meta"]
    assert len(list(tmp_path.iterdir())) == 12
    expected = (np.arange(10_000 // 24 * 3) % 900).reshape(-1, 3)
    assert_array_equal(sigmf.fromfile(tmp_path / "full").read_samples(), expected)
    assert open_recording(tmp_path / "full").rx.warnings == []
    for name, shapes in (("gaps", {(0, 1), (5, 1)}), ("killed", {(0, 300), (9, 1)})):
        chunks = open_recording(tmp_path / name).rx.chunks()
        assert {(gap, len(samples)) for gap, samples in chunks} == shapes


def test_each_gap_is_on_the_disk_at_once_and_costs_no_more_bytes_than_the_first(tmp_path):
    def written_bytes():
        counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
        return int(counts["wchar"])

    meta, gaps = tmp_path / "run.sigmf-meta", 5000
    with Recorder(tmp_path / "run", FMT, 1, 1e6, 915e6) as recorder:
        recorder.write_rx(RX[:1])
        before = written_bytes()
        for gap in range(1, gaps + 1):
            recorder.skip_rx(7)
            recorder.write_rx(RX[:1])
            if gap < 200 or gap % 500 == 0:
                captures = json.loads(meta.read_bytes())["captures"]
                assert (len(captures), captures[-1]["core:global_index"]) == (gap + 1, 8 * gap)
        spent = written_bytes() - before
    # A reserve of a sixteenth rewrites each byte about 17 times, and a rewrite for each gap 2,500.
    assert spent < 20 * meta.stat().st_size
    assert b" " * 20 not in meta.read_bytes()
    assert [gap for gap, _ in open_recording(meta).rx.chunks()] == [0] + [7] * gaps


@pytest.mark.slow
def test_a_recording_with_the_most_gaps_opens_without_being_closed(tmp_path):
    with Recorder(tmp_path / "run", FMT, 1, 1e6, 915_000_000.1234567) as recorder:
        recorder.skip_rx(2**39)
        for _ in range(100_000):
            recorder.write_rx(RX[:1])
            recorder.skip_rx(1000.123457)
        with pytest.raises(OSError, match="100,000 gaps"):
            recorder.write_rx(RX[:1])
        assert len(read_all(open_recording(tmp_path / "run").rx)) == 100_000


def reception(fault):
    rng, n = np.random.default_rng(len(fault)), len(fault)
    theta = rng.standard_normal((n, 2, 2 * FMT.columns)).view(complex)
    lu, tags = rng.integers(4, size=(n, 7)), rng.integers(4, size=(n, 7, 2))
    return Reception(FMT, theta, rng.random(n), lu, tags, np.array(fault), np.ones(n), np.ones(n))


def test_results_hold_one_row_for_each_good_frame(tmp_path):
    first, second = reception([0, 1, 0]), reception([0, 0])
    with ResultWriter(tmp_path / "r.npz", FMT) as writer:
        writer.append([4, 5, 9], first)
        writer.append([], reception([]))
        writer.append(20, second)
        assert list(tmp_path.iterdir()) == []
    with np.load(tmp_path / "r.npz") as result:
        assert result["frame_index"].tolist() == [4, 9, 20, 21]
        for name in ("theta", "noise_var", "lu_symbols", "tag_symbols"):
            assert_array_equal(result[name], [*getattr(first, name)[::2], *getattr(second, name)])
        assert (result["version"], FrameFormat(**json.loads(str(result["format"])))) == (1, FMT)


def test_results_without_frames_have_the_right_shapes(tmp_path):
    for path in (tmp_path / "r", os.devnull):
        ResultWriter(path, FMT).close()
    with np.load(tmp_path / "r") as result:
        shapes = [
            result[name].shape for name in ("theta", "lu_symbols", "tag_symbols", "frame_index")
        ]
    assert shapes == [(0, 2, FMT.columns), (0, 7), (0, 7, 2), (0,)]


def test_results_larger_than_memory_are_written_and_a_full_disk_keeps_the_old_ones(tmp_path):
    code = """
        fmt, n = ambc.FrameFormat(), 100
        labels = np.zeros((n, 200), int), np.zeros((n, 200, 2), int)
        batch = ambc.Reception(fmt, np.ones((n, 4, 50)), np.ones(n), *labels, *np.zeros((3, n)))
        def write(batches):
            with ResultWriter("r.npz", fmt) as writer:
                for i in range(batches):
                    writer.append(i * n, batch)
        write(50)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))
        for batches in (1, 2):  # The first fails in close, the second in append.
            try:
                write(batches)
            except OSError as error:
                print(error.filename)
    """
    assert run_capped(code, tmp_path, spare_mb=16).split() == ["r.npz"] * 2
    assert os.listdir(tmp_path) == ["r.npz"]
    with np.load(tmp_path / "r.npz") as result:
        assert_array_equal(result["frame_index"], np.arange(5000))


def test_no_output_overwrites_an_input_or_a_recording(tmp_path):
    for name in ("in", "theirs.dat", "old.npz"):
        (tmp_path / name).touch()
    (tmp_path / "theirs.sigmf-meta").write_bytes(metadata(dataset="theirs.dat"))
    (tmp_path / "soft").symlink_to("in")
    (tmp_path / "disguised").symlink_to("theirs.sigmf-meta")
    os.link(tmp_path / "in", tmp_path / "hard")
    for name in ("in", "soft", "hard", "disguised", "theirs.dat", "a.sigmf-data", "a.sigmf.xz"):
        with pytest.raises(ValueError, match="choose another name"):
            ResultWriter(tmp_path / name, FMT, [tmp_path / "in"])
    for path in (tmp_path, tmp_path / "no" / "r.npz"):
        with pytest.raises(OSError, match=path.name):
            check_output(path)
    check_output(tmp_path / "old.npz", [tmp_path / "in"])
