"""Makes each flowgraph own the Python blocks that are connected in it.

GNU Radio's flowgraph owns only a block's C++ half, and crashes if the Python half was collected.
It tells a block neither who connects it nor when it is let go, and a block cannot tell `start()`
from `unlock()`. So importing this module wraps the flowgraphs' public methods, which then note
their blocks before they do as they always did. A block goes with the last name or flowgraph that
holds it, and so do its buffers.
"""

import functools
import gc
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from gnuradio import gr

_MOST_STRAY_BUFFERS = 64
"""Each takes up to 4 MB, and two of the machine's 4,096 segments of shared memory."""
_buffers_in_use = 0


class Started:
    """A block that is told which call starts it."""

    _starting = False
    """True during its flowgraph's `start()`, but not during `unlock()`."""


running: dict[int, Started] = {}
"""The blocks whose threads run. One may be disconnected meanwhile."""


@dataclass
class _Connections:
    """One flowgraph's, as GNU Radio keeps them. None stands for the flowgraph itself."""

    streams: list[tuple[Any, Any]] = field(default_factory=list)
    messages: list[tuple[Any, Any]] = field(default_factory=list)
    listed: list[Any] = field(default_factory=list)
    """Blocks that were connected alone or by a message port. Only `disconnect(block)` ends that."""

    def connect(self, blocks: list[Any]) -> None:
        self.streams += pairwise(blocks)
        self.listed += blocks if len(blocks) == 1 else []

    def msg_connect(self, blocks: list[Any]) -> None:
        self.messages += pairwise(blocks)
        if blocks and blocks[-1] not in self.listed:
            self.listed += blocks

    def disconnect(self, blocks: list[Any]) -> None:
        if len(blocks) > 1:
            _remove(self.streams, blocks)
        elif blocks[0] in self.listed:
            self.listed.remove(blocks[0])
        else:
            self.streams = [edge for edge in self.streams if blocks[0] not in edge]

    def msg_disconnect(self, blocks: list[Any]) -> None:
        _remove(self.messages, blocks)


def _remove(edges: list[tuple[Any, Any]], blocks: list[Any]) -> None:
    for edge in pairwise(blocks):
        if edge in edges:
            edges.remove(edge)


def _connections(flowgraph: Any) -> _Connections:
    return vars(flowgraph).setdefault("_ambc_connections", _Connections())  # type: ignore[no-any-return]


def parts(flowgraph: Any) -> Iterator[Any]:
    """The blocks in a flowgraph or a hierarchical block, at every depth."""
    own = _connections(flowgraph)
    blocks = [block for edge in (*own.streams, *own.messages, own.listed) for block in edge]
    for block in {id(block): block for block in blocks if block is not None}.values():
        yield block
        if isinstance(block, gr.hier_block2):
            yield from parts(block)


def _noting(method: Callable[..., None]) -> Callable[..., None]:
    """A connection is noted first and a disconnection last, so that an error releases nothing."""
    note, connects = getattr(_Connections, method.__name__), "dis" not in method.__name__

    @functools.wraps(method)
    def noted(flowgraph: Any, *points: Any, **named: Any) -> None:
        ends = [
            p[0] if isinstance(p, (tuple, list)) and p else p for p in (*points, *named.values())
        ]
        blocks = [
            None if end is flowgraph else end for end in ends if hasattr(end, "to_basic_block")
        ]
        if connects:
            note(_connections(flowgraph), blocks)
        method(flowgraph, *points, **named)
        if not connects:
            note(_connections(flowgraph), blocks)

    return noted


def _disconnect_all(flowgraph: Any) -> None:
    """Disconnect every block."""
    flowgraph._impl.disconnect_all()
    vars(flowgraph).pop("_ambc_connections", None)


def _release_stray_buffers() -> None:
    """A flowgraph in a reference cycle waits for Python's collector, which sees no buffers."""
    global _buffers_in_use
    _buffers_in_use = min(_buffers_in_use, gr.buffer_ncurrently_allocated())
    if gr.buffer_ncurrently_allocated() > _buffers_in_use + _MOST_STRAY_BUFFERS:
        gc.collect()
        _buffers_in_use = gr.buffer_ncurrently_allocated()


def _announcing(start: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(start)
    def announced(flowgraph: Any, *args: Any, **named: Any) -> None:
        _release_stray_buffers()
        ours = [block for block in parts(flowgraph) if isinstance(block, Started)]
        stopped = vars(flowgraph).pop("_ambc_stopped", False)
        if stopped and any(id(block) in running for block in ours):
            flowgraph.wait()  # GNU Radio would give the old threads new buffers, and crash
        for block in ours:
            block._starting = True
        try:
            start(flowgraph, *args, **named)  # returns once every block has started
        finally:
            for block in ours:
                block._starting = False

    return announced


def _noting_stop(stop: Callable[[Any], None]) -> Callable[[Any], None]:
    @functools.wraps(stop)
    def noted(flowgraph: Any) -> None:
        vars(flowgraph)["_ambc_stopped"] = True
        stop(flowgraph)

    return noted


for _name in ("connect", "msg_connect", "disconnect", "msg_disconnect"):
    setattr(gr.hier_block2, _name, _noting(getattr(gr.hier_block2, _name)))
gr.hier_block2.disconnect_all = _disconnect_all
gr.top_block.stop = _noting_stop(gr.top_block.stop)
gr.top_block.start = _announcing(gr.top_block.start)
