"""The flags that `ambc usrp` and `ambc lu` share."""

import argparse
from dataclasses import fields
from typing import Any

from gnuradio.blocks import null_sink

from ambc import FrameFormat, InputError
from ambc.common import checks
from ambc_apps import options
from gnuradio import ambc as blocks
from gnuradio import gr
from gnuradio.ambc.usrp.settings import MAX_AMPLITUDE, SOURCES

_FORMAT = {"antennas": 2, "training": "orthogonal"}
_HELP = {
    "frequency_hz": "the carrier, such as 915e6; nothing transmits without it",
    "device_args": "UHD's device address, such as type=b200 (default: the first USRP found)",
    "subdev": "UHD's subdevice specification, such as 'A:A A:B' (default: the USRP's)",
    "sample_rate_hz": "the sample rate",
    "sps": "samples in a slot",
    "tx_gain_db": "transmit gain",
    "rx_gain_db": "receive gain",
    "tx_port": "the antenna port that transmits",
    "rx_port": "the antenna port that receives",
    "amplitude": f"the transmitted peak, up to {MAX_AMPLITUDE} of full scale",
    "clock_source": "the 10 MHz reference",
    "time_source": "the PPS",
}


def add_arguments(parser: argparse.ArgumentParser, receive: bool, **defaults: Any) -> None:
    """Add the flags of `UsrpSettings`, of the run's length and of the frame format."""
    group = parser.add_argument_group("USRP")
    for field in fields(blocks.UsrpSettings):
        if field.name.startswith("rx_") and not receive:
            continue
        flag, text = "--" + field.name.replace("_", "-"), _HELP[field.name]
        how: dict[str, Any] = {"type": field.type, "dest": field.name}
        how["metavar"] = {float: "X", int: "N"}.get(how["type"], "TEXT")
        if field.name.endswith("_source"):
            how |= {"choices": SOURCES, "metavar": None}
        if field.name != "frequency_hz":
            default = how["default"] = defaults.get(field.name, field.default)
            shown = f"{default:.10g}" if isinstance(default, float) else default
            text += f" (default: {shown})" if shown else ""
        group.add_argument(flag.replace("sample-", ""), help=text, **how)
    group = parser.add_argument_group("run (default: until Ctrl-C)")
    group.add_argument("--frames", type=int, metavar="N", help="stop after this many frames")
    group.add_argument("--seconds", type=float, metavar="X", help="stop after this long")
    group.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the random data (default: 0)"
    )
    options.add_format(parser, **_FORMAT)


def settings(args: argparse.Namespace) -> tuple[FrameFormat, blocks.UsrpSettings]:
    """What the flags describe. This checks them before any USRP is opened."""
    if args.frequency_hz is None:
        raise InputError("nothing transmits until you give --frequency-hz, one that you may use")
    if args.seconds is not None:
        checks.positive("--seconds", args.seconds)
    if args.frames is not None:
        checks.integer("--frames", args.frames, 1)
    checks.integer("--seed", args.seed)
    chosen = {name: value for name, value in vars(args).items() if name in _HELP}
    return options.frame_format(args, **_FORMAT), blocks.UsrpSettings(**chosen)


def feed(top: Any, radio: Any, port: int, fmt: FrameFormat, args: argparse.Namespace) -> Any:
    """Connect one output of a new frame generator to `radio`. Keep the generator until the end."""
    generator = blocks.frame_generator(fmt, args.frames or 0, args.seed)
    for output, length in enumerate((1, fmt.antennas, fmt.tags)):
        sink = radio if output == port else null_sink(gr.sizeof_gr_complex * length)
        top.connect((generator, output), sink)
    return generator
