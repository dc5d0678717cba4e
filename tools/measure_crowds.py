"""Measures the figures of docs/crowds.md: ./run python tools/measure_crowds.py TABLE

A share is that of the packets that arrive with the right bytes, tag and frame. On slots, each
frame has a channel of its own, in the paper's scenario with phase imbalances up to 0.1 rad.
"""

import argparse
import ctypes
import os
import time
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import ambc
from ambc import studies
from ambc.studies import plots

TARGETS = (4, 8, 5), (8, 16, 0), (4, 12, 20)  # antennas, tags, dBm
SHORT_TRAININGS = 96, 256, 128
SAMPLED_FRAMES, SKIPPED = 50, 30


def crowd(antennas: int, tags: int, **settings: Any) -> ambc.FrameFormat:
    return ambc.FrameFormat(antennas, tags, training="random", **settings)


def paper(power_dbm: float, **settings: Any) -> ambc.Scenario:
    return ambc.Scenario(power_dbm=power_dbm, **{"max_phase_rad": 0.1} | settings)


def with_packets(fmt: ambc.FrameFormat, rng: Any, frames: int) -> tuple[ambc.Symbols, list]:
    codec, data = ambc.PacketCodec(fmt), ambc.random_data(fmt, rng, frames)
    payloads = [[rng.bytes(codec.capacity) for _ in range(frames)] for _ in range(fmt.tags)]
    for tag, own in enumerate(payloads):
        data.tags[..., tag] = codec.encode(own, tag)
    return ambc.with_training(fmt, data), payloads


def share(batches: list[ambc.Batch], payloads: list, first: int = 0) -> float:
    packets = [packet for batch in batches for packet in batch.packets]
    assert all(packet.payload == payloads[packet.tag][packet.frame] for packet in packets)
    return sum(p.frame >= first for p in packets) / sum(len(own[first:]) for own in payloads)


def on_slots(fmt: ambc.FrameFormat, scenario: ambc.Scenario, frames: int) -> tuple[float, float]:
    """The share of packets, and the CPU's seconds for a frame."""
    rng = np.random.default_rng(0)
    sent, payloads = with_packets(fmt, rng, frames)
    rx = ambc.draw_channel(fmt, scenario, rng, frames).apply(sent, rng)
    reader = ambc.Reader(fmt, "structured", packets=True, threads=1)
    streams = [stream.reshape(-1, fmt.antennas) for stream in (rx, sent.ap)]
    start = time.process_time()
    batches = reader.push(*streams) + reader.finish()
    return share(batches, payloads), (time.process_time() - start) / frames


def from_samples(fmt: ambc.FrameFormat, scenario: ambc.Scenario, radio: Any, seed: int) -> float:
    rng = np.random.default_rng(seed)
    sent, payloads = with_packets(fmt, rng, SAMPLED_FRAMES)
    emulator = ambc.RadioEmulator(ambc.draw_channel(fmt, scenario, rng), radio, rng)
    reader = ambc.Reader(fmt, "structured", sps=radio.sps, packets=True, threads=1)
    batches = reader.push(tx=np.repeat(sent.ap.reshape(-1, fmt.antennas), radio.sps, 0))
    for _, rx in emulator.push(sent) + emulator.finish():
        batches += reader.push(rx)
    return share(batches + reader.finish(), payloads, SKIPPED)


def targets(channels: int) -> None:
    for (antennas, tags, power_dbm), short in zip(TARGETS, SHORT_TRAININGS, strict=True):
        # A tag's power falls with the fifth power of its distance.
        one_near = (2 / 10 ** (20 / 50), *[2] * (tags - 1))
        cases = {
            "as it is": (None, {}),
            f"block_len {short}": (short, {}),
            "up to 1 rad in each chain": (None, {"max_phase_rad": 1, "per_chain": True}),
            "one tag 20 dB up": (None, {"tag_distance_m": one_near}),
        }
        for name, (block_len, settings) in cases.items():
            fmt = crowd(antennas, tags, block_len=block_len)
            arrived, seconds = on_slots(fmt, paper(power_dbm, **settings), channels)
            print(f"M={antennas} K={tags} {name}: {arrived:.1%}, {seconds * 1e3:.1f} ms a frame")


def samples(channels: int) -> None:
    worlds = {
        f"M={antennas} K={tags}": (crowd(antennas, tags), paper(power_dbm), ambc.Radio(sps=8))
        for antennas, tags, power_dbm in TARGETS
    }
    worlds["real radios, M=4 K=8"] = ambc.field_scenario(
        antennas=4, tags=8, tag_distance_m=1.8, beacon=False
    )
    for name, world in worlds.items():
        shares = [from_samples(*world, seed) for seed in range(channels)]
        print(f"{name}: {np.mean(shares):.1%}, and {min(shares):.1%} at worst")


def _resident_mb(field: str) -> float:
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def lengths(channels: int) -> None:
    for data_len in (200, 2000, 20_000, 200_000):
        fmt = crowd(4, 8, data_len=data_len)
        arrived, seconds = on_slots(fmt, paper(10), max(2, channels * 200 // data_len))
        run = ambc.simulate(fmt, paper(10), np.random.default_rng(0), 1)
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # Linux then forgets the peak
        before = _resident_mb("VmRSS")
        ambc.receive(fmt, run.rx, run.tx, "structured", soft=True)
        print(
            f"D={data_len}: {arrived:.1%}; a frame takes {seconds * 1e3:.2f} ms and "
            f"{_resident_mb('VmHWM') - before:.1f} MB"
        )


def symbols(channels: int) -> None:
    for antennas, tags in ((4, 5), (4, 6), (4, 8), (8, 8), (8, 16)):
        fmt = crowd(antennas, tags)
        run = ambc.simulate(fmt, paper(10), np.random.default_rng(0), channels)
        result = ambc.receive(fmt, run.rx, run.tx, "structured")
        print(f"M={antennas} K={tags}: {np.mean(result.tag_symbols != run.data.tags):.1%} wrong")


def figure(channels: int) -> None:
    antennas, tags = [1, 2, 4, 8, 16], [1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 28, 32]
    settings = {"training": "random", "method": "structured", "max_phase_rad": 0.1, "workers": 1}
    results = studies.sweep(
        antennas=antennas, tags=tags, packets=True, channels=channels, **settings
    )
    picture, (panel,) = plots.new_figure(1, 5.5, 3, 0.35)
    for n, count in enumerate(antennas):
        rows = results.where(antennas=count)
        style = {"color": f"C{n}", "marker": "os^Dv"[n], "label": f"$M$ = {count}"}
        plots.draw_curve(panel, tags, rows.rows, "delivery_rate", **style)
        print(f"M={count}:", *(f"{row['tags']}: {row['delivery_rate']:.0%}" for row in rows.rows))
    plots.label_axes(panel, "tags", "delivery_rate", tags)
    picture.legend(loc="lower center", ncol=len(antennas), fontsize=9, frameon=False)
    picture.savefig(Path(__file__).parents[1] / "docs/images/crowds.png", dpi=130)


def main() -> None:
    tables = {targets: 500, samples: 8, lengths: 500, symbols: 100, figure: 100}
    named = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=named)
    parser.add_argument("--channels", type=int)
    args = parser.parse_args()
    named[args.table](args.channels or tables[named[args.table]])


if __name__ == "__main__":
    main()
