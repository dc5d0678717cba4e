"""A bare file's type is told by its content, and gaps by times: SigMF's and File Meta Sink's."""

import numpy as np
import pmt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from support.links import OverTheAir
from support.sigmf_files import noise, read_all, write_pair

import ambc
from ambc.recording import open_signal
from gnuradio import blocks, gr

TYPES = {
    "cf32_le": "<f4", "cf32_be": ">f4", "cf64_le": "<f8", "ci32_le": "<i4",
    "ci16_le": "<i2", "ci16_be": ">i2", "ci8": "i1", "cu8": "u1",
}  # fmt: skip
X = noise(1000, 2)


def stored(signal, name, peak):
    values, kind = signal.view(np.float32).astype(float), np.dtype(TYPES[name])
    values *= peak / np.abs(values).max()
    if kind.kind != "f":
        half = 2 ** (8 * kind.itemsize - 1)
        values = np.round(values * (half - 1)) + half * (kind.kind == "u")
    return values.astype(kind)


def layout(signal):
    """(gap, samples) of each run."""
    runs = []
    for gap, samples in signal.chunks():
        if gap or not runs:
            runs.append([gap, 0])
        runs[-1][1] += len(samples)
    return runs


@pytest.mark.parametrize("name", TYPES)
@pytest.mark.parametrize(
    ("antennas", "training", "seed"),
    [
        pytest.param(1, "random", 1, marks=pytest.mark.slow),
        (2, "orthogonal", 2),
        pytest.param(4, "three-phase", 3, marks=pytest.mark.slow),
    ],
)
def test_a_radios_files_show_their_type(tmp_path, name, antennas, training, seed):
    air = OverTheAir(ambc.FrameFormat(antennas, training=training), 4, seed, sps=4)
    # Loud bytes from a single antenna are as likely signed as unsigned.
    peaks = (1, 0.7071, 0.5, 0.2, 0.01) if "8" not in name else (0.9, 0.5, 0.2)[antennas == 1 :]
    for signal in (air.rx, air.tx, air.rx[::4].copy(), air.tx[::4].copy()):
        for peak in peaks:
            stored(signal.astype(np.complex64), name, peak).tofile(tmp_path / "a.dat")
            read = read_all(open_signal(tmp_path / "a.dat", antennas))
            # For QPSK alone, some types differ only by a scale, and then either is right.
            assert read.shape == signal.shape, peak
            assert abs(np.vdot(read, signal)) > 0.995 * norm(read) * norm(signal), peak


@settings(max_examples=40)
@given(st.integers(-25, 25), st.integers(0, 1000), st.sampled_from([0, np.nan, np.inf, 1e-6]))
def test_floats_stay_floats_at_any_scale_and_with_any_lead(tmp_path_factory, decades, lead, value):
    signal = X * np.float32(10.0**decades)
    signal[:lead] *= value if value == 1e-6 else 0
    signal[:lead] += 0 if value == 1e-6 else value
    signal.tofile(path := tmp_path_factory.mktemp("floats") / "a.bin")
    assert open_signal(path, 2).guessed == {str(path): "cf32_le"}


def test_each_file_has_its_own_type_also_between_long_silences(tmp_path):
    column = np.pad(noise(9000, 1), ((777_777, 999_999), (0, 0)))
    stored(column, "ci16_le", 0.5).tofile(tmp_path / "0.dat")
    stored(column, "cf32_le", 0.5).tofile(tmp_path / "1.dat")
    samples = read_all(open_signal([tmp_path / "0.dat", tmp_path / "1.dat"], 2))
    assert_allclose(samples[:, 0], samples[:, 1], atol=2**-14)


def test_random_bytes_get_a_warning(tmp_path):
    (tmp_path / "a").write_bytes(np.random.default_rng(0).bytes(2**15))
    assert "does not look like samples" in open_signal(tmp_path / "a", 1).warnings[0]


@pytest.mark.parametrize(
    ("times", "runs"),
    [
        (("00:00:00.000000Z", "00:00:00.000400Z"), [[0, 1000]]),
        (("00:00:00.000000Z", "00:00:00.250400Z"), [[0, 400], [250_000, 600]]),
        (("23:59:59.999999999Z", "+00:00:00.000406999Z"), [[0, 400], [7, 600]]),
        (("02:00:00.000000+02:00", "00:00:01.000400"), [[0, 400], [10**6, 600]]),
        (("00:00:00Z", "00:00:01Z"), [[0, 1000]]),  # The second may just have turned.
        (("00:00:00Z", "00:00:03Z"), [[0, 400], [2_999_600, 600]]),
        (("00:00:05.0Z", "00:00:01.0Z"), [[0, 1000]]),
        (("00:00:00Z", "noon"), [[0, 1000]]),
    ],
)
def test_times_alone_give_gaps_as_far_as_their_digits_go(tmp_path, times, runs):
    captures = [
        {"sample_start": start, "datetime": f"2024-03-0{1 + (time[0] == '+')}T{time.lstrip('+')}"}
        for start, time in zip((0, 400), times, strict=True)
    ]
    path = write_pair(tmp_path / "a", X, num_channels=2, sample_rate=1e6, captures=captures)
    assert layout(open_signal(path, 2)) == runs


def test_global_index_outranks_the_time(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 0, "datetime": "2024-01-01T00:00:00.000000Z"},
        {"sample_start": 400, "global_index": 450, "datetime": "2024-01-01T00:00:09.000000Z"},
    ]
    path = write_pair(tmp_path / "a", X, num_channels=2, sample_rate=1e6, captures=captures)
    assert layout(open_signal(path, 2)) == [[0, 400], [50, 600]]


def meta_sink(path, source, size, kind, is_complex, detached, segment=130):
    extras = pmt.to_pmt({"site": "roof"})
    sink = blocks.file_meta_sink(
        size, str(path), 1e6, 1, kind, is_complex, segment, extras, detached
    )
    top = gr.top_block()
    top.connect(source, sink)
    top.run()
    sink.close()
    return path


def stream_tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def radio_time(offset, seconds, fraction):
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return stream_tag(offset, "rx_time", value)


@pytest.mark.parametrize("detached", [False, True])
def test_a_file_meta_sinks_gaps_come_from_the_radios_times_alone(tmp_path, detached):
    tags = [
        radio_time(0, 1_700_000_000, 0.9999),
        stream_tag(200, "burst", pmt.PMT_T),
        radio_time(500, 1_700_000_001, 0.000425),
        radio_time(700, 1_700_000_001, 0.000625),
    ]
    source = blocks.vector_source_c(X.ravel(), False, 2, tags)
    path = meta_sink(tmp_path / "a.dat", source, 16, blocks.GR_FILE_FLOAT, True, detached)
    for name in tmp_path.iterdir():
        signal = open_signal(name, 2)
        assert_array_equal(read_all(signal), X)
        assert layout(signal) == [[0, 500], [25, 500]]
        assert (signal.sample_rate_hz, signal.warnings) == (1e6, [])
    assert set(open_signal(path, 2).files) == set(tmp_path.iterdir())


@pytest.mark.parametrize("detached", [False, True])
def test_a_killed_file_meta_sink_of_shorts_is_read_to_its_end(tmp_path, detached):
    values = np.arange(-1000, 1000, dtype=np.int16)
    source = blocks.vector_source_s(values.tolist(), False, 2)
    path = meta_sink(tmp_path / "a", source, 4, blocks.GR_FILE_SHORT, False, detached, 600)
    headers = tmp_path / "a.hdr" if detached else path
    size = b"bytes\x0b" + (400 * 4).to_bytes(8, "big")
    assert size in headers.read_bytes()
    headers.write_bytes(headers.read_bytes().replace(size, b"bytes\x0b" + bytes(8)))
    expected = (values / np.float32(32768)).astype(np.float32).view(np.complex64)
    assert_array_equal(read_all(open_signal(path, 1))[:, 0], expected)


def test_a_file_meta_sink_of_real_values_is_named(tmp_path):
    source = blocks.vector_source_f([0.0] * 10)
    path = meta_sink(tmp_path / "a", source, 4, blocks.GR_FILE_FLOAT, False, False)
    with pytest.raises(ambc.InputError, match="File Meta Sink: its header says real-valued"):
        open_signal(path, 1)


@pytest.fixture(scope="module")
def inline(tmp_path_factory):
    path, source = tmp_path_factory.mktemp("meta") / "a", blocks.vector_source_c(X[:20, 0])
    return path, meta_sink(path, source, 8, blocks.GR_FILE_FLOAT, True, False, 8).read_bytes()


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 600), st.integers(0, 255)), max_size=3))
def test_damaged_headers_open_or_are_refused_by_name(inline, changes):
    path, damaged = inline[0], bytearray(inline[1])
    for where, value in changes:
        damaged[where] = value
    path.write_bytes(damaged)
    try:
        outcome = len(read_all(open_signal(path, 1)))
    except ambc.InputError as error:
        outcome = str(error)
    assert str(path) in outcome if isinstance(outcome, str) else outcome <= len(damaged)
