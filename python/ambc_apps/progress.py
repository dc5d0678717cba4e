"""What a command shows while it works: notes, and on a terminal a bar that goes at the end."""

import os
import sys
import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ambc.common.text import printable

_PERIOD_S = 0.2
_LONGEST_S = 1e12  # what a timedelta holds, roughly


def say(text: str) -> None:
    """Print a line for the user, on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def _shares_the_terminal() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


class Bar:
    """Use it in a `with`. What any thread prints meanwhile appears above the bar.

    `total` counts `unit`s, such as "frames". Without a total the bar shows only the count.
    """

    def __init__(self, total: float | None, unit: str = "") -> None:
        self._total, self._unit = total, unit
        self._bar: Progress | None = None

    def __enter__(self) -> "Bar":
        self._started = self._next_draw = time.monotonic()
        # Not Rich's own test, which FORCE_COLOR turns on in a pipe.
        if sys.stderr.isatty():
            self._bar = Progress(
                BarColumn(24),
                TextColumn("{task.description}", markup=False),
                console=Console(stderr=True, soft_wrap=True, markup=False, highlight=False),
                transient=True,
                auto_refresh=False,  # a thread of its own would disturb `ambc bench`
                # Rich sends what it redirects to standard error, which is wrong for a file.
                redirect_stdout=_shares_the_terminal(),
            )
            self._task = self._bar.add_task("", total=self._total)
            self._bar.start()
        return self

    def update(self, done: float, text: str = "") -> None:
        """Say how much of the total is done. `text` replaces the count."""
        if self._bar is None:
            return
        if self._total:
            done = min(done, self._total)
            text = text or f"{done:,.0f} of {self._total:,.0f} {self._unit}"
            text += f", {done / self._total:.0%}"
            if done:
                left_s = (time.monotonic() - self._started) * (self._total - done) / done
                text += f", {timedelta(seconds=round(min(left_s, _LONGEST_S)))} left"
        text = text or f"{done:,.0f} {self._unit}"
        self._bar.update(self._task, completed=done, description=text)
        if time.monotonic() >= self._next_draw:
            self._bar.refresh()
            self._next_draw = time.monotonic() + _PERIOD_S

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None
