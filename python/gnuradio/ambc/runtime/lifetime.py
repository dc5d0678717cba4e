"""Keeps Python blocks alive for as long as a flowgraph holds them, and no longer.

A flowgraph owns only a block's C++ half, and crashes if the Python half was collected. Nor does it
say when it lets go, so each full garbage collection looks at who still owns the C++ half.
"""

import contextlib
import ctypes
import gc
import sys
import weakref
from typing import Any

from gnuradio import blocks, gr

_connected: dict[int, "Kept"] = {}
_OLDEST_GENERATION = 2


def _owners(handle: Any) -> int | None:
    """How many references there are to a bound C++ object; None if that cannot be told.

    pybind11 keeps the object's address, then its shared_ptr, after the Python object's header. The
    shared_ptr's control block has the count after its virtual table.
    """
    value, pointer, control = (ctypes.c_void_p * 3).from_address(id(handle) + object.__basicsize__)
    if not control or value != pointer:
        return None
    count = ctypes.c_int.from_address(control + ctypes.sizeof(ctypes.c_void_p)).value
    return count + sys.getrefcount(handle)


def _release(phase: str, info: dict[str, int]) -> None:
    if phase == "start" and info["generation"] == _OLDEST_GENERATION:
        for key in list(_connected):
            # Out first, so that another thread that connects it meanwhile has the last word.
            if (block := _connected.pop(key, None)) is not None and block._in_use():
                _connected[key] = block


gc.callbacks.append(_release)


def dismantle(native: Any, message_edges: list[tuple[Any, ...]]) -> None:
    """Undo a hierarchical block's connections: through a message port's, it owns itself."""
    for edge in message_edges:
        with contextlib.suppress(RuntimeError):  # the edge goes, but its port has no subscriber
            native.primitive_msg_disconnect(*edge)
    message_edges.clear()
    native.disconnect_all()


class Kept:
    """A block that outlives Python's names for it, while it is connected."""

    _idle_owners: int | None = None

    @property
    def _native(self: Any) -> Any:
        """The C++ object that a flowgraph connects."""
        return self.gateway

    def _in_use(self) -> bool:
        owners = _owners(self._native)
        return owners is None or self._idle_owners is None or owners > self._idle_owners

    def to_basic_block(self) -> Any:
        """What GNU Radio connects."""
        if self._idle_owners is None:
            self._idle_owners = _owners(self._native)
        _connected[id(self)] = self
        return self._native


class Hier(Kept, gr.hier_block2):
    """A hierarchical block that owns its Python parts, so that they are released with it."""

    def __init__(self, name: str, input_signature: Any, output_signature: Any) -> None:
        gr.hier_block2.__init__(self, name, input_signature, output_signature)
        self._parts: dict[int, Kept] = {}
        self._message_edges: list[tuple[Any, ...]] = []
        weakref.finalize(self, dismantle, self._impl, self._message_edges).atexit = False
        self._idle_owners = _owners(self._native)

    @property
    def _native(self) -> Any:
        return self._impl

    def _adopt(self, *points: Any) -> None:
        for point in points:
            block = point[0] if isinstance(point, tuple) else point
            if isinstance(block, Kept) and block is not self:
                self._parts[id(block)] = block
                _connected.pop(id(block), None)

    def connect(self, *points: Any) -> None:
        gr.hier_block2.connect(self, *points)
        self._adopt(*points)

    def msg_connect(self, source: Any, out_port: str, sink: Any, in_port: str) -> None:
        before = _owners(self._native)
        self._message_edges.append(
            (source.to_basic_block(), out_port, sink.to_basic_block(), in_port)
        )
        self.primitive_msg_connect(*self._message_edges[-1])
        self._adopt(source, sink)
        after = _owners(self._native)
        if self._idle_owners and before and after:
            self._idle_owners += after - before

    def expose(self, source: Any, port: int) -> None:
        """Make `source` this block's output `port`, which may then stay unconnected."""
        self.connect(source, (self, port))
        self.connect(source, blocks.null_sink(self.output_signature().sizeof_stream_item(port)))
