"""How the kernel uses the CPU. One build holds several instruction sets, and the best is used."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import cast

from ambc import _kernel

__all__ = [
    "instruction_set",
    "instruction_sets",
    "run_multiply_adds",
    "stage_by_stage",
    "use_instruction_set",
]


def instruction_sets() -> list[str]:
    """Those that this CPU can run, best first."""
    return _kernel.instruction_sets()


def instruction_set() -> str:
    """The one in use."""
    return _kernel.instruction_set()


def use_instruction_set(name: str) -> None:
    """Use one of `instruction_sets()` in this process, as AMBC_INSTRUCTION_SET does at import."""
    _kernel.use_instruction_set(name)


def busy_seconds() -> float:
    """This thread's CPU time, with that of the kernel's threads that have worked for it.

    Like `time.thread_time`, it has meaning only as a difference, within one thread.
    """
    return time.thread_time() + _kernel.helper_seconds()


class _AtOnce(int):
    """Stands for a `Pass`, but is a number of threads to the calls that get it."""

    def run(self) -> bool:
        return False


_apart = ContextVar("apart", default=False)


def new_pass(threads: int) -> _kernel.Pass:
    """For the stages that are to take a batch in one call of the kernel."""
    return cast(_kernel.Pass, _AtOnce(threads)) if _apart.get() else _kernel.Pass(threads)


@contextmanager
def stage_by_stage() -> Iterator[None]:
    """Give each stage a call of its own in this thread, so that a profiler can tell them apart."""
    token = _apart.set(True)
    try:
        yield
    finally:
        _apart.reset(token)


if _forced := os.environ.get("AMBC_INSTRUCTION_SET"):
    use_instruction_set(_forced)


def run_multiply_adds(rounds: int) -> float:
    """Do nothing but multiply and add, to time the core's peak. Returns the operations done."""
    return _kernel.run_multiply_adds(rounds)
