"""Turns UHD's errors into ours: which setting a USRP would not take, or that it has failed."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from ambc import InputError
from ambc.common.errors import RunError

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


@contextlib.contextmanager
def failing(when: str) -> Iterator[None]:
    """Blame UHD's other errors on the radio, which any call may find unplugged."""
    try:
        yield
    except RunError:
        raise
    except RuntimeError as error:
        raise RunError(
            f"the USRP failed {when}; check its cable and its power. UHD says: {one_line(error)}"
        ) from None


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
