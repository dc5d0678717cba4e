"""Writing files so that they appear whole or not at all."""

from __future__ import annotations

import contextlib
import itertools
import os
import secrets
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from ambc.common.errors import InputError

_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a device, a pipe or an open descriptor: something not to be replaced."""
    if os.path.abspath(path).startswith(_STREAMS):
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextlib.contextmanager
def errors_name(path: str | os.PathLike[str], *hidden: str) -> Iterator[None]:
    """Put `path` on system errors that name no file, or only one of the `hidden` ones."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and (error.filename is None or error.filename in hidden):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise


def write_all(file: IO[bytes], data: bytes | memoryview) -> None:
    """An unbuffered file may take only a part of what it is given."""
    unwritten = memoryview(data)
    while unwritten:
        unwritten = unwritten[file.write(unwritten) :]


def unfinished_name(path: str | os.PathLike[str]) -> Path:
    """A free name, such as result.unfinished.npz, for the work of a run that did not finish."""
    stem, extension = os.path.splitext(path)
    marks = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (Path(f"{stem}.unfinished{mark}{extension}") for mark in marks)
    return next(name for name in names if not os.path.lexists(name))


class _Replacements:
    """Temporary files, which replace their targets if the block ends without an exception."""

    def __init__(self) -> None:
        self._waiting: list[tuple[str | os.PathLike[str], str, str]] = []

    def __enter__(self) -> _Replacements:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                try:
                    self._replace()
                except KeyboardInterrupt:  # too late: some of the set may be new already
                    self._replace()
                    raise
        finally:
            for _path, temporary, _target in self._waiting:
                with contextlib.suppress(OSError):
                    os.unlink(temporary)

    def _replace(self) -> None:
        for path, temporary, target in self._waiting:
            if os.path.exists(temporary):
                with errors_name(path, temporary, target):
                    os.replace(temporary, target)

    @contextlib.contextmanager
    def open(self, path: str | os.PathLike[str], mode: str) -> Iterator[IO[Any]]:
        text: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if mode == "w" else {}
        if is_stream(path):
            # Appending keeps what a redirected standard output already holds.
            with errors_name(path), open(path, mode.replace("w", "a"), **text) as stream:
                yield stream
            return
        target = os.path.realpath(path)
        temporary = os.path.join(os.path.dirname(target), f".ambc-{secrets.token_hex(6)}.tmp")
        self._waiting.append((path, temporary, target))
        with errors_name(path, temporary, target):
            permissions = None
            if os.path.exists(target):
                os.close(os.open(target, os.O_WRONLY))  # Refuses a folder or a read-only file now.
                permissions = stat.S_IMODE(os.stat(target).st_mode)
            with open(temporary, mode.replace("w", "x"), **text) as stream:
                if permissions is not None:
                    os.chmod(temporary, permissions)
                yield stream


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str], mode: str = "w") -> Iterator[IO[Any]]:
    """Open `path` for writing, as UTF-8 text ("w") or bytes ("wb").

    The data goes to a temporary file beside the target, which replaces the target only when the
    block ends without an exception. A symbolic link is followed and an existing file keeps its
    permissions. Devices and pipes are written directly.
    """
    if mode not in ("w", "wb"):
        raise InputError(f"mode must be 'w' or 'wb', not {mode!r}")
    with _Replacements() as files, files.open(path, mode) as stream:
        yield stream


def write_together(contents: Mapping[Path, bytes] | Mapping[str, bytes]) -> None:
    """Write each file as `atomic_write` does, but replace none until all are written."""
    with _Replacements() as files:
        for path, content in contents.items():
            with files.open(path, "wb") as stream:
                stream.write(content)
