"""Run a GNU Radio loopback in the paper's scenario, and print how each method does.

The paper's three methods and our structured one see the same frames, channels and noise. By default
a second run then uses our orthogonal training, and the tags send packets. With --ambient it reads a
room of tags under OFDM instead.
"""

import argparse
import math
import os
import time
from dataclasses import replace

from ambc import METHODS, FrameFormat, InputError, Radio, Scenario, field_scenario
from ambc.common import checks
from ambc.common.settings import declared
from ambc_apps import demo_ambient, demo_report, flowgraph, options, outputs, progress
from ambc_apps.demo_report import Run
from ambc_apps.loopback import Branch, Loopback
from ambc_apps.parser import Parser


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "--gui",
        action="store_true",
        help="show a live dashboard with sliders; the default training is then orthogonal",
    )
    parser.add_argument(
        "--field",
        action="store_true",
        help="run the field scenario: amplifiers that distort, phase noise, a person who moves, "
        "and senders on their own clocks, which --no-beacon leaves wired. Other flags override its "
        "values, and none switches a level off",
    )
    parser.add_argument(
        "--frames",
        type=int,
        metavar="N",
        help="frames to send (default: 200,000 data slots' worth)",
    )
    parser.add_argument(
        "--seconds", type=float, metavar="X", help="run for this long, at the slot rate"
    )
    parser.add_argument(
        "--slot-rate-hz",
        type=float,
        default=125e3,
        action=options.Noted,
        metavar="X",
        help="the pace of a run with --gui, --seconds or --tap (default: 125000, or with --ambient "
        "1 MS/s over --sps)",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the data, the channels and the noise"
    )
    parser.add_argument(
        "--coherence-frames",
        type=int,
        metavar="N",
        help="frames that a channel lasts; 0 is for ever (default: 1, or 0 with --gui)",
    )
    parser.add_argument(
        "--message",
        action="append",
        metavar="TEXT",
        help="what a tag sends; give it once for each tag, or with --ambient once for all",
    )
    parser.add_argument(
        "--sps",
        type=int,
        default=1,
        action=options.Noted,
        metavar="N",
        help="from 4 up, emulate a radio's samples and run the front end (8 with --field, and 32 "
        "with --ambient)",
    )
    options.add_receiver(parser, method=None)
    parser.flags["--method"].help = (
        "run this estimator alone (default: each on slots; structured from samples, in a crowd "
        "and with --gui)" + options.OWN_METHOD
    )
    outputs.add_arguments(parser)
    options.add_format(parser)
    demo_ambient.add_arguments(parser)
    options.add_scenario(parser)
    options.add_settings(parser, "radio, with --sps", Radio, skip=("sps",))


def _in_the_field(args: argparse.Namespace) -> argparse.Namespace:
    """`args` with the field scenario's value for each setting whose flag was left out."""
    settings = options.scenario_changes(args, FrameFormat, Scenario, Radio)
    checks.integer("--sps", settings.get("sps", 4), 4)
    parts = field_scenario(**settings)
    values = {name: getattr(part, name) for part in parts for name in declared(part)}
    return argparse.Namespace(**vars(args) | values)


def _messages(args: argparse.Namespace, fmt: FrameFormat, out: outputs.Outputs) -> list[bytes]:
    given = [os.fsencode(text) for text in args.message or ()]
    if len(given) > fmt.tags:
        raise InputError(f"there are {len(given)} messages, but only {fmt.tags} tags: raise --tags")
    if out.codec is None:
        if given:
            raise InputError(
                "--message needs packets: raise --data-len, and leave out --no-packets"
            )
        return []
    return given + [
        f"Hello from tag {tag}".encode()[: out.codec.capacity]
        for tag in range(len(given), fmt.tags)
    ]


def _frames(args: argparse.Namespace, fmt: FrameFormat, endless: bool) -> int:
    """The frames to send; 0 is without end."""
    if args.frames is not None:
        return checks.integer("--frames", args.frames, 1)
    return 0 if endless else max(3, 200_000 // fmt.data_len // (1 if args.sps == 1 else 4))


def make_loopback(
    args: argparse.Namespace, fmt: FrameFormat, out: outputs.Outputs, endless: bool
) -> Loopback:
    """The generator and the emulator that the flags describe."""
    radio = options.given(args, Radio, skip=("sps",))
    if fmt.beacon and args.sps == 1:
        raise InputError("--beacon needs a radio's samples: give --sps 8, or --field")
    if radio and args.sps == 1:
        raise InputError(f"{options.flag(next(iter(radio)))} needs --sps, such as --sps 8")
    coherence = args.coherence_frames
    if coherence is None:  # a dashboard's figures can be read only if the channel stays
        coherence = 0 if args.gui else 1
    return Loopback(
        fmt,
        options.scenario(args),
        frames=_frames(args, fmt, endless),
        seed=args.seed,
        coherence_frames=coherence,
        messages=_messages(args, fmt, out),
        radio=None if args.sps == 1 else Radio(checks.integer("--sps", args.sps, 4), **radio),
        slot_rate_hz=checks.positive("--slot-rate-hz", args.slot_rate_hz),
        paced=endless or args.tap is not None,
    )


def add_main_reader(
    top: Loopback, method: str, args: argparse.Namespace, out: outputs.Outputs
) -> Branch:
    """Add the reader that the outputs listen to."""
    settings = options.receiver_settings(args)
    branch = top.add_reader(method, **settings, **out.reader_settings)
    out.attach(top, branch.receivers[0])
    stored = settings | {"method": method}
    out.record(
        top,
        top.signals,
        sps=top.sps,
        sample_rate_hz=top.sample_rate_hz,
        settings=stored,
        start_time=top.start_time,
        vectors=True,
    )
    return branch


def _run_gui(args: argparse.Namespace) -> int:
    from ambc_apps import gui

    fmt = options.frame_format(args, training="orthogonal")
    seconds = None if args.seconds is None else checks.positive("--seconds", args.seconds)
    with gui.application(), outputs.Outputs(args, fmt, echo=False) as out:
        top = make_loopback(args, fmt, out, endless=True)
        branch = add_main_reader(top, args.method or "structured", args, out)
        gui.Window(top, branch).run(seconds)
    return 0


def _plan(args: argparse.Namespace) -> list[tuple[FrameFormat, list[str]]]:
    """The runs, each a format and its methods. In the last, the tags send their messages."""
    if args.sps != 1 or args.beacon:
        return [(options.frame_format(args, training="orthogonal"), [args.method or "structured"])]
    fmt = options.frame_format(args)
    if args.method or fmt.crowd:
        return [(fmt, [args.method or "structured"])]
    outlets = args.seconds, args.tap, args.record, args.packet_log
    if args.training or args.block_len or any(flag is not None for flag in outlets):
        return [(fmt, list(METHODS))]
    orthogonal = replace(fmt, training="orthogonal", block_len=None)
    return [(fmt, list(METHODS)), (orthogonal, ["ls", "structured"])]


def _add_receivers(
    top: Loopback, methods: list[str], args: argparse.Namespace, out: outputs.Outputs, sends: bool
) -> list[Branch]:
    """Add each method and the main reader, and return the branches for the table.

    If the tags send messages, a figure that has a bound comes from a twin link with random data.
    """
    settings = options.receiver_settings(args)
    link, rows = top.random_link() if sends and top.sps == 1 else None, []
    for method in methods if link else methods[:-1]:
        if args.track or method == methods[-1]:  # the separate blocks take each frame alone
            rows.append(top.add_reader(method, link, **settings))
        else:
            untracked = {name: value for name, value in settings.items() if name != "track"}
            rows.append(top.add_parts(method, link, **untracked))
    main = add_main_reader(top, methods[-1], args, out)
    return rows if link else [*rows, main]


def _run_shown(top: Loopback, args: argparse.Namespace, title: str) -> bool:
    """Run with a progress bar, which follows whichever of the two limits is nearer."""
    frames, started = _frames(args, top.fmt, args.seconds is not None), time.monotonic()
    with progress.Bar(1) as bar:

        def tick() -> None:
            done = top.branches[-1].receivers[-1].status["frames"]
            by_time = (time.monotonic() - started) / (args.seconds or math.inf)
            bar.update(max(done / (frames or math.inf), by_time), f"{title}{done:,} frames")

        return flowgraph.run(top, args.seconds, tick)


def run(args: argparse.Namespace) -> int:
    if args.ambient:
        return demo_ambient.run(args)
    demo_ambient.refuse_flags(args)
    if args.field:
        args = _in_the_field(args)
    if args.gui:
        return _run_gui(args)
    timed = args.seconds is not None and bool(checks.positive("--seconds", args.seconds))
    plans, interrupted = _plan(args), False
    runs: list[Run] = []
    for fmt, methods in plans:
        with outputs.Outputs(args, fmt, echo=False) as out:
            top = make_loopback(args, fmt, out, endless=timed)
            sends = methods is plans[-1][1] and out.codec is not None
            if not sends:
                top.generator.set_messages(())
            rows = _add_receivers(top, methods, args, out, sends)
            started = time.monotonic()
            title = f"run {len(runs) + 1} of {len(plans)}: " if len(plans) > 1 else ""
            interrupted = _run_shown(top, args, title)
            runs.append(Run(top, rows, time.monotonic() - started))
        if interrupted:
            break
    if not interrupted or all(branch.meter.summary["frames"] for branch in top.branches):
        demo_report.show_frames(runs, out)
    return 130 if interrupted else 0
