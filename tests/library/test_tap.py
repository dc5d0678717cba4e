"""The tap, over real sockets on the loopback address."""

import contextlib
import json
import os
import signal
import socket
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support.sigmf_files import run_capped
from support.tap import join

from ambc.tap import LogWriter, Publisher, Subscriber, read_log

pytestmark = pytest.mark.timeout(60)
THETA = np.arange(6).reshape(2, 3) * (1 + 2j)
HEADER = {"version": 1, "seq": 0, "frame": 7, "dtype": "<c16", "shape": [2, 3]}


@pytest.fixture
def tap():
    with Publisher(0) as publisher, Subscriber(publisher.endpoint) as subscriber:
        join(publisher, subscriber)
        yield publisher, subscriber


@contextlib.contextmanager
def raw_tap():
    """A subscriber, and a socket that can send it anything."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        with Subscriber(socket.bind_to_random_port("tcp://127.0.0.1"), "channel") as subscriber:
            socket.recv()
            yield socket, subscriber


def parts(**changes):
    return [b"channel", json.dumps(HEADER | changes).encode(), THETA.tobytes()]


def saved(*messages):
    return b"ambc-tap 1\n" + b"".join(
        struct.pack("<3I", *map(len, m)) + b"".join(m) for m in messages
    )


def test_each_topic_arrives_in_its_own_type_with_its_fields(tap):
    publisher, subscriber = tap
    for topic, sent, expected in (
        ("channel", THETA.T.astype(">c8"), THETA.T),
        ("symbols", THETA, THETA.astype(np.complex64)),
        ("packet", b"\0\xff", np.uint8([0, 255])),
    ):
        fields = {"a": np.float32("inf"), "b": np.array([1.5, np.nan]), "c": np.bool_(True)}
        publisher.publish(topic, np.int64(7), sent, **fields)
        message = subscriber.receive()
        assert (message.topic, message.frame, message.seq, message.missed) == (topic, 7, 0, 0)
        assert [message.header[key] for key in "abc"] == [None, [1.5, None], True]
        assert message.array.dtype == expected.dtype
        assert_array_equal(message.array, expected)
    assert subscriber.receive(0) is None


def test_a_large_array_is_copied_before_publish_returns(tap):
    publisher, subscriber = tap
    for frame in range(100):  # More than the queue's bytes in all, so its room must come back.
        symbols = np.full(2**17, frame, np.complex64)
        publisher.publish("symbols", frame, symbols)
        symbols[:] = -1
        assert (subscriber.receive().array == frame).all()


def test_shed_messages_show_as_missed_for_their_topic_only(tap):
    publisher, subscriber = tap
    publisher.publish("channel", 0, THETA)
    publisher.skip("channel", 5)
    publisher.publish("status", None)
    publisher.publish("channel", 6, THETA)
    found = [next(subscriber) for _ in range(3)]
    assert [(m.frame, m.missed) for m in found] == [(0, 0), (None, 0), (6, 5)]


def test_threads_share_a_publisher(tap):
    publisher, subscriber = tap
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda frame: publisher.publish("packet", frame, [frame]), range(200)))
    found = [next(subscriber) for _ in range(200)]
    assert [m.seq for m in found] == sorted(m.frame for m in found) == list(range(200))
    assert all(m.array[0] == m.frame for m in found)


def test_a_subscriber_follows_a_publisher_that_starts_again(tap):
    publisher, subscriber = tap
    publisher.close()
    assert subscriber.receive(0.8) is None
    with Publisher(publisher.endpoint) as second:
        join(second, subscriber)
        second.publish("packet", 1, b"again")
        assert subscriber.receive().array.tobytes() == b"again"


@pytest.mark.parametrize("endpoint", [0, "*", ":0", "tcp://:*", "localhost:0", "tcp://127.0.0.1:0"])
def test_the_default_host_is_loopback_and_a_busy_port_is_named(endpoint):
    with Publisher(endpoint) as publisher:
        assert publisher.endpoint.startswith("tcp://127.0.0.1:")
        with pytest.raises(OSError, match=f"{publisher.endpoint}: Address already in use"):
            Publisher(publisher.endpoint.rpartition(":")[2])


@pytest.mark.parametrize("endpoint", ["", "70000", "tcp://127.0.0.1", "udp://127.0.0.1:1", "-1"])
def test_a_bad_endpoint_is_named(endpoint):
    for kind in (Publisher, Subscriber):
        with pytest.raises(ValueError, match=f"endpoint is '{endpoint}'"):
            kind(endpoint)


def test_ipc_works_but_never_replaces_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Publisher("ipc://tap") as publisher, Subscriber("ipc://tap") as subscriber:
        join(publisher, subscriber)
    Path("notes").write_text("precious")
    with pytest.raises(ValueError, match="would replace a file"):
        Publisher("ipc://notes")
    assert Path("notes").read_text() == "precious"


def test_a_live_ipc_path_is_refused_and_a_stale_one_is_reused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as crashed:
        crashed.bind("tap")
    assert Path("tap").is_socket()
    with Publisher("ipc://tap") as first:
        for same in ("ipc://tap", f"ipc://../{tmp_path.name}/tap"):
            with pytest.raises(OSError, match="already in use; choose another path"):
                Publisher(same)
        with Subscriber("ipc://tap") as subscriber:
            join(first, subscriber)
    Publisher("ipc://tap").close()


def test_malformed_messages_are_refused_and_the_next_one_arrives():
    with raw_tap() as (socket, subscriber):
        for message, cause in (
            (parts()[:2], "3 parts"),
            ([b"channels", *parts()[1:]], "topic"),
            ([b"channel", b"[" * 60_000, b""], "not valid JSON"),
            (parts(padding="x" * 70_000), "limit"),
            (parts(version=2), "upgrade"),
            (parts(seq=None), "seq"),
            (parts(dtype="O"), "dtype"),
            (parts(dtype=">c16"), "dtype"),
            (parts(shape=[-1]), "shape"),
            (parts(shape=[7]), "does not match"),
            (parts(shape=[0, 10**15]), "limit"),
        ):
            socket.send_multipart(message)
            with pytest.raises(ValueError, match=cause):
                subscriber.receive()
        socket.send_multipart(parts(dtype="complex128"))
        assert_array_equal(subscriber.receive().array, THETA)


def test_an_oversized_message_is_reported_and_the_subscriber_connects_again(monkeypatch):
    monkeypatch.setattr("ambc.tap.subscriber.MAX_ARRAY_BYTES", 1000)
    with raw_tap() as (socket, subscriber):
        socket.send_multipart([*parts()[:2], bytes(1001)])
        with pytest.raises(ValueError, match="over the limit"):
            subscriber.receive()
        while not (message := subscriber.receive(0.02)):
            socket.send_multipart(parts())
        assert message.frame == 7


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


LISTENER = """
import sys
from ambc.tap import Subscriber
with Subscriber(sys.argv[1]) as tap:
    tap.receive()
    print("joined", flush=True)
    missed = 0
    for message in tap:
        missed += message.missed
        if message.frame is None:
            print(missed, flush=True)
            break
"""


@pytest.mark.parametrize(("size", "count"), [(2**14, 15_000), (2**20, 400)])
def test_absent_late_stalled_and_killed_subscribers_cost_bounded_memory(size, count):
    symbols = np.ones(size // 8, np.complex64)

    def flood(count):
        for frame in range(count):
            publisher.publish("symbols", frame, symbols)

    def hear(child, frame=0):
        while not zmq.select([child.stdout], [], [], 0.01)[0]:
            publisher.publish("symbols", frame, symbols)
        return child.stdout.readline().strip()

    with Publisher(0) as publisher, contextlib.ExitStack() as stack:
        before = resident_mb()
        flood(count)
        command = [sys.executable, "-c", LISTENER, publisher.endpoint]
        children = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
        for child in children:
            stack.enter_context(child)
            stack.callback(child.kill)
        for child in children:
            assert hear(child) == "joined"
        for child in children:
            child.send_signal(signal.SIGSTOP)
            os.waitpid(child.pid, os.WUNTRACED)
        flood(count)  # At least 230 MiB, which nobody reads.
        assert resident_mb() - before < 100
        children[0].kill()
        children[1].send_signal(signal.SIGCONT)
        assert int(hear(children[1], frame=None)) > count / 2


def test_an_unclosed_publisher_with_a_stalled_subscriber_lets_the_process_end(tmp_path):
    code = """
        publisher = Publisher(0)
        subscriber = Subscriber(publisher.endpoint)
        while not subscriber.receive(0.01):
            publisher.publish("status", 0)
        for frame in range(300):
            publisher.publish("symbols", frame, np.ones(2**16))
        print("done")
    """
    assert run_capped(code, tmp_path, spare_mb=2048) == "done\n"


def test_a_saved_stream_opens_wherever_it_is_cut(tap, tmp_path):
    publisher, subscriber = tap
    path, ends = tmp_path / "log", []
    with LogWriter(path) as log:
        for frame in range(2):
            publisher.publish("channel", frame, THETA, method="ecm")
            log.write(subscriber.receive())
            ends.append(path.stat().st_size)
    assert [(m.frame, m.header["method"]) for m in read_log(path)] == [(0, "ecm"), (1, "ecm")]
    with pytest.raises(FileExistsError):
        LogWriter(path)
    for size in range(ends[1] - 1, ends[0], -1):
        os.truncate(path, size)
        with pytest.warns(UserWarning, match="cut off"):
            (message,) = read_log(path)
        assert_array_equal(message.array, THETA)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "not written by"), (b"ambc-tap 2\n", "upgrade"), (saved() + b"\xff" * 12, "claims")],
)
def test_a_foreign_newer_or_damaged_saved_stream_is_refused(tmp_path, content, cause):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        list(read_log(tmp_path / "log"))


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)


@settings(max_examples=200)
@given(st.sampled_from(list(HEADER)), SCALARS | st.lists(SCALARS | st.integers(0, 6), max_size=5))
def test_any_header_value_parses_or_is_refused_by_name(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "fuzzed-log"
    path.write_bytes(saved(parts(**{key: value})))
    try:
        outcome = next(read_log(path)).array.tobytes()
    except ValueError as error:
        outcome = str(error)
    assert str(path) in outcome if isinstance(outcome, str) else outcome == THETA.tobytes()
