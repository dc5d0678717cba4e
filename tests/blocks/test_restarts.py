"""lock() and unlock(), stop() and start(), a second run and a second flowgraph."""

import threading
import time

import numpy as np
import pmt
import pytest
from support.flowgraphs import Harness, finish, run, throttle, wait_until
from support.links import error_rate

import ambc
from ambc.recording import open_recording
from ambc.tap import Subscriber
from gnuradio import ambc as blocks
from gnuradio import blocks as stock
from gnuradio import gr

FMT = ambc.FrameFormat(2, 1, 160, "orthogonal")
STRONG = ambc.Scenario(power_dbm=25)
SPS = 4
# What the LU says names the frame, so a wrong number shows.
SAID = np.random.default_rng(0).choice(FMT.lu_points, (1009, FMT.data_len))


class Heard:
    """The frames' numbers, each checked against what was sent."""

    def __init__(self, receiver):
        self.frames, self.packets, self.wrong = [], [], []
        receiver.listen(self.add)

    def add(self, batch):
        for frame, symbols in zip(batch.frame.tolist(), batch.result.lu_symbols, strict=True):
            if symbols.any() and error_rate(symbols, SAID[frame % len(SAID)]) > 0.1:
                self.wrong.append(frame)
        self.packets += [packet.frame for packet in batch.packets]
        self.frames += batch.frame.tolist()

    def await_packets(self, count=25):
        wanted = len(self.packets) + count
        wait_until(lambda: len(self.packets) >= wanted)
        assert not self.wrong


class Link:
    """A generator, an emulator, a receiver and a meter, in a flowgraph that can be rebuilt."""

    def __init__(self, receiver="reader", sps=1, frames=0):
        self.generator = blocks.frame_generator(
            FMT, frames, lu_symbols=SAID.ravel(), messages=["hi"]
        )
        if sps == 1:
            self.emulator = blocks.channel_emulator(FMT, STRONG, coherence_frames=0)
        else:
            self.emulator = blocks.radio_emulator(FMT, STRONG, ambc.Radio(sps=sps))
        self.edges = [((self.generator, port), (self.emulator, port)) for port in range(3)]
        if not frames:
            self.edges[0] = self.generator, throttle(1, 300 * FMT.frame_len), self.emulator
        source = self.emulator
        if receiver == "reader":
            self.receiver = blocks.reader(FMT, sps=sps, packets=True, vectors=True, threads=1)
        else:
            if sps > 1:
                source = blocks.front_end(FMT, sps, vectors=True)
                self.feed(self.emulator, source)
            estimator = blocks.ecm_estimator(FMT)
            self.receiver = blocks.ml_detector(FMT, packets=True)
            self.feed(source, estimator)
            self.edges.append((estimator, (self.receiver, 2)))
        self.feed(source, self.receiver)
        self.meter, self.heard = blocks.error_meter(FMT), Heard(self.receiver)
        measured = (self.generator, 0), (self.generator, 2), (self.receiver, 0), (self.receiver, 1)
        self.edges += [(source, (self.meter, port)) for port, source in enumerate(measured)]

    def feed(self, source, sink):
        self.edges += [((source, port), (sink, port)) for port in range(2)]

    def build(self):
        self.top = gr.top_block()
        for edge in self.edges:
            self.top.connect(*edge)
        return self.top

    def halt(self):
        self.top.stop()
        finish(self.top)

    def unlock(self):
        self.top.lock()
        self.top.unlock()

    def start_again(self):
        self.halt()
        self.top.start()

    def move(self):
        self.halt()
        self.top.disconnect_all()
        self.build().start()


@pytest.fixture
def links():
    """Makes links, and stops them however the test ends."""
    made = []
    yield lambda *args, **settings: made.append(Link(*args, **settings)) or made[-1]
    for link in made:
        link.halt()


CHAINS = [
    ("reader", 1),
    ("parts", 1),
    ("reader", SPS),
    pytest.param("parts", SPS, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("receiver", "sps"), CHAINS)
def test_frames_keep_their_numbers_across_every_kind_of_restart(links, receiver, sps):
    link = links(receiver, sps)
    link.build().start()
    link.unlock()  # before anything has flowed
    link.heard.await_packets()
    for restart in (link.unlock, link.start_again, link.move):
        restart()
        measured = link.meter.summary["frames"]
        link.heard.await_packets()
        wait_until(lambda measured=measured: link.meter.summary["frames"] > measured + 10)
    link.halt()
    frames = link.heard.frames
    assert frames == sorted(set(frames))
    assert link.receiver.status["frames"] == len(frames)
    assert link.receiver.status["bad_frames"] == 0
    assert link.receiver.status["lost_frames"] >= frames[-1] - frames[0] + 1 - len(frames)
    assert link.meter.summary["lu_ser"] < 0.01


@pytest.mark.parametrize(("receiver", "sps"), CHAINS)
def test_a_second_run_repeats_a_generator_that_has_ended(links, capfd, receiver, sps):
    link = links(receiver, sps, frames=30)
    top = link.build()
    run(top)
    run(top)
    assert link.heard.packets == [*range(30)] * 2
    assert not link.heard.wrong
    assert (link.meter.summary["frames"], link.meter.summary["lu_ser"]) == (60, 0)
    assert "output buffer" not in "".join(capfd.readouterr())


def test_a_start_right_after_a_stop_waits_for_the_old_run(links):
    link, busy = links(), threading.Event()
    link.receiver.listen(lambda batch: busy.is_set() or (busy.set(), time.sleep(0.3)))
    link.build().start()
    assert busy.wait(30)
    link.top.stop()
    link.top.start()
    link.heard.await_packets()
    assert link.heard.frames == sorted(set(link.heard.frames))


def between(link, rx, tx):
    """Put chains of stock blocks before the receiver's inputs."""
    for port, chain in enumerate((rx, tx)):
        ends = (link.emulator, port), (link.receiver, port)
        link.edges[link.edges.index(ends)] = ends[0], *chain, ends[1]


def test_stock_blocks_before_the_reader_keep_the_numbers_across_restarts(links):
    link = links(sps=SPS)
    marks = stock.stream_to_tagged_stream(8, 2, 1000, "length")
    rate_changes = [stock.repeat(16, 3), stock.keep_one_in_n(16, 3)]
    between(link, [stock.delay(16, 37), marks, *rate_changes], [stock.copy(16)])
    link.build().start()
    for restart in (link.unlock, link.start_again):
        link.heard.await_packets()
        restart()
    link.heard.await_packets()
    assert link.heard.frames == sorted(set(link.heard.frames))


@pytest.mark.parametrize("sps", [1, pytest.param(SPS, marks=pytest.mark.slow)])
def test_a_delay_on_both_inputs_keeps_the_numbers_across_restarts(links, tmp_path, sps):
    link, delays = links(sps=sps), [stock.delay(16, 100) for _ in range(2)]
    between(link, delays[:1], delays[1:])
    recorder = blocks.recorder(tmp_path / "run", FMT, sps, vectors=True)
    link.edges += [(delay, (recorder, port)) for port, delay in enumerate(delays)]
    link.build().start()
    for restart in (link.start_again, link.unlock, link.halt):
        link.heard.await_packets()
        restart()


def test_a_head_that_is_reset_gives_later_frames_with_their_numbers(links):
    link = links()
    heads = [stock.head(16, 10 * FMT.frame_len + 7) for _ in range(2)]
    link.edges = [((link.generator, port), (link.emulator, port)) for port in range(3)]
    link.edges += [((link.emulator, p), heads[p], (link.receiver, p)) for p in range(2)]
    top = link.build()
    run(top)
    for head in heads:
        head.reset()
    run(top)
    first = link.heard.packets[10]
    assert first > 10
    assert link.heard.packets == [*range(10), *range(first, first + 10)]
    assert not link.heard.wrong


def test_the_true_theta_and_its_bounds_stay_with_their_frames(links):
    link = links()
    link.emulator = emulator = blocks.channel_emulator(FMT, STRONG, coherence_frames=1)
    reader = blocks.reader(FMT, vectors=True, theta_output=True, threads=1)
    meter = blocks.error_meter(FMT, theta=True)
    link.edges = [(*link.edges[0][:2], emulator)]
    link.edges += [((link.generator, port), (emulator, port)) for port in (1, 2)]
    link.feed(emulator, reader)
    measured = [(link.generator, 0), (link.generator, 2), (reader, 0), (reader, 1)]
    link.edges += [(s, (meter, p)) for p, s in enumerate([*measured, (emulator, 2), (reader, 2)])]
    link.build().start()
    for frames in (20, 60):
        link.unlock()
        wait_until(lambda frames=frames: meter.summary["frames"] > frames)
    assert meter.summary["mse"] < 2 * meter.summary["pilot_crb"]


def test_blocks_and_outputs_are_added_and_removed_while_locked(links):
    link = links("parts")
    top = link.build()
    top.start()
    link.heard.await_packets()
    reader = blocks.reader(FMT, packets=True, vectors=True, threads=1)
    heard, theta = Heard(reader), stock.vector_sink_c(FMT.antennas * FMT.columns)
    store = stock.message_debug()
    top.lock()
    for port in range(2):
        top.connect((link.emulator, port), (reader, port))
    top.connect((link.emulator, 2), theta)
    top.msg_connect(link.receiver, "packets", store, "store")
    top.unlock()
    heard.await_packets()
    assert heard.frames[0] > 0
    assert reader.status["lost_frames"] == 0
    wait_until(lambda: theta.nitems_read(0) and store.num_messages())
    top.lock()
    top.disconnect(reader)
    top.msg_disconnect(link.receiver, "packets", store, "store")
    top.unlock()
    stored = store.num_messages()
    del reader
    link.heard.await_packets()
    assert store.num_messages() == stored


@pytest.fixture(scope="module")
def signals():
    """rx and tx of 40 frames and a piece of the next."""
    rng = np.random.default_rng(1)
    data = ambc.random_data(FMT, rng, 41)
    data.lu[:] = SAID[:41]
    data.tags[..., 0] = ambc.PacketCodec(FMT).encode([b"hi"], 0)
    sent = ambc.with_training(FMT, data)
    rx = ambc.draw_channel(FMT, STRONG, rng).apply(sent, rng)
    return [x.reshape(-1, 2)[:-50] for x in (rx, sent.ap)]


def reading(signals):
    reader = blocks.reader(FMT, packets=True, vectors=True, threads=1)
    return Harness(reader, signals, [], ["packets"]), Heard(reader)


def test_stock_sources_are_read_again_after_a_rewind_or_with_new_data(signals):
    top, heard = reading(signals)
    run(top)
    run(top)  # with nothing left to read
    for source in top.sources:
        source.rewind()
    run(top)
    assert heard.packets == [*range(40)] * 2
    for source, x in zip(top.sources, signals, strict=True):
        source.set_data((2 * x[: 5 * FMT.frame_len]).ravel().tolist())
    run(top)
    assert heard.packets[80:] == [*range(5)]
    assert not heard.wrong


def interrupted(signals, repeat):
    """A reader that is stopped while its stock sources are ahead of it."""
    top, reader = gr.top_block(), blocks.reader(FMT, packets=True, vectors=True, threads=1)
    whole = [x[: 40 * FMT.frame_len].ravel().tolist() for x in signals]
    top.sources, heard = [stock.vector_source_c(x, repeat, 2) for x in whole], Heard(reader)
    top.sources[0].set_min_output_buffer(0, 2**14)
    top.connect(top.sources[0], throttle(2, 40 * FMT.frame_len), reader)
    top.connect(top.sources[1], (reader, 1))
    top.start()
    heard.await_packets(1)
    return top, heard


@pytest.mark.parametrize(
    ("repeat", "reason"), [(True, "numbers are lost"), (False, "dropped the rest of the input")]
)
@pytest.mark.parametrize("lock", [True, False])
def test_stock_sources_that_were_interrupted_are_refused(signals, repeat, reason, lock):
    top, heard = interrupted(signals, repeat)
    if lock:
        top.lock()
        top.unlock()
    else:
        top.stop()
        top.wait()
        top.start()
    with pytest.raises(ambc.InputError, match=reason):
        wait_until(lambda: False)
    top.stop()
    finish(top)
    assert not heard.wrong


def test_stock_sources_that_were_interrupted_and_rewound_are_read_from_frame_0(signals):
    top, heard = interrupted(signals, repeat=False)
    top.stop()
    top.wait()
    before = len(heard.packets)
    for source in top.sources:
        source.rewind()
    run(top)
    assert heard.packets[before:] == [*range(40)]


def test_a_subscriber_that_has_gone_is_forgotten(signals):
    top, _ = reading(signals)
    run(top)
    reader = top.block
    top.disconnect_all()
    del top
    again = Harness(reader, signals, [], ["packets"])
    run(again)
    assert len(again.messages("packets")) == 40


def test_the_tap_publishes_in_a_second_run(links):
    link, tap = links(frames=3), blocks.tap(0)
    top = link.build()
    top.msg_connect(link.receiver, "packets", tap, "packets")
    run(top)
    # As when the reader has several ports connected, and the tap ends at the first one's news.
    tap.to_basic_block()._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    endless = links()
    top = endless.build()
    top.msg_connect(endless.receiver, "packets", tap, "packets")
    with Subscriber(tap.endpoint) as subscriber:
        top.start()
        assert subscriber.receive(20).array.tobytes() == b"hi"


def test_a_tap_whose_port_was_taken_meanwhile_says_so():
    first = blocks.tap(0)
    first.stop()
    second, top = blocks.tap(first.endpoint), gr.top_block()
    top.msg_connect(stock.message_strobe(pmt.make_dict(), 1000), "strobe", first, "status")
    top.start()
    top.stop()
    with pytest.raises(OSError, match=second.endpoint):
        finish(top)


@pytest.mark.parametrize("sps", [1, pytest.param(SPS, marks=pytest.mark.slow)])
def test_a_recording_keeps_its_numbers_across_restarts_and_so_does_its_replay(links, tmp_path, sps):
    link = links(sps=sps)
    link.feed(link.emulator, blocks.recorder(tmp_path / "run", FMT, sps, vectors=True))
    link.build().start()
    for restart in (link.unlock, link.halt):
        link.heard.await_packets(40)
        restart()

    replay = links(sps=sps)
    source = blocks.recording_source(open_recording(tmp_path / "run"), FMT)
    replay.edges = [((source, port), (replay.receiver, port)) for port in range(2)]
    top = replay.build()
    run(top)
    once = list(replay.heard.packets)
    assert len(set(once) & set(link.heard.packets)) > 60
    run(top)
    assert replay.heard.packets == once * 2
    assert not replay.heard.wrong


@pytest.mark.slow
def test_a_replay_goes_on_after_unlock(links, tmp_path):
    link = links(frames=2500)
    link.edges = link.edges[:3]
    link.feed(link.emulator, blocks.recorder(tmp_path / "run", FMT, vectors=True))
    run(link.build())
    source = blocks.recording_source(tmp_path / "run", FMT)
    paces = [throttle(2, 300 * FMT.frame_len) for _ in range(2)]
    link.edges = [((source, port), paces[port], (link.receiver, port)) for port in range(2)]
    link.build().start()
    link.heard.await_packets()
    link.unlock()
    link.heard.await_packets()
    assert link.heard.frames == sorted(set(link.heard.frames))
