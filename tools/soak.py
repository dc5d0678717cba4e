"""A long loopback with the tap on and a subscriber that comes and goes.

    ./run python tools/soak.py --frames 1000000

Exits with status 1 if a frame is lost or the memory grows.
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
from ambc_apps.loopback import Loopback
from gnuradio import ambc as blocks

MOST_GROWTH_MB = 40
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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000)
    frames = parser.parse_args().frames
    top = Loopback(
        FrameFormat(training="orthogonal"), Scenario(), frames=frames, messages=[b"one", b"two"]
    )
    branch, tap = top.add_reader("structured", packets=True, publish_every=10), blocks.tap(0)
    reader = branch.receivers[0]
    for port in ("channel", "symbols", "packets", "status"):
        top.msg_connect(reader, port, tap, port)

    subscribers: list[subprocess.Popen[bytes]] = []
    heard, memory, started = [], [[], []], time.monotonic()

    def tick() -> None:
        done = reader.status["frames"] / frames
        if done > 0.2:
            memory[done > 0.6].append(resident_mb())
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
    early, late = (max(samples) for samples in memory)
    seconds = time.monotonic() - started
    print(f"{measured:,} of {frames:,} frames, {status['bad_frames']} bad, in {seconds:.0f} s")
    print(f"packets delivered: {status['delivery_rate']}")
    print(f"{len(heard)} subscribers heard {sum(heard):,} messages")
    print(f"peak memory: {early:.0f} MB from 20% to 60% of the run, {late:.0f} MB after")
    whole = measured == frames and not status["bad_frames"]
    return 0 if whole and sum(heard) and late - early < MOST_GROWTH_MB else 1


if __name__ == "__main__":
    sys.exit(main())
