"""Hierarchical blocks that can be released, and whose outputs may stay unconnected.

GNU Radio wants a block's outputs connected from the first up, and as many after `unlock()` as
before. So each output also has a null sink, inside a hierarchical block.
"""

import contextlib
import functools
import weakref
from typing import Any

import pmt

from gnuradio import blocks, gr
from gnuradio.ambc.runtime.messages import SYSTEM_PORT, port_names


def _dismantle(native: Any, message_edges: list[tuple[Any, ...]]) -> None:
    """Undo a hierarchical block's connections: through a message port's, it owns itself."""
    for edge in message_edges:
        with contextlib.suppress(RuntimeError):  # the edge goes, but its port has no subscriber
            native.primitive_msg_disconnect(*edge)
    message_edges.clear()
    native.disconnect_all()


class Hier(gr.hier_block2):
    """A hierarchical block whose parts are released with it."""

    def __init__(self, name: str, input_signature: Any, output_signature: Any) -> None:
        gr.hier_block2.__init__(self, name, input_signature, output_signature)
        self._message_edges: list[tuple[Any, ...]] = []
        weakref.finalize(self, _dismantle, self._impl, self._message_edges).atexit = False

    def msg_connect(self, source: Any, out_port: str, sink: Any, in_port: str) -> None:
        super().msg_connect(source, out_port, sink, in_port)
        edge = source.to_basic_block(), out_port, sink.to_basic_block(), in_port
        self._message_edges.append(edge)

    def expose(self, source: Any, port: int) -> None:
        """Make `source` this block's output `port`, which may then stay unconnected."""
        self.connect(source, (self, port))
        self.connect(source, blocks.null_sink(self.output_signature().sizeof_stream_item(port)))


class _Shell(gr.hier_block2_pb):
    """Has the ports of the C++ block `inner`, and takes the messages that are posted to it."""

    def __init__(self, inner: Any) -> None:
        inputs, outputs = inner.input_signature(), inner.output_signature()
        super().__init__(inner.name(), inputs, outputs)
        self._post, self.post, self.insert_tail = inner._post, inner.post, inner.insert_tail
        for port in range(inputs.max_streams()):
            self.primitive_connect(self, port, inner, port)
        for port in range(outputs.max_streams()):
            self.primitive_connect(inner, port, self, port)
            sink = blocks.null_sink(outputs.sizeof_stream_item(port))
            self.primitive_connect(inner, port, sink, 0)
        self.message_edges = []
        for name in port_names(inner.message_ports_in()):
            if not pmt.eq(name, SYSTEM_PORT):
                self.primitive_message_port_register_hier_in(name)
                self.message_edges.append((self, name, inner, name))
        for name in port_names(inner.message_ports_out()):
            self.primitive_message_port_register_hier_out(name)
            self.message_edges.append((inner, name, self, name))
        for edge in self.message_edges:
            self.primitive_msg_connect(*edge)


class OpenOutputs:
    """For a Python block that users connect themselves. `Hier.expose` does this for a part."""

    @functools.cached_property
    def _shell(self: Any) -> _Shell:
        """Made when first connected, since only then are all its message ports known."""
        shell = _Shell(self.gateway)
        weakref.finalize(self, _dismantle, shell, shell.message_edges).atexit = False
        return shell

    def to_basic_block(self) -> Any:
        """What GNU Radio connects."""
        return self._shell
