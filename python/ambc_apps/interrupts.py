"""Lets Ctrl-C end the process promptly, even while a thread is deep in a long calculation.

Nothing can interrupt a call of the kernel or of NumPy, which with a large format takes minutes. So
a command closes its outputs as usual, and the process then ends without waiting for such calls.
"""

import atexit
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

INTERRUPTED = 130
"""The exit status."""
PATIENCE_S = 1.0
"""How long a calculation may go on after Ctrl-C."""
_EXIT_S = 0.5  # for Python to join its threads, before it runs the exit handlers
_SLICES = 20
abandoned = threading.Event()
"""Set by a command that returns while threads of its own still calculate."""


def _leave(status: int) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)


def _watch_main_thread() -> None:
    """Python handles a signal only in the main thread, and only between two of its calls."""
    answered, (news, wakeup) = threading.Event(), os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup)
    signal.signal(signal.SIGURG, lambda *_: answered.set())  # which has no other use here

    def watch() -> None:
        while number := os.read(news, 1):
            if number[0] == signal.SIGINT:
                answered.clear()
                os.kill(os.getpid(), signal.SIGURG)
                # In slices, so that a third thread that holds the GIL uses up only one.
                if not any(answered.wait(PATIENCE_S / _SLICES) for _ in range(_SLICES)):
                    os._exit(INTERRUPTED)

    threading.Thread(target=watch, name="ambc-interrupts", daemon=True).start()


def run_promptly(command: Callable[[], int]) -> int:
    """Run the command that is this process's whole work, and return its exit status."""
    status = 0
    # Registered first, so it runs last. Python would next crash the threads that still work.
    atexit.register(lambda: _leave(status) if abandoned.is_set() else None)
    _watch_main_thread()
    status = command()
    if status == INTERRUPTED:  # a study's workers may be busy
        abandoned.set()
        timer = threading.Timer(_EXIT_S, _leave, [status])
        timer.daemon = True
        timer.start()
    return status
