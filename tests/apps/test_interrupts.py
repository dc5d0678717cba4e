"""Ctrl-C ends a command while a calculation that nothing can interrupt goes on."""

import signal
import sys

import pytest
from support import run_command

from ambc.recording import open_recording

# The calculation takes hours, releases the GIL and ignores signals, as a call of the kernel does.
STUCK = """
import hashlib, os, signal, sys, threading
import ambc.studies.trials
from ambc_apps.main import main

calls, owner, name = [], eval(sys.argv.pop(1)), sys.argv.pop(1)
real = getattr(owner, name)

def stuck(*args, **named):
    calls.append(name)
    if len(calls) <= {spared}:
        return real(*args, **named)
    if len(calls) == {spared} + 1:
        threading.Timer(0.3, os.kill, [os.getpid(), signal.{signal}]).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

setattr(owner, name, stuck)
sys.exit(main())
"""


def interrupt(where, words, folder, spared=0, number=signal.SIGINT):
    code = STUCK.format(spared=spared, signal=number.name)
    command = sys.executable, "-c", code, *where.rsplit(".", 1), *words.split()
    return run_command(*command, cwd=folder, status=130, timeout=30)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_flowgraph_is_left_behind_and_its_recording_opens(tmp_path, number):
    done = interrupt("ambc.Reader.push", "demo --method ls --record run", tmp_path, 1, number)
    assert done.stderr == ""
    assert sum(len(samples) for _, samples in open_recording(tmp_path / "run").rx.chunks())


def test_a_studys_workers_are_left_behind(tmp_path):
    done = interrupt("ambc.Channel.apply", "sweep --workers 2", tmp_path)
    assert "the same command continues" in done.stderr


def test_so_is_the_main_thread(tmp_path):
    assert interrupt("ambc.PacketCodec.__init__", "demo", tmp_path).stderr == ""
