"""The guard of every file that a command writes, and its --force."""

import argparse
import os
import re
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from ambc import InputError
from ambc.common.files import is_stream
from ambc.recording import check_output

PathLike = str | os.PathLike[str]
_HEAD_BYTES = 2**16


@dataclass(frozen=True)
class Kind:
    """A kind of output."""

    name: str
    recognises: Callable[[Path], bool]
    """Whether a file that is not empty is an earlier output of this kind."""
    verb: str = "replace"


def _starts(path: Path, pattern: bytes) -> bool:
    with open(path, "rb") as file:
        return re.match(pattern, file.read(_HEAD_BYTES)) is not None


def _is_schedule(path: Path) -> bool:
    header = rb"/\* The tags' schedule, written by `ambc schedule`"
    return _starts(path, header + rb"|version,tag,part,slot,slots,start_s,")


def _is_firmware(path: Path) -> bool:
    """Ours hold a mark in their flash. A line of Intel HEX has 9 characters before its bytes."""
    with open(path, "rb") as file:
        head, mark = file.read(_HEAD_BYTES), b"gr-ambc tag"
    if head.startswith(b"\x7fELF"):
        return mark in head
    digits = b"".join(line[9:-2] for line in head.split())
    return head.startswith(b":") and mark.hex().upper().encode() in digits


def _is_result(path: Path) -> bool:
    members = {"version.npy", "format.npy", "frame_index.npy", "theta.npy", "tag_symbols.npy"}
    try:
        with zipfile.ZipFile(path) as archive:
            return members <= set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
        return False


def _is_packet_log(path: Path) -> bool:
    return _starts(path, rb'\{"version": ?\d+,.*"frame":.*"payload_hex":')


def _is_table(path: Path) -> bool:
    return _starts(path, rb"(.*,mse_db,|figure,quantity,).*,format_version\n")


def _is_plot(path: Path) -> bool:
    """Ours name their creator. Those of 0.1.0 do not, and are known by the table beside them."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        file.seek(max(0, path.stat().st_size - _HEAD_BYTES))
        ends = head + file.read()
    if b"Software\0gr-ambc" in ends or b"/Creator (gr-ambc" in ends:
        return True
    at_300_dpi = b"Software\0Matplotlib" in ends and b"pHYs\0\0\x2e\x23" in ends
    undated = b"/Creator (Matplotlib" in ends and b"/CreationDate" not in ends
    tables = (path.with_suffix(suffix) for suffix in (".csv", ".CSV"))
    return (at_300_dpi or undated) and any(one.is_file() and _is_table(one) for one in tables)


SCHEDULE = Kind("a schedule", _is_schedule)
FIRMWARE = Kind("a firmware of `ambc firmware`", _is_firmware)
RESULT = Kind("a result of `ambc decode`", _is_result)
PACKET_LOG = Kind("a packet log", _is_packet_log, "append to")
TABLE = Kind("a study's table", _is_table)
PLOT = Kind("a study's plot", _is_plot)
SAVED_STREAM = Kind("", lambda path: False)
"""What `ambc tap` saved cannot be made again, so not even an earlier one gives way unasked."""


def add_force(parser: "argparse._ActionsContainer") -> None:
    """Add --force."""
    parser.add_argument(
        "--force", action="store_true", help="write to a file even if it holds something else"
    )


def guard(path: PathLike, kind: Kind, force: bool, protect: Iterable[PathLike] = ()) -> None:
    """Raise unless an output of this `kind` may be written to `path`. Call it before the work.

    A SigMF recording, and the command's inputs in `protect`, are refused even with `force`.
    """
    check_output(path, protect)
    if force or is_stream(path) or not os.path.isfile(path) or not os.path.getsize(path):
        return
    if not kind.recognises(Path(path)):
        what = f"is not {kind.name}" if kind.name else "is not empty"
        raise InputError(
            f"{os.fspath(path)} exists, and {what}: choose another name, or give --force to "
            f"{kind.verb} it"
        )
