"""The reader takes each antenna from its source's own buffer, whatever that source does."""

import threading
import time

import numpy as np
import pmt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.flowgraphs import Harness, antennas, finish, run, throttle, wait_until
from support.links import PAPER, simulate

import ambc
from gnuradio import ambc as ours
from gnuradio import blocks, gr
from gnuradio.ambc.receive.inlets import Inlets
from gnuradio.ambc.runtime.restarts import START_TAG
from gnuradio.ambc.runtime.time_stamps import RX_TIME, time_tag
from gnuradio.ambc.runtime.upstream import WatchesInputs

FRAMES, LENGTH = 6, PAPER.frame_len
LINK = simulate(PAPER, FRAMES)
STREAMS = antennas(LINK.rx.astype("c8"), LINK.tx.astype("c8"))
THETA = ambc.receive(PAPER, LINK.rx.astype("c8"), LINK.tx.astype("c8")).theta


def listening(**settings):
    reader, batches = ours.reader(PAPER, **settings), []
    reader.listen(batches.append)
    return reader, batches


def thetas(batches):
    return np.concatenate([batch.result.theta for batch in batches])


@settings(max_examples=15)
@given(st.integers(0, 7), st.integers(-9, 9), st.integers(1, 700))
def test_the_shortest_stream_ends_the_run_at_its_very_last_slot(port, extra, most_items):
    streams, (reader, batches) = list(STREAMS), listening()
    streams[port] = streams[port][: 3 * LENGTH + extra]
    Harness(reader, streams, []).outputs(most_items)
    frames, partial = divmod(len(streams[port]), LENGTH)
    assert np.array_equal(thetas(batches), THETA[:frames])
    assert reader.status["partial_slots"] == partial


@settings(max_examples=10)
@given(st.integers(0, 1), st.integers(-9, 9), st.integers(1, 700))
def test_so_does_the_shorter_stream_of_vectors(side, extra, most_items):
    streams = [x.astype("c8").reshape(-1, PAPER.antennas) for x in (LINK.rx, LINK.tx)]
    streams[side], (reader, batches) = streams[side][: 3 * LENGTH + extra], listening(vectors=True)
    Harness(reader, streams, []).outputs(most_items)
    frames, partial = divmod(len(streams[side]), LENGTH)
    assert np.array_equal(thetas(batches), THETA[:frames])
    assert reader.status["partial_slots"] == partial


@pytest.mark.parametrize("port", [0, 3, 6])
def test_an_antenna_that_lags_is_waited_for(port):
    reader, batches = listening()
    top, slow = Harness(reader, STREAMS, []), throttle(1, 20_000)
    top.disconnect(top.sources[port], (reader, port))
    top.connect(top.sources[port], slow, (reader, port))
    top.outputs()
    assert np.array_equal(thetas(batches), THETA)


def test_a_gap_counts_whichever_antenna_says_so():
    reader, batches = listening(sample_rate_hz=1e6)
    kept = np.r_[: 2 * LENGTH, 3 * LENGTH : FRAMES * LENGTH]
    top = Harness(reader, [x[kept] for x in STREAMS[:4]] + STREAMS[4:], [])
    stamps = [(0, time_tag(0, 1e6)), (2 * LENGTH, time_tag(3 * LENGTH, 1e6))]
    tags = [gr.python_to_tag((at, RX_TIME, time, RX_TIME)) for at, time in stamps]
    top.sources[2].set_data(STREAMS[2][kept].ravel().tolist(), tags)
    top.outputs()
    assert np.array_equal(thetas(batches), np.delete(THETA, 2, 0))
    assert reader.status["lost_frames"] == 1


def test_a_reader_can_join_sources_whose_buffers_were_made_before():
    top, reader = gr.top_block(), ours.reader(PAPER)
    generator, emulator = ours.frame_generator(PAPER), ours.channel_emulator(PAPER)
    splitters = [blocks.vector_to_streams(8, 4) for _ in range(2)]
    streams = [(splitter, antenna) for splitter in splitters for antenna in range(4)]
    for port in range(3):
        top.connect((generator, port), (emulator, port))
    for side, splitter in enumerate(splitters):
        top.connect((emulator, side), splitter)
    for stream in streams:
        top.connect(stream, blocks.null_sink(8))
    top.start()
    top.lock()
    for port, stream in enumerate(streams):
        top.connect(stream, (reader, port))
    top.unlock()
    wait_until(lambda: reader.status["frames"] >= 500)
    top.stop()
    finish(top)
    assert (reader.status["bad_frames"], reader.status["lost_frames"]) == (0, 0)


class Gate(gr.sync_block):
    def __init__(self, opened):
        super().__init__("gate", *[[(np.complex64, PAPER.antennas)]] * 2)
        self._opened = opened

    def work(self, inputs, outputs):
        assert self._opened.wait(30)
        outputs[0][:] = inputs[0]
        return len(inputs[0])


def test_the_first_frames_number_is_kept_if_it_comes_while_the_scheduler_asks(monkeypatch):
    asked, lack = threading.Event(), Inlets.lack

    def late(inlets, *args):
        asked.set()
        wait_until(lambda: all(gate.nitems_written(0) for gate in gates))
        return lack(inlets, *args)

    monkeypatch.setattr(Inlets, "lack", late)
    (reader, batches), gates = listening(vectors=True), [Gate(asked), Gate(asked)]
    tag = gr.python_to_tag((0, START_TAG, pmt.from_long(7), START_TAG))
    top = gr.top_block()
    for side, signal in enumerate((LINK.rx, LINK.tx)):
        source = blocks.vector_source_c(signal.ravel().tolist(), False, PAPER.antennas, [tag])
        top.connect(source, gates[side], (reader, side))
    run(top)
    assert [number for batch in batches for number in batch.frame] == [*range(7, 7 + FRAMES)]


def test_samples_that_come_and_end_just_after_the_scheduler_looked_are_read(monkeypatch):
    def terse(size, make=blocks.nop):  # reads far more than it writes, as one that lags does
        watcher = make(size)
        watcher.set_max_noutput_items(1)
        return watcher

    def slow(core, *counts, forecast=WatchesInputs.handle_forecast):
        if batches and not pauses:
            pauses.append(time.sleep(0.5))
        return forecast(core, *counts)

    monkeypatch.setattr(blocks, "nop", terse)
    monkeypatch.setattr(WatchesInputs, "handle_forecast", slow)
    (reader, batches), top, pauses = listening(vectors=True), gr.top_block(), []
    for port, signal in enumerate((LINK.rx, LINK.tx)):
        source = blocks.vector_source_c(signal.ravel().tolist(), False, PAPER.antennas)
        top.connect(source, throttle(PAPER.antennas, 30 * LENGTH), (reader, port))
    run(top)
    assert np.array_equal(thetas(batches), THETA)
