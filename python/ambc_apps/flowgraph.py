"""Runs a flowgraph for a command: to its end, for a time, or until it is interrupted."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from ambc_apps import interrupts
from gnuradio import blocks, gr
from gnuradio.ambc import check, failed

_TICK_S = 0.1
_listening = threading.Lock()


def listen(reader: Any, listener: Callable[[Any], None]) -> None:
    """As `reader.listen`, but not once an interrupted run has left the reader behind."""

    def guarded(batch: Any) -> None:
        with _listening:
            listener(batch)

    reader.listen(guarded)


class Run:
    """A flowgraph that has been started."""

    def __init__(self) -> None:
        self.finished = threading.Event()
        self.interrupted = False
        """Whether Ctrl-C or SIGTERM has come."""
        self.deadline = math.inf

    @property
    def over(self) -> bool:
        """Whether it has finished, failed, been interrupted or had its time."""
        late = time.monotonic() >= self.deadline
        return self.finished.is_set() or self.interrupted or failed() or late


@contextlib.contextmanager
def running(top: Any, seconds: float | None = None) -> Iterator[Run]:
    """Start `top`, and stop it afterwards. An error that stopped a block is raised then."""
    state = Run()

    def wait() -> None:
        top.wait()
        state.finished.set()

    handlers = {
        number: signal.signal(number, lambda *_: setattr(state, "interrupted", True))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        top.start()
        state.deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        threading.Thread(target=wait, daemon=True).start()
        try:
            yield state
        finally:
            top.stop()
            while not (state.interrupted or state.finished.wait(_TICK_S)):
                pass
            if not state.finished.wait(interrupts.PATIENCE_S):
                interrupts.abandoned.set()
                _listening.acquire(timeout=_TICK_S)  # for good: the outputs are about to close
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    check()


def run(top: Any, seconds: float | None = None, tick: Callable[[], None] | None = None) -> bool:
    """Run `top`, calling `tick` ten times a second. Returns whether Ctrl-C or SIGTERM ended it."""
    with running(top, seconds) as state:
        while not (state.finished.wait(_TICK_S) or state.over):
            if tick is not None:
                tick()
    return state.interrupted


def throttle(values: int, rate_hz: float) -> Any:
    """Holds a stream of vectors to a rate, in steps short enough to look smooth."""
    block = blocks.throttle(gr.sizeof_gr_complex * values, rate_hz)
    block.set_max_noutput_items(int(min(max(16, rate_hz / 50), 2**24)))
    return block
