"""The progress bar, on a pseudo-terminal and in a pipe."""

import contextlib
import os
import pty
import re
import subprocess
import sys

import pytest
from support import AMBC, run_command

ENV = os.environ | {"TERM": "xterm", "COLUMNS": "80", "FORCE_COLOR": "1"}
LINES = [f"packet {n} [red]:smile: " + "x" * 90 for n in range(20)]
WORK = f"""
import sys, threading
from ambc_apps.progress import Bar
with Bar(20, "frames") as bar:
    for done, line in enumerate({LINES!r}):
        bar.update(done + 1)
        thread = threading.Thread(target=sys.stdout.write, args=(line + "\\n",))
        thread.start()
        thread.join()
"""


def on_terminal(*command, stdout=None):
    """All that a terminal is sent."""
    ours, theirs = pty.openpty()
    sent = b""
    with subprocess.Popen(command, stdout=stdout or theirs, stderr=theirs, env=ENV) as process:
        os.close(theirs)
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while data := terminal.read(4096):
                sent += data
    assert process.returncode == 0, sent
    return sent.decode()


def screen(sent):
    """The lines that are left, if the cursor's moves and the erasures are obeyed."""
    lines = [""]
    for piece in re.split(r"(\x1b\[[\d;?]*[A-Za-z]|\r|\n)", sent):
        if piece == "\n":
            lines.append("")
        elif piece == "\x1b[1A":
            lines.pop()
        elif piece == "\x1b[2K":
            lines[-1] = ""
        elif not piece.startswith(("\x1b", "\r")):
            lines[-1] += piece
    return [line for line in lines if line]


def test_lines_printed_meanwhile_stay_whole_and_the_bar_goes():
    sent = on_terminal(sys.executable, "-c", WORK)
    assert re.search(r"20 of 20 frames, 100%, \d:\d\d:\d\d left", sent)
    assert screen(sent) == LINES


def test_results_still_go_to_their_file(tmp_path):
    with open(tmp_path / "out", "w") as file:
        sent = on_terminal(sys.executable, "-c", WORK, stdout=file)
    assert "frames" in sent
    assert screen(sent) == []
    assert (tmp_path / "out").read_text().splitlines() == LINES


def test_a_pipe_gets_no_bar():
    done = run_command(sys.executable, "-c", WORK, env=ENV)
    assert (done.stdout.splitlines(), done.stderr) == (LINES, "")


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    ["demo --seconds 2 --method ls", "sweep --channels 20", "bench --quick --only methods scaling"],
)
def test_long_commands_show_the_time_left(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sent = on_terminal(*AMBC, *line.split())
    assert re.search(r"\d+%, \d:\d\d:\d\d left", sent)
    assert not any("left" in line for line in screen(sent))
