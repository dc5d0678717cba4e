"""Keeps outputs off recordings, and off a command's own inputs."""

import errno
import os
from collections.abc import Iterable

from ambc.common.errors import InputError
from ambc.common.files import is_stream
from ambc.recording.signal import PathLike, describing
from ambc.recording.storage import ARCHIVES, COLLECTION, DATA, META


def _same_file(one: PathLike, other: PathLike) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def check_output(path: PathLike, protect: Iterable[PathLike] = ()) -> None:
    """Refuse an output that is one of `protect`, is part of a SigMF recording, or cannot exist.

    Symbolic and hard links to a protected file are refused too.
    """
    for other in protect:
        if _same_file(path, other):
            raise InputError(f"the output {path} would overwrite {other}: choose another name")
    if is_stream(path):
        return
    real = os.path.realpath(path)
    if os.path.isdir(real) or os.fspath(path).endswith(os.sep):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    suffixes = (META, DATA, COLLECTION, *ARCHIVES)
    named = any(os.fspath(name).lower().endswith(suffixes) for name in (path, real))
    if named or (os.path.isfile(real) and describing(real)):
        raise InputError(f"the output {path} names a SigMF recording: choose another name")
    folder = os.path.dirname(real)
    if not os.path.isdir(folder):
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist", os.fspath(path))
    if not all(os.access(name, os.W_OK) for name in (folder, real) if os.path.exists(name)):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
