"""Fatal errors in blocks. An exception that escapes `work` would leave the flowgraph hanging."""

import atexit
import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Any

WORK_DONE = -1
_failures: list[BaseException] = []


def keep(error: BaseException) -> None:
    """Keep an error for `check`, unless it has one already."""
    if not _failures:
        _failures.append(error)


def fatal_on_error(work: Callable[..., int]) -> Callable[..., int]:
    """Make an exception in a work function end the stream, and be kept for `check`."""

    @functools.wraps(work)
    def guarded(block: Any, *args: Any) -> int:
        try:
            return work(block, *args)
        except BaseException as error:  # a listener may call sys.exit()
            keep(error)
            return WORK_DONE

    return guarded


def failed() -> bool:
    """Whether an error has stopped one of our blocks, so that `check` would raise."""
    return bool(_failures)


def first() -> BaseException | None:
    """The error that `check` would raise."""
    return _failures[0] if _failures else None


def check() -> None:
    """Raise the first error that stopped one of our blocks since the last call, if any.

    That may be a listener's SystemExit. A program that never calls this prints the error as it
    exits, with status 1, or takes the status that the listener asked for.
    """
    if _failures:
        first = _failures[0]
        _failures.clear()
        raise first


@atexit.register
def _report_at_exit() -> None:
    if not _failures:
        return
    error, status = _failures[0], 1
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        status = error.code or 0
    elif isinstance(error, KeyboardInterrupt):
        status = 130
    else:
        print(f"ambc: the flowgraph stopped: {error!r}", file=sys.stderr)
    if status:
        # GNU Radio's run() raises nothing, and an exit handler cannot set the status. The C library
        # sets it after Python has finished, so the program's own handlers run and its files close.
        libc = ctypes.CDLL(None)
        libc["__cxa_atexit"](libc["_exit"], ctypes.c_void_p(status), None)
