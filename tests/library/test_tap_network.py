"""The tap across a network: a host that loses power, and a host's name."""

import contextlib
import select
import socket
import threading
import time

import pytest
from support.tap import join

from ambc.tap import Publisher, Subscriber, subscriber


class Wire(contextlib.ExitStack):
    """Forwards a loopback port to a publisher. `cut` silences its connections, and closes none."""

    def __init__(self, publisher):
        super().__init__()
        self._listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.port, self._ending = self._listener.getsockname()[1], threading.Event()
        self.cut(publisher)
        thread = threading.Thread(target=self._forward)
        thread.start()
        self.callback(lambda: (self._ending.set(), thread.join()))

    def cut(self, publisher):
        """Later connections reach `publisher`."""
        self._target, self._peers = int(publisher.endpoint.rpartition(":")[2]), {}

    def _forward(self):
        with contextlib.ExitStack() as sockets:
            while not self._ending.is_set():
                peers = self._peers
                for ready in select.select([self._listener, *peers], [], [], 0.01)[0]:
                    if ready is self._listener:
                        near = sockets.enter_context(ready.accept()[0])
                        far = socket.create_connection(("127.0.0.1", self._target))
                        self._peers |= {near: sockets.enter_context(far), far: near}
                    elif ready in peers and peers is self._peers:
                        with contextlib.suppress(OSError):
                            if data := ready.recv(2**16):
                                peers[ready].sendall(data)
                                continue
                        del peers[peers.pop(ready)]


@pytest.fixture(autouse=True)
def quick_heartbeats(monkeypatch):
    monkeypatch.setattr(subscriber, "_HEARTBEAT_MS", 100)
    monkeypatch.setattr(subscriber, "_SILENCE_MS", 500)


def test_a_subscriber_follows_a_publisher_whose_host_lost_power():
    with Publisher(0) as old, Publisher(0) as new, Wire(old) as wire, Subscriber(wire.port) as tap:
        join(old, tap)
        wire.cut(new)
        join(new, tap)
        assert tap.receive(0.8) is None
        new.publish("packet", 7, b"back")
        assert tap.receive(10).array.tobytes() == b"back"


def test_a_subscriber_that_pauses_for_longer_than_a_heartbeat_misses_nothing():
    with Publisher(0) as publisher, Subscriber(publisher.endpoint) as tap:
        join(publisher, tap)
        for frame in range(1000):
            publisher.publish("packet", frame, bytes(20_000))
        time.sleep(1.2)
        assert [tap.receive(10).frame for _ in range(1000)] == [*range(1000)]


def test_a_publisher_binds_a_hosts_name_or_an_interfaces(monkeypatch):
    def look_up(name):
        if name != "reader.lab":
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return "127.0.0.2"

    monkeypatch.setattr(socket, "gethostbyname", look_up)
    for host, address in (("reader.lab", "127.0.0.2"), ("lo", "127.0.0.1")):
        with Publisher(f"tcp://{host}:0") as publisher:
            assert publisher.endpoint.startswith(f"tcp://{address}:")
    with pytest.raises(OSError, match=r"raeder\.lab: Name or service not known; give a name"):
        Publisher("tcp://raeder.lab:0")
