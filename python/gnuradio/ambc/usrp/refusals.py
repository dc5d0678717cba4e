"""Says which setting a USRP would not take."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from ambc import InputError

_LOCK_TIMEOUT_S = 2.0


def one_line(error: Exception) -> str:
    return " ".join(str(error).split())


@contextlib.contextmanager
def naming(name: str, value: object) -> Iterator[None]:
    """Give UHD's errors the name of the setting that caused them."""
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"{name} is {value!r}, but UHD says: {one_line(error)}") from None


def offered(name: str, value: str, options: list[str]) -> str:
    """Return `value` if it is one of the USRP's `options`."""
    if value not in options:
        raise InputError(f"{name} is {value!r}, but this USRP has {', '.join(options) or 'none'}")
    return value


def locks(names: Callable[..., Any], read: Callable[..., Any], sensor: str, index: int) -> bool:
    """Wait for a board's or a channel's sensor, if it has that one."""
    deadline = time.monotonic() + _LOCK_TIMEOUT_S
    while sensor in names(index) and not read(sensor, index).to_bool():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True
