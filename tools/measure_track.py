"""Measures the figures for `track` in docs/reader.md: ./run python tools/measure_track.py TABLE

The runs are on slots, in the paper's scenario with orthogonal training. A figure in decibels is
the MSE of theta with tracking, over that of single frames.
"""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from support import drift

import ambc

WARM, COUNTED = 40, 20  # frames
STEPS = 10.0 ** np.arange(-12, 1)
"""The share of a part's power that changes in a frame."""


def channels(args: argparse.Namespace) -> Iterator[tuple[ambc.Channel, np.random.Generator]]:
    fmt = ambc.FrameFormat(args.antennas, training=args.training)
    scenario = ambc.Scenario(power_dbm=args.power_dbm)
    for rng in map(np.random.default_rng, range(args.channels)):
        yield ambc.draw_channel(fmt, scenario, rng), rng


def row(args: argparse.Namespace, name: str, counted: int, change: Callable[..., Any]) -> None:
    """Print a figure for each step and part. `change` takes a generator and the step."""
    for part in args.parts:
        figures = []
        for step in args.steps:
            runs = (
                (drift.changing(channel, WARM + counted, change(rng, step), part), rng)
                for channel, rng in channels(args)
            )
            errors = [drift.errors(*run, args.method)[:, WARM:] for run in runs]
            figures.append(-drift.gain_db(np.hstack(errors)))
        print(f"{name}, {part}:".ljust(22), *(f"{each:6.1f}" for each in figures), flush=True)


def drifts(args: argparse.Namespace) -> None:
    row(args, "Gauss-Markov", COUNTED, drift.markov)
    row(args, "Doppler", COUNTED, lambda _, step: drift.doppler(step))


def jumps(args: argparse.Namespace) -> None:
    row(args, "jump", 2, lambda rng, step: drift.jump(rng, step, WARM))


def packets(args: argparse.Namespace) -> None:
    counts = np.zeros(3)
    for channel, rng in channels(args):
        fmt, chains = channel.fmt, channel.rx_imbalance
        rx, tx, _ = drift.send(drift.changing(channel, WARM + COUNTED), rng, packets=True)
        for on in (False, True):
            batch = drift.read(fmt, rx, tx, args.method, packets=True, track=on)
            counts[int(on)] += sum(packet.frame >= WARM for packet in batch.packets)
        b = chains.nu / chains.mu.conj()
        known = ambc.detect(fmt, channel.theta, rx[WARM:], tx[WARM:], rx_image=b, soft=True)
        payloads = ambc.PacketCodec(fmt).decode(known.tag_llr)
        counts[2] += sum(payload is not None for frame in payloads for payload in frame)
    shares = counts / (args.channels * COUNTED * fmt.tags)
    print("{:.1%} alone, {:.1%} tracked, {:.1%} by detect under the true channel".format(*shares))


def main() -> None:
    tables = {table.__name__: table for table in (drifts, jumps, packets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--channels", type=int, help="default: 8, or 200 for packets")
    parser.add_argument("--power-dbm", type=float, help="default: 10, or -5 for packets")
    parser.add_argument("--method", default="structured")
    parser.add_argument("--training", default="orthogonal")
    parser.add_argument("--antennas", type=int, default=4)
    parser.add_argument("--parts", nargs="+", choices=drift.PARTS, default=list(drift.PARTS))
    parser.add_argument("--steps", nargs="+", type=float, default=[0, *STEPS])
    args = parser.parse_args()
    count, power_dbm = (200, -5) if args.table == "packets" else (8, 10)
    parser.set_defaults(channels=count, power_dbm=power_dbm)
    args = parser.parse_args()
    if args.table != "packets":
        print("step:".ljust(22), *(f"{step:6.0e}" for step in args.steps))
    tables[args.table](args)


if __name__ == "__main__":
    main()
