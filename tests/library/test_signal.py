"""Other people's recordings open, in every form."""

import json

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support.sigmf_files import metadata, noise, read_all, write_archive, write_pair

from ambc.recording import open_signal

X = noise(1000, 2)
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
HALF_AND_QUARTER = {  # 0.5 - 0.25j, then -1 + 0j
    "f32": [0.5, -0.25, -1, 0],
    "f64": [0.5, -0.25, -1, 0],
    "i32": [2**30, -(2**29), -(2**31), 0],
    "i16": [16384, -8192, -32768, 0],
    "i8": [64, -32, -128, 0],
    "u8": [192, 96, 0, 128],
    "u16": [49152, 24576, 0, 32768],
}


@pytest.mark.parametrize("kind", HALF_AND_QUARTER)
@pytest.mark.parametrize(("suffix", "order"), [("_le", "<"), ("_be", ">"), ("", "<")])
def test_every_datatype_is_scaled_to_full_scale_one(tmp_path, kind, suffix, order):
    data = np.array(HALF_AND_QUARTER[kind], f"{order}{kind[0]}{int(kind[1:]) // 8}")
    signal = open_signal(write_pair(tmp_path / "a", data, datatype=f"c{kind}{suffix}"), 1)
    ((gap, samples),) = signal.chunks()
    assert (gap, samples.dtype, signal.sample_rate_hz) == (0, np.complex64, None)
    assert samples.tolist() == [[0.5 - 0.25j], [-1]]


@pytest.mark.parametrize("suffix", ["", ".sigmf-meta", ".sigmf-data"])
def test_a_pair_opens_by_either_name_or_its_stem(tmp_path, suffix):
    captures = [{"sample_start": 0, "frequency": 915e6}]
    write_pair(tmp_path / "a.1", X, num_channels=2, sample_rate=1e6, captures=captures)
    signal = open_signal(tmp_path / f"a.1{suffix}", 2)
    assert_array_equal(read_all(signal), X)
    assert (signal.sample_rate_hz, signal.frequency_hz, signal.warnings) == (1e6, 915e6, [])
    assert set(signal.files) == set(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ARCHIVES)
def test_the_sigmf_packages_archives_open(tmp_path, suffix):
    sigmf.fromarray(X[:, 0].copy()).tofile(tmp_path / f"a{suffix}")
    for name in ("a", f"a{suffix}"):
        signal = open_signal(tmp_path / name, 1)
        assert_array_equal(read_all(signal), X[:, :1])
        assert signal.files == (tmp_path / f"a{suffix}",)


def test_the_sigmf_packages_collection_keeps_its_order(tmp_path):
    for name, column in zip("ba", X.T, strict=True):
        sigmf.fromarray(column.copy()).tofile(tmp_path / name)
    collection = sigmf.SigMFCollection(["b.sigmf-meta", "a.sigmf-meta"], base_path=tmp_path)
    collection.tofile(tmp_path / "all")
    signal = open_signal(tmp_path / "all", 2)
    assert_array_equal(read_all(signal), X)
    assert set(signal.files) == set(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ARCHIVES)
@pytest.mark.parametrize("listed", [True, False])
def test_an_archive_of_several_recordings_follows_its_collection_or_names(tmp_path, suffix, listed):
    members = {"._c2.sigmf-meta": b"\0"}
    for name, column in (("c10", 1), ("c2", 0)):
        members[f"{name}/{name}.sigmf-data"] = X[:, column].tobytes()
        members[f"{name}/{name}.sigmf-meta"] = metadata()
    if listed:
        document = {"collection": {"core:streams": [["c10", "hash"], {"name": "c2"}]}}
        members["all.sigmf-collection"] = json.dumps(document).encode()
    signal = open_signal(write_archive(tmp_path / f"a{suffix}", members), 2)
    assert_array_equal(read_all(signal), X[:, ::-1] if listed else X)
    assert len(signal.warnings) == (0 if listed else 1)


@pytest.mark.parametrize("name", ["a", "a.dat"])
def test_headers_of_each_capture_and_trailing_bytes_are_skipped(tmp_path, name):
    (tmp_path / "a.dat").write_bytes(
        b"abc" + bytes(X[:300]) + b"defgh" + bytes(X[300:]) + b"z" * 20
    )
    captures = [{"sample_start": 0, "header_bytes": 3}, {"sample_start": 300, "header_bytes": 5}]
    text = metadata(captures, num_channels=2, dataset="a.dat", trailing_bytes=20)
    (tmp_path / "a.sigmf-meta").write_bytes(text)
    signal = open_signal(tmp_path / name, 2)
    assert_array_equal(read_all(signal), X)
    assert signal.warnings == []


def test_harmless_deviations_from_the_schema_are_accepted(tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(bytes(X))
    fields = {
        "core:datatype": "CF32",
        "core:num_channels": 2.0,
        "core:sample_rate": "2e6",
        "core:dataset": "its-name-before.sigmf-data",
        "undeclared:key": None,
    }
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields}), "utf-8-sig")
    signal = open_signal(tmp_path / "a", 2)
    assert_array_equal(read_all(signal), X)
    assert signal.sample_rate_hz == 2e6


@pytest.mark.parametrize(("offset", "first"), [(0, 0), (5000, 0), (5000, 5000)])
def test_gaps_come_from_global_index_whatever_it_starts_at(tmp_path, offset, first):
    captures = [
        {"sample_start": first + start, "global_index": 10**15 + index}
        for start, index in ((0, 0), (100, 130), (400, 430), (600, 1630))
    ]
    path = write_pair(tmp_path / "a", X, num_channels=2, offset=offset, captures=captures)
    found = [(gap, len(samples)) for gap, samples in open_signal(path, 2).chunks()]
    assert found == [(0, 100), (30, 300), (0, 200), (1000, 400)]


@settings(max_examples=40)
@given(st.lists(st.sets(st.integers(1, 30)), min_size=1, max_size=3))
def test_channels_stay_aligned_when_each_has_its_own_gaps(tmp_path_factory, extras):
    folder = tmp_path_factory.mktemp("gaps")
    kept = [sorted({0} | extra) for extra in extras]
    for i, times in enumerate(kept):
        captures = [{"sample_start": n, "global_index": time} for n, time in enumerate(times)]
        write_pair(folder / str(i), np.array(times, np.complex64), captures=captures)
    seen, clock = [], 0
    for gap, samples in open_signal(
        [folder / str(i) for i in range(len(kept))], len(kept)
    ).chunks():
        times = np.arange(len(samples)) + clock + gap
        assert (samples == times[:, None]).all()
        seen, clock = [*seen, *times], times[-1] + 1
    assert seen == sorted(set.intersection(*map(set, kept)))


def test_bare_files_hold_one_channel_each_or_all(tmp_path):
    long = noise(150_001, 2)
    for name, data in (("both", long), ("0.bin", long[:, 0]), ("1.bin", long[:, 1])):
        data.tofile(tmp_path / name)
    assert_array_equal(read_all(open_signal([tmp_path / "both"], 2)), long)
    assert_array_equal(read_all(open_signal([tmp_path / "0.bin", tmp_path / "1.bin"], 2)), long)


@pytest.mark.parametrize(
    ("name", "datatype"),
    [("a.dat", "ci16_le"), ("a.dat", "sc16"), ("a.sc16", None), ("a.CS16", None)],
)
def test_bare_16_bit_pairs_are_named_by_a_flag_or_an_extension(tmp_path, name, datatype):
    np.array(HALF_AND_QUARTER["i16"], "<i2").tofile(tmp_path / name)
    assert read_all(open_signal(tmp_path / name, 2, datatype)).tolist() == [[0.5 - 0.25j, -1]]


def test_cut_off_and_unequal_files_are_read_as_far_as_they_go(tmp_path):
    (tmp_path / "0").write_bytes(X[:, 0].tobytes())
    (tmp_path / "1").write_bytes(X[:, 1].tobytes()[:-11])
    signal = open_signal([tmp_path / "0", tmp_path / "1"], 2)
    assert_array_equal(read_all(signal), X[:998])
    cut, unequal = signal.warnings
    assert "1 is cut off" in cut
    assert "has 998 samples" in unequal


@pytest.mark.parametrize("suffix", ARCHIVES[:3])
def test_a_cut_off_archive_is_read_as_far_as_it_goes(tmp_path, suffix):
    data = noise(40_000, 1)
    members = {"a.sigmf-meta": metadata(), "a.sigmf-data": bytes(data)}
    path = write_archive(tmp_path / f"a{suffix}", members)
    path.write_bytes(path.read_bytes()[:200_000])
    signal = open_signal(path, 1)
    samples = read_all(signal)
    assert 20_000 < len(samples) < 30_000
    assert_array_equal(samples, data[: len(samples)])
    assert "cut off" in signal.warnings[0]
