"""SigMF's `core:datetime`, as exact seconds since 1970."""

import datetime
import re
from fractions import Fraction
from typing import NamedTuple

LAST_SECOND = 253_402_300_799
"""The end of the year 9999."""

_EPOCH = datetime.datetime(1970, 1, 1)
_FORM = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:[.,](\d{1,30}))? ?"
    r"(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


class Stamp(NamedTuple):
    """A time, and the worth of its last digit."""

    seconds: Fraction
    step_s: Fraction


def datetime_text(seconds: Fraction) -> str:
    """To the nanosecond, which `datetime` cannot hold."""
    whole, nanoseconds = divmod(round(seconds * 10**9), 10**9)
    return f"{(_EPOCH + datetime.timedelta(seconds=whole)).isoformat()}.{nanoseconds:09}Z"


def read_datetime(text: object) -> Stamp | None:
    """None if `text` is no date and time. One without a zone is UTC."""
    match = _FORM.fullmatch(str(text).strip())
    if match is None:
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    digits, sign, zone_hours, zone_minutes = match.groups("")[6:]
    try:
        since = datetime.datetime(year, month, day, hour, minute) - _EPOCH
    except ValueError:
        return None
    zone_s = int(f"{sign}1") * (3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0))
    step_s = Fraction(1, 10 ** len(digits))
    return Stamp(int(since.total_seconds()) + second - zone_s + int(digits or 0) * step_s, step_s)
