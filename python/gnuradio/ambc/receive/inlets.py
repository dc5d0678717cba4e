"""Takes rx and tx from a hierarchical block's inputs to the Python block inside it.

The Python block reads each stream where its source wrote it, since a copy would take as long as
decoding it. But only a block of our own can be watched for its end. So each stream also has a
*watcher*: a C++ block that lets the items pass unread, and whose output the Python block waits on.
That output is only news: a watcher may write fewer items than it reads.
"""

from collections.abc import Container
from typing import Any

import numpy as np

from ambc.frame.formats import Format, check_any_format
from ambc.reader.sync.columns import Columns
from gnuradio import blocks, gr
from gnuradio.ambc.runtime.streams import buffer_items

RX, TX = SIDES = range(2)


def signal_inputs(fmt: Format, vectors: bool) -> list[int]:
    """The item lengths of the inputs that carry rx, then tx."""
    antennas = check_any_format(fmt).antennas
    return [antennas] * 2 if vectors else [1] * 2 * antennas


class Inlets:
    """The Python block's inputs are rx's and tx's streams by turns, and then their watchers."""

    def __init__(self, fmt: Format, vectors: bool, sps: int, threads: int = 1) -> None:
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
        self.start()

    def connect(self, parent: Any, core: Any) -> None:
        """Wire `parent`'s inputs to the Python block `core`."""
        for port, watcher in enumerate(self._watchers):
            antenna, side = divmod(port, len(SIDES))
            source = parent, side * self._streams // len(SIDES) + antenna
            parent.connect(source, (core, port))
            parent.connect(source, watcher)
        core.watch(parent, self._watchers)

    def start(self) -> None:
        """Call at each start of the flowgraph."""
        self._seen = [0] * self._streams
        """For each stream, the items that the scheduler has shown."""

    def ports(self, side: int) -> range:
        """The inputs that carry rx or tx."""
        return range(side, self._streams, len(SIDES))

    def lack(self, core: Any, side: int, ends: Container[int]) -> tuple[int | None, bool]:
        """The input to wait on for samples of rx or tx, unless some wait; and if none will come.

        `ends` has the inputs whose watchers have ended.
        """
        taken = core.nitems_read(side)
        lacking = [self._streams + port for port in self.ports(side) if self._seen[port] <= taken]
        ended = any(
            port in ends and self._watchers[port - self._streams].nitems_read(0) <= taken
            for port in lacking
        )
        return lacking[0] if lacking else None, ended

    def samples(self, inputs: list[np.ndarray], side: int, most: int) -> np.ndarray | Columns:
        """Up to `most` samples, (n, M), of rx or tx."""
        streams = [inputs[port] for port in self.ports(side)]
        count = min(most, *map(len, streams))
        if len(streams) == 1:
            return streams[0][:count].reshape(count, self._antennas)
        return Columns([stream[:count] for stream in streams], self._threads)

    def consume(self, core: Any, inputs: list[np.ndarray], *counts: int) -> None:
        """Let go of so many samples of rx and of tx, and of the watchers' news that is known."""
        taken = [core.nitems_read(side) for side in SIDES]
        for port, news in enumerate(inputs[self._streams :]):
            side = port % len(SIDES)
            self._seen[port] = taken[side] + len(inputs[port])
            if counts[side]:
                core.consume(port, counts[side])
            if len(news):  # one item stays while samples are left. Asking a watcher is slow
                left = counts[side] < len(inputs[port])
                left = left or self._watchers[port].nitems_read(0) > self._seen[port]
                core.consume(self._streams + port, len(news) - left)
