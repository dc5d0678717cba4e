"""A bare file's type is told by its name, and gaps by times: SigMF's and File Meta Sink's."""

import numpy as np
import pmt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support.sigmf_files import noise, read_all, write_pair

import ambc
from ambc.recording import open_signal
from gnuradio import blocks, gr

X = noise(1000, 2)


def layout(signal):
    """(gap, samples) of each run."""
    runs = []
    for gap, samples in signal.chunks():
        if gap or not runs:
            runs.append([gap, 0])
        runs[-1][1] += len(samples)
    return runs


@pytest.mark.parametrize(
    ("name", "datatype", "component"),
    [
        ("a.dat", None, "<f4"),
        ("a", "cu8", "u1"),
        ("a.dat", "ci16_be", ">i2"),
        ("a.cf32", "ci16_le", "<f4"),
        ("a.cfile", "ci16_be", "<f4"),
        ("a.SC16", "cf32", "<i2"),
        ("a.sc16", "ci16_be", ">i2"),
        ("a.ci16_be", "ci16_le", ">i2"),
        ("a.ci16_le", "ci16_be", "<i2"),
        ("a.cs8", "cu8", "i1"),
    ],
)
def test_the_extension_outranks_the_datatype_and_that_cf32(tmp_path, name, datatype, component):
    half_and_quarter = {"f": [0.5, -0.25], "i1": [64, -32], "i2": [16384, -8192], "u": [192, 96]}
    kind = np.dtype(component)
    values = half_and_quarter.get(kind.kind) or half_and_quarter[component[-2:]]
    np.array(values * 2, kind).tofile(tmp_path / name)
    signal = open_signal(tmp_path / name, 1, datatype)
    assert read_all(signal).tolist() == [[0.5 - 0.25j]] * 2
    assert bool(signal.assumed) == (name in ("a", "a.dat"))


@pytest.mark.parametrize(
    ("component", "rms"),
    [("<i2", 20), ("<i2", 8000), (">i2", 900), ("i1", 30), ("<i4", 1e6), ("<f8", 1), (">f4", 1)],
)
def test_a_file_that_cannot_be_cf32_names_the_flag(tmp_path, component, rms):
    values = rms * np.random.default_rng(0).standard_normal(4000)
    values.astype(component).tofile(path := tmp_path / "a.dat")
    with pytest.raises(ambc.InputError, match=r"cannot be cf32.*--datatype"):
        open_signal(path, 1)
    assert open_signal(path, 1, "cf32").assumed == {str(path): "cf32"}


@settings(max_examples=40)
@given(st.integers(-40, 25), st.integers(0, 1000), st.sampled_from([0, np.nan, -np.inf]))
def test_floats_open_at_any_scale_and_with_any_lead(tmp_path_factory, decades, lead, value):
    samples = X * np.float32(10.0**decades)
    samples[:lead] = value
    samples.tofile(path := tmp_path_factory.mktemp("floats") / "a.bin")
    assert_array_equal(read_all(open_signal(path, 2)), samples)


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


def meta_sink(path, source, size, kind, is_complex, detached, segment=130, change=1):
    extras = pmt.to_pmt({"site": "roof"})
    sink = blocks.file_meta_sink(
        size, str(path), 1e6, change, kind, is_complex, segment, extras, detached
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


def changed_rate(path, change, tags=(), segment=130):
    """X, through a sink whose Sample Rate is 1e6 and whose input's is `change` times that."""
    source = blocks.vector_source_c(X.ravel(), False, 2, tags)
    meta_sink(path, source, 16, blocks.GR_FILE_FLOAT, True, False, segment, change)
    signal = open_signal(path, 2)
    assert_array_equal(read_all(signal), X)
    assert signal.sample_rate_hz == pytest.approx(1e6 * change)
    return signal


@pytest.mark.parametrize(
    ("change", "segment"), [(0.25, 130), (2, 130), (0.333, 250), (1 / 8, 600), (1.5, 1000)]
)
def test_a_relative_rate_change_gives_the_true_rate_and_no_gap(tmp_path, change, segment):
    signal = changed_rate(tmp_path / "a", change, segment=segment)
    assert layout(signal) == [[0, 1000]]
    (warning,) = signal.warnings
    assert "Relative Rate Change" in warning


@pytest.mark.parametrize("rate_tag", [False, True])
def test_a_radios_gap_keeps_its_length_after_a_relative_rate_change(tmp_path, rate_tag):
    tags = [radio_time(0, 1_700_000_000, 0.5), radio_time(500, 1_700_000_000, 0.5 + 525 / 2.5e5)]
    tags += [stream_tag(0, "rx_rate", pmt.from_double(1e6))] * rate_tag
    signal = changed_rate(tmp_path / "a", 0.25, tags)
    assert layout(signal) == [[0, 500], [25, 500]]
    assert len(signal.warnings) == (0 if rate_tag else 1)


@pytest.mark.parametrize(("start_s", "gap"), [(0, 37), (12, 600)])
def test_a_radios_only_gap_is_not_taken_for_a_rate_change(tmp_path, start_s, gap):
    tags = [radio_time(0, start_s, 0.0), radio_time(600, start_s, (600 + gap) / 1e6)]
    signal = changed_rate(tmp_path / "a", 1, tags, 10**6)
    assert (layout(signal), signal.warnings) == ([[0, 600], [gap, 400]], [])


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
