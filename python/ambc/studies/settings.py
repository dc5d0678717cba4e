"""A sweep's settings, from keywords or a TOML file, and the grid of points that they span."""

import codecs
import itertools
import math
import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import fields
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.estimation.result import METHODS
from ambc.frame.format import FrameFormat
from ambc.simulation.scenario import PER_TAG, Scenario
from ambc.studies.point import Effort, Link, Point, Receiver

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_POINTS = 100_000
_MAX_FILE_BYTES = 2**20
_FORMAT, _SCENARIO, _RECEIVER, EFFORT = (
    tuple(field.name for field in fields(kind))
    for kind in (FrameFormat, Scenario, Receiver, Effort)
)
VARIABLE = (*_FORMAT, *_SCENARIO, *_RECEIVER, "seed")
"""The settings that may have several values."""
COMPOUND = (*PER_TAG, "block_len")
"""The settings of which one value may be several numbers."""
_KNOWN = (*VARIABLE, *EFFORT, "x")


def _check_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in _KNOWN:
            longer = [known for known in _KNOWN if known.startswith(f"{name}_")]
            hint = f"; did you mean {longer[0]!r}?" if longer else checks.suggest(name, _KNOWN)
            raise InputError(f"unknown setting {name!r}{hint or '; see `ambc sweep --help`'}")


def _too_many(what: str) -> InputError:
    return InputError(f"{what}, but the limit is {MAX_POINTS:,} points: use fewer values")


def _range(name: str, text: str) -> list[int | float]:
    """start:stop:step with the stop included. Decimal steps such as 0.1 land on it exactly."""
    try:
        parts = [Decimal(part) for part in text.split(":")]
        start, stop, step = parts if len(parts) != 2 else (*parts, Decimal(1))
        steps = (stop - start) / step
        if not all(math.isfinite(part) for part in parts) or steps < 0:
            raise ValueError
    except (ValueError, ArithmeticError):
        raise InputError(
            f"{name} is {text!r}, but a range is start:stop:step, with a step that leads from "
            "start to stop, such as -10:20:5"
        ) from None
    if steps >= MAX_POINTS:
        raise _too_many(f"{name} is {text!r}, a range of {float(steps) + 1:.6g} values")
    values = [start + n * step for n in range(int(steps) + 1)]
    return [int(v) if v == v.to_integral_value() else float(v) for v in values]


def _values(name: str, given: Any) -> list[Any]:
    single = isinstance(given, (str, bytes, Mapping)) or not np.iterable(given)
    if single or (name in COMPOUND and isinstance(given, tuple)):
        given = [given]
    values: list[Any] = []
    for value in given:
        if isinstance(value, (np.ndarray, np.generic)):
            value = value.tolist()
        if isinstance(value, str) and ":" in value:
            values += _range(name, value)
        elif isinstance(value, list) and name in COMPOUND:
            values.append(tuple(value))
        else:
            values.append(None if isinstance(value, str) and value == "auto" else value)
        if len(values) > MAX_POINTS:
            raise _too_many(f"{name} has over {MAX_POINTS:,} values")
    if not values:
        raise InputError(f"{name} has no values: give at least one, or leave it out")
    return values


def grid(settings: Mapping[str, Any]) -> tuple[list[Point], tuple[str, ...]]:
    """Every combination of the settings' values, all checked, and the names that vary."""
    _check_names(settings)
    effort = Effort(**{name: settings[name] for name in EFFORT if name in settings})
    axes = {name: _values(name, value) for name, value in settings.items() if name in VARIABLE}
    axes["method"] = axes.pop("method", list(METHODS))
    varied = tuple(name for name, values in axes.items() if len(values) > 1)
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        sizes = " x ".join(f"{len(axes[name])} {name}" for name in varied)
        raise _too_many(f"the sweep has {count:,} points ({sizes})")

    @cache
    def build(kind: type, choice: tuple[tuple[str, int], ...]) -> Any:
        return kind(**{name: axes[name][index] for name, index in choice})

    points = []
    for indices in itertools.product(*(range(len(values)) for values in axes.values())):
        at = dict(zip(axes, indices, strict=True))
        try:
            fmt, scenario, receiver = (
                build(kind, tuple((name, at[name]) for name in names if name in at))
                for kind, names in (
                    (FrameFormat, _FORMAT),
                    (Scenario, _SCENARIO),
                    (Receiver, _RECEIVER),
                )
            )
            link = Link(fmt, scenario, axes["seed"][at["seed"]] if "seed" in at else 0)
        except ValueError as error:
            where = ", ".join(f"{n}={axes[n][at[n]]!r}" for n in varied if n != "method")
            raise InputError(f"{error} (at {where})" if where else str(error)) from None
        points.append(Point(link, receiver, effort))
    return list(dict.fromkeys(points)), varied


def _decode(data: bytes) -> str:
    """Text as editors save it or as it is pasted. Settings are ASCII: a stray byte spoils none."""
    marks = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)}
    marks["utf-16"] = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
    encoding = next((name for name, boms in marks.items() if data.startswith(boms)), "utf-8-sig")
    text = data.decode(encoding, "replace").replace("\N{NO-BREAK SPACE}", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keywords for `sweep` that a TOML file holds."""
    with open(path, "rb") as file:
        data = file.read(_MAX_FILE_BYTES + 1)
    try:
        if len(data) > _MAX_FILE_BYTES:
            raise InputError("it is over 1 MB, too large for a sweep's settings")
        text = _decode(data)
        if "\0" in text:
            raise InputError("it is not text in a known encoding; save it as UTF-8")
        try:
            settings: dict[str, Any] = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f'not valid TOML: {error}. Lines look like power_dbm = [0, 10] or method = "ecm"'
            ) from None
        for name, value in settings.items():
            if isinstance(value, dict):
                raise InputError(
                    f"{name!r} is a table, but settings stand at the top level, under no heading; "
                    'a range is written "start:stop:step"'
                )
        if not settings:
            raise InputError("it holds no settings; add a line such as power_dbm = [0, 10]")
        _check_names(settings)
    except ValueError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    return settings
