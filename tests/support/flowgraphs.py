"""Small flowgraphs around our blocks. Each run has a time limit."""

import threading
import time

import numpy as np
import pmt

from gnuradio import ambc, blocks, gr


def throttle(values, rate_hz):
    """Holds a stream of vectors to a rate, in steps of 10 ms."""
    block = blocks.throttle(8 * values, rate_hz)
    block.set_max_noutput_items(int(rate_hz / 100))
    return block


def wait_until(ready, seconds=30):
    """Wait for a running flowgraph to make `ready()` true, and raise what stops a block."""
    deadline = time.monotonic() + seconds
    while not ready():
        ambc.check()
        assert time.monotonic() < deadline, "the flowgraph went quiet"
        time.sleep(0.005)


def run(top, most_items=10_000_000, seconds=60):
    """Run `top` to its end, and raise what stopped any of our blocks."""
    top.start(most_items)
    finish(top, seconds)


def finish(top, seconds=60):
    """The same for a flowgraph that has been started."""
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(seconds)
    ended = not waiter.is_alive()
    top.stop()
    assert ended, "the flowgraph did not end"
    ambc.check()


class Harness(gr.top_block):
    """Feeds arrays of (items, values) to a block, and keeps its outputs and messages."""

    def __init__(self, block, inputs, outputs, ports=(), tags=()):
        super().__init__()
        self.block, self.lengths = block, outputs
        self.sources = [
            blocks.vector_source_c(
                np.ravel(x).tolist(), False, x.shape[1], list(tags) * (port == 0)
            )
            for port, x in enumerate(inputs)
        ]
        self.sinks = [blocks.vector_sink_c(length) for length in outputs]
        self.stores = {port: blocks.message_debug() for port in ports}
        for port, source in enumerate(self.sources):
            self.connect(source, (block, port))
        for port, sink in enumerate(self.sinks):
            self.connect((block, port), sink)
        for port, store in self.stores.items():
            self.msg_connect(block, port, store, "store")

    def outputs(self, most_items=10_000_000):
        run(self, most_items)
        pairs = zip(self.sinks, self.lengths, strict=True)
        return [np.array(sink.data(), np.complex64).reshape(-1, length) for sink, length in pairs]

    def messages(self, port):
        store = self.stores[port]
        messages = [store.get_message(i) for i in range(store.num_messages())]
        if port == "status":
            return [pmt.to_python(message) for message in messages]
        return [(pmt.to_python(pmt.car(m)), pmt.to_python(pmt.cdr(m))) for m in messages]


def antennas(*signals):
    """One stream for each antenna of each signal, as the reader takes them."""
    flat = [x.reshape(-1, x.shape[-1]) for x in signals]
    return [x[:, m : m + 1] for x in flat for m in range(x.shape[1])]
