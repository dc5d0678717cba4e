"""Declares each setting once: its type, unit, range, default and help.

A class of settings is a frozen dataclass whose fields come from `setting`, and whose
`__post_init__` calls `check_settings`. Flags and a sweep's axes are made from `declared`, and
Companion's parameters are tested against it.
"""

import dataclasses
import math
from dataclasses import MISSING, dataclass
from typing import Any

import numpy as np

from ambc.common import checks


@dataclass(frozen=True)
class Setting:
    """One setting's declaration."""

    kind: type
    """int, float, bool or str."""
    default: Any
    """`dataclasses.MISSING` if it must be given. With None, None is a valid value."""
    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    positive: bool = False
    choices: tuple[str, ...] = ()
    each: str = ""
    """If it may hold several values: what each is for, such as "tag"."""

    def check(self, name: str, value: Any) -> Any:
        """Return `value` in its plain type, or raise InputError with what would work."""
        if value is None and self.default is None:
            return None
        if self.each and isinstance(value, (tuple, list, np.ndarray)) and np.iterable(value):
            return tuple(self._check_one(name, one) for one in value)
        return self._check_one(name, value)

    def _check_one(self, name: str, value: Any) -> Any:
        if self.choices:
            return checks.choice(name, value, self.choices)
        if self.kind is bool:
            return checks.flag(name, value)
        if self.kind is str:
            return checks.line(name, value)
        if self.kind is int:
            return checks.integer(name, value, self.low, self.high)
        if self.positive:
            return checks.positive(name, value, self.high)
        return checks.number(name, value, self.low, self.high)


def setting(kind: type, default: Any, help: str, unit: str = "", **limits: Any) -> Any:
    """A dataclass field that carries its `Setting`."""
    declaration = Setting(kind, default, help, unit, **limits)
    return dataclasses.field(default=default, metadata={"setting": declaration})


def required(kind: type, help: str, unit: str = "", **limits: Any) -> Any:
    """The same for a setting without a default."""
    return setting(kind, MISSING, help, unit, **limits)


def like(settings: type, name: str) -> Any:
    """A field with the declaration that another class of settings gives `name`."""
    declaration = declared(settings)[name]
    return dataclasses.field(default=declaration.default, metadata={"setting": declaration})


def declared(settings: Any) -> dict[str, Setting]:
    """The declarations of a class of settings, or of an instance, by name."""
    fields = dataclasses.fields(settings)
    return {field.name: field.metadata["setting"] for field in fields if field.metadata}


def check_settings(settings: Any) -> None:
    """Check every declared field of a frozen dataclass, and store it in its plain type."""
    for name, declaration in declared(settings).items():
        object.__setattr__(settings, name, declaration.check(name, getattr(settings, name)))
