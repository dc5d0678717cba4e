"""Fatal errors in blocks. An exception that escapes `work` would leave the flowgraph hanging."""

import atexit
import functools
import os
import sys
from collections.abc import Callable
from typing import Any

WORK_DONE = -1
_failures: list[Exception] = []


def keep(error: Exception) -> None:
    """Keep an error for `check`, unless it has one already."""
    if not _failures:
        _failures.append(error)


def fatal_on_error(work: Callable[..., int]) -> Callable[..., int]:
    """Make an exception in a work function end the stream, and be kept for `check`."""

    @functools.wraps(work)
    def guarded(block: Any, *args: Any) -> int:
        try:
            return work(block, *args)
        except Exception as error:
            keep(error)
            return WORK_DONE

    return guarded


def failed() -> bool:
    """Whether an error has stopped one of our blocks, so that `check` would raise."""
    return bool(_failures)


def first() -> Exception | None:
    """The error that `check` would raise."""
    return _failures[0] if _failures else None


def check() -> None:
    """Raise the first error that stopped one of our blocks since the last call, if any.

    A program that never calls this prints the error as it exits, with status 1.
    """
    if _failures:
        first = _failures[0]
        _failures.clear()
        raise first


@atexit.register
def _report_at_exit() -> None:
    if _failures:
        print(f"ambc: the flowgraph stopped: {_failures[0]!r}", file=sys.stderr, flush=True)
        sys.stdout.flush()
        os._exit(1)  # an exit handler has no other way to set the status
