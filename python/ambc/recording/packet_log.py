"""The packet log: a line for each packet, as JSON or, in a file named .csv, as a table's row.

Several programs may append to one log. Each holds a lock on the file while it writes.
"""

import contextlib
import csv
import dataclasses
import fcntl
import io
import json
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ambc.common import strict_json
from ambc.common.errors import InputError
from ambc.common.files import errors_name, is_stream
from ambc.common.text import payload_text
from ambc.frame.packets import Packet
from ambc.recording.signal import PathLike

LOG_VERSION = 1
COLUMNS = (
    "version",
    *(field.name for field in dataclasses.fields(Packet) if field.name != "payload"),
    "text",
    "payload_hex",
)
_TELLING = {"tag", "payload_hex"}
"""A line with these names is a packet log's, whatever their order and whatever else it has."""
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
"""A spreadsheet computes a cell that begins with one of the first four, unless the last leads."""
_HEAD_BYTES = 2**16


def _is_table(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".csv"


def _first_line(path: PathLike) -> str:
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        return file.read(_HEAD_BYTES).lstrip().partition("\n")[0]


def _header(path: PathLike) -> list[str]:
    return [
        name.strip().lower() for name in next(csv.reader([_first_line(path).replace("\0", "")]))
    ]


def is_packet_log(path: PathLike) -> bool:
    """Whether the file is a packet log, in the form that its name says."""
    if _is_table(path):
        return set(_header(path)) >= _TELLING
    try:
        first = json.loads(_first_line(path))
    except (ValueError, RecursionError):
        return False
    return isinstance(first, dict) and first.keys() >= _TELLING


def check_table(path: PathLike) -> None:
    """Refuse a .csv file in which rows of packets would stand under no header of theirs."""
    if _is_table(path) and os.path.isfile(path) and _header(path) and not is_packet_log(path):
        why = "does not begin with a packet log's header, separated by commas"
        if _first_line(path).startswith("{"):
            why = "holds JSON Lines, for which the ending is .jsonl"
        raise InputError(f"{os.fspath(path)} {why}: rename it, or choose another name")


def _fields(packet: Packet) -> dict[str, Any]:
    payload = {"text": payload_text(packet.payload), "payload_hex": packet.payload.hex()}
    return {"version": LOG_VERSION, **packet.fields(), **payload}


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(_FORMULA_STARTS) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


class PacketLog:
    """Appends packets to `path`. A write that fails takes back its own bytes, and no others."""

    columns: Sequence[str] | None = None
    """Of a table: those of the header that it has, in that order."""

    def __init__(self, path: PathLike) -> None:
        check_table(path)
        self._path, self._stream = path, is_stream(path)
        self._file = open(path, "ab" if self._stream else "a+b", buffering=0)  # noqa: SIM115
        try:
            if _is_table(path):
                with self._lock():
                    found = [] if self._stream else _header(path)
                    self.columns = found or COLUMNS
                    if not found:
                        self._append(",".join(COLUMNS) + "\n")
        except BaseException:
            self.close()
            raise

    @property
    def left_out(self) -> list[str]:
        """The fields that the table's header lacks, and which are therefore not written."""
        return [name for name in COLUMNS if name not in (self.columns or COLUMNS)]

    def write(self, packets: Sequence[Packet]) -> None:
        """Append all of `packets`, or none."""
        lines = io.StringIO()
        table = csv.writer(lines, lineterminator="\n")
        for fields in map(_fields, packets):
            if self.columns is None:
                lines.write(strict_json.dumps(fields) + "\n")
            else:
                table.writerow([_cell(fields.get(name)) for name in self.columns])
        if packets:
            with self._lock():
                self._append(lines.getvalue())

    @contextlib.contextmanager
    def _lock(self) -> Iterator[None]:
        with contextlib.suppress(OSError):  # Some cluster file systems have no locks.
            fcntl.flock(self._file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_UN)

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _append(self, lines: str) -> None:
        data, written = lines.encode(), 0
        start = 0 if self._stream else self._size()
        if start and os.pread(self._file.fileno(), 1, start - 1) != b"\n":
            data = b"\n" + data
        with errors_name(self._path):
            try:
                while written < len(data):
                    written += self._file.write(data[written:])
            except OSError:
                # A file that has grown by more holds lines of a program that takes no lock.
                if not self._stream and written and self._size() == start + written:
                    with contextlib.suppress(OSError):
                        self._file.truncate(start)
                raise

    def close(self) -> None:
        """Close the file."""
        self._file.close()
