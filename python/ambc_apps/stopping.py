"""Lets a command keep its work when it is told to end, or its terminal closes."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator

from ambc.common.text import printable

_SIGNALS = signal.SIGTERM, signal.SIGHUP


@contextlib.contextmanager
def like_ctrl_c() -> Iterator[None]:
    """In this block SIGTERM and SIGHUP raise KeyboardInterrupt, unless ignored as under nohup."""

    def interrupt(*_: object) -> None:
        # A terminal that closes sends SIGHUP twice, and the second would cut the saving short.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        raise KeyboardInterrupt

    with contextlib.ExitStack() as restore:
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) == signal.SIG_DFL:
                restore.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


def last_words(text: str) -> None:
    """Say what became of the work, if there is still a terminal to say it to."""
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)
