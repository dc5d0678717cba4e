"""The flags that `ambc usrp` and `ambc lu` share."""

import argparse
from dataclasses import MISSING
from typing import Any

from gnuradio.blocks import null_sink

from ambc import FrameFormat, InputError
from ambc.common import checks
from ambc.common.settings import declared
from ambc_apps import options
from gnuradio import ambc as blocks
from gnuradio import gr


def add_arguments(parser: argparse.ArgumentParser, receive: bool, **shown: str) -> None:
    """Add the flags of `UsrpSettings`, of the run's length and of the frame format.

    `shown` describes those defaults that the command chooses later. Their flags read as None.
    """
    usual = {name: setting.default for name, setting in declared(blocks.UsrpSettings).items()}
    skip = [name for name in usual if name.startswith("rx_") and not receive]
    flags = {"sample_rate_hz": "--rate-hz"}
    options.add_settings(
        parser, "USRP", blocks.UsrpSettings, skip=skip, defaults=shown, flags=flags
    )
    parser.set_defaults(
        **{name: usual[name] for name in usual.keys() - shown if usual[name] is not MISSING}
    )
    group = parser.add_argument_group("run (default: until Ctrl-C)")
    group.add_argument("--frames", type=int, metavar="N", help="stop after this many frames")
    group.add_argument("--seconds", type=float, metavar="X", help="stop after this long")
    group.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the random data (default: 0)"
    )
    options.add_radio_format(parser)


def settings(args: argparse.Namespace) -> tuple[FrameFormat, blocks.UsrpSettings]:
    """What the flags describe. This checks them before any USRP is opened."""
    if args.frequency_hz is None:
        raise InputError("nothing transmits until you give --frequency-hz, one that you may use")
    if args.seconds is not None:
        checks.positive("--seconds", args.seconds)
    if args.frames is not None:
        checks.integer("--frames", args.frames, 1)
    checks.integer("--seed", args.seed)
    chosen = blocks.UsrpSettings(**options.given(args, blocks.UsrpSettings))
    return options.radio_format(args), chosen


def feed(top: Any, radio: Any, port: int, fmt: FrameFormat, args: argparse.Namespace) -> Any:
    """Connect one output of a new frame generator to `radio`. Keep the generator until the end."""
    generator = blocks.frame_generator(fmt, args.frames or 0, args.seed)
    for output, length in enumerate((1, fmt.antennas, fmt.tags)):
        sink = radio if output == port else null_sink(gr.sizeof_gr_complex * length)
        top.connect((generator, output), sink)
    return generator
