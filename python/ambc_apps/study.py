"""What `sweep` and `figures` share: where the work runs, and the display of its progress."""

import argparse
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

from ambc.studies import Progress

LOG_SECONDS = 10


def add_pool(parser: argparse.ArgumentParser) -> None:
    """Add --workers and --scheduler."""
    group = parser.add_argument_group("where it runs (the numbers are the same)")
    group.add_argument("--workers", type=int, metavar="N", help="threads (default: one a core)")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786"
    )


def printable(path: object) -> str:
    """A user's path, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(path))


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _status(now: Progress, seconds: float) -> str:
    text = f"{now.finished} of {now.points} points, {now.fraction:.0%}"
    if now.fraction == 1:
        return f"{text}, took {timedelta(seconds=round(seconds))}"
    if now.fraction == 0:
        return text
    left = min(seconds * (1 - now.fraction) / now.fraction, 1e12)
    return f"{text}, about {timedelta(seconds=round(left))} left"


@contextmanager
def show_progress(journal: Path) -> Iterator[Callable[[Progress], None]]:
    """A callback that draws a bar on a terminal, and writes a line now and then to a log."""
    # Dask logs a traceback for each fault that we then report in one line.
    for name in ("distributed.client", "distributed.batched", "distributed.core"):
        logging.getLogger(name).disabled = True
    console = Console(stderr=True)
    bar = Bar(BarColumn(), TextColumn("{task.description}"), console=console, transient=True)
    task = bar.add_task("", total=1)
    started, next_line = time.monotonic(), 2.0
    last: Progress | None = None

    def update(now: Progress) -> None:
        nonlocal last, next_line
        if last is None:
            if now.reused:
                _say(f"Continuing with {now.reused} points from {printable(journal)}.")
            if now.others:
                _say(
                    f"{printable(journal)} has {now.others} points of other settings or another "
                    "build of ambc. They stay there unused, but the tables and plots are replaced."
                )
            if console.is_terminal:
                bar.start()
        last, seconds = now, time.monotonic() - started
        if console.is_terminal:
            bar.update(task, completed=now.fraction, description=_status(now, seconds))
        elif seconds >= next_line and now.fraction < 1:
            _say(_status(now, seconds))
            next_line = seconds + LOG_SECONDS

    try:
        try:
            yield update
        finally:
            if console.is_terminal:
                bar.stop()
    except KeyboardInterrupt:
        if threading.current_thread() is threading.main_thread():
            # Exiting waits for the frames in hand; a second Ctrl-C should not.
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        if last is not None:
            _say(
                f"Stopped. The finished points are in {printable(journal)}; "
                "the same command continues."
            )
        raise
    if last is not None:
        _say(_status(last, time.monotonic() - started))
