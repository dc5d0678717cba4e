"""Outputs that stay unconnected, stock blocks on the way, and how long blocks live."""

import gc
import itertools
import sys
import weakref

import numpy as np
import pmt
import pytest
from support import run_command
from support.flowgraphs import Harness, finish, run, throttle, wait_until

import ambc
from ambc.recording import Recorder, open_recording
from gnuradio import ambc as blocks
from gnuradio import blocks as stock
from gnuradio import gr, zeromq
from gnuradio.ambc.runtime.ownership import parts
from gnuradio.ambc.runtime.time_stamps import RX_TIME, time_tag

FMT = ambc.FrameFormat(2, 2, 160, "orthogonal")
FRAMES, SPS, THETA = 12, 4, 2 * FMT.columns
LINK = ambc.simulate(FMT, ambc.Scenario(power_dbm=25), np.random.default_rng(0), FRAMES)
SLOTS = [x.reshape(-1, 2) for x in (LINK.rx, LINK.tx)]
SENT = [
    x.reshape(FRAMES * FMT.frame_len, -1) for x in vars(ambc.with_training(FMT, LINK.data)).values()
]


def radio():
    return blocks.radio_emulator(FMT, ambc.Scenario(power_dbm=25), ambc.Radio(sps=SPS))


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """{name: (a function that makes the block, its inputs, the lengths of its outputs' items)}"""
    name = tmp_path_factory.mktemp("wiring") / "run"
    with Recorder(name, FMT, 1) as files:
        files.write_rx(SLOTS[0])
        files.write_tx(SLOTS[1])
    samples = Harness(radio(), SENT, [2, 2]).outputs()
    theta = LINK.channel.theta.reshape(FRAMES, -1)
    return {
        "frame_generator": (lambda: blocks.frame_generator(FMT, FRAMES), [], [1, 2, 2]),
        "channel_emulator": (lambda: blocks.channel_emulator(FMT), SENT, [2, 2, THETA]),
        "radio_emulator": (radio, SENT, [2, 2]),
        "recording_source": (lambda: blocks.recording_source(name, FMT), [], [2, 2]),
        "front_end": (lambda: blocks.front_end(FMT, SPS, vectors=True), samples, [2, 2]),
        "ls_estimator": (lambda: blocks.ls_estimator(FMT), SLOTS, [THETA]),
        "ml_detector": (lambda: blocks.ml_detector(FMT), [*SLOTS, theta], [1] * 3),
        "reader": (lambda: blocks.reader(FMT, vectors=True), SLOTS, [1] * 3),
        "error_meter": (lambda: blocks.error_meter(FMT), [SENT[0], SENT[2]] + [SENT[0]] * 3, []),
    }


SOURCES = ["frame_generator", "recording_source"]
RECEIVERS = ["front_end", "ls_estimator", "ml_detector", "reader"]
WITH_OUTPUTS = [*SOURCES, "channel_emulator", "radio_emulator", *RECEIVERS]


@pytest.mark.parametrize("name", WITH_OUTPUTS)
def test_each_output_gives_the_same_when_it_alone_is_connected(cases, name):
    make, inputs, lengths = cases[name]
    for port, expected in enumerate(Harness(make(), inputs, lengths).outputs()):
        top, sink = Harness(make(), inputs, []), stock.vector_sink_c(lengths[port])
        top.connect((top.block, port), sink)
        run(top)
        assert expected.size
        assert np.array_equal(sink.data(), expected.ravel())


@pytest.mark.parametrize("name", RECEIVERS)
def test_a_receiver_needs_no_output(cases, name):
    make, inputs, _ = cases[name]
    top = Harness(make(), inputs, [], ["status"])
    run(top)
    status = top.block.status
    assert status["locked"] if name == "front_end" else status["frames"] == FRAMES


def test_a_head_after_one_output_ends_an_endless_generator():
    top, sink = gr.top_block(), stock.vector_sink_c(2)
    top.connect((blocks.frame_generator(FMT), 1), stock.head(16, 1000), sink)
    run(top)
    assert len(sink.data()) == 2000


def test_the_stock_zmq_blocks_carry_a_readers_messages(tmp_path):
    address, store = f"ipc://{tmp_path}/socket", stock.message_debug()
    top, generator = gr.top_block(), blocks.frame_generator(FMT, messages=["a", "b"])
    emulator = blocks.channel_emulator(FMT, ambc.Scenario(power_dbm=25))
    reader = blocks.reader(FMT, packets=True, vectors=True, threads=1)
    top.connect(generator, throttle(1, 100 * FMT.frame_len), emulator, reader)
    top.connect((generator, 1), (emulator, 1), (reader, 1))
    top.connect((generator, 2), (emulator, 2))
    sink, source = zeromq.pub_msg_sink(address, 10), zeromq.sub_msg_source(address, 10)
    top.msg_connect(reader, "status", sink, "in")
    top.msg_connect(source, "out", store, "store")
    top.start()
    try:
        wait_until(lambda: store.num_messages() > 1)
    finally:
        top.stop()
        finish(top)
    assert pmt.to_python(store.get_message(1))["packets"].all()


def made_unused(cases, name, connect, start):
    """Weak references to a block and to its Python parts."""
    make, inputs, lengths = cases[name]
    block = make()
    if connect:
        top = Harness(block, inputs, lengths)
        if start:
            run(top)
    return [weakref.ref(each) for each in (block, *parts(block))]


@pytest.mark.parametrize("name", [*WITH_OUTPUTS, "error_meter"])
def test_a_block_that_nothing_uses_is_released(cases, name):
    gc.collect()
    buffers = gr.buffer_ncurrently_allocated()
    ways = [(False, False), (True, False), (True, True)]
    references = [*itertools.chain(*(made_unused(cases, name, *way) for way in ways))]
    wait_until(lambda: gc.collect() >= 0 and not any(each() for each in references), 5)
    assert gr.buffer_ncurrently_allocated() <= buffers


def test_a_tap_that_never_ran_gives_its_port_up():
    endpoint = blocks.tap(0).endpoint
    top = gr.top_block()
    top.connect(blocks.tap(endpoint))
    with pytest.raises(OSError, match="another port"):
        blocks.tap(endpoint)
    del top
    assert blocks.tap(endpoint).endpoint == endpoint


def test_connected_blocks_outlive_their_names_before_between_and_after_runs():
    top, frames = gr.top_block(), []
    chain = [blocks.frame_generator(FMT, FRAMES), blocks.channel_emulator(FMT)]
    chain.append(blocks.reader(FMT, vectors=True))
    chain[2].listen(lambda batch: frames.extend(batch.frame))
    for ports, (source, sink) in zip((3, 2), itertools.pairwise(chain), strict=True):
        for port in range(ports):
            top.connect((source, port), (sink, port))
    for port in range(3):
        top.connect((sink, port), stock.null_sink(8))
    del chain, source, sink
    for _ in range(2):
        gc.collect()
        run(top)
    assert frames == [*range(FRAMES)] * 2


def loopback(listener=None, frames=3):
    top, reader = gr.top_block(), blocks.reader(FMT, vectors=True)
    generator, emulator = blocks.frame_generator(FMT, frames), blocks.channel_emulator(FMT)
    for port in range(3):
        top.connect((generator, port), (emulator, port))
    for port in range(2):
        top.connect((emulator, port), (reader, port))
    top.msg_connect(reader, "status", stock.message_debug(), "store")
    if listener:
        reader.listen(listener)
    return top, reader


@pytest.fixture
def buffers_held():
    """Counts the buffers made since, while Python's collector runs only when it is told to."""
    gc.collect()
    gc.disable()
    before = gr.buffer_ncurrently_allocated()
    yield lambda: gr.buffer_ncurrently_allocated() - before
    gc.enable()


def test_a_finished_flowgraph_gives_its_buffers_back_without_a_collection(buffers_held):
    top, reader = loopback()
    run(top)
    assert buffers_held() > 10
    del top, reader
    wait_until(lambda: buffers_held() <= 0, 5)


def test_flowgraphs_in_reference_cycles_do_not_pile_up(buffers_held):
    def once():
        top, reader = loopback()
        reader.listen(lambda batch: (top, reader))
        run(top)
        return buffers_held()

    held = [once() for _ in range(20)]
    assert max(held) < 10 * held[0]


def test_a_block_that_is_taken_out_is_released_while_its_flowgraph_lives():
    top, reader = loopback()
    reference, store = weakref.ref(reader), stock.message_debug()
    other = blocks.reader(FMT, vectors=True)
    top.connect(stock.null_source(16), other)
    top.msg_connect(other, "status", store, "store")
    top.msg_disconnect(other, "status", store, "store")
    taken_out = weakref.ref(other)
    del other, reader
    top.disconnect(taken_out())  # from the messages
    assert taken_out() is not None
    top.disconnect(taken_out())  # from the streams
    assert taken_out() is None
    assert reference() is not None
    top.disconnect_all()
    assert reference() is None


def test_a_users_hierarchical_block_keeps_ours_without_a_name():
    def source():
        outer = gr.hier_block2("outer", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 8))
        outer.connect(blocks.frame_generator(FMT, 2), outer)
        return outer

    top, sink = gr.top_block(), stock.vector_sink_c()
    top.connect(source(), sink)
    gc.collect()
    run(top)
    run(top)
    assert len(sink.data()) == 4 * FMT.frame_len


@pytest.mark.parametrize("error", [SystemExit(0), KeyboardInterrupt(), GeneratorExit(), OSError()])
def test_any_exception_in_a_listener_ends_an_endless_run_and_is_raised_by_check(error):
    def listener(batch):
        raise error

    with pytest.raises(type(error)):
        run(loopback(listener, frames=0)[0], seconds=20)


UNCHECKED = """
import atexit, sys
atexit.register(print, "the program's own handler ran")
from gnuradio import ambc, blocks, gr
# GNU Radio's main branch has no bindings for what this returns.
del gr.block.detail
fmt, top, notes = ambc.FrameFormat(1, 1, 40), gr.top_block(), open("notes", "w")
generator, emulator = ambc.frame_generator(fmt, 20), ambc.radio_emulator(fmt)
reader = ambc.reader(fmt, sps=8, vectors=True)
for port in range(3):
    top.connect((generator, port), (emulator, port))
for port in range(2):
    top.connect((emulator, port), (reader, port))
top.run()
notes.write(str(reader.status["frames"]))
notes.flush()
reader.listen(lambda batch: eval(sys.argv[1]))
top.run()
"""


@pytest.mark.parametrize(("act", "status"), [("1 / 0", 1), ("sys.exit(3)", 3), ("sys.exit()", 0)])
def test_an_unchecked_error_sets_the_exit_status_after_the_programs_own_handlers(
    tmp_path, act, status
):
    done = run_command(sys.executable, "-c", UNCHECKED, act, cwd=tmp_path, status=status)
    assert "the program's own handler ran" in done.stdout
    assert ("ZeroDivisionError" in done.stderr) == (status == 1)
    assert (tmp_path / "notes").read_text() == "20"


def test_an_error_in_a_message_handler_is_raised_by_check():
    top, generator = gr.top_block(), blocks.frame_generator(FMT)
    generator.send = lambda *_: 1 / 0
    generator.to_basic_block()._post(
        pmt.intern("payloads"), pmt.cons(pmt.make_dict(), pmt.make_u8vector(1, 0))
    )
    top.connect(generator, stock.null_sink(8))
    top.start()

    top.wait()
    assert blocks.failed()
    with pytest.raises(ZeroDivisionError):
        finish(top)
    assert not blocks.failed()


def test_a_gap_keeps_its_fraction_of_a_sample_through_a_recording(tmp_path):
    stamps = [(0, 0.0), (600, 750.25)]  # (position, its time in samples)
    tags = [
        gr.python_to_tag((at, RX_TIME, time_tag(time, 1e6), pmt.PMT_NIL)) for at, time in stamps
    ]
    recorder = blocks.recorder(tmp_path / "run", FMT, SPS, 1e6, vectors=True)
    Harness(recorder, [x[:1000] for x in SLOTS], [], tags=tags).outputs()
    top = Harness(blocks.recording_source(tmp_path / "run", FMT), [], [2])
    top.outputs()
    played = [tag for tag in top.sinks[0].tags() if pmt.eq(tag.key, RX_TIME)]
    assert [tag.offset for tag in played] == [0, 600]
    assert sum(pmt.to_python(played[1].value)) * 1e6 == pytest.approx(750.25)


def test_an_unknown_rate_is_neither_played_nor_recorded_and_gaps_stay_exact(tmp_path):
    with Recorder(tmp_path / "run", FMT, SPS) as files:
        files.write_tx(SLOTS[1])
        files.write_rx(SLOTS[0][:600])
        files.skip_rx(1200.25)  # at a known rate, this would look like a decimation by 3
        files.write_rx(SLOTS[0][:400])
    top = gr.top_block()
    source = blocks.recording_source(tmp_path / "run", FMT)
    recorder = blocks.recorder(tmp_path / "copy", FMT, SPS, vectors=True)
    for port in range(2):
        top.connect((source, port), (recorder, port))
    run(top)
    copy = open_recording(tmp_path / "copy").rx
    assert [(gap, len(samples)) for gap, samples in copy.chunks()] == [(0, 600), (1200, 400)]
    assert (copy.sample_rate_hz, copy.fractions) == (None, {1800: 0.25})
