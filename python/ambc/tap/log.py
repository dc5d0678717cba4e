"""A saved stream: a line with the version, then each message's three lengths and three parts."""

import errno
import os
import re
import struct
import warnings
from collections.abc import Iterator

from ambc.common import strict_json
from ambc.common.errors import InputError
from ambc.common.files import errors_name, is_stream, write_all
from ambc.tap.message import MAX_ARRAY_BYTES, MAX_HEADER_BYTES, Message, Parser

LOG_VERSION = 1
_LENGTHS = struct.Struct("<III")
_MAX_LENGTHS = (64, MAX_HEADER_BYTES, MAX_ARRAY_BYTES)


class LogWriter:
    """Saves messages as they come, so that the file opens wherever it is cut off."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not is_stream(path) and os.path.isfile(path) and os.path.getsize(path):
            text = "A saved stream never replaces a file; choose another name"
            raise FileExistsError(errno.EEXIST, text, os.fspath(path))
        self._path = path
        self._file = open(path, "ab", buffering=0)  # noqa: SIM115
        self._write(b"ambc-tap %d\n" % LOG_VERSION)

    def _write(self, data: bytes) -> None:
        with errors_name(self._path):
            write_all(self._file, data)

    def write(self, message: Message) -> None:
        """Append a message."""
        header = strict_json.dumps(message.header).encode()
        parts = (message.topic.encode(), header, message.array.tobytes())
        self._write(b"".join((_LENGTHS.pack(*map(len, parts)), *parts)))

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def __enter__(self) -> "LogWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read_log(path: str | os.PathLike[str]) -> Iterator[Message]:
    """Yield the messages that `ambc tap --out` saved, with a warning if the last is cut off."""
    parser = Parser(os.fspath(path))
    with open(path, "rb") as file:
        match = re.fullmatch(rb"ambc-tap (\d+)\n", file.readline(32))
        if match is None:
            raise InputError(f"{path} was not written by `ambc tap --out`")
        if int(match[1]) != LOG_VERSION:
            raise InputError(
                f"{path} has version {int(match[1])}, but this gr-ambc reads {LOG_VERSION}: "
                "upgrade gr-ambc"
            )
        while prefix := file.read(_LENGTHS.size):
            if len(prefix) == _LENGTHS.size:
                lengths = _LENGTHS.unpack(prefix)
                if any(length > most for length, most in zip(lengths, _MAX_LENGTHS, strict=True)):
                    raise InputError(f"{path} is damaged: a message claims {sum(lengths):,} bytes")
                parts = [file.read(length) for length in lengths]
                if tuple(map(len, parts)) == lengths:
                    yield parser.parse(parts)
                    continue
            warnings.warn(f"{path} is cut off; its last message is left out", stacklevel=2)
            return
