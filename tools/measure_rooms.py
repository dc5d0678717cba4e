"""Measure the figures of docs/ambient.md: `./run python tools/measure_rooms.py PART...`."""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np

import ambc
from ambc.simulation.waveforms import Ofdm

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.rooms import TARGETS, WARM_UP, capture, packets


def delivery(rooms: int, **settings: object) -> float:
    """The mean over so many rooms."""
    captures = (capture.__wrapped__(seed, **settings) for seed in range(rooms))
    return float(np.mean([room.delivery(room.read(threads=1)[1]) for room in captures]))


def targets() -> None:
    """Each change from the room, over 8 rooms."""
    for name, (settings, _) in TARGETS.items():
        print(f"{name}: {delivery(8, **{'seconds': 0.3} | settings):.1%}", flush=True)


def load() -> None:
    """Against the bursts a second, over 2 rooms."""
    rates = {1: (60, 125, 250, 500), 2: (500, 1000, 1500, 3000), 4: (2000, 4000), 8: (2000, 4000)}
    for antennas, own in rates.items():
        for rate in own:
            seconds = 0.07 + min(0.5, 100 / rate)
            share = delivery(2, antennas=antennas, rate=rate, seconds=seconds)
            print(f"{antennas} antennas, {rate} a second: {share:.0%}", flush=True)


def distance() -> None:
    """Against the tags' distance, with 2 bursts on the air at once, over 2 rooms."""
    for sps in (8, 32, 128, 256, 1024):
        rate, shares = 2e6 / (527 * sps), []
        for metres in np.round(np.array([3, 4, 5]) * (sps / 32) ** 0.2, 1).tolist():
            room = {"sps": sps, "rate": rate, "nearest_m": metres, "farthest_m": metres}
            shares.append(f"{metres} m {delivery(2, seconds=0.05 + 25 / rate, **room):.0%}")
        print(f"sps {sps}: {', '.join(shares)}", flush=True)


def long() -> None:
    """Ten minutes of one room, in pieces of 1 ms."""
    rng, piece = np.random.default_rng(1), 1000
    fmt, *room = ambc.room_scenario(tags=5000, interval_s=20, place_anew=True)
    emulator, source = ambc.RoomEmulator(fmt, *room, rng), Ofdm(fmt.antennas, rng)
    reader, due, late = ambc.Reader(fmt, sample_rate_hz=1e6, threads=1), {}, np.zeros(1000, int)
    sent = wrong = pushed = 0
    started = time.monotonic()
    for step in range(1, 6001):
        reader.push(tx=(tx := source.take(100 * piece)))
        runs = emulator.push(tx)
        for burst in emulator.take_bursts():
            due[burst.tag, burst.sequence, burst.payload] = burst
            sent += burst.start_samples > WARM_UP
        for _, rx in runs:
            for at in range(0, len(rx), piece):
                pushed += len(rx[at : at + piece])
                for packet in packets(reader.push(rx[at : at + piece])):
                    burst = due.pop((packet.tag, packet.sequence, packet.payload), None)
                    wrong += burst is None
                    if burst is not None and burst.start_samples > WARM_UP:
                        late[int(np.clip((pushed - burst.end_samples) / piece, 0, 999))] += 1
        due = {key: burst for key, burst in due.items() if burst.end_samples > pushed - 1e6}
        if not step % 600:
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            median_ms = np.searchsorted(late.cumsum(), late.sum() / 2) + 1
            print(
                f"{step // 10} s: {late.sum() / sent:.1%} of {sent:,}, {wrong} wrong or doubled, "
                f"median {median_ms} ms, {peak_mb:.0f} MB, "
                f"reader {reader.status['busy_s']:.0f} s of {time.monotonic() - started:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (targets, load, distance, long)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        parts[name]()
