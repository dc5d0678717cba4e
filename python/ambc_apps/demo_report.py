"""What `ambc demo` prints at the end: a table of methods for frames, or a room's delivery."""

import math
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table

from ambc.common.errors import RunError
from ambc.common.text import payload_text
from ambc_apps import outputs
from ambc_apps.loopback import Branch, Loopback
from ambc_apps.room import RoomLoopback

_SHOWN_TAGS = 5
_BOUNDS = (
    "Bounds: pilot CRB for ls, semi-blind CRB for amdd and ecm, structured CRB for structured, "
    "each of a single frame. "
)


class Run(NamedTuple):
    """A loopback that has run."""

    top: Loopback
    rows: list[Branch]
    """Those of its branches that the table shows."""
    seconds: float


def _decibels(value: float | None) -> str:
    return f"{10 * math.log10(value):.1f}" if value else "-"


def _error_rates(summary: dict[str, Any]) -> tuple[str, str]:
    """The LU's and the tags', over the frames that they took part in."""
    lu, tags = summary["present_frames"][0], summary["present_frames"][1:]
    return (
        "-" if not lu else f"{summary['lu_ser']:.1e}" if summary["lu_ser"] else "0",
        f"{summary['tag_ser'] @ tags / tags.sum():.4f}" if tags.any() else "-",
    )


def _add_rows(table: Table, top: Loopback, branches: list[Branch]) -> None:
    for branch in branches:
        summary, statuses = branch.meter.summary, [receiver.status for receiver in branch.receivers]
        if not summary["frames"]:
            raise RunError(statuses[-1].get("advice") or "no frame was decoded: run for longer")
        seconds_a_frame = sum(status["busy_s"] / status["frames"] for status in statuses)
        table.add_row(
            top.fmt.training,
            str(branch.method),
            _decibels(summary["mse"]),
            _decibels(summary.get(branch.meter.BOUNDS.get(branch.method, ""))),
            *_error_rates(summary),
            f"{top.fmt.frame_len / seconds_a_frame:,.0f}",
        )
    table.add_section()


def show_frames(runs: list[Run], out: outputs.Outputs) -> None:
    """Print each method's figures, and what the last run's tags delivered."""
    console = Console(highlight=False, markup=False)
    table = Table("training", "method", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("MSE dB", "bound dB", "LU SER", "tag SER", "slots/s"):
        table.add_column(heading, justify="right")
    for top, rows, _ in runs:
        _add_rows(table, top, rows)
    top, rows, seconds = runs[0]
    bounded = any(row.meter.BOUNDS.get(row.method) in row.meter.summary for row in rows)
    fmt, frames = top.fmt, top.branches[-1].meter.summary["frames"]
    ending = f" + {fmt.guard_len} + {fmt.gap_len}" if fmt.beacon else ""
    console.print(
        f"{frames:,} frames at {top.emulator.scenario.power_dbm:g} dBm: {fmt.antennas} antennas, "
        f"{fmt.tags} tags, {fmt.training_len} + {fmt.data_len:,}{ending} slots",
        table,
        _BOUNDS * bounded + "slots/s is a receiver's rate on one core; the whole flowgraph "
        f"ran at {frames * fmt.frame_len / seconds:,.0f}.",
        sep="\n",
    )
    status = runs[-1].top.branches[-1].receivers[0].status
    if status.get("locked"):
        print(
            f"\nFront end: delay {status['delay_samples']:.1f} samples, "
            f"LU offset {status['lu_offset'] or 0:.5f}, "
            f"{status['cancellation_db']:.1f} dB cancelled, {status['lost_frames']} frames lost"
        )
    if status.get("advice"):
        print(status["advice"])
    for tag, rate in enumerate(status.get("delivery_rate", ())):
        packet = out.latest.get(tag)
        said = (
            f'"{payload_text(packet.payload)}" at {packet.snr_db:.1f} dB SNR'
            if packet
            else "nothing"
        )
        said += outputs.timing_text(status, tag)
        if fmt.beacon:  # the meter also knows the frames in which the reader missed the tag
            sent = top.branches[-1].meter.summary["present_frames"][1 + tag]
            rate = min(1, status["packets"][tag] / max(1, sent + status["lost_frames"]))
            said += f", awake in {sent:,.0f} frames" * bool(sent < frames)
        print(("" if tag else "\n") + f"tag {tag}, {rate:.1%} of packets delivered: {said}")


def show_room(top: RoomLoopback, out: outputs.Outputs, samples: int) -> None:
    """Print the delivery by the emulator's truth. The run was to send so many `samples`."""
    fmt, scenario, radio, room = top.parts
    status, delivery, rate_hz = top.reader.status, top.delivery, top.sample_rate_hz
    print(
        f"{min(samples, delivery.samples) / rate_hz:.3g} s at {scenario.power_dbm:g} dBm: "
        f"{fmt.antennas} antennas, {room.tags:,} tags from {room.nearest_m:g} to "
        f"{room.farthest_m:g} m, bursts of {1e3 * fmt.burst_len * radio.sps / rate_hz:.3g} ms"
    )
    sent, seconds = delivery.sent, delivery.samples / rate_hz
    share = f" ({delivery.delivered / sent:.1%})" if sent else ""
    print(
        f"{delivery.delivered:,} of {sent:,} packets delivered{share}, {delivery.false:,} false; "
        f"{status['tags_heard']:,} of {len(top.emulator.ids):,} tags heard"
    )
    if status["locked"] and status["cancellation_db"] is not None:
        print(
            f"Front end: delay {status['delay_samples']:.1f} samples, "
            f"{status['cancellation_db']:.1f} dB cancelled; the reader took "
            f"{status['busy_s'] / seconds:.2f} s for each second"
        )
    if status["advice"]:
        print(status["advice"])
    if last := list(out.latest.values())[-_SHOWN_TAGS:]:
        print("\nThe last heard:")
    for packet in last:
        print(
            f'tag {packet.tag:#010x}, number {packet.sequence}: "{payload_text(packet.payload)}" '
            f"at {packet.snr_db:.1f} dB SNR, clock {packet.clock_ppm:+,.0f} ppm"
        )
