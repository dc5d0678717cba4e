"""Checks of single settings, with errors that say what would work."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any, cast

from ambc.common.errors import InputError


def suggest(word: str, known: Collection[str]) -> str:
    """Return ``"; did you mean 'x'?"`` for the known word nearest to `word`, or nothing."""
    close = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """Return `value` if it is one of `known`."""
    if not isinstance(value, str) or value not in known:
        raise InputError(
            f"{name} is {value!r}, but must be one of {', '.join(known)}{suggest(value, known)}"
        )
    return value


def _within(name: str, value: float, low: float, high: float) -> None:
    if value < low:
        raise InputError(f"{name} is {value}, but must be at least {low}")
    if value > high:
        raise InputError(f"{name} is {value}, but the limit is {high}: lower {name}")


def integer(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} is {value!r}, but must be a whole number")
    _within(name, int(value), low, high)
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float if it is a finite number from `low` to `high`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not -1e308 < cast(float, value) < 1e308
    ):
        raise InputError(f"{name} is {value!r}, but must be a finite number")
    _within(name, float(value), low, high)
    return float(value)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """Return `value` as a float if it is a finite number above zero."""
    if number(name, value, high=high) <= 0:
        raise InputError(f"{name} is {value}, but must be above 0")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool if it is true, false, 1 or 0."""
    if isinstance(value, str) or value not in (True, False):
        raise InputError(f"{name} is {value!r}, but must be true or false")
    return bool(value)


def line(name: str, value: Any) -> str:
    """Return `value` if it is one line of text."""
    if not isinstance(value, str) or not value.isprintable():
        raise InputError(f"{name} is {value!r}, but must be one line of text")
    return value
