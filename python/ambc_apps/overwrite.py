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
from ambc.recording import check_output, check_table, is_packet_log

PathLike = str | os.PathLike[str]
_HEAD_BYTES = 2**16
_FORMATS = (
    ".npz .npy .mat .h5 .hdf5 .nc .pkl .pickle .pt .parquet .feather .db .sqlite .csv .tsv .txt "
    ".log .md .tex .json .jsonl .ndjson .xml .yaml .yml .toml .xls .xlsx .ods .html .pdf .eps "
    ".png .jpg .jpeg .svg .wav .pcap .pcapng .zip .gz .xz .bz2 .zst .tar .tgz .py .grc .h .hex "
    ".elf .cf32 .fc32 .cfile .sc16 .cs16"
)
"""Extensions that promise a format. Any other, or none, suits every output."""


@dataclass(frozen=True)
class Kind:
    """A kind of output."""

    name: str
    recognises: Callable[[Path], bool]
    """Whether a file that is not empty is an earlier output of this kind."""
    extensions: tuple[str, ...]
    """Those of `_FORMATS` that are true of it, the usual one first."""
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


def _is_table(path: Path) -> bool:
    return _starts(path, rb"(.*,mse_db,|figure,quantity,).*,format_version\n")


def _is_plot(path: Path) -> bool:
    """Ours name their creator."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        file.seek(max(0, path.stat().st_size - _HEAD_BYTES))
        ends = head + file.read()
    marks = b"Software\0gr-ambc", b"/Creator (gr-ambc", b"<dc:title>gr-ambc</dc:title>"
    return any(mark in ends for mark in marks)


SCHEDULE = Kind("a schedule", _is_schedule, (".h", ".csv", ".txt"))
FIRMWARE = Kind("a firmware of `ambc firmware`", _is_firmware, (".hex", ".elf"))
RESULT = Kind("a result of `ambc decode`", _is_result, (".npz",))
PACKET_LOG = Kind(
    "a packet log", is_packet_log, (".jsonl", ".csv", ".ndjson", ".log", ".txt"), "append to"
)
TABLE = Kind("a study's table", _is_table, (".csv",))
PLOT = Kind("a plot of ambc's", _is_plot, (".png", ".pdf", ".svg"))
SAVED_STREAM = Kind("a saved stream", lambda path: False, (".log",))
"""What `ambc tap` saved cannot be made again, so not even an earlier one gives way unasked."""


def add_force(parser: "argparse._ActionsContainer") -> None:
    """Add --force."""
    parser.add_argument(
        "--force", action="store_true", help="write to a file even if it holds something else"
    )


def promised_format(path: PathLike) -> str | None:
    """The extension of `path`, if it is that of a known format."""
    extension = Path(path).suffix.lower()
    return extension if extension in _FORMATS.split() else None


def guard(path: PathLike, kind: Kind, force: bool, protect: Iterable[PathLike] = ()) -> None:
    """Raise unless an output of this `kind` may be written to `path`. Call it before the work.

    A SigMF recording, the command's inputs in `protect`, and a name that promises another format
    are refused even with `force`.
    """
    check_output(path, protect)
    if (promised := promised_format(path)) and promised not in kind.extensions:
        names = " or ".join(str(Path(path).with_suffix(end)) for end in kind.extensions[:2])
        raise InputError(f"{kind.name} is not a {promised} file: name it {names}")
    if kind is PACKET_LOG:
        check_table(path)
    if force or is_stream(path) or not os.path.isfile(path) or not os.path.getsize(path):
        return
    if not kind.recognises(Path(path)):
        what = "is not empty" if kind is SAVED_STREAM else f"is not {kind.name}"
        raise InputError(
            f"{os.fspath(path)} exists, and {what}: choose another name, or give --force to "
            f"{kind.verb} it"
        )
