"""A bad recording gets a quick error that names the cause, and a long one takes no more memory."""

import gzip
import json
import lzma
import os
import struct
import tarfile
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.sigmf_files import metadata, noise, read_all, run_capped, write_archive, write_pair

from ambc import FrameFormat
from ambc.recording import Recorder, open_recording, open_signal

X = noise(100, 1)
PAIR = {"a/a.sigmf-data": bytes(X), "a/a.sigmf-meta": metadata()}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "cf16_le"}, "datatype is 'cf16_le'"),
        ({"num_channels": 4}, "4 channels, but antennas is 1"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"num_channels": 10**12}, "channels"),
        ({"sample_rate": -1}, "core:sample_rate"),
        ({"sample_rate": float("nan")}, "core:sample_rate"),
        ({"trailing_bytes": 801}, "trailing_bytes claim 801"),
        ({"captures": [{"header_bytes": 10**12}]}, "header_bytes"),
        ({"captures": [{"sample_start": 2**62}]}, "core:sample_start"),
        ({"captures": [{"sample_start": 0}, {"sample_start": 5, "global_index": 2**60}]}, "a gap"),
        ({"captures": [{}] * 100_001}, "100,001 captures"),
        ({"dataset": "../a.sigmf-data"}, "outside its folder"),
        ({"dataset": "/a.sigmf-data"}, "outside its folder"),
    ],
)
def test_bad_metadata_is_named(tmp_path, fields, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        open_signal(write_pair(tmp_path / "a", X, **fields), 1)
    assert str(tmp_path / "a") in str(caught.value)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.sigmf-meta", b"{", "not valid JSON"),
        ("a.sigmf-meta", b"\xff\xfe\xfd", "not valid JSON"),
        ("a.sigmf-meta", b"[" * 100_000, "not valid JSON"),
        ("a.sigmf-meta", b"{}", 'no "global"'),
        ("a.sigmf-meta", metadata(), "a.sigmf-data', which is missing"),
        ("a.sigmf-meta", metadata(metadata_only=True), "no samples"),
        ("a.sigmf-data", b"", "a.sigmf-meta, which is missing"),
        ("a.sigmf-collection", b'{"collection": {}}', "lists no recordings"),
        ("a.sigmf-collection", b'{"collection": {"core:streams": ["../b"]}}', "outside"),
        ("a.sigmf", b"junk" * 200, "not a SigMF archive"),
        ("a.sigmf.zip", b"PK\3\4junk", "not a SigMF archive"),
        ("a.f32", bytes(8), "real-valued"),
        ("a.npy", bytes(8), "a .npy file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises((ValueError, FileNotFoundError), match=cause):
        open_signal(tmp_path / name, 1)


def test_missing_files_folders_pipes_and_mismatched_channels_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    pairs = [write_pair(tmp_path / str(rate), X, sample_rate=rate) for rate in (1, 2)]
    for paths, channels, cause in (
        (tmp_path / "none", 1, "No such file"),
        (tmp_path, 1, "a folder"),
        (tmp_path / "pipe", 1, "a pipe"),
        (pairs, 3, "2 channels, but antennas is 3"),
        (pairs, 2, "share a sample rate"),
    ):
        with pytest.raises((ValueError, FileNotFoundError), match=cause):
            open_signal(paths, channels)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.zip"])
def test_an_archive_with_a_name_outside_it_is_refused(tmp_path, suffix):
    with pytest.raises(ValueError, match="outside its folder"):
        open_signal(write_archive(tmp_path / f"a{suffix}", PAIR | {"../b": b""}), 1)


def _tar_header(name, size, kind=tarfile.REGTYPE):
    member = tarfile.TarInfo(name)
    member.size, member.type = size, kind
    return member.tobuf(tarfile.GNU_FORMAT)


def test_absurd_sizes_are_refused_within_a_cap_on_memory_and_time(tmp_path):
    zeros = gzip.compress(bytes(2**20))
    xz = bytearray(lzma.compress(bytes(1024)))
    xz[16] = 40  # The block header's code for a dictionary of 4 GiB.
    xz[20:24] = struct.pack("<I", zlib.crc32(xz[12:20]))
    zipped = bytearray(write_archive(tmp_path / "a.zip", PAIR).read_bytes())
    struct.pack_into("<I", zipped, zipped.index(b"PK\1\2") + 24, 2**32 - 2)
    cases = {
        "bomb.gz": (gzip.compress(_tar_header("a.sigmf-data", 2**32)) + zeros * 4096, "claims"),
        "meta.gz": (gzip.compress(_tar_header("a.sigmf-meta", 2**27)) + zeros * 128, "metadata"),
        "pax.gz": (gzip.compress(_tar_header("a", 2**30, tarfile.XHDTYPE)) + zeros, "absurd"),
        "many.gz": (gzip.compress(_tar_header("a", 0) * 1000) * 1000, "members"),
        "huge.sigmf": (_tar_header("a.sigmf-data", 2**60), "claims"),
        "dictionary.xz": (xz, "MemoryError"),
        "huge.zip": (zipped, "claims"),
        "huge.sigmf-meta": (b"", "metadata"),
    }
    for name, (content, _) in cases.items():
        (tmp_path / name).write_bytes(content)
    os.truncate(tmp_path / "huge.sigmf-meta", 2**32)
    code = f"""
        for name in {list(cases)}:
            try:
                open_signal(name, 1)
            except ValueError as error:
                print(error)
    """
    lines = run_capped(code, tmp_path).splitlines()
    for line, (name, (_, cause)) in zip(lines, cases.items(), strict=True):
        assert line.startswith(name)
        assert cause in line.removeprefix(name)


def test_a_signal_far_larger_than_memory_streams(tmp_path):
    size = 2**26
    meta = metadata().ljust(512)
    head = _tar_header("a.sigmf-meta", 512) + meta + _tar_header("a.sigmf-data", size)
    for name, pack in (("a.sigmf.gz", gzip.compress), ("a.sigmf.xz", lzma.compress)):
        (tmp_path / name).write_bytes(pack(head) + pack(bytes(2**20)) * (size >> 20))
    write_archive(tmp_path / "a.sigmf.zip", {"a.sigmf-meta": meta, "a.sigmf-data": bytes(size)})
    (tmp_path / "bare").touch()
    os.truncate(tmp_path / "bare", size)
    code = """
        for name in os.listdir():
            print(sum(len(samples) for _, samples in open_signal(name, 1).chunks()))
    """
    assert run_capped(code, tmp_path, spare_mb=32).split() == [str(size // 8)] * 4


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archives")
    paths = [write_archive(folder / f"a.sigmf{end}", PAIR) for end in ("", ".gz", ".xz", ".zip")]
    return [(path, path.read_bytes()[:3072]) for path in paths]


@settings(max_examples=300)
@given(
    st.integers(0, 3),
    st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 255)), max_size=3),
    st.none() | st.integers(0, 3000),
)
def test_a_damaged_archive_opens_or_is_refused_by_name(archives, kind, changes, length):
    path, content = archives[kind]
    damaged = bytearray(content)
    for where, value in changes:
        damaged[-where % len(damaged)] = value
    path.write_bytes(damaged[:length])
    try:
        outcome = len(read_all(open_signal(path, 1)))
    except (ValueError, FileNotFoundError) as error:
        outcome = str(error)
    assert str(path) in outcome if isinstance(outcome, str) else outcome <= len(X)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    name = tmp_path_factory.mktemp("recorded") / "a"
    with Recorder(name, FrameFormat(antennas=1), 4, 1e6, 915e6) as recorder:
        recorder.write_rx(X)
        recorder.skip_rx(5)
        recorder.write_rx(X)
    return recorder.files[0], recorder.files[0].read_text()


@settings(max_examples=300)
@given(st.data(), JSON)
def test_any_value_in_any_field_opens_or_is_refused_by_name(recorded, data, value):
    path, text = recorded
    document = json.loads(text)
    fields = document["global"]
    owners = [document, fields, fields["ambc:format"], *document["captures"]]
    places = [(owner, key) for owner in owners for key in owner]
    places += [(fields, f"core:{key}") for key in ("offset", "dataset", "trailing_bytes")]
    places += [(capture, "core:header_bytes") for capture in document["captures"]]
    owner, key = places[data.draw(st.integers(0, len(places) - 1))]
    owner[key] = value
    path.write_text(json.dumps(document))
    try:
        outcome = len(read_all(open_recording(path).rx))
    except (ValueError, FileNotFoundError) as error:
        outcome = str(error)
    assert str(path) in outcome if isinstance(outcome, str) else outcome <= 2 * len(X)
