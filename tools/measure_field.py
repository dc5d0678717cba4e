"""Measures the tables of docs/front-end.md: ./run python tools/measure_field.py TABLE

A figure is the share of packets that arrive with the right bytes, tag and frame, after the first
30 frames, as a mean over channels.
"""

import argparse
import os
from collections.abc import Iterator
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import ambc

SKIPPED, RUN = 30, 50  # frames that are not counted, and frames that are emulated at once
NEAR: dict[str, Any] = {"tag_distance_m": 1.8}
FOUR: dict[str, Any] = {"antennas": 4, "tag_distance_m": 2.3}
LEVELS = {
    "power amplifier": {"amplifier_dbc": -30},
    "receiver's amplifier": {"rx_amplifier_dbc": -50},
    "phase noise": {"tx_phase_noise_dbc": -46, "rx_phase_noise_dbc": -46},
    "person": {"motion_db": -62},
}
Rows = Iterator[tuple[str, dict[str, Any]]]


def delivery(settings: dict[str, Any], seed: int, frames: int) -> float:
    fmt, scenario, radio = ambc.field_scenario(beacon=False, **settings)
    rng, codec = np.random.default_rng(seed), ambc.PacketCodec(fmt)
    channel = ambc.draw_channel(fmt, scenario, rng)
    emulator = ambc.RadioEmulator(channel, radio, rng, sample_rate_hz=125e3 * radio.sps)
    reader = ambc.Reader(fmt, "structured", sps=radio.sps, packets=True, threads=1)

    def payload(tag: int, frame: int) -> bytes:
        return np.random.default_rng([seed, tag, frame]).bytes(codec.capacity)

    def batches() -> Iterator[ambc.Batch]:
        for first in range(0, frames, RUN):
            numbers = range(first, min(frames, first + RUN))
            data = ambc.random_data(fmt, rng, len(numbers))
            for tag in range(fmt.tags):
                data.tags[..., tag] = codec.encode([payload(tag, frame) for frame in numbers], tag)
            sent = ambc.with_training(fmt, data)
            yield from reader.push(tx=np.repeat(sent.ap.reshape(-1, fmt.antennas), radio.sps, 0))
            for _, rx in emulator.push(sent) + (emulator.finish() if frames - 1 in numbers else []):
                yield from reader.push(rx)
        yield from reader.finish()

    packets = (packet for batch in batches() for packet in batch.packets)
    right = sum(p.frame >= SKIPPED and p.payload == payload(p.tag, p.frame) for p in packets)
    return right / (frames - SKIPPED) / fmt.tags


def shifted(name: str, by_db: float) -> dict[str, Any]:
    return {setting: level + by_db for setting, level in LEVELS[name].items()}


def worlds() -> Rows:
    yield "linear radios in a still room", {"real_radios": False}
    for name, levels in LEVELS.items():
        yield f"only the {name}", {"real_radios": False} | levels
    yield "real radios", {}
    yield "real radios, tags at 1.8 m", NEAR
    yield "real radios, 4 antennas, tags at 2.3 m", FOUR


def variations() -> Rows:
    for name in LEVELS:
        for by_db in (-6, 6):
            yield f"{name} {by_db:+} dB", NEAR | shifted(name, by_db)
    others = {
        "self_interference_db": (-46, -34),
        "noise_dbm": (-96, -84),
        "amplifier_model": ("rapp", "saleh", "memory"),
        "bandwidth": (0.5, 0.95),
        "sps": (4, 5, 16),
        "training": ("orthogonal", "three-phase"),
    }
    for name, values in others.items():
        for value in values:
            yield f"{name} {value}", NEAR | {name: value}


def limits() -> Rows:
    steps = {"power amplifier": (18, 20), "receiver's amplifier": (15, 18)}
    steps |= {"phase noise": (12, 15, 18), "person": (21, 24)}
    for name, each in steps.items():
        for by_db in each:
            yield f"{name} {by_db:+} dB", NEAR | shifted(name, by_db)
    for doppler_hz in (200, 300, 400):
        yield f"doppler_hz {doppler_hz}", NEAR | {"doppler_hz": doppler_hz}


def targets() -> Rows:
    yield from list(worlds())[-2:]


def main() -> None:
    tables = {table.__name__: table for table in (worlds, variations, limits, targets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--channels", type=int, default=16)
    parser.add_argument("--frames", type=int, default=60, help=f"with the first {SKIPPED}")
    args = parser.parse_args()
    for name, settings in tables[args.table]():
        shares = [delivery(settings, seed, args.frames) for seed in range(args.channels)]
        print(f"{name}: {np.mean(shares):.1%}, and {min(shares):.1%} at worst", flush=True)


if __name__ == "__main__":
    main()
