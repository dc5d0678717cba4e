"""Flags made from the library's declared settings, each named after its setting."""

import argparse
from collections.abc import Collection, Mapping
from dataclasses import MISSING
from functools import partial
from typing import Any

from ambc import AmbientFormat, FrameFormat, InputError, Scenario, limits, load_method
from ambc.common import checks
from ambc.common.settings import Setting, declared
from ambc.frame import (
    ARGUMENTS,
    RADIO_FORMAT,
    SAMPLE_RATE_HZ,
    SPS,
    Format,
    check_format,
    format_from,
    sps_or_default,
)
from ambc.reader import ReaderSettings
from ambc_apps.parser import Value

DEFAULT_SLOT_RATE_HZ = SAMPLE_RATE_HZ / SPS
_SET_BY_THE_COMMAND = ("sps", "sample_rate_hz", "packets")
"""The reader's settings that each command takes from its radio, its files or its outputs."""
OWN_METHOD = "; or a function of yours, as module:function or file.py:function"


def flag(name: str) -> str:
    """The flag of the setting `name`."""
    return "--" + name.replace("_", "-")


def describe(name: str, setting: Setting, default: Any) -> str:
    """A flag's help. The unit is added unless the name ends with it."""
    text = setting.help
    if setting.unit and not name.endswith(setting.unit.lower()) and setting.unit not in text:
        text += f", in {setting.unit}"
    if setting.each:
        text += f"; one value, or one for each {setting.each}"
    if default not in (None, MISSING, "", ()):
        shown = f"{default:.10g}" if isinstance(default, float) else default
        text += f" (default: {str(shown).lower() if isinstance(shown, bool) else shown})"
    return text.replace("%", "%%")


def metavar(setting: Setting) -> str:
    """What stands for a flag's value in the help."""
    if setting.choices:
        return "{" + ",".join(setting.choices) + "}"
    if setting.convert:
        return "FILE.npz"
    return {int: "N", float: "X", bool: "true|false", str: "TEXT"}[setting.kind]


def _read_flag(name: str, setting: Setting, text: str) -> Any:
    return setting.read(name, load_method(text) if name == "method" else text)


class Noted(argparse.Action):
    """Stores a value, and notes in `typed` that its flag was there, even if it gave the default."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        setattr(args, self.dest, value)
        args.typed = {*getattr(args, "typed", ()), self.dest}


def add_settings(
    parser: argparse.ArgumentParser,
    title: str,
    settings: type,
    *,
    skip: Collection[str] = (),
    defaults: Mapping[str, Any] | None = None,
    flags: Mapping[str, str] | None = None,
) -> Any:
    """Add a group with a flag for each declared field of the class `settings`, and return it.

    A flag that is not given reads as None. `defaults` are the command's own, for the help, and
    `flags` names those flags that differ from their setting.
    """
    group = parser.add_argument_group(title)
    for name, setting in declared(settings).items():
        if name in skip:
            continue
        how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if setting.kind is not bool:
            read = Value(partial(_read_flag, name, setting), several=bool(setting.each))
            how = {"action": Noted, "type": read, "metavar": metavar(setting)}
        text = describe(name, setting, (defaults or {}).get(name, setting.default))
        text += OWN_METHOD * (name == "method")
        group.add_argument((flags or {}).get(name, flag(name)), dest=name, help=text, **how)
    return group


def given(args: argparse.Namespace, settings: type, skip: Collection[str] = ()) -> dict[str, Any]:
    """Those declared fields of the class `settings` that have a value in `args`."""
    values = {name: getattr(args, name, None) for name in declared(settings) if name not in skip}
    return {name: value for name, value in values.items() if value is not None}


def scenario_changes(args: argparse.Namespace, *kinds: type) -> dict[str, Any]:
    """Those of a ready-made scenario's settings that flags change, even to None.

    The demo's --sps has a default of its own, so it counts only if it was typed.
    """
    typed = getattr(args, "typed", ())
    settings: dict[str, Any] = {}
    for kind in kinds:
        settings |= given(args, kind, skip=("sps",))
        settings |= {name: getattr(args, name) for name in declared(kind) if name in typed}
    return settings


def add_format(parser: argparse.ArgumentParser) -> None:
    """Add the flags of both formats."""
    defaults = {"training": "three-phase, or with a beacon random"}
    for name, setting in declared(AmbientFormat).items():
        if name in declared(FrameFormat):
            defaults[name] = f"{getattr(FrameFormat, name)}, or with --ambient {setting.default}"
    group = add_settings(parser, "frame format", FrameFormat, skip=("tags",), defaults=defaults)
    # Its range depends on --ambient, so the format or the room checks it.
    tags = describe("tags", declared(FrameFormat)["tags"], FrameFormat.tags)
    group.add_argument("--tags", type=int, action=Noted, metavar="N", help=tags)
    add_ambient_format(parser)


def add_ambient_format(parser: argparse.ArgumentParser) -> Any:
    """Add --ambient, and those of its format's flags that frames lack. Returns their group."""
    group = add_settings(parser, "ambient format", AmbientFormat, skip=declared(FrameFormat))
    group.description = (
        "Of the frame format's flags, it takes --antennas and --tag-modulation, which is then "
        f"{AmbientFormat.tag_modulation} by default."
    )
    group.add_argument(
        "--ambient",
        action=argparse.BooleanOptionalAction,
        help="the AP sends any waveform, and any number of tags send bursts with their IDs inside",
    )
    return group


def format_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Those flags of `add_format` that were given, by their settings' names."""
    return {name: value for name in ARGUMENTS if (value := getattr(args, name, None)) is not None}


def frame_format(args: argparse.Namespace, **defaults: Any) -> FrameFormat:
    """The format that the flags describe. With --beacon, the default training is random."""
    if args.beacon:
        defaults.pop("training", None)
    return check_format(format_from(defaults | format_arguments(args)))


def add_radio_format(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `FrameFormat`, with the defaults of real radios and tags."""
    group = add_settings(parser, "frame format", FrameFormat, defaults=RADIO_FORMAT)
    group.description = (
        "usrp, lu, firmware and schedule share these defaults; give each the same changes. "
        "--no-beacon is for senders that are wired to the reader's clock."
    )


def radio_format(args: argparse.Namespace) -> FrameFormat:
    """The format that those flags describe, if a reader can read it."""
    chosen: dict[str, Any] = RADIO_FORMAT | given(args, FrameFormat)
    if chosen["beacon"] and chosen["training"] != RADIO_FORMAT["training"]:
        raise InputError(
            f"--training {chosen['training']} needs senders that are wired to the reader's clock: "
            "give --no-beacon too, or leave --training out"
        )
    fmt = FrameFormat(**chosen)
    ReaderSettings(method="structured", sps=SPS if args.sps is None else args.sps).check(fmt)
    return fmt


def any_radio_format(args: argparse.Namespace) -> Format:
    """That format, or with the flags of `add_ambient_format` the ambient one."""
    if args.ambient:
        return format_from(format_arguments(args))
    if args.payload_len is not None:
        raise InputError("--payload-len is for the ambient format: give --ambient too")
    return radio_format(args)


def add_slot_rate(parser: argparse.ArgumentParser) -> None:
    """Add the two ways to give a tag its slot rate."""
    ambient_sps = sps_or_default(AmbientFormat(), None)
    timing = parser.add_argument_group("timing")
    timing.add_argument(
        "--slot-rate-hz",
        type=float,
        metavar="X",
        help=f"slots in a second (default: {DEFAULT_SLOT_RATE_HZ:.0f}, or with --ambient "
        f"{SAMPLE_RATE_HZ / ambient_sps:.0f})",
    )
    timing.add_argument(
        "--rate-hz",
        type=float,
        metavar="X",
        help=f"or the reader's sample rate (default: {SAMPLE_RATE_HZ:.0f})",
    )
    timing.add_argument(
        "--sps",
        type=int,
        metavar="N",
        help=f"with its samples in a slot (default: {SPS}, or with --ambient {ambient_sps})",
    )


def slot_rate_hz(args: argparse.Namespace) -> float:
    """The slots in a second that the flags describe."""
    if args.slot_rate_hz is not None:
        if args.rate_hz is not None or args.sps is not None:
            raise InputError("give either --slot-rate-hz, or the reader's --rate-hz and --sps")
        return float(args.slot_rate_hz)
    rate_hz = SAMPLE_RATE_HZ if args.rate_hz is None else checks.positive("--rate-hz", args.rate_hz)
    if args.ambient:
        return rate_hz / sps_or_default(AmbientFormat(), args.sps)
    sps = SPS if args.sps is None else checks.integer("--sps", args.sps, 1, limits.MAX_SPS)
    return rate_hz / sps


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `Scenario`."""
    add_settings(parser, "scenario", Scenario)


def scenario(args: argparse.Namespace) -> Scenario:
    """The scenario that the flags describe."""
    return Scenario(**given(args, Scenario))


def add_receiver(parser: argparse.ArgumentParser, method: str | None = None) -> None:
    """Add --method and the reader's other settings."""
    defaults = {"method": method}
    add_settings(parser, "receiver", ReaderSettings, skip=_SET_BY_THE_COMMAND, defaults=defaults)
    parser.set_defaults(**defaults)


def receiver_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The reader's keywords that the user gave, but the method."""
    return given(args, ReaderSettings, skip=("method", *_SET_BY_THE_COMMAND))
