"""The kernel's instruction set. One build holds several, and the best that the CPU has is used."""

import os

from ambc import _kernel


def instruction_sets() -> list[str]:
    """Those that this CPU can run, best first."""
    return _kernel.instruction_sets()


def instruction_set() -> str:
    """The one in use."""
    return _kernel.instruction_set()


def use_instruction_set(name: str) -> None:
    """Use one of `instruction_sets()` in this process, as AMBC_INSTRUCTION_SET does at import."""
    _kernel.use_instruction_set(name)


if _forced := os.environ.get("AMBC_INSTRUCTION_SET"):
    use_instruction_set(_forced)
