"""Lets any of a Python block's outputs stay unconnected.

GNU Radio wants a block's outputs connected from the first up, and as many after `unlock()` as
before. So the flowgraph gets a hierarchical block, in which each output also has a null sink.
"""

import contextlib
from typing import Any

import pmt

from gnuradio import blocks, gr
from gnuradio.ambc.runtime.lifetime import Kept, dismantle
from gnuradio.ambc.runtime.messages import SYSTEM_PORT, port_names


class _Shell(gr.hier_block2_pb):
    """Has the ports of the C++ block `inner`."""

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
        self._message_edges = []
        for name in port_names(inner.message_ports_in()):
            if not pmt.eq(name, SYSTEM_PORT):
                self.primitive_message_port_register_hier_in(name)
                self._message_edges.append((self, name, inner, name))
        for name in port_names(inner.message_ports_out()):
            self.primitive_message_port_register_hier_out(name)
            self._message_edges.append((inner, name, self, name))
        for edge in self._message_edges:
            self.primitive_msg_connect(*edge)

    def forget_parent(self) -> None:
        """Unlike a plain block, a hierarchical one refuses a second flowgraph while it has one.

        GNU Radio counts a parent down at each end of any disconnection, even of no connection.
        """
        with contextlib.suppress(ValueError):
            nobody = gr.io_signature(0, 0, 0)
            scratch, other = (gr.hier_block2_pb("scratch", nobody, nobody) for _ in range(2))
            scratch.primitive_disconnect(self, 0, other, 0)

    def __del__(self) -> None:
        dismantle(self, self._message_edges)


class OpenOutputs(Kept):
    """For a block that users connect themselves. `Hier.expose` does this for a block's part."""

    _shell: _Shell | None = None

    @property
    def _native(self: Any) -> Any:
        if self._shell is None:  # only now are all its message ports known
            self._shell = _Shell(self.gateway)
        return self._shell

    def to_basic_block(self) -> Any:
        for _ in range(2):  # one call may connect both an input and an output
            self._native.forget_parent()
        return super().to_basic_block()
