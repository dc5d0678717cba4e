"""The receiving side of the tap."""

import contextlib
import math
import time
from collections.abc import Iterable, Iterator

import zmq
from zmq.utils.monitor import recv_monitor_message

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.tap.endpoint import resolve
from ambc.tap.message import MAX_ARRAY_BYTES, TOPICS, Message, Parser

_QUEUE_MESSAGES = 16  # Few, as they may be large: the backlog waits at the publisher.
_POLL_S = 0.1
_RETRY_S = 0.5
_HEARTBEAT_MS, _SILENCE_MS = 1000, 3000
"""A publisher that answers nothing for the second of these is gone."""


class _Connection:
    """A SUB socket, and the news of its disconnections."""

    def __init__(self, context: zmq.Context, endpoint: str, **options: int) -> None:
        self.socket, self._endpoint = context.socket(zmq.SUB), endpoint
        self.socket.ipv6 = endpoint.startswith("tcp://[")
        # The system's own attempts to reach a host that is down come up to a minute apart.
        self.socket.connect_timeout = self.socket.handshake_ivl = _SILENCE_MS
        for name, value in options.items():
            setattr(self.socket, name, value)
        self.dropped_at = math.inf
        """When it was disconnected, if ZeroMQ has not tried again since."""
        self._monitor, events = context.socket(zmq.PAIR), f"inproc://events{id(self)}"
        self._monitor.rcvhwm = 0  # A full monitor would block ZeroMQ's own thread.
        self.socket.monitor(events, zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED)
        self._monitor.connect(events)

    def count_drops(self) -> int:
        """The disconnections since the last call."""
        drops = 0
        while self._monitor.poll(0):
            dropped = recv_monitor_message(self._monitor)["event"] == zmq.EVENT_DISCONNECTED
            self.dropped_at = time.monotonic() if dropped else math.inf
            drops += dropped
        return drops

    def connect(self) -> None:
        """Make the connection anew."""
        self.dropped_at = math.inf
        with contextlib.suppress(zmq.ZMQError):
            self.socket.disconnect(self._endpoint)
        self.socket.connect(self._endpoint)


class Subscriber:
    """Receives from a tap, which may start later, start again or lose power.

    Use it from one thread. Iterating waits for each message without end. A malformed message raises
    InputError, and the subscriber still works afterwards.
    """

    endpoint: str

    def __init__(self, endpoint: str | int, topics: str | Iterable[str] = TOPICS) -> None:
        self.endpoint = resolve(endpoint, bind=False)
        names = [topics] if isinstance(topics, str) else list(topics)
        if not [checks.choice("topic", name, TOPICS) for name in names]:
            raise InputError(f"topics is empty, but must hold some of {', '.join(TOPICS)}")
        self._parser = Parser(self.endpoint)
        self._context = zmq.Context()
        self._context.linger = 0
        self._data = _Connection(
            self._context, self.endpoint, rcvhwm=_QUEUE_MESSAGES, maxmsgsize=MAX_ARRAY_BYTES
        )
        # A host that loses power closes nothing, so only heartbeats show it. They have a connection
        # of their own: behind a slow subscriber's backlog they would time out, and lose it.
        self._pulse = _Connection(
            self._context,
            self.endpoint,
            heartbeat_ivl=_HEARTBEAT_MS,
            heartbeat_timeout=_SILENCE_MS,
            rcvhwm=1,
            maxmsgsize=MAX_ARRAY_BYTES,
        )
        self._socket = self._data.socket
        for name in names:
            self._socket.subscribe(name.encode())
        try:
            self._data.connect()
            self._pulse.connect()
        except zmq.ZMQError as error:
            self.close()
            raise OSError(
                f"cannot connect to the tap at {self.endpoint}: {zmq.strerror(error.errno)}"
            ) from None

    def _check_connection(self) -> None:
        """Call only when no message waits, since a new connection drops those."""
        if self._pulse.count_drops() > self._data.count_drops():
            self._data.connect()
        # After an oversized message, ZeroMQ hangs up without a word and never tries again.
        if time.monotonic() - self._data.dropped_at > _RETRY_S:
            self._data.connect()
            self._pulse.connect()
            raise InputError(
                f"{self.endpoint} is not a tap, or sent a message over the limit of "
                f"{MAX_ARRAY_BYTES:,} bytes"
            )

    def _ready(self) -> bool:
        """A cheaper test than `poll`, for when messages come fast."""
        return bool(self._socket.getsockopt(zmq.EVENTS))

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """The next message, or None if none comes within `timeout_s`."""
        if self._socket.closed:
            raise RuntimeError(f"the subscriber to {self.endpoint} is closed")
        wait_s = math.inf if timeout_s is None else checks.number("timeout_s", timeout_s, 0)
        deadline = time.monotonic() + wait_s
        while not (self._ready() or self._socket.poll(math.ceil(1000 * min(wait_s, _POLL_S)))):
            self._check_connection()
            if (wait_s := deadline - time.monotonic()) <= 0:
                return None
        return self._parser.parse(self._socket.recv_multipart())

    def __iter__(self) -> Iterator[Message]:
        return self

    def __next__(self) -> Message:
        message = self.receive()
        assert message is not None
        return message

    def close(self) -> None:
        """Disconnect. Calling it again does nothing."""
        if not self._socket.closed:
            for connection in (self._data, self._pulse):
                connection.socket.monitor(None, 0)
            self._context.destroy(linger=0)

    def __enter__(self) -> "Subscriber":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
