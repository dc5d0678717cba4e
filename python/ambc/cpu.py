"""The kernel's instruction set. One build holds several, and the best that the CPU has is used."""

import os
import time

from ambc import _kernel

__all__ = ["instruction_set", "instruction_sets", "run_multiply_adds", "use_instruction_set"]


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


if _forced := os.environ.get("AMBC_INSTRUCTION_SET"):
    use_instruction_set(_forced)


def run_multiply_adds(rounds: int) -> float:
    """Do nothing but multiply and add, to time the core's peak. Returns the operations done."""
    return _kernel.run_multiply_adds(rounds)
