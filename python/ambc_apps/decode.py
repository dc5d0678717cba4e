"""Decode recorded signals, through the same blocks as a live run.

Give NAME for a run that gr-ambc recorded, which knows its own format, or --rx and --tx for any
other files: SigMF, a File Meta Sink's, or bare samples as a File Sink and UHD's examples write
them. The files may begin apart, and tx may hold one pass of a loop. With --ambient they may be up
to a second apart if rx began first, or 65,536 samples if tx did; beyond that, give --rx-start.
"""

import argparse
import contextlib
import os
from collections.abc import Iterator
from typing import Any

from ambc import AmbientFormat, FrameFormat, InputError
from ambc.common import checks
from ambc.common.settings import declared
from ambc.frame import AMBIENT, arguments_of, format_from
from ambc.reader import ReaderSettings
from ambc.recording import (
    MAX_OFFSET_SAMPLES,
    Alignment,
    Recording,
    ResultWriter,
    align,
    check_has_results,
    open_pair,
    open_recording,
)
from ambc_apps import flowgraph, options, outputs, overwrite, progress, stopping
from ambc_apps.decode_report import BurstReport, FrameReport
from ambc_apps.progress import say
from gnuradio import ambc as blocks
from gnuradio import gr

_NOT_REPLAYED = ("threads", "sps", "sample_rate_hz", "packets")
"""Stored settings that belong to the live run's host, or that the files and outputs give."""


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
        help="samples in a slot: 1 (the default), or 4 and up; with --ambient, 32 by default",
    )
    parser.add_argument(
        "--datatype",
        metavar="TYPE",
        help="of bare files whose extension does not tell it, by its SigMF name, such as ci16_le "
        "(default: cf32, as GNU Radio writes it)",
    )
    for side in ("rx", "tx"):
        parser.add_argument(f"--{side}-datatype", metavar="TYPE", help=f"the same for {side} alone")
    parser.add_argument(
        "--rx-start",
        type=int,
        metavar="N",
        help="the sample of tx at which rx begins, to within 4,096; below 0 if rx began first "
        f"(default: search up to {MAX_OFFSET_SAMPLES:,} each way)",
    )
    parser.add_argument(
        "--rate-hz",
        type=float,
        metavar="X",
        help="the sample rate, without which packets have no time (default: the files')",
    )
    options.add_format(parser)
    options.add_receiver(parser, method=None)
    outputs.add_arguments(parser, record=False)


def _open(args: argparse.Namespace) -> Recording:
    given = options.format_arguments(args)
    if args.name is None and args.rx and args.tx:
        datatypes = args.rx_datatype or args.datatype, args.tx_datatype or args.datatype
        return open_pair(args.rx, args.tx, given, args.sps, *datatypes)
    if args.name is None or args.rx or args.tx:
        raise InputError("give either a recording's NAME, or both --rx and --tx")
    recording = open_recording(args.name)
    stored = {AMBIENT: False, "beacon": False, "sps": recording.sps} | arguments_of(recording.fmt)
    asked = given | {"sps": args.sps}
    for name, value in stored.items():
        if asked.get(name) not in (None, value):
            how = f"with {options.flag(name)} {value}: leave that flag out"
            if isinstance(value, bool):
                how = f"{'with' if value else 'without'} --{name}, and says so: leave the flag out"
            raise InputError(f"{args.name} was recorded {how}")
    format_from(arguments_of(recording.fmt) | given)  # refuses the other format's flags
    return recording


@contextlib.contextmanager
def _result_file(
    path: str, fmt: FrameFormat, inputs: list[os.PathLike[str]]
) -> Iterator[ResultWriter]:
    """Only a run that finishes writes `path`. Any other keeps its frames under a new name."""
    writer = ResultWriter(path, fmt, inputs)
    try:
        yield writer
    except BaseException:
        with contextlib.suppress(OSError):  # what ended the run is the error to report
            if (kept := writer.close_unfinished()) not in (None, path):
                stopping.last_words(
                    f"the run did not finish, so {path} was not written; "
                    f"its {writer.frames:,} frames are in {kept}"
                )
        raise
    writer.close()


def _align(recording: Recording, rx_start: int | None) -> Alignment:
    # The search looks both ways, and ends at its first match.
    sizes = (sum(path.stat().st_size for path in x.files) for x in (recording.rx, recording.tx))
    most = sum(min(MAX_OFFSET_SAMPLES, size // (4 * recording.fmt.antennas)) for size in sizes)
    searched = 0
    with progress.Bar(most) as bar:

        def advance(samples: int) -> None:
            nonlocal searched
            searched += samples
            bar.update(searched, "finding rx in tx; at worst")

        return align(recording, rx_start, advance)


@stopping.like_ctrl_c()
def run(args: argparse.Namespace) -> int:
    recording = _open(args)
    fmt = recording.fmt
    if isinstance(fmt, AmbientFormat) and recording.rx.files == recording.tx.files:
        raise InputError("the same file is both rx and tx: give what the AP received as --rx")
    inputs: list[os.PathLike[str]] = [*recording.rx.files, *recording.tx.files]
    if args.out is not None:
        check_has_results(fmt)
        others = [*inputs, *([args.packet_log] if args.packet_log else [])]
        overwrite.guard(args.out, overwrite.RESULT, args.force, others)
    replayed = declared(ReaderSettings).keys() - _NOT_REPLAYED
    settings: dict[str, Any] = {n: v for n, v in recording.settings.items() if n in replayed}
    settings |= options.receiver_settings(args) | ({"method": args.method} if args.method else {})
    rate_hz = recording.rx.sample_rate_hz or recording.tx.sample_rate_hz
    if args.rate_hz is not None:
        rate_hz = checks.positive("--rate-hz", args.rate_hz, 1e12)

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
        kind = BurstReport if isinstance(fmt, AmbientFormat) else FrameReport
        report = kind(_align(recording, args.rx_start))
        source = blocks.recording_source(report.alignment.recording, fmt, rate_hz)
        for port in range(2):
            top.connect((source, port), (reader, port))
        flowgraph.listen(reader, report.count)
        if args.out is not None and isinstance(fmt, FrameFormat):
            writer = files.enter_context(_result_file(args.out, fmt, inputs))
            flowgraph.listen(
                reader, lambda batch: writer.append(batch.frame, batch.result, batch.timing)
            )
        out.attach(top, reader)
        report.begin()
        if recording.function and not args.method:
            say(
                f"this was recorded with the method {recording.function:.100}, but a recording "
                "never runs code, so the default one decodes it: to use a function, give --method"
            )
        if rate_hz is None and (out.codec is not None or kind is BurstReport):
            say("the files do not state their sample rate, so packets have no time: give --rate-hz")
        with progress.Bar(*report.span) as bar:
            interrupted = flowgraph.run(top, tick=lambda: bar.update(report.reached))
        if interrupted:
            stopping.last_words(f"interrupted after {report.decoded:,} {report.span[1]}")
            raise KeyboardInterrupt
        report.end(reader.status)
    return 0
