"""Where a command's reader sends its results: the terminal, a packet log, the tap, a recording."""

import argparse
import contextlib
import math
import os
import sys
from collections.abc import Iterable
from typing import Any

from ambc import AmbientFormat, InputError, Packet, PacketCodec, limits
from ambc.common import checks
from ambc.common.text import payload_text
from ambc.frame import Format
from ambc.recording import PacketLog
from ambc_apps import flowgraph, options, overwrite
from gnuradio import ambc as blocks

_LATEST_TAGS = limits.MAX_TAGS
_FRAME_SETTINGS = "iterations", "tolerance", "noise_var", "track"
"""Those of the reader that the ambient format has no use for."""


def add_arguments(parser: argparse.ArgumentParser, record: bool = True) -> None:
    """Add the flags that `Outputs` reads."""
    group = parser.add_argument_group("outputs")
    group.add_argument(
        "--packets",
        action=argparse.BooleanOptionalAction,
        help="decode the tags' packets (default: if a frame has room for one)",
    )
    group.add_argument(
        "--packet-log",
        metavar="FILE",
        help="append the packets to FILE: as a table if it ends in .csv, or else as JSON Lines",
    )
    group.add_argument("--quiet", action="store_true", help="do not print each packet")
    group.add_argument(
        "--tap", metavar="ENDPOINT", help="publish results over ZeroMQ; a bare port binds 127.0.0.1"
    )
    group.add_argument(
        "--tap-every",
        type=int,
        default=1,
        metavar="N",
        help="tap the channel and symbols of every Nth frame",
    )
    if record:
        group.add_argument("--record", metavar="NAME", help="record rx and tx as SigMF")
    overwrite.add_force(group)


def timing_text(status: dict[str, Any], tag: int) -> str:
    """What follows a tag's line with a beacon: its start and its clock, if it has been heard."""
    if "tag_start_slots" not in status or math.isnan(start := status["tag_start_slots"][tag]):
        return ""
    return f", start {start:+.2f} slots, clock {status['tag_clock_ppm'][tag]:+,.0f} ppm"


def _delivery_line(status: dict[str, Any], tag: int, frames: int) -> str:
    """How many packets a tag has delivered in `frames`, or with a beacon in those of its own."""
    count = status["packets"][tag]
    share = f"{count / max(1, frames):.1%} of the frames"
    if "tag_frames" in status:
        rate, heard = status["delivery_rate"][tag], status["tag_frames"][tag]
        share = f"{rate:.1%} of its frames, heard in {heard / max(1, frames):.0%}"
    return f"tag {tag}: {count:,.0f} packets, {share}{timing_text(status, tag)}"


def tag_lines(status: dict[str, Any], frames: int) -> list[str]:
    """A line for each tag, if the status counts its packets or the frames that it took part in."""
    if "packets" in status:
        return [_delivery_line(status, tag, frames) for tag in range(len(status["packets"]))]
    return [
        f"tag {tag}: heard in {count:,.0f} frames{timing_text(status, tag)}"
        for tag, count in enumerate(status.get("tag_frames", ()))
    ]


def packet_line(packet: Packet) -> str:
    """A packet for the terminal."""
    timing, place = "", f"frame {packet.frame!s:>6}  tag {packet.tag}"
    if packet.sequence is not None:
        time = "" if packet.time_s is None else f"{packet.time_s:9.4f} s  "
        place = f"{time}tag {packet.tag:#010x}  number {packet.sequence:>5}"
        timing = f"clock {packet.clock_ppm:+7.0f} ppm  "
    if packet.start_slots is not None:
        timing = f"start {packet.start_slots:+.2f} slots  clock {packet.clock_ppm:+6.0f} ppm  "
    return (
        f"{place}  RSSI {packet.rssi_db:6.1f} dB  "
        f"SNR {packet.snr_db:5.1f} dB  {timing}phase {packet.phase_rad:+.2f} rad  "
        f"{payload_text(packet.payload)}"
    )


def _refuse_frame_flags(args: argparse.Namespace) -> None:
    unsuited = [options.flag(name) for name in _FRAME_SETTINGS if getattr(args, name) is not None]
    unsuited += ["--no-packets"] * (args.packets is False) + ["--tap-every"] * (args.tap_every != 1)
    if unsuited:
        raise InputError(f"{unsuited[0]} is for frames, not for the ambient format: leave it out")


class Outputs(contextlib.ExitStack):
    """Checks the flags when made. Use it in a `with` around the run, and keep it until the end.

    `protect` names the files that no output may overwrite. With `echo`, packets are printed.
    """

    def __init__(
        self,
        args: argparse.Namespace,
        fmt: Format,
        protect: Iterable[os.PathLike[str] | str] = (),
        echo: bool = True,
    ) -> None:
        super().__init__()
        self._args, self._fmt, self._echo = args, fmt, echo and not args.quiet
        checks.integer("--tap-every", args.tap_every, 1)
        if args.packets is False and args.packet_log:
            raise InputError("--packet-log needs packets: leave out --no-packets")
        self.codec: PacketCodec | None = None
        """None unless frames' packets are decoded."""
        if isinstance(fmt, AmbientFormat):
            _refuse_frame_flags(args)
        elif args.packets or args.packet_log:
            self.codec = PacketCodec(fmt)
        elif args.packets is None:
            with contextlib.suppress(InputError):
                self.codec = PacketCodec(fmt)
        if args.packet_log:
            overwrite.guard(args.packet_log, overwrite.PACKET_LOG, args.force, protect)
        self.latest: dict[int, Packet] = {}
        """The last packet of each of the tags that were last heard, in that order."""
        self._blocks: list[Any] = []
        self._log: PacketLog | None = None

    @property
    def reader_settings(self) -> dict[str, Any]:
        """The keyword arguments that the reader needs for these outputs."""
        return {"packets": self.codec is not None, "publish_every": self._args.tap_every}

    def attach(self, top: Any, reader: Any) -> None:
        """Connect the tap, the packet log and the terminal to `reader`."""
        args = self._args
        if args.tap is not None:
            tap = blocks.tap(args.tap)
            self._blocks.append(tap)
            for port in ("channel", "symbols", "packets", "status"):
                top.msg_connect(reader, port, tap, port)
            print(f"tap: {tap.endpoint}", file=sys.stderr, flush=True)
        if args.packet_log:
            self._log = self.enter_context(contextlib.closing(PacketLog(args.packet_log)))
            unused = () if isinstance(self._fmt, AmbientFormat) else ("sequence",)
            if left_out := ", ".join(name for name in self._log.left_out if name not in unused):
                print(f"warning: the packet log has no column for {left_out}", file=sys.stderr)
        flowgraph.listen(reader, lambda batch: self._show(batch.packets))

    def record(self, top: Any, sources: list[Any], **recorder_settings: Any) -> None:
        """With --record, record the reader's inputs. The keywords are the recorder block's."""
        if self._args.record is not None:
            recorder = blocks.recorder(self._args.record, self._fmt, **recorder_settings)
            self._blocks.append(recorder)
            for port, source in enumerate(sources):
                top.connect(source, (recorder, port))

    def _show(self, packets: list[Packet]) -> None:
        for packet in packets:
            self.latest.pop(packet.tag, None)
            self.latest[packet.tag] = packet
            if len(self.latest) > _LATEST_TAGS:
                del self.latest[next(iter(self.latest))]
        if self._log is not None:
            self._log.write(packets)
        if packets and self._echo:
            # One write, so that a progress bar is never drawn inside a line.
            sys.stdout.write("".join(f"{packet_line(packet)}\n" for packet in packets))
            sys.stdout.flush()
