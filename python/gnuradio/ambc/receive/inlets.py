"""Takes rx and tx from a hierarchical block's inputs to the Python block inside it.

Python cannot ask the scheduler whether an input has ended, so each side passes a C++ block of our
own, its *edge*, which can be asked. Joining the antennas there would take as long as decoding them.
So the edge only sums them, and the Python block reads each where its source wrote it. The sum has
as many items as the shortest stream, and all their stream tags.
"""

from typing import Any

import numpy as np

from ambc import FrameFormat
from ambc.frame.format import check_format
from ambc.reader.columns import Columns
from gnuradio import blocks
from gnuradio.ambc.runtime.streams import buffer_items, gather


def signal_inputs(fmt: FrameFormat, vectors: bool) -> list[int]:
    """The item lengths of the inputs that carry rx, then tx."""
    return [check_format(fmt).antennas] * 2 if vectors else [1] * 2 * check_format(fmt).antennas


class Inlets:
    """The Python block's first two inputs are the edges. Any others are the antennas."""

    def __init__(
        self, parent: Any, fmt: FrameFormat, vectors: bool, sps: int, threads: int = 1
    ) -> None:
        self.antennas, self._threads = fmt.antennas, threads
        self._streams = 0 if vectors or fmt.antennas == 1 else fmt.antennas
        # Each call costs, so a buffer holds many frames. Slots as vectors have them in half of it.
        room = 1 if sps == 1 and not self._streams else 2
        self.capacity = min(room * buffer_items(fmt.antennas), buffer_items(1))
        """The items that each input's buffer should hold."""
        self.lengths = [1] * (2 + 2 * self._streams) if self._streams else [fmt.antennas] * 2
        """Of the Python block's inputs' items."""
        if self._streams:
            self.edges = [blocks.add_cc(), blocks.add_cc()]
            for edge in self.edges:  # while it aims at aligned calls, it can lose the last items
                edge.set_output_multiple(1)
        else:
            self.edges = [gather(parent, port, 1, fmt.antennas, room) for port in range(2)]

    def connect(self, parent: Any, core: Any) -> None:
        """Wire `parent`'s inputs to the Python block `core`."""
        for side, edge in enumerate(self.edges):
            parent.connect(edge, (core, side))
        for port in range(2 * self._streams):
            side, antenna = divmod(port, self._streams)
            parent.connect((parent, port), (self.edges[side], antenna))
            parent.connect((parent, port), (core, 2 + port))

    def _ports(self, side: int) -> range:
        return range(2 + side * self._streams, 2 + (side + 1) * self._streams)

    def consume(self, core: Any, *counts: int) -> None:
        """Let go of so many samples of rx and of tx."""
        for side, count in enumerate(counts):
            for port in (side, *self._ports(side)):
                core.consume(port, count)

    def samples(self, inputs: list[np.ndarray], side: int, most: int) -> np.ndarray | Columns:
        """Up to `most` samples, (n, M), of rx, which is side 0, or of tx."""
        count = min(most, len(inputs[side]))
        if not self._streams:
            return inputs[side][:count].reshape(count, self.antennas)
        return Columns([inputs[port][:count] for port in self._ports(side)], self._threads)
