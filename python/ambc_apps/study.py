"""What `sweep` and `figures` share: where the work runs, its files, and its progress."""

import argparse
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ambc import InputError
from ambc.common.files import unfinished_name
from ambc.studies import Progress
from ambc_apps import overwrite, progress, stopping


def add_pool(parser: argparse.ArgumentParser) -> None:
    """Add --workers and --scheduler."""
    group = parser.add_argument_group("where it runs (the numbers are the same)")
    group.add_argument("--workers", type=int, metavar="N", help="threads (default: one a core)")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786"
    )


def guard(files: Sequence[Path], force: bool, protect: Sequence[str] = ()) -> None:
    """Refuse a study whose tables or plots would replace other files."""
    folder = files[0].parent
    if (promised := overwrite.promised_format(folder)) and not folder.is_dir():
        raise InputError(
            f"--out would make {folder} a folder of tables and plots, not a {promised} file: "
            f"name it {folder.with_suffix('')}"
        )
    for path in files:
        if path.exists():  # the study makes its folder itself
            kind = overwrite.TABLE if path.suffix.lower() == ".csv" else overwrite.PLOT
            overwrite.guard(path, kind, force, protect)


@contextmanager
def show_progress(journal: Path, table: Path | None = None) -> Iterator[Callable[[Progress], None]]:
    """A callback that draws the bar, and says what becomes of the stored points and the `table`."""
    unfinished = None if table is None else unfinished_name(table)
    # Dask logs a traceback for each fault that we then report in one line.
    for name in ("distributed.client", "distributed.batched", "distributed.core"):
        logging.getLogger(name).disabled = True
    bar = progress.Bar(1)
    last: Progress | None = None

    def update(now: Progress) -> None:
        nonlocal last
        if last is None:
            if now.reused:
                progress.say(f"Continuing with {now.reused} points from {journal}.")
            if now.others:
                progress.say(
                    f"{journal} has {now.others} points of other settings or another "
                    "build of ambc. They stay there unused, but the tables and plots are replaced."
                )
        last = now
        bar.update(now.fraction, f"{now.finished} of {now.points} points")

    try:
        with stopping.like_ctrl_c(), bar:
            yield update
    except BaseException as error:
        stopped = isinstance(error, KeyboardInterrupt)
        if last is not None and (stopped or last.finished):
            kept = f"{journal} and {unfinished}" if unfinished and unfinished.exists() else journal
            stopping.last_words(
                f"Stopped. The finished points are in {kept}; the same command continues. Earlier "
                "tables and plots stay until a run finishes."
            )
        raise
