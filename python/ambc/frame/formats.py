"""For code that takes either format: that of frames, or the ambient one."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ambc import limits
from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.settings import declared, read_settings
from ambc.frame.ambient import DEFAULT_SPS, AmbientFormat
from ambc.frame.format import FrameFormat

Format = FrameFormat | AmbientFormat
AMBIENT = "ambient"
"""Among a format's arguments, the switch that picks `AmbientFormat`."""
ARGUMENTS = (*declared(FrameFormat) | declared(AmbientFormat), AMBIENT)


def check_any_format(fmt: object) -> Format:
    """Return `fmt` if it is a format."""
    if not isinstance(fmt, (FrameFormat, AmbientFormat)):
        raise TypeError(f"fmt is {fmt!r}, but must be an ambc.FrameFormat or an ambc.AmbientFormat")
    return fmt


def sps_or_default(fmt: Format, sps: int | None) -> int:
    """`sps`, if it lies in the format's range. None is 1, or for the ambient format 32."""
    if isinstance(fmt, AmbientFormat):
        return DEFAULT_SPS if sps is None else checks.integer("sps", sps, *limits.AMBIENT_SPS)
    return 1 if sps is None else checks.integer("sps", sps, 1, limits.MAX_SPS)


def frame_samples(fmt: Format, sps: int) -> int:
    """The samples in a frame. Where ambient streams count frames, one is as long as a burst."""
    return sps * (fmt.burst_len if isinstance(fmt, AmbientFormat) else fmt.frame_len)


def arguments_of(fmt: Format) -> dict[str, Any]:
    """What `format_from` takes. Frames lack the switch, so that any release reads theirs."""
    return ({AMBIENT: True} if isinstance(fmt, AmbientFormat) else {}) | asdict(fmt)


def format_from(arguments: Mapping[str, Any]) -> Format:
    """The format with these arguments, as people type them."""
    values = dict(arguments)
    if checks.flag(AMBIENT, values.pop(AMBIENT, False)):
        if values.get("beacon") is False:
            del values["beacon"]
        for name in values:
            if name in ARGUMENTS and name not in declared(AmbientFormat):
                raise InputError(
                    f"{name} is for frames, but the ambient format has only "
                    f"{', '.join(declared(AmbientFormat))}: leave it out"
                )
        return read_settings(AmbientFormat, values)
    for name in values:
        if name in ARGUMENTS and name not in declared(FrameFormat):
            raise InputError(f"{name} is for the ambient format: give --ambient, or leave it out")
    return read_settings(FrameFormat, values)
