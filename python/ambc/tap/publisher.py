"""The sending side of the tap."""

import atexit
import errno
import threading
import weakref
from collections import deque
from typing import Any

import numpy as np
import zmq
import zmq.utils.garbage
from numpy.typing import ArrayLike

from ambc.common import checks, strict_json
from ambc.common.errors import InputError
from ambc.tap.endpoint import resolve
from ambc.tap.message import DTYPES, MAX_ARRAY_BYTES, MAX_HEADER_BYTES, TOPICS, VERSION

QUEUE_MESSAGES = 2048
QUEUE_BYTES = 2**26
_LARGE_BYTES = QUEUE_BYTES // QUEUE_MESSAGES
"""ZeroMQ bounds a queue by its count alone, so larger arrays are accounted for here."""
_FLUSH_MS = 100
_MORE, _LAST = int(zmq.DONTWAIT | zmq.SNDMORE), int(zmq.DONTWAIT)
_RESERVED = frozenset(("version", "seq", "dtype", "shape"))


_open: "weakref.WeakSet[Publisher]" = weakref.WeakSet()


# Registered after pyzmq's collector, so it runs before that stops. An array that ZeroMQ frees any
# later crashes the exiting process.
@atexit.register
def _close_all() -> None:
    for publisher in list(_open):
        publisher.close()


class Publisher:
    """A PUB socket that never waits: what a subscriber has no room for is dropped.

    `endpoint` is a port, "tcp://HOST:PORT" or "ipc://PATH". Without a host it binds 127.0.0.1,
    and port 0 or * picks a free port. Any thread may call any method.
    """

    endpoint: str
    """The endpoint that is bound."""

    def __init__(self, endpoint: str | int) -> None:
        address = resolve(endpoint, bind=True)
        self._lock = threading.Lock()
        self._seq = dict.fromkeys(TOPICS, 0)
        self._queued: deque[tuple[Any, int]] = deque()
        self._queued_bytes = 0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.linger = 0
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.maxmsgsize = 4096  # Only subscriptions come in.
        self._socket.ipv6 = address.startswith("tcp://[")
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            in_use = error.errno == errno.EADDRINUSE
            remedy = "choose another port" if in_use else "choose an address of this machine"
            if address.startswith("ipc://"):
                remedy = "choose a short path, in a folder that you may write to"
            raise OSError(
                f"cannot open the tap at {address}: {zmq.strerror(error.errno)}; {remedy}"
            ) from None
        _open.add(self)
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def publish(self, topic: str, frame: int | None, array: ArrayLike = (), **fields: Any) -> None:
        """Send `array`, in the topic's own type, with `fields` added to the header.

        The array is copied. A packet's payload may be `bytes`. After `close` nothing is sent.
        """
        dtype = DTYPES[checks.choice("topic", topic, TOPICS)]
        if not _RESERVED.isdisjoint(fields):
            raise InputError(f"the tap sets {', '.join(sorted(_RESERVED & set(fields)))} itself")
        if isinstance(array, bytes):
            array = np.frombuffer(array, np.uint8)
        values = np.asarray(array, dtype)
        if values.nbytes > MAX_ARRAY_BYTES:
            raise InputError(
                f"the array has {values.nbytes:,} bytes, but the limit is {MAX_ARRAY_BYTES:,}"
            )
        with self._lock:
            header = strict_json.dumps(
                {
                    "version": VERSION,
                    "seq": self._seq[topic],
                    "frame": None if frame is None else int(frame),
                    "dtype": dtype,
                    "shape": values.shape,
                    **fields,
                }
            ).encode()
            if len(header) > MAX_HEADER_BYTES:
                raise InputError(
                    f"the header has {len(header):,} bytes, but the limit is {MAX_HEADER_BYTES:,}"
                )
            self._seq[topic] += 1
            large = values.nbytes > _LARGE_BYTES
            if self._socket.closed or (large and not self._has_room(values.nbytes)):
                return
            body: bytes | zmq.Frame = values.tobytes()
            if large:
                body = zmq.Frame(body, track=True, copy=False)
                self._queued.append((body.tracker, values.nbytes))
                self._queued_bytes += values.nbytes
            self._socket.send(topic.encode(), _MORE)
            self._socket.send(header, _MORE)
            self._socket.send(body, _LAST, copy=not large)

    def _has_room(self, size: int) -> bool:
        """Whether a large array fits. An empty queue takes one of any size."""
        # Lets the socket notice subscribers that have gone, and free their queues.
        self._socket.getsockopt(zmq.EVENTS)
        # Each subscriber's queue drains in order, so the oldest arrays are freed first.
        while self._queued and self._queued[0][0].done:
            self._queued_bytes -= self._queued.popleft()[1]
        return not self._queued or self._queued_bytes + size <= QUEUE_BYTES

    def skip(self, topic: str, count: int) -> None:
        """Advance the topic's `seq` past `count` messages that were shed before they got here."""
        with self._lock:
            self._seq[checks.choice("topic", topic, TOPICS)] += checks.integer("count", count)

    def close(self) -> None:
        """Free the port, giving the last messages at most 0.1 s to leave."""
        with self._lock:
            if not self._socket.closed:
                self._socket.close(_FLUSH_MS)
                self._context.term()
                self._queued.clear()

    def __enter__(self) -> "Publisher":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
