"""Decode recorded signals, through the same blocks as a live run.

Give NAME for a run that gr-ambc recorded, which knows its own format, or --rx and --tx for any
other files: SigMF, or bare samples as GNU Radio's File Sink and UHD's examples write them.
"""

import argparse
import contextlib
import sys
from typing import Any

from gnuradio.blocks import null_sink

from ambc import FrameFormat, InputError
from ambc.common.text import printable
from ambc.recording import Recording, ResultWriter, open_recording, open_signal
from ambc_apps import flowgraph, options, outputs, overwrite
from gnuradio import ambc as blocks
from gnuradio import gr

_STORED = ("method", "iterations", "tolerance", "noise_var")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a run that gr-ambc recorded")
    for flag, what in (("--rx", "received"), ("--tx", "transmitted")):
        text = f"what the AP {what}: a file for each antenna, or one with all interleaved"
        parser.add_argument(flag, nargs="+", metavar="FILE", help=text)
    parser.add_argument("--out", metavar="FILE", help="write the estimates and symbols as .npz")
    parser.add_argument(
        "--sps",
        type=int,
        metavar="N",
        help="samples in a slot: 1 (the default) from a frame's start, or 4 and up",
    )
    parser.add_argument(
        "--datatype", help="of bare files, by its SigMF name, such as ci16_le (default: cf32_le)"
    )
    parser.add_argument(
        "--rate-hz",
        type=float,
        metavar="X",
        help="the sample rate, for packets' times (default: the files', or 1e6)",
    )
    options.add_format(parser)
    options.add_receiver(parser, method=None)
    outputs.add_arguments(parser, record=False)


def _open(args: argparse.Namespace) -> Recording:
    if args.name is None and args.rx and args.tx:
        fmt = options.frame_format(args)
        rx, tx = (open_signal(paths, fmt.antennas, args.datatype) for paths in (args.rx, args.tx))
        return Recording(fmt, 1 if args.sps is None else args.sps, {}, rx, tx)
    if args.name is None or args.rx or args.tx:
        raise InputError("give either a recording's NAME, or both --rx and --tx")
    recording = open_recording(args.name)
    stored = vars(recording.fmt) | {"sps": recording.sps}
    for name, value in (options.given(args, FrameFormat) | {"sps": args.sps}).items():
        if value not in (None, stored[name]):
            flag = "--" + name.replace("_", "-")
            raise InputError(
                f"{args.name} was recorded with {flag} {stored[name]}: leave that flag out"
            )
    return recording


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _report(status: dict[str, Any], recording: Recording) -> None:
    """Say what was decoded and what was not. Raises if nothing was."""
    decoded = status["frames"] - status["bad_frames"]
    if not decoded:
        samples = recording.fmt.frame_len * recording.sps
        short = f"the files hold less than one frame of {samples:,} samples"
        raise InputError(
            f"nothing was decoded: {status['problem'] or status.get('advice') or short}"
        )
    _say(f"decoded {decoded:,} frames")
    if status["bad_frames"]:
        _say(f"left out {status['bad_frames']:,} bad frames; the last was {status['problem']}")
    if status.get("gaps") or status.get("lost_frames"):
        _say(
            f"lost {status['lost_frames']:,} frames; {status['dropped_samples']:,} samples "
            f"were dropped in {status['gaps']:,} gaps"
        )
    if status["partial_slots"] or status.get("cut_short"):
        _say("the input is cut off inside a frame; that partial frame was not decoded")
    if status.get("locked") is False:
        _say("there was no lock at the end of the input")
    if status.get("clipping"):
        _say(f"{status['clipping']:.2%} of the received values are clipped")
    for tag, count in enumerate(status["packets"] if any(status.get("packets", ())) else ()):
        _say(f"tag {tag}: {count:,.0f} packets, {status['delivery_rate'][tag]:.1%} of the frames")


def run(args: argparse.Namespace) -> int:
    recording = _open(args)
    fmt, inputs = recording.fmt, [*recording.rx.files, *recording.tx.files]
    if args.out is not None:
        others = [*inputs, *([args.packet_log] if args.packet_log else [])]
        overwrite.guard(args.out, overwrite.RESULT, args.force, others)
    settings = {name: recording.settings[name] for name in _STORED if name in recording.settings}
    settings |= options.receiver_settings(args) | ({"method": args.method} if args.method else {})
    rate_hz = (recording.rx.sample_rate_hz or 1e6) if args.rate_hz is None else args.rate_hz

    with outputs.Outputs(args, fmt, inputs) as out, contextlib.ExitStack() as files:
        top = gr.top_block("ambc decode")
        reader = blocks.reader(
            fmt,
            sps=recording.sps,
            sample_rate_hz=rate_hz,
            vectors=True,
            **settings,
            **out.reader_settings,
        )
        source = blocks.recording_source(recording, fmt)
        sink = null_sink(gr.sizeof_gr_complex)
        for port in range(2):
            top.connect((source, port), (reader, port))
        for port in range(1 + fmt.tags):
            top.connect((reader, port), (sink, port))
        if args.out is not None:
            writer = files.enter_context(ResultWriter(args.out, fmt, inputs))
            reader.listen(lambda batch: writer.append(batch.frame, batch.result))
        out.attach(top, reader)
        for warning in dict.fromkeys(recording.rx.warnings + recording.tx.warnings):
            _say(f"warning: {warning}")
        if flowgraph.run(top):
            _say(f"interrupted after {reader.status['frames']:,} frames")
            return 130
        _report(reader.status, recording)
    return 0
