"""A long loopback with the tap on and a subscriber that comes and goes; or a long field test.

    ./run python tools/soak.py --frames 1000000
    ./run python tools/soak.py --field --frames 100000

The field test repeats a short emulated signal, which leaves the reader as the only thing that works
or can grow. Exits with status 1 if frames are lost or the memory grows.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from ambc import FrameFormat, Scenario
from ambc_apps import flowgraph
from ambc_apps.bench import flowgraphs, signals
from ambc_apps.loopback import Loopback
from gnuradio import ambc as blocks

MOST_GROWTH_MB = 40
MOST_FIELD_MB = 400
LEAST_FIELD_DELIVERY = 0.9
# It listens for a second, stalls for a second with its socket open, and dies without closing it.
SUBSCRIBER = """
import os, sys, time
from ambc.tap import Subscriber
subscriber, count, end = Subscriber(sys.argv[1]), 0, time.monotonic() + 1
while time.monotonic() < end:
    count += subscriber.receive(0.1) is not None
print(count, flush=True)
time.sleep(1)
os.kill(os.getpid(), 9)
"""


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


class Memory:
    """The resident set's peaks, early and late in a run."""

    def __init__(self) -> None:
        self.early = self.late = 0.0

    def note(self, done: float) -> None:
        if done > 0.6:
            self.late = max(self.late, resident_mb())
        elif done > 0.2:
            self.early = max(self.early, resident_mb())

    def is_flat(self) -> bool:
        print(
            f"peak memory: {self.early:.0f} MB from 20% to 60% of the run, {self.late:.0f} MB after"
        )
        return 0 < self.late < self.early + MOST_GROWTH_MB


def field(frames: int) -> bool:
    source, memory, started = signals.field(), Memory(), time.monotonic()
    reader = flowgraphs.reader_for(source)
    top = flowgraphs.connected(reader, flowgraphs.repeating(source))

    def tick() -> None:
        status = reader.status
        memory.note(done := (status["frames"] + status["lost_frames"]) / frames)
        if done >= 1:
            top.stop()

    flowgraph.run(top, tick=tick)
    status, seconds = reader.status, time.monotonic() - started
    delivered = status["packets"] / (status["frames"] + status["lost_frames"])
    print(f"{status['frames']:,} frames, {status['lost_frames']:,} lost, in {seconds:.0f} s")
    print(f"packets delivered: {delivered}")
    small = memory.is_flat() and memory.late < MOST_FIELD_MB
    return small and delivered.min() > LEAST_FIELD_DELIVERY


def loopback(frames: int) -> bool:
    top = Loopback(
        FrameFormat(training="orthogonal"), Scenario(), frames=frames, messages=[b"one", b"two"]
    )
    branch, tap = top.add_reader("structured", packets=True, publish_every=10), blocks.tap(0)
    reader = branch.receivers[0]
    for port in ("channel", "symbols", "packets", "status"):
        top.msg_connect(reader, port, tap, port)

    subscribers: list[subprocess.Popen[bytes]] = []
    heard, memory, started = [], Memory(), time.monotonic()

    def tick() -> None:
        memory.note(reader.status["frames"] / frames)
        if subscribers and subscribers[0].poll() is not None:
            heard.append(int(subscribers.pop().communicate()[0]))
        elif not subscribers and time.monotonic() % 8 < 4:
            command = [sys.executable, "-c", SUBSCRIBER, tap.endpoint]
            subscribers.append(subprocess.Popen(command, stdout=subprocess.PIPE))

    try:
        flowgraph.run(top, tick=tick)
    finally:
        for subscriber in subscribers:
            subscriber.kill()
            subscriber.communicate()
    status, measured = reader.status, branch.meter.summary["frames"]
    seconds = time.monotonic() - started
    print(f"{measured:,} of {frames:,} frames, {status['bad_frames']} bad, in {seconds:.0f} s")
    print(f"packets delivered: {status['delivery_rate']}")
    print(f"{len(heard)} subscribers heard {sum(heard):,} messages")
    return memory.is_flat() and measured == frames and not status["bad_frames"] and any(heard)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--field", action="store_true", help="read the field scenario's samples")
    args = parser.parse_args()
    return 0 if (field if args.field else loopback)(args.frames) else 1


if __name__ == "__main__":
    sys.exit(main())
