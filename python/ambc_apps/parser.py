"""The one parser of every command, which takes flags as people type them.

A command declares its flags as for argparse. `Parser` first puts the words into the form that
argparse wants, and gives plain `int` and `float` flags, and choices, their lenient readers.
The library is imported only once a value needs it: `ambc doctor` must run without.
"""

import argparse
import difflib
import glob
import os
import re
import sys
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, NoReturn

_FLAG = re.compile(r"--|-[A-Za-z]")
_UNITS = {"hz": "Hz", "db": "dB", "dbm": "dBm", "m": "m", "s": "s", "seconds": "s"}
_LEAST_RATES_HZ = {"rate_hz": 1e3, "slot_rate_hz": 100}
"""Below these a rate is valid, but more likely lacks its prefix."""


class UsageError(Exception):
    """The command line is wrong. Not a ValueError, whose message argparse would replace."""


def _suggest(word: str, known: Collection[str]) -> str:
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


def _numbers_in(action: argparse.Action, word: str) -> bool:
    from ambc.common import lenient

    parts = filter(None, lenient.items(word))
    return all(lenient.decimal(part, _unit(action)) is not None for part in parts)


def _choices_in(action: argparse.Action, word: str) -> bool:
    from ambc.common import lenient

    choices = list(action.choices or ())
    return all(lenient.word(part, choices) in choices for part in word.split(",") if part)


class Parser(argparse.ArgumentParser):
    """Raises `UsageError` where argparse would print its usage and exit."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.allow_abbrev = False
        # Left to itself, argparse takes -10:20:5 and -1e1 for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see `{self.prog} --help`")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        for action in self._actions:
            plain = action.type in (int, float) or (action.type is None and action.choices)
            if plain and action.option_strings:
                action.type = Value(partial(_read_plain, action, action.type))
        words = list(sys.argv[1:] if args is None else args)
        commands = next((a.choices for a in self._actions if a.nargs == argparse.PARSER), None)
        words = self._command(words, list(commands)) if commands else self._tidy(words)
        namespace, extra = super().parse_known_args(words, namespace)
        if extra := [word for word in extra if word != "--"]:
            flag = _suggest(extra[0], self._option_string_actions)
            if flag:
                raise UsageError(f"unexpected {extra[0]!r}{flag}")
            self.error(f"unexpected {extra[0]!r}")
        return namespace, extra

    def _command(self, words: list[str], commands: list[str]) -> list[str]:
        if not words:
            return words
        if _FLAG.match(words[0]):
            whole = [flag for flag in self._option_string_actions if flag.startswith(words[0])]
            return [whole[0] if len(whole) == 1 else self._flag(words[0]), *words[1:]]
        if words[0].lower() not in commands:
            hint = _suggest(words[0], [*commands, "--help", "--version"])
            raise UsageError(
                f"unknown command {words[0]!r}{hint or '; choose from ' + ', '.join(commands)}"
            )
        return [words[0].lower(), *words[1:]]

    def _flag(self, word: str) -> str:
        flag = word.lower().replace("_", "-")
        if flag not in self._option_string_actions:
            if hint := _suggest(flag, self._option_string_actions):
                raise UsageError(f"unknown flag {word}{hint}")
            self.error(f"unknown flag {word}")
        return flag

    def _tidy(self, words: list[str]) -> list[str]:
        """Each flag with its values in argparse's form, then the words that belong to none."""
        end = words.index("--") if "--" in words else len(words)
        groups: list[tuple[str, list[str], int]] = [("", [], 0)]
        for word in words[:end]:
            flag, equals, value = word.partition("=")
            if _FLAG.match(flag) and " " not in flag:
                groups.append((self._flag(flag), [value] if equals else [], len(equals)))
            else:
                groups[-1][1].append(word)
        free, taken = groups[0][1], []
        named = any(not action.option_strings for action in self._actions)
        for flag, after, attached in groups[1:]:
            action = self._option_string_actions[flag]
            least = max(attached, action.nargs not in (0, "*", "?"))
            count = max(least, self._count(action, after))
            if action.nargs == 0 and not named:
                count = min(len(after), 1)  # only a truth can follow, and the error should say so
            taken.append((flag, after[:count], least))
            free += after[count:]
        free += words[end + 1 :]
        if named and not free:
            # A recording may be called 2024 or "on", and so look like one more value.
            for flag, values, least in reversed(taken):
                greedy = self._option_string_actions[flag].nargs in ("+", "*")
                if not greedy and len(values) > least and _names_a_file(values[-1]):
                    free.append(values.pop())
                    break
        tidy = [word for flag, values, _ in taken for word in self._spell(flag, values)]
        return [*tidy, "--", *free] if free else tidy

    def _count(self, action: argparse.Action, words: list[str]) -> int:
        """How many of the words after a flag may be its values."""

        def fits(word: str) -> bool:
            if action.nargs in ("+", "*"):
                return not word.lower().endswith(".toml")
            if action.choices:
                return isinstance(action, argparse._AppendAction) and _choices_in(action, word)
            return getattr(action.type, "several", False) and _numbers_in(action, word)

        if action.nargs == 0:
            return int(bool(words) and _truth(words[0]) is not None)
        if action.nargs == "?" or isinstance(action.nargs, int):
            return action.nargs if isinstance(action.nargs, int) else 1
        return next((count for count, word in enumerate(words) if not fits(word)), len(words))

    def _spell(self, flag: str, values: Sequence[str]) -> list[str]:
        action = self._option_string_actions[flag]
        if not values:
            if action.nargs in (None, "+"):
                self.error(f"{flag} needs a value")
            return [flag]
        if action.nargs == 0:
            if (on := _truth(values[0])) is None:
                raise UsageError(f"{flag} is {values[0]!r}, but must be true or false")
            other = "--" + flag[5:] if flag.startswith("--no-") else "--no-" + flag[2:]
            return [flag] if on else [other] if other in self._option_string_actions else []
        if action.nargs is None and getattr(action.type, "several", False):
            return [f"{flag}={' '.join(values)}"]
        if action.choices and (action.nargs or isinstance(action, argparse._AppendAction)):
            values = [part for value in values for part in value.split(",") if part] or values
        elif action.nargs and action.metavar == "FILE":
            values = [part for value in values for part in _files(value)]
        if action.nargs is None or len(values) == 1:
            return [f"{flag}={value}" for value in values]
        return [flag, *values]


def _files(word: str) -> list[str]:
    """A comma may be part of a name, so it separates only files that exist or have an ending."""
    parts = [part for part in word.split(",") if part]
    named = all(_names_a_file(part) or re.search(r"\.[A-Za-z]\w*$", part) for part in parts)
    return parts if parts and named and not os.path.exists(word) else [word]
