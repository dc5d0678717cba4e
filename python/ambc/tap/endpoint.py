"""From what a user types to a ZeroMQ endpoint."""

import errno
import os
import re
import socket
import stat

from ambc.common.errors import InputError

_LOOPBACK = "127.0.0.1"
_TCP = re.compile(r"(?:tcp://)?(?:(\[[0-9a-f:.]+\]|[\w.-]*|\*):)?(\d{1,5}|\*)", re.ASCII | re.I)


def _is_stale(path: str) -> bool:
    """Whether a socket file is left from a program that has ended."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(path) in (errno.ECONNREFUSED, errno.ENOENT)


def _check_free(endpoint: str) -> None:
    """ZeroMQ deletes whatever is at an ipc:// path before it binds."""
    path = endpoint.removeprefix("ipc://")
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise InputError(f"the tap at {endpoint} would replace a file: choose another path")
    if not _is_stale(path):
        raise OSError(
            f"cannot open the tap at {endpoint}: Address already in use; choose another path"
        )


def _address(host: str) -> str:
    """ZeroMQ binds an address or an interface's name, but looks up no DNS name."""
    if host == "*" or host.startswith("[") or host in dict(socket.if_nameindex()).values():
        return host
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError) as error:
        raise OSError(
            f"cannot open the tap at {host}: {getattr(error, 'strerror', error)}; give a name, an "
            "address or an interface of this machine"
        ) from None


def resolve(endpoint: str | int, bind: bool) -> str:
    """The full endpoint. A missing host is the loopback address."""
    text = str(endpoint).strip()
    if re.fullmatch(r"ipc://.+", text) and text.isprintable():
        if bind:
            _check_free(text)
        return text
    match = _TCP.fullmatch(text)
    port = -1 if match is None else 0 if match[2] == "*" else int(match[2])
    if match is None or not (0 if bind else 1) <= port <= 65535:
        raise InputError(
            f"the tap's endpoint is {text!r}, but must be a port from 1 to 65535, "
            "tcp://HOST:PORT or ipc://PATH"
        )
    host = match[1] or _LOOPBACK
    if host == "localhost" or (not bind and host in ("*", "0.0.0.0")):
        host = _LOOPBACK
    return f"tcp://{_address(host) if bind else host}:{port or '*'}"
