"""Runs a flowgraph for a command: to its end, for a time, or until it is interrupted."""

import signal
import threading
import time
from collections.abc import Callable
from typing import Any

from gnuradio import blocks, gr
from gnuradio.ambc import check, failed

_TICK_S = 0.1


def run(top: Any, seconds: float | None = None, tick: Callable[[], None] | None = None) -> bool:
    """Run `top`, calling `tick` ten times a second. Returns whether Ctrl-C or SIGTERM ended it.

    An error that stopped a block is raised here.
    """
    interrupted, finished = [], threading.Event()

    def wait() -> None:
        top.wait()
        finished.set()

    handlers = {
        number: signal.signal(number, lambda *_: interrupted.append(True))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        top.start()
        threading.Thread(target=wait, daemon=True).start()
        deadline = time.monotonic() + (float("inf") if seconds is None else seconds)
        try:
            while not finished.wait(_TICK_S):
                if interrupted or failed() or time.monotonic() >= deadline:
                    break
                if tick is not None:
                    tick()
        finally:
            top.stop()
            finished.wait()
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    check()
    return bool(interrupted)


def throttle(values: int, rate_hz: float) -> Any:
    """Holds a stream of vectors to a rate, in steps short enough to look smooth."""
    block = blocks.throttle(gr.sizeof_gr_complex * values, rate_hz)
    block.set_max_noutput_items(int(min(max(16, rate_hz / 50), 2**24)))
    return block
