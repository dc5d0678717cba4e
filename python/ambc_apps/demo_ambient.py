"""`ambc demo --ambient`: a room of tags under the AP's own traffic, and what arrives from it."""

import argparse
import contextlib
import math
import os
from typing import Any

from ambc import AmbientFormat, InputError, Radio, Room, Scenario, room_scenario
from ambc.common import checks
from ambc.common.errors import RunError
from ambc.frame import AMBIENT, SAMPLE_RATE_HZ, arguments_of, format_from, sps_or_default
from ambc.simulation import WAVEFORMS
from ambc_apps import demo_report, flowgraph, options, outputs, progress
from ambc_apps.room import RoomLoopback

_SECONDS = 2.0
_LONGEST_S = 1e9
_MESSAGE = b"21.5 C"
_UNSUITED = {
    "frames": "the ambient format has no frames: give --seconds",
    "coherence_frames": "the ambient format has no frames: --place-anew gives each burst a channel",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that only the room has."""
    group = options.add_settings(parser, "room, with --ambient", Room, skip=("tags",))
    group.description = (
        f"--tags is then {Room.tags} by default, and --seconds is the signal's length, "
        f"{_SECONDS:g} by default, or endless with --gui. The scenario and the radio start from "
        "--field's, at 1 MS/s. An LU sends OFDM if --lu-on or another of its flags is given."
    )
    group.add_argument(
        "--waveform", choices=tuple(WAVEFORMS), help="what the AP sends (default: ofdm)"
    )


def refuse_flags(args: argparse.Namespace) -> None:
    """For a run of frames, which has no use for those flags."""
    for name in [*options.given(args, Room, skip=("tags",)), *["waveform"] * bool(args.waveform)]:
        raise InputError(f"{options.flag(name)} is for a room of tags: give --ambient too")


def _parts(args: argparse.Namespace) -> tuple[AmbientFormat, Scenario, Radio, Room]:
    for name, reason in _UNSUITED.items():
        if getattr(args, name) is not None:
            raise InputError(f"{options.flag(name)} does not suit --ambient; {reason}")
    arguments = options.format_arguments(args)
    arguments.pop("tags", None)  # they are the room's
    settings = arguments_of(fmt := format_from(arguments))
    del settings[AMBIENT]
    settings |= options.scenario_changes(args, Scenario, Radio, Room)
    settings["sps"] = sps_or_default(fmt, settings.get("sps"))
    settings.setdefault("lu_on", any(name.startswith("lu_") for name in settings))
    return room_scenario(**settings)


def _message(args: argparse.Namespace, fmt: AmbientFormat) -> bytes:
    if len(given := args.message or ()) > 1:
        raise InputError("with --ambient one --message goes to every tag: give it once")
    return os.fsencode(given[0]) if given else _MESSAGE[: fmt.payload_len]


def run(args: argparse.Namespace) -> int:
    """Send for the given time, and print the delivery by the emulator's truth."""
    fmt, _, radio, _ = parts = _parts(args)
    rate_hz = SAMPLE_RATE_HZ
    if "slot_rate_hz" in getattr(args, "typed", ()):
        rate_hz = radio.sps * checks.positive("--slot-rate-hz", args.slot_rate_hz, 1e9)
    seconds = (_LONGEST_S if args.gui else _SECONDS) if args.seconds is None else args.seconds
    samples = math.ceil(checks.positive("--seconds", seconds, _LONGEST_S) * rate_hz)
    settings: dict[str, Any] = options.receiver_settings(args) | {"method": args.method}
    with contextlib.ExitStack() as stack:
        if args.gui:
            from ambc_apps import gui

            stack.enter_context(gui.application())
        out = stack.enter_context(outputs.Outputs(args, fmt, echo=False))
        top = RoomLoopback(
            parts,
            samples,
            rate_hz,
            waveform=args.waveform or "ofdm",
            message=_message(args, fmt),
            seed=args.seed,
            paced=args.gui or args.seconds is not None or args.tap is not None,
            settings=settings,
        )
        out.attach(top, top.reader)
        out.record(top, top.signals, **top.streams)
        if args.gui:
            gui.Window(top).run(None)
            return 0
        delivery = top.delivery
        with progress.Bar(samples) as bar:
            interrupted = flowgraph.run(
                top, tick=lambda: bar.update(delivery.samples, f"{delivery.delivered:,} packets")
            )
    status = top.reader.status
    if status["samples"] > status["unlocked_samples"]:
        demo_report.show_room(top, out, samples)
    elif not interrupted:
        raise RunError(status["advice"] or "nothing was decoded: raise --seconds")
    return 130 if interrupted else 0
