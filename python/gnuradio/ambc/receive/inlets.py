"""Takes rx and tx from a hierarchical block's inputs to the Python block inside it.

The Python block reads each stream where its source wrote it, since a copy would take as long as
decoding it. But Python cannot ask the scheduler whether an input has ended, and a block that waits
for one that has is ended with it. So each stream also has a *watcher*: a C++ block that lets the
items pass unread, and can be asked. The Python block waits on the watcher's output instead.
"""

from typing import Any

import numpy as np

from ambc import FrameFormat
from ambc.frame.format import check_format
from ambc.reader.columns import Columns
from gnuradio import blocks, gr
from gnuradio.ambc.runtime.streams import buffer_items

RX, TX = SIDES = range(2)


def signal_inputs(fmt: FrameFormat, vectors: bool) -> list[int]:
    """The item lengths of the inputs that carry rx, then tx."""
    return [check_format(fmt).antennas] * 2 if vectors else [1] * 2 * check_format(fmt).antennas


class Inlets:
    """The Python block's inputs are rx's and tx's streams by turns, and then their watchers."""

    def __init__(self, fmt: FrameFormat, vectors: bool, sps: int, threads: int = 1) -> None:
        self._antennas, self._threads = fmt.antennas, threads
        lengths = signal_inputs(fmt, vectors)
        self._streams = len(lengths)
        # Each call costs, so a buffer holds many frames. Slots as vectors have them in half of it.
        room = 1 if sps == 1 and vectors else 2
        self.capacity = min(room * buffer_items(fmt.antennas), buffer_items(1))
        """The items that each input's buffer should hold."""
        self.lengths = lengths * 2
        """Of the Python block's inputs' items."""
        self._watchers = [blocks.nop(gr.sizeof_gr_complex * length) for length in lengths]
        for watcher in self._watchers:
            watcher.set_tag_propagation_policy(gr.TPP_DONT)
        self._details: list[Any] = []

    def connect(self, parent: Any, core: Any) -> None:
        """Wire `parent`'s inputs to the Python block `core`."""
        for port, watcher in enumerate(self._watchers):
            antenna, side = divmod(port, len(SIDES))
            source = parent, side * self._streams // len(SIDES) + antenna
            parent.connect(source, (core, port))
            parent.connect(source, watcher, (core, self._streams + port))

    def start(self) -> None:
        """Call at each start of the flowgraph. Asking a block itself takes 30 times as long."""
        self._details = [watcher.detail() for watcher in self._watchers]

    def ports(self, side: int) -> range:
        """The inputs that carry rx or tx."""
        return range(side, self._streams, len(SIDES))

    def lack(self, core: Any, side: int) -> tuple[int | None, bool]:
        """The input to wait on for samples of rx or tx, unless some wait; and if none will come."""
        taken, lacking, ended = core.nitems_read(side), None, False
        for port in self.ports(side):
            last = self._details[port].done()  # asked first, so that the count is final
            if self._details[port].nitems_read(0) <= taken:
                lacking, ended = self._streams + port, ended or last
        return lacking, ended

    def samples(self, inputs: list[np.ndarray], side: int, most: int) -> np.ndarray | Columns:
        """Up to `most` samples, (n, M), of rx or tx."""
        streams = [inputs[port] for port in self.ports(side)]
        count = min(most, *map(len, streams))
        if len(streams) == 1:
            return streams[0][:count].reshape(count, self._antennas)
        return Columns([stream[:count] for stream in streams], self._threads)

    def consume(self, core: Any, inputs: list[np.ndarray], *counts: int) -> None:
        """Let go of so many samples of rx and of tx, and of all that the watchers have sent."""
        for port, items in enumerate(inputs):
            if count := counts[port % len(SIDES)] if port < self._streams else len(items):
                core.consume(port, count)
