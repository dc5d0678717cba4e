"""Timings of `ambc.Reader`, from its input to packets, by one core's CPU time."""

import signal
import time
from collections import Counter
from collections.abc import Callable
from types import FrameType

from ambc import cpu
from ambc_apps.bench import signals

WORKLOADS: dict[str, Callable[[], signals.Signal]] = {
    "wired, 8 samples a slot": signals.wired,
    "field scenario": signals.field,
    "4 tags, in the field": signals.four_tags,
    "8 tags, from slots": signals.crowd,
}
STAGES = {
    "sync": ("reader.sync",),
    "adaptation": ("reader.sync.steadiness",),
    "canceller": ("reader.cancel",),
    "receiver": ("reader.decode",),
    "tracking": ("reader.decode.memory",),
    "code": ("reader.decode.code", "frame.packets"),
    "status": ("reader.status",),
}
"""The modules of `ambc` whose time counts for each stage, with that of what they call. The last
stage that fits counts. A call of the kernel that cancels and detects counts for the receiver."""
_ADAPTING = {"_warm_up", "_update"}
OTHER = "other"
_TICK_S, _PROFILED_RUNS = 5e-4, 4


def read(source: signals.Signal, frames: int, pushed: int = 0) -> tuple[int, int]:
    """Run a new reader, warm-up included. Returns the frames and the packets that came out."""
    reader = source.reader()
    for piece in source.pieces(frames, pushed):
        reader.push(*piece)
    reader.finish()
    status = reader.status
    return status["frames"], int(status["packets"].sum())


def rate(source: signals.Signal, frames: int, pushed: int = 0) -> tuple[float, float]:
    """Slots a second, and the share of the packets that arrived. `pushed` is as for `pieces`."""
    start = time.process_time()
    decoded, packets = read(source, frames, pushed)
    taken = time.process_time() - start
    return decoded * source.fmt.frame_len / taken, packets / (frames * source.fmt.tags)


def stage_of(frame: FrameType | None) -> str:
    """The innermost stage on a stack; but whatever runs for an update is adaptation."""
    found = []
    while frame is not None:
        module = frame.f_globals.get("__name__", "").removeprefix("ambc.")
        if module.startswith("reader.") and frame.f_code.co_name in _ADAPTING:
            return "adaptation"
        found += [stage for stage, modules in STAGES.items() if module.startswith(modules)][-1:]
        frame = frame.f_back
    return next(iter(found), OTHER)


def stage_shares(source: signals.Signal, frames: int) -> dict[str, float]:
    """Each stage's share of the CPU time, by looking at the stack on a timer."""
    spent: Counter[str] = Counter()
    since, running = time.thread_time_ns(), True

    def look(_: int, frame: FrameType | None) -> None:
        nonlocal since
        # A look waits for the kernel to return, so it counts for all the time since the last.
        spent[stage_of(frame)] += time.thread_time_ns() - since
        since = time.thread_time_ns()
        signal.setitimer(signal.ITIMER_REAL, _TICK_S * running)

    handler = signal.signal(signal.SIGALRM, look)
    try:
        signal.setitimer(signal.ITIMER_REAL, _TICK_S)
        with cpu.stage_by_stage():
            for _ in range(_PROFILED_RUNS):
                read(source, frames)
    finally:
        running = False
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    return {stage: spent[stage] / max(1, spent.total()) for stage in (*STAGES, OTHER)}
