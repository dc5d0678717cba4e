"""Measure speed, latency and memory.

Unless a row says otherwise: 4 antennas, 2 QPSK tags, 200 data slots and 10 dBm. Rates vary with
the machine's load, so each is also given as a ratio to the plain NumPy ECM timed in the same run.
"""

import argparse
import os

from rich import box
from rich.console import Console
from rich.table import Table

import ambc
from ambc_apps import progress
from ambc_apps.bench import calls, kernel, reader, rooms, signals

PARTS = ("methods", "calls", "instruction-sets", "threads", "flowgraphs", "rooms", "scaling")
_FRAMES_A_SECOND = 250
"""A room's signal lasts one second for so many frames of the other parts."""
_FEW_FRAMES, _SMALL_PUSH = 60, 1024
_SMALL = f"x NumPy in {_SMALL_PUSH:,}s"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="measure briefly, and so roughly")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="the parts to run (default: all)")


def _show(title: str, headings: list[str], rows: list[list[str]], note: str = "") -> None:
    table = Table(title, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right")
    for row in rows:
        table.add_row(*row)
    console = Console(highlight=False, markup=False)
    with console.capture() as captured:  # Rich would write past the progress bar's redirection
        console.print("", table, *filter(None, [note]), sep="\n")
    print(captured.get(), end="", flush=True)


def _show_reader(frames: int, baseline: float) -> None:
    rows, shares = [], []
    for name, make in reader.WORKLOADS.items():
        reader.read(make(), 1)  # the first run of a format also builds its tables
        rate, delivered = reader.rate(make(), frames)
        small = reader.rate(make(), frames, _SMALL_PUSH)[0]
        ratios = (f"{each / baseline:,.0f}" for each in (rate, small))
        rows.append([name, f"{rate:,.0f}", *ratios, f"{delivered:.0%}"])
        shares.append(reader.stage_shares(make(), frames))
    note = f"Over {frames} frames, with the warm-up. At 1 MS/s a radio gives 125,000."
    _show("Reader, to packets, one core", ["slots/s", "x NumPy", _SMALL, "packets"], rows, note)
    rows = [[stage, *(f"{each[stage]:.0%}" for each in shares)] for stage in shares[0]]
    _show("share of its time", [name.split(",")[0] for name in reader.WORKLOADS], rows)


def _show_rooms(seconds: float, baseline: float) -> None:
    rows = []
    for name in rooms.ROOMS:
        rate, delivered = rooms.rate(rooms.capture(name, seconds))
        figures = f"{rate:,.0f}", f"{rate / baseline:,.0f}", f"{rooms.RATE_HZ / rate:.2f}"
        rows.append([name, *figures, f"{delivered:.0%}"])
    note = f"Over {seconds:g} s at 1 MS/s, with the warm-up. Real time needs a load below 1."
    _show("Reader, ambient tags, one core", ["samples/s", "x NumPy", "load", "packets"], rows, note)


def _show_antennas(frames: int) -> None:
    rows = []
    for antennas in (2, 4, 8, 16)[: 2 if frames < _FRAMES_A_SECOND else None]:
        source = signals.field(antennas)
        rate, delivered = reader.rate(source, _FEW_FRAMES)
        taken = _FEW_FRAMES * source.fmt.frame_len / rate
        rows.append([f"{antennas} antennas", f"{taken:.2f}", f"{delivered:.0%}"])
    note = f"For {_FEW_FRAMES} frames, so it is mostly the warm-up."
    _show("field scenario, one core", ["seconds", "packets"], rows, note)


def _measure(part: str, seconds: float, frames: int, baseline: float) -> None:
    def show_rates(title: str, rates: dict[str, float], note: str = "") -> None:
        rows = [[name, f"{rate:,.0f}", f"{rate / baseline:,.0f}"] for name, rate in rates.items()]
        _show(title, ["slots/s", "x NumPy"], rows, note)

    if part == "methods":
        rates = kernel.method_rates(seconds)
        ratios = [rates[f"ecm, {how}"] / rates[f"structured, {how}"] for how in kernel.STOPS]
        note = "structured takes {:.1f} times ECM's time, or {:.1f} with 10 iterations".format(
            *ratios
        )
        show_rates("one core, with detection", {"NumPy reference, ecm": baseline} | rates, note)
    elif part == "calls":
        show_rates(f"one core, {frames} frames", calls.rates(frames, seconds))
    elif part == "instruction-sets":
        rows = [
            [name, f"{rate:,.0f}", f"{rate / baseline:,.0f}", f"{peak / 1e9:.0f}", f"{share:.0%}"]
            for name, rate, peak, share in kernel.instruction_set_rates(seconds)
        ]
        note = "The share counts multiply-adds at -20 dBm, where no slot can be skipped."
        _show("ecm, 10 iterations", ["slots/s", "x NumPy", "FMA peak GFLOP/s", "share"], rows, note)
    elif part == "threads":
        threads, processes = kernel.parallel_rates(seconds)
        note = f"two threads reach {threads / processes:.0%} of two processes"
        show_rates("ecm on two cores", {"two threads": threads, "two processes": processes}, note)
    elif part == "flowgraphs":
        _show_reader(frames, baseline)
        try:
            from ambc_apps.bench import flowgraphs
        except ImportError as error:
            print(f"\nflowgraphs: not measured, since GNU Radio does not load ({error})")
            return
        show_rates("reader block, all cores", flowgraphs.rates(frames))
        speedups = flowgraphs.speedups(length := frames / 100)
        rows = [[name, f"{ratio:.2f}"] for name, ratio in speedups.items()]
        _show("the same", ["x Reader on one core"], rows, f"Over {length:g} s, from files.")
        rows = [
            [name, *(f"{value * 1e3:.2f}" for value in values)]
            for name, values in flowgraphs.latencies(frames).items()
        ]
        note = "From a frame's last sample to its packets, at 125,000 slots a second."
        _show("latency", ["median ms", "99% ms"], rows, note)
        times = flowgraphs.decoder_times(40 * frames)
        rows = [[name, f"{taken * 1e6:.1f}"] for name, taken in times.items()]
        _show("Viterbi decoder", ["microseconds a packet"], rows)
    elif part == "rooms":
        _show_rooms(frames / _FRAMES_A_SECOND, baseline)
    elif part == "scaling":
        rows = [
            [name, f"{ecm * 1e3:.3f}", f"{structured * 1e3:.3f}", f"{memory / 1e6:.1f}"]
            for name, ecm, structured, memory in kernel.scaling(seconds / 3)
        ]
        note = "Memory is the peak growth while one frame is decoded by the structured method."
        _show("format", ["ecm ms/frame", "structured ms/frame", "memory MB"], rows, note)
        _show_antennas(frames)


def run(args: argparse.Namespace) -> int:
    seconds, frames = (0.05, 64) if args.quick else (0.6, 500)
    baseline = kernel.reference_rate(seconds)
    print(f"{ambc.instruction_set()}, {len(os.sched_getaffinity(0))} cores")
    parts = [part for part in PARTS if part in (args.only or PARTS)]
    with progress.Bar(len(parts)) as bar:
        for done, part in enumerate(parts):
            bar.update(done, f"measuring {part}")
            _measure(part, seconds, frames, baseline)
    return 0
