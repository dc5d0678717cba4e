"""Values as people type them.

Each function returns what it does not understand unchanged, for a check to refuse by name.
"""

import math
import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal
from typing import Any

# GNU Radio's suffixes, and the other case of those that are typed in both and mean one thing.
_POWERS = {"E": 18, "P": 15, "T": 12, "G": 9, "g": 9, "M": 6, "k": 3, "K": 3, "": 0}
_POWERS |= {"m": -3, "u": -6, "\N{MICRO SIGN}": -6, "n": -9, "p": -12, "f": -15, "a": -18}
_SPELLINGS = {"Hz": ("hz", "s/s", "sps")}
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*([^\W\d_][A-Za-z/ ]*)?"
)
_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "off", "0"), False)
_USUAL_SPAN = 100
"""Common values lie at least this factor above the least that goes unquestioned."""


def _match(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))


def _prefix(suffix: str, unit: str) -> str:
    """`suffix` without the unit. The unit comes off first, so 2m of a distance is two metres."""
    if unit == "m":
        return suffix.removesuffix("m")
    for spelling in _SPELLINGS.get(unit, (unit.lower(),)):
        if spelling and suffix.lower().endswith(spelling):
            return suffix[: -len(spelling)].strip()
    return suffix


def decimal(text: str, unit: str = "") -> Decimal | None:
    """The exact value of "1e3", "62.5k" or, with its `unit`, "915 MHz". None for other text."""
    match = _match(text)
    if match is None or (prefix := _prefix(match[2] or "", unit)) not in _POWERS:
        return None
    if prefix and unit.startswith("dB"):  # "10m" there is a slip for 10 dBm, not 0.01
        return None
    sign, digits, exponent = Decimal(match[1]).as_tuple()
    return Decimal((sign, digits, int(exponent) + _POWERS[prefix]))


def number(value: Any, kind: type, unit: str = "") -> Any:
    """Text as a number; with `kind` int, a whole one as an int."""
    exact = decimal(value, unit) if isinstance(value, str) else value
    if not isinstance(exact, (Decimal, float)) or not math.isfinite(exact):
        return value
    return int(exact) if kind is int and exact == int(exact) else float(exact)


def truth(value: Any) -> Any:
    """true, yes, on or 1, and their opposites, as a bool."""
    return _TRUTHS.get(value.strip().lower(), value) if isinstance(value, str) else value


def spelling(text: str) -> str:
    """What is left of a name once its case, its outer blanks and its kind of dash are ignored."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())


def word(value: Any, known: Collection[str]) -> Any:
    """The one of `known` that `value` spells."""
    if not isinstance(value, str):
        return value
    return next((one for one in known if spelling(one) == spelling(value)), value)


def items(text: str) -> list[str]:
    """The parts of "2,3", "2 3" or "[2, 3]". A unit stays with its number."""
    return re.split(r"\s*,\s*|\s+(?=[-+.\d])", text.strip().strip("[]()").strip().rstrip(","))


def missing_prefix(name: str, value: Any, least: float) -> str:
    """A question if a frequency below `least` looks like 915 or 915m typed for 915M, or "".

    Any other suffix, a unit or an exponent shows that the value is meant.
    """
    match = _match(str(value))
    exact = decimal(str(value), "Hz")
    if match is None or exact is None or not 0 < exact < least or "e" in match[1].lower():
        return ""
    digits, milli = match[1].removesuffix(".0"), _prefix(match[2] or "", "Hz") == "m"
    if match[2] and not milli:
        return ""
    usual = (each for each in "kMG" if float(digits) * 10 ** _POWERS[each] >= least * _USUAL_SPAN)
    hertz = f"{float(exact):g}"
    return (
        f"{name} is {hertz} Hz; did you mean {digits}{'M' if milli else next(usual, 'G')}? "
        f"If not, write {hertz}Hz"
    )
