"""Helpers that tests in several folders share."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
AMBC = (sys.executable, "-m", "ambc_apps")


def run_command(*command, status=0, timeout=100, **options):
    """Run a program to its end, and return the result with its output as text.

    The exit status must be `status`, unless that is None. `options` go to `subprocess.run`.
    """
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)
    if status is not None and done.returncode != status:
        raise AssertionError(
            f"{words} ended with {done.returncode}, not {status}\n{done.stdout}\n{done.stderr}"
        )
    return done


def run_ambc(*args, status=None, **options):
    """Run `ambc ARGS` in a new process, as `run_command` does, but accept any status by default."""
    return run_command(*AMBC, *args, status=status, **options)
