"""The tap block, with real sockets."""

import sys

import numpy as np
import pmt
import pytest
from support import ROOT, run_command
from support.tap import join

from ambc.tap import Subscriber
from gnuradio import ambc as blocks
from gnuradio.ambc.runtime.messages import to_pdu


def drain(tap, messages):
    """Queue messages as a faster reader would, and let the tap catch up."""
    with Subscriber(tap.endpoint) as subscriber:
        join(tap._publisher, subscriber)
        for port, message in messages:
            tap.to_basic_block().insert_tail(pmt.intern(port), message)
        tap.stop()
        return list(iter(lambda: subscriber.receive(0.5), None))


def channel(frame, values=4):
    return "channel", to_pdu({"frame": frame, "rows": 2}, np.full(values, frame, complex))


def test_thinning_keeps_every_nth_frame_and_all_packets():
    packets = [
        ("packets", to_pdu({"frame": n, "tag": 0}, np.array([n], np.uint8))) for n in range(7)
    ]
    junk = [("channel", pmt.intern("junk")), ("status", pmt.from_long(1))]
    heard = drain(blocks.tap(0, every=3), [*junk, *map(channel, range(7)), *packets])
    channels = [(m.seq, m.frame, m.array.tolist()) for m in heard if m.topic == "channel"]
    assert channels == [(n // 3, n, [[n, n], [n, n]]) for n in (0, 3, 6)]
    assert [m.array.tolist() for m in heard if m.topic == "packet"] == [[n] for n in range(7)]


def test_a_backlog_is_shed_and_seq_shows_it():
    heard = drain(blocks.tap(0), [channel(frame) for frame in range(5000)])
    assert heard[0].frame == heard[0].seq == 5000 - 4096


def test_a_port_in_use_is_named():
    first = blocks.tap(0)
    with pytest.raises(OSError, match=first.endpoint):
        blocks.tap(first.endpoint)
    first.stop()


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_a_long_run_with_subscribers_that_come_and_go_loses_nothing():
    done = run_command(sys.executable, ROOT / "tools/soak.py", "--frames", 40_000, timeout=350)
    assert done.stdout.startswith("40,000 of 40,000 frames, 0 bad")
