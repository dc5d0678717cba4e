"""The reader and its parts in real flowgraphs, against the library."""

import sys
import textwrap

import numpy as np
import pmt
import pytest
from gnuradio.blocks import null_sink
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run_command
from support.flowgraphs import Harness, antennas
from support.links import ORTHOGONAL, PAPER, OverTheAir, error_rate, simulate

import ambc
from gnuradio import ambc as blocks
from gnuradio import gr

LINK = simulate(PAPER, 12)
RX, TX = LINK.rx.astype(np.complex64), LINK.tx.astype(np.complex64)
FLAT = [RX.reshape(-1, 4), TX.reshape(-1, 4)]


def decided(result):
    symbols = np.concatenate([result.lu_symbols[..., None], result.tag_symbols], -1)
    return symbols.reshape(-1, symbols.shape[-1]).astype(np.complex64)


@pytest.mark.parametrize("method", ambc.METHODS)
def test_the_reader_and_its_parts_give_the_librarys_results(method):
    expected = ambc.receive(PAPER, RX, TX, method)
    top = Harness(
        blocks.reader(PAPER, method=method), antennas(RX, TX), [1] * 3, ["channel", "symbols"]
    )
    assert np.array_equal(np.hstack(top.outputs()), decided(expected))
    channels = top.messages("channel")
    assert [fields["frame"] for fields, _ in channels] == list(range(12))
    assert np.array_equal([theta for _, theta in channels], expected.theta.reshape(12, -1))
    assert np.array_equal(top.messages("symbols")[1][1].reshape(200, 3), decided(expected[1]))

    (theta,) = Harness(getattr(blocks, f"{method}_estimator")(PAPER), FLAT, [200]).outputs()
    assert np.array_equal(theta, expected.theta.reshape(12, -1).astype(np.complex64))
    symbols = Harness(blocks.ml_detector(PAPER), [*FLAT, theta], [1] * 3).outputs()
    assert np.array_equal(
        np.hstack(symbols), decided(ambc.detect(PAPER, theta.reshape(12, 4, 50), RX, TX))
    )


@pytest.mark.parametrize("method", ambc.METHODS)
def test_an_estimator_and_the_detector_decide_as_the_reader_does(method):
    link = simulate(ORTHOGONAL, 30, power_dbm=0, rx_phase_rad=0.8)
    signals = [x.reshape(-1, 4) for x in (link.rx, link.tx)]
    expected = Harness(blocks.reader(ORTHOGONAL, method, vectors=True), signals, [1] * 3).outputs()
    top = Harness(blocks.ml_detector(ORTHOGONAL), signals, [1] * 3)
    estimator = getattr(blocks, f"{method}_estimator")(ORTHOGONAL)
    for port, source in enumerate(top.sources):
        top.connect(source, (estimator, port))
    top.connect(estimator, (top.block, 2))
    # On its stream theta has single precision, which can tip a tie.
    assert error_rate(np.hstack(top.outputs(1000)), np.hstack(expected)) < 3e-4


@settings(max_examples=8)
@given(st.sampled_from([7, 31, 200, 311, 312, 313, 1000]), st.integers(0, 311))
def test_cutting_the_stream_anywhere_changes_nothing(most_items, extra):
    signals = [x.reshape(-1, 4)[: 3 * 312 + extra] for x in (RX, TX)]
    reader = blocks.reader(PAPER)
    symbols = np.hstack(Harness(reader, antennas(*signals), [1] * 3).outputs(most_items))
    assert np.array_equal(symbols, decided(ambc.receive(PAPER, RX[:3], TX[:3])))
    assert (reader.status["frames"], reader.status["partial_slots"]) == (3, extra)


@pytest.mark.parametrize(
    "fmt", [ambc.FrameFormat(2, 1, 100_000), ambc.FrameFormat(1, 1, 1)], ids=["long", "tiny"]
)
def test_any_frame_length_comes_out_whole(fmt):
    link = simulate(fmt, 2, power_dbm=30)
    lu, _ = Harness(blocks.reader(fmt), antennas(link.rx, link.tx), [1, 1]).outputs()
    assert error_rate(lu.reshape(2, -1), link.data.lu) == 0


def test_bad_frames_give_zeros_and_are_reported():
    rx = RX.copy()
    rx[2, 200, 1], rx[5] = np.nan, 0
    top = Harness(blocks.reader(PAPER), antennas(rx, TX), [1] * 3, ["status", "channel"])
    symbols = np.hstack(top.outputs()).reshape(12, 200, 3)
    expected = decided(ambc.receive(PAPER, RX, TX)).reshape(12, 200, 3)
    expected[[2, 5]] = 0
    assert np.array_equal(symbols, expected)
    status = top.messages("status")[-1]
    assert status["bad_frames"] == 2
    assert status["problem"].startswith("frame 5: rx or tx is all zeros")
    assert len(top.messages("channel")) == 10

    (theta,) = Harness(blocks.ecm_estimator(PAPER), [rx.reshape(-1, 4), FLAT[1]], [200]).outputs()
    lu, *_ = Harness(blocks.ml_detector(PAPER), [*FLAT, theta], [1] * 3).outputs()
    assert np.flatnonzero(~lu.reshape(12, 200).any(1)).tolist() == [2, 5]


def test_the_method_switches_between_frames_while_running():
    reader, batches = blocks.reader(PAPER, "ls", vectors=True), []
    reader.listen(lambda batch: (batches.append(batch), reader.set_method("structured")))
    rx, tx = (np.tile(x, (20, 1)) for x in FLAT)
    Harness(reader, [rx, tx], [1] * 3).outputs()
    assert [batch.method for batch in batches] == ["ls"] + ["structured"] * (len(batches) - 1)
    for batch in batches[0], batches[-1]:
        assert np.array_equal(
            batch.result.theta, ambc.receive(PAPER, batch.rx, batch.tx, batch.method).theta
        )
    assert batches[-1].method == "structured"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.reader(PAPER, "best"), "method"),
        (lambda: blocks.reader(PAPER, iterations=-1), "iterations"),
        (lambda: blocks.reader(PAPER, sps=2), "at least 4"),
        (lambda: blocks.reader(PAPER, sps=1000), "lower sps"),
        (lambda: blocks.reader(PAPER, noise_var=-1), "noise_var"),
        (lambda: blocks.reader(PAPER).set_method("best"), "method"),
        (lambda: blocks.reader(ambc.FrameFormat(data_len=20), packets=True), "at least 54"),
        (lambda: blocks.reader("qpsk"), "FrameFormat"),
        (lambda: blocks.channel_emulator(PAPER, coherence_frames=-1), "coherence_frames"),
        (lambda: blocks.frame_generator(PAPER, ap_symbols=[1, 2]), r"\(slots, 4\)"),
        (lambda: blocks.frame_generator(PAPER, messages=["x" * 20, None]), "19 fit"),
    ],
)
def test_a_bad_argument_fails_in_the_constructor(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


ENDLESS = """
import resource, time
from gnuradio import ambc, blocks, gr
fmt = ambc.FrameFormat(training="orthogonal")
top, generator = gr.top_block(), ambc.frame_generator(fmt)
reader = ambc.reader(fmt, "ls", vectors=True)
emulator, sink = ambc.channel_emulator(fmt), blocks.null_sink(8)
for port in range(3):
    top.connect((generator, port), (emulator, port))
    top.connect((reader, port), (sink, port))
for port in range(2):
    top.connect((emulator, port), (reader, port))
"""


def run_endless(code, **options):
    return run_command(sys.executable, "-c", ENDLESS + textwrap.dedent(code), **options)


def test_a_fatal_error_ends_the_flowgraph_with_status_1():
    done = run_endless("reader.listen(lambda batch: 1 / 0); top.run()", status=1, timeout=30)
    assert "ZeroDivisionError" in done.stderr


def test_blocks_outlive_the_names_that_python_had_for_them():
    code = """
    import gc
    seen = []
    reader.listen(seen.append)
    del generator, emulator, reader, sink
    gc.collect()
    top.start()
    while not seen:
        time.sleep(0.01)
    top.stop()
    top.wait()
    print(seen[0].frame[0])
    """
    assert run_endless(code, timeout=30).stdout == "0\n"


@pytest.mark.slow
def test_memory_stays_flat():
    code = """
    top.start()
    for frames in (10_000, 60_000):
        while reader.status["frames"] < frames:
            time.sleep(0.05)
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    top.stop()
    top.wait()
    """
    early, late = map(int, run_endless(code).stdout.split())
    assert late - early < 30_000  # kB; the frames in between are 1 GB


@pytest.fixture(scope="module")
def air():
    return OverTheAir(frames=45, drops=((80_000, 5000),))


def time_tags(runs, rate_hz=2e6):
    """As gr-uhd writes them, with one more for a retune, which drops nothing."""
    marks, position, elapsed = [(0, 0), (10_000, 10_000)], 0, 0
    for gap, samples in runs:
        marks += [(position, elapsed + gap)] if gap else []
        position, elapsed = position + len(samples), elapsed + gap + len(samples)
    tags = [gr.python_to_tag((0, pmt.intern("rx_rate"), pmt.from_double(rate_hz), pmt.PMT_NIL))]
    for position, elapsed in marks:
        whole, part = divmod(0.99 + elapsed / rate_hz, 1)
        time = pmt.make_tuple(pmt.from_uint64(1_800_000_000 + int(whole)), pmt.from_double(part))
        tags.append(gr.python_to_tag((position, pmt.intern("rx_time"), time, pmt.PMT_NIL)))
    return tags


@pytest.mark.parametrize("most_items", [777, 10_000_000])
def test_the_reader_of_samples_gives_the_librarys_results(air, most_items):
    reader = blocks.reader(ORTHOGONAL, "structured", sps=8)
    top = Harness(reader, antennas(air.rx, air.tx), [1] * 3, ["channel"], time_tags(air.runs))
    symbols = np.hstack(top.outputs(most_items))
    library = ambc.Reader(ORTHOGONAL, "structured", sps=8)
    batches = library.push(tx=air.tx)
    for gap, samples in air.runs:
        library.skip(gap)
        batches += library.push(rx=samples)
    results = [batch.result for batch in batches + library.finish()]
    assert np.array_equal(symbols, np.vstack([decided(result) for result in results]))
    assert [fields["frame"] for fields, _ in top.messages("channel")] == [
        *range(32),
        *range(35, 45),
    ]
    jumps = [(tag.offset, pmt.to_python(tag.value)) for tag in top.sinks[1].tags()]
    assert jumps == [(32 * 200, {"frame": 35})]
    status = reader.status
    assert (status["overflows"], status["dropped_samples"], status["lost_frames"]) == (1, 5000, 3)


def test_the_front_end_block_feeds_the_parts(air):
    front_end = blocks.front_end(ORTHOGONAL, 8, vectors=True)
    top = Harness(front_end, [air.rx, air.tx], [4, 4], ["status"], time_tags(air.runs))
    estimator, detector = blocks.ecm_estimator(ORTHOGONAL), blocks.ml_detector(ORTHOGONAL)
    batches = []
    detector.listen(batches.append)
    for port in range(2):
        top.connect((front_end, port), (estimator, port))
        top.connect((front_end, port), (detector, port))
    top.connect(estimator, (detector, 2))

    sink = null_sink(8)
    for port in range(3):
        top.connect((detector, port), (sink, port))
    top.outputs()
    assert sum(len(batch.frame) for batch in batches) == 42
    assert all(error_rate(b.result.lu_symbols, air.data.lu[b.frame]) == 0 for b in batches)
    assert top.messages("status")[-1]["locked"]


def test_noise_alone_gives_no_lock_and_no_symbols(air):
    noise = np.random.default_rng(0).normal(size=(len(air.tx), 8)).view(complex)
    top = Harness(
        blocks.reader(ORTHOGONAL, sps=8, vectors=True), [noise, air.tx], [1] * 3, ["status"]
    )
    assert np.hstack(top.outputs()).size == 0
    assert top.messages("status")[-1]["advice"].startswith("no lock")
