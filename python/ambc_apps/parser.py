"""The one parser of every command, which takes flags as people type them.

A command declares its flags as for argparse. `Parser` respells each as `--flag=value`, the one form
that argparse cannot mistake, and gives plain `int` and `float` flags, and choices, their lenient
readers. The library is imported only once a value needs it: `ambc doctor` must run without.
"""

import argparse
import difflib
import glob
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any, NoReturn

_FLAG = re.compile(r"(--[^ =]+|-[A-Za-z][^ =]*)(?:=(.*))?", re.S)
_LISTS = ("+", "*")
"""The `nargs` of a flag with several values. Alone, one with "*" means true."""
_UNITS = {"hz": "Hz", "db": "dB", "dbm": "dBm", "m": "m", "s": "s", "seconds": "s"}
_LEAST_RATES_HZ = {"rate_hz": 1e3, "slot_rate_hz": 100}
"""Below these a rate is valid, but more likely lacks its prefix."""


class UsageError(Exception):
    """The command line is wrong. Not a ValueError, whose message argparse would replace."""


def suggest(word: str, known: Collection[str]) -> str:
    """What to add to an error about a mistyped flag or command."""
    stem = word.lstrip("-").lower()
    bare = {one.lstrip("-"): one for one in known}
    close = [one for one in bare if len(stem) > 1 and one.startswith(stem)]
    close = sorted(close, key=len) or difflib.get_close_matches(stem, bare, n=1)
    return f"; did you mean {bare[close[0]]}?" if close else ""


def _unit(action: argparse.Action) -> str:
    return _UNITS.get(action.dest.rpartition("_")[2], "")


def _read_plain(action: argparse.Action, kind: Any, text: str) -> Any:
    """The value of a flag that has no declared setting behind it."""
    from ambc.common import checks, lenient

    name = action.option_strings[0]
    if kind is None:
        choices = list(action.choices or ())
        return checks.choice(name, lenient.word(text, choices), choices)
    value = lenient.number(text, kind, _unit(action))
    if question := lenient.missing_prefix(name, text, _LEAST_RATES_HZ.get(action.dest, 0)):
        if "m" in text:
            raise UsageError(question)
        print(f"ambc: warning: {question}", file=sys.stderr)
    return checks.integer(name, value, -float("inf")) if kind is int else checks.number(name, value)


class Value:
    """An argparse type whose errors are shown as they are. With `several`, it reads a list."""

    def __init__(self, read: Any, several: bool = False) -> None:
        self._read, self.several = read, several

    def __call__(self, text: str) -> Any:
        from ambc import InputError

        try:
            return self._read(text)
        except InputError as error:
            raise UsageError(str(error)) from None


def _names_a_file(word: str) -> bool:
    return os.path.isfile(word) or bool(glob.glob(glob.escape(word) + ".sigmf*"))


def _truth(word: str) -> bool | None:
    from ambc.common import lenient

    value = lenient.truth(word)
    return value if isinstance(value, bool) else None


def _continues(action: argparse.Action, word: str) -> bool:
    """Whether `word` can be a value of `action`, beyond the one that it may need."""
    from ambc.common import lenient

    parts, choices = [part for part in lenient.items(word) if part], list(action.choices or ())
    if action.nargs == 0:
        return _truth(word) is not None
    if action.nargs in _LISTS and choices:
        return all(lenient.word(part, choices) in choices for part in parts)
    if action.nargs in _LISTS:
        return not word.lower().endswith(".toml")
    numbers = all(lenient.decimal(part, _unit(action)) is not None for part in parts)
    return getattr(action.type, "several", False) and numbers and not _names_a_file(word)


def _files(word: str) -> list[str]:
    """A comma may be part of a name, so it separates only files that exist or have an ending."""
    parts = [part for part in word.split(",") if part]
    named = all(_names_a_file(part) or re.search(r"\.[A-Za-z]\w*$", part) for part in parts)
    return parts if parts and named and not os.path.exists(word) else [word]


class Parser(argparse.ArgumentParser):
    """Raises `UsageError` where argparse would print its usage and exit."""

    def __init__(self, *args: Any, **options: Any) -> None:
        self.flags: dict[str, argparse.Action] = {}
        super().__init__(*args, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see `{self.prog} --help`")

    def add_argument(self, *names: str, **how: Any) -> argparse.Action:
        return self._declare(super().add_argument, *names, **how)

    def add_argument_group(self, *args: Any, **options: Any) -> Any:
        group: Any = super().add_argument_group(*args, **options)
        group.add_argument = partial(self._declare, group.add_argument)
        return group

    def _declare(self, add: Callable[..., Any], *names: str, **how: Any) -> argparse.Action:
        if names[0].startswith("-") and how.get("nargs") in _LISTS:
            how["action"] = "extend"
        action: argparse.Action = add(*names, **how)
        self.flags |= dict.fromkeys(action.option_strings, action)
        plain = action.type in (int, float) or (action.type is None and action.choices)
        if plain and action.option_strings:
            action.type = Value(partial(_read_plain, action, action.type))
        return action

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words, free = list(sys.argv[1:] if args is None else args), []
        if "--" in words:
            words, free = words[: words.index("--")], words[words.index("--") + 1 :]
        flags: list[str] = []
        between = []
        while words:
            if match := _FLAG.fullmatch(word := words.pop(0)):
                flags += self._respell(match[1], match[2], words)
            else:
                between.append(word)
        free = between + free
        namespace, extra = super().parse_known_args(flags + ["--"] * bool(free) + free, namespace)
        if extra := [word for word in extra if word != "--"]:
            self._refuse(f"unexpected {extra[0]!r}", extra[0])
        return namespace, extra

    def _refuse(self, message: str, word: str) -> NoReturn:
        if hint := suggest(word.replace("_", "-"), self.flags):
            raise UsageError(message + hint)
        self.error(message)

    def _respell(self, typed: str, attached: str | None, words: list[str]) -> Iterator[str]:
        """A flag for argparse, with the values that this takes from the front of `words`."""
        flag = typed.lower().replace("_", "-")
        if (action := self.flags.get(flag)) is None:
            self._refuse(f"unknown flag {typed}", flag)
        values, needs_one = [] if attached is None else [attached], action.nargs in (None, "+")
        while words and not _FLAG.fullmatch(words[0]) and not (action.nargs == 0 and values):
            if not ((needs_one and not values) or _continues(action, words[0])):
                break
            values.append(words.pop(0))
        if not values and needs_one:
            self.error(f"{flag} needs a value")
        if not values:
            yield f"{flag}=true" if action.nargs == "*" else flag
        elif action.nargs == 0:
            if (on := _truth(values[0])) is None:
                raise UsageError(f"{flag} is {values[0]!r}, but must be true or false")
            other = "--" + flag[5:] if flag.startswith("--no-") else "--no-" + flag[2:]
            yield from [flag] if on else [other] * (other in self.flags)
        elif action.nargs not in _LISTS:
            yield f"{flag}={' '.join(values)}"
        elif action.choices:
            yield from (f"{flag}={part}" for part in ",".join(values).strip(",").split(","))
        else:
            split = _files if action.metavar == "FILE" else lambda value: [value]
            yield from (f"{flag}={part}" for value in values for part in split(value))
