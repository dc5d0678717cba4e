"""Measures the figures of docs/own-clocks.md: ./run python tools/measure_own_clocks.py

Packets count with the right bytes, tag and frame, after the first 30 frames. Each row is a mean
over channels, with starts, clocks and carriers drawn over their ranges.
"""

import argparse
import os
import resource
import sys
import time
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from support.own_clocks import WARM_UP, Air, RoomAir, run

SLEEP, BPSK = {"tag_awake": 0.7}, {"tag_modulation": "bpsk"}
ROWS: dict[str, dict[str, Any]] = {
    "field": {},
    "sleep": SLEEP,
    "starts drawn anew": {"tag_start_anew": True},
    "4 antennas at 3 m": {"antennas": 4, "tag_distance_m": 3},
    "4 antennas, 4 tags": {"antennas": 4, "tags": 4},
    "tags in step": {"tag_start_slots": 1, "tag_jitter_slots": 0, "tag_clock_ppm": 0},
    "1 antenna, 1 tag": {"antennas": 1, "tags": 1},
    "BPSK": BPSK,
    "on/off": BPSK | {"on_off": True},
    "64 data slots": {"data_len": 64},
    "1000 data slots": {"data_len": 1000},
    "sps 4": {"sps": 4},
    "LU comes and goes": {"lu_on_frames": 5, "lu_off_frames": 3},
    "plain symbols": {"packets": False},
    "second emulator": {"kind": RoomAir},
    "second emulator, sleep": {"kind": RoomAir, "room": {"filters": "butterworth"}} | SLEEP,
    "second emulator, 4 at 3 m": {"kind": RoomAir, "antennas": 4, "room": {"tag_distance_m": 3}},
    "second emulator, 4 tags": {"kind": RoomAir, "antennas": 4, "tags": 4},
}
PIECE = 1000  # samples that the radio hands over at a time
RATE_HZ = 1e6


def delivery(name: str, channels: int, frames: int) -> None:
    for real in (False, True):
        scores = [run(seed, frames, real_radios=real, **ROWS[name])[0] for seed in range(channels)]
        shares = [score.delivery for score in scores]
        print(
            f"{name}, {'real' if real else 'linear'} radios: packets {np.mean(shares):.1%} "
            f"(worst {min(shares):.0%}), errors of the LU "
            f"{np.mean([score.lu_error_rate for score in scores]):.4f} and of tags "
            f"{np.mean([score.tag_error_rate for score in scores]):.4f}, wrong packets "
            f"{sum(score.wrong for score in scores)}, phantoms "
            f"{sum(score.false_presence for score in scores)}",
            flush=True,
        )


def delay(frames: int) -> None:
    """The clock is the radio's and the CPU's: each push takes all that came during the last."""
    air = Air(0, real_radios=True)
    (rx, tx), reader, now_s, pushed, delays = air.send(frames), air.reader(), 0.0, 0, []
    while pushed < len(rx):
        stop = max(pushed + PIECE, int(now_s * RATE_HZ) // PIECE * PIECE)
        started = time.process_time()
        batches, pushed = reader.push(rx[pushed:stop], tx[pushed:stop]), stop
        now_s = max(now_s, stop / RATE_HZ) + time.process_time() - started
        ends = [(p.frame + 1) * air.fmt.frame_len * air.sps for b in batches for p in b.packets]
        delays += [now_s - (end + air.radio.delay_samples) / RATE_HZ for end in ends]
    median, late = 1e3 * np.percentile(delays, [50, 90])
    print(f"from a frame's last sample to its packet: median {median:.1f} ms, 90% {late:.1f} ms")


def memory(frames: int) -> None:
    """Plays one recording over and over, so the LU is also found anew each time."""
    air = Air(0, real_radios=True, **SLEEP)
    air.send(WARM_UP)
    (rx, tx), reader, laps = air.send(200), air.reader(), frames // 200
    for lap in range(1, laps + 1):
        reader.push(rx, tx)
        if lap % max(1, laps // 5) == 0:
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{reader.status['frames']:,} frames: at most {peak_mb:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"delay, memory, or some of: {'; '.join(ROWS)}")
    parser.add_argument("--channels", type=int, default=8)
    parser.add_argument("--frames", type=int, default=100)
    args = parser.parse_args()
    if unknown := set(args.rows) - {*ROWS, "delay", "memory"}:
        parser.error(f"there is no row {unknown.pop()!r}")
    for name in args.rows or ROWS:
        if name in ROWS:
            delivery(name, args.channels, args.frames)
        else:
            (delay if name == "delay" else memory)(args.frames)


if __name__ == "__main__":
    main()
