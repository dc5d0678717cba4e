"""Trying code in another process, where a broken extension module can crash without taking us."""

import signal
import subprocess
import sys
from typing import NamedTuple

TIME_LIMIT_S = 60


class Answer(NamedTuple):
    ok: bool
    text: str
    """What the code printed, or else why it failed."""


def python_command(code: str) -> list[str]:
    """The command that runs `code` in our interpreter, finding the modules that we find."""
    return [sys.executable, "-c", f"import sys; sys.path[:] = {sys.path!r}\n{code}"]


def probe(code: str, python: str | None = None) -> Answer:
    """Run `code` in our interpreter, or in `python` with only its own packages."""
    command = [python, "-I", "-c", code] if python else python_command(code)
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=TIME_LIMIT_S,
        )
    except subprocess.TimeoutExpired:
        return Answer(False, f"no answer in {TIME_LIMIT_S} s")
    except OSError as error:
        return Answer(False, str(error))
    if done.returncode < 0:
        return Answer(False, f"crashed: {signal.strsignal(-done.returncode)}")
    if done.returncode:
        lines = done.stderr.strip().splitlines() or [f"ended with status {done.returncode}"]
        return Answer(False, lines[-1])
    return Answer(True, done.stdout.strip())
