"""Writing a file so that it appears whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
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


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str], mode: str = "w") -> Iterator[IO[Any]]:
    """Open `path` for writing, as UTF-8 text ("w") or bytes ("wb").

    The data goes to a temporary file beside the target, which replaces the target only when the
    block ends without an exception. A symbolic link is followed and an existing file keeps its
    permissions. Devices and pipes are written directly.
    """
    if mode not in ("w", "wb"):
        raise InputError(f"mode must be 'w' or 'wb', not {mode!r}")
    text: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if mode == "w" else {}
    if is_stream(path):
        # Appending keeps what a redirected standard output already holds.
        with errors_name(path), open(path, mode.replace("w", "a"), **text) as stream:
            yield stream
        return

    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".ambc-{secrets.token_hex(6)}.tmp")
    with errors_name(path, temporary, target):
        permissions = None
        if os.path.exists(target):
            os.close(os.open(target, os.O_WRONLY))  # Refuses a folder or a read-only file now.
            permissions = stat.S_IMODE(os.stat(target).st_mode)
        try:
            with open(temporary, mode.replace("w", "x"), **text) as stream:
                if permissions is not None:
                    os.chmod(temporary, permissions)
                yield stream
            os.replace(temporary, target)
        finally:
            with contextlib.suppress(OSError):
                os.unlink(temporary)
