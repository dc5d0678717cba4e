"""Passes a reader's messages on to the ZeroMQ tap."""

import gc
import weakref
from typing import Any

import pmt

from ambc.common import checks
from gnuradio import gr
from gnuradio.ambc.runtime import failure
from gnuradio.ambc.runtime.messages import from_dict, from_pdu
from gnuradio.ambc.runtime.restarts import Restartable

_TOPICS = {"channel": "channel", "symbols": "symbols", "packets": "packet", "status": "status"}
_MOST_WAITING = 4096
_MOST_WAITING_BYTES = 2**24


class tap(Restartable, gr.basic_block):
    """Publishes a reader's `channel`, `symbols`, `packets` and `status` messages over ZeroMQ.

    It never holds the reader up. If it falls behind it sheds messages, and `seq` shows that.

    Args:
        endpoint: A port, which binds 127.0.0.1, or a ZeroMQ endpoint. It is not authenticated.
        every: Publish `channel` and `symbols` only for every Nth frame.
    """

    def __init__(self, endpoint: str | int = 5555, every: int = 1) -> None:
        super().__init__("ambc_tap", None, None)
        self._every = checks.integer("every", every, 1)
        self._open(endpoint)
        self.endpoint = self._publisher.endpoint
        """The endpoint that is bound."""
        self._ports = {name: pmt.intern(name) for name in _TOPICS}
        self._most_waiting = dict.fromkeys(_TOPICS, _MOST_WAITING)
        for name, port in self._ports.items():
            self.message_port_register_in(port)
            self.set_msg_handler(port, getattr(self, f"_on_{name}"))

    def _open(self, endpoint: str | int) -> None:
        from ambc.tap import Publisher

        try:
            self._publisher = Publisher(endpoint)
        except OSError:
            gc.collect()  # a tap that nothing uses may still have the port
            self._publisher = Publisher(endpoint)
        self._close = weakref.finalize(self, self._publisher.close)

    # GNU Radio finds a handler by its name, and does not tell it the port.
    def _on_channel(self, message: Any) -> None:
        self._handle("channel", message)

    def _on_symbols(self, message: Any) -> None:
        self._handle("symbols", message)

    def _on_packets(self, message: Any) -> None:
        self._handle("packets", message)

    def _on_status(self, message: Any) -> None:
        self._handle("status", message)

    def _handle(self, name: str, message: Any) -> None:
        self._forward(name, message)
        self._drain()

    def _drain(self) -> None:
        """Serve every port in turn: the scheduler would let a busy one starve the rest."""
        for name, port in self._ports.items():
            waiting = self.gateway.nmsgs(port)
            shed = max(0, waiting - self._most_waiting[name])
            for _ in range(shed):
                self.gateway.delete_head_nowait(port)
            if shed:
                self._publisher.skip(_TOPICS[name], shed)
            for _ in range(min(waiting - shed, 64)):
                self._forward(name, self.gateway.delete_head_nowait(port))

    def _forward(self, name: str, message: Any) -> None:
        try:
            if name == "status":
                fields = from_dict(message)
                self._publisher.publish("status", fields.pop("frame", None), **fields)
                return
            fields, values = from_pdu(message)
            self._most_waiting[name] = min(
                _MOST_WAITING, 1 + _MOST_WAITING_BYTES // (1 + values.nbytes)
            )
            frame = fields.pop("frame", None)
            if name == "packets" or not frame or frame % self._every == 0:
                values = values.reshape(fields.pop("rows"), -1) if "rows" in fields else values
                self._publisher.publish(_TOPICS[name], frame, values, **fields)
        except (ValueError, TypeError, RuntimeError) as error:
            self.logger.error(f"a message on the tap's {name} port was not published: {error}")

    def start(self) -> bool:
        if not self._close.alive:  # the flowgraph is run again, or was locked and unlocked
            try:
                self._open(self.endpoint)
            except OSError as error:  # raised here, it would leave `start` hanging
                self.logger.error(str(error))
                failure.keep(error)
        return super().start()

    def stop(self) -> bool:
        while any(self.gateway.nmsgs(port) for port in self._ports.values()):
            self._drain()
        self._close()
        return super().stop()
