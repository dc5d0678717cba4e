"""Whose fault an error is."""

import os

import numpy as np
import pytest
from support import run_ambc

import ambc
from ambc.common.errors import RunError
from ambc_apps import schedule
from ambc_apps.main import main


@pytest.mark.parametrize(
    ("error", "status", "ours"),
    [
        (ambc.InputError("cause"), 2, False),
        (RunError("cause"), 1, False),
        (PermissionError(13, "cause", "file"), 1, False),
        (ValueError("cause"), 1, True),
        (np.linalg.LinAlgError("cause"), 1, True),
        (RuntimeError("cause"), 1, True),
        (TypeError("cause\nand pybind11's signatures"), 1, True),
        (KeyError("cause"), 1, True),
    ],
    ids=repr,
)
def test_only_bad_input_is_the_users_mistake(monkeypatch, capsys, error, status, ours):
    def fail(args):
        raise error

    monkeypatch.setattr(schedule, "run", fail)
    monkeypatch.delenv("AMBC_TRACEBACK", raising=False)
    assert main(["schedule"]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert "cause" in line
    assert ("a bug in ambc" in line and "AMBC_TRACEBACK=1" in line) == ours


def test_numbers_too_large_for_numpy_or_gnu_radio_are_no_bug_of_ours(capsys):
    demo = ["demo", "--frames", "3", "--method", "ls"]
    assert main([*demo, "--coherence-frames", "1e30"]) == 2
    assert "lower coherence_frames" in capsys.readouterr().err
    assert main([*demo, "--seconds", "60", "--slot-rate-hz", "1T"]) == 0


def test_a_bug_in_a_blocks_thread_is_ours_and_has_its_traceback(monkeypatch, capsys):
    def broken_apply(*args, **options):
        return np.zeros(3).reshape(2, 2)

    monkeypatch.setattr(ambc.Channel, "apply", broken_apply)
    monkeypatch.setenv("AMBC_TRACEBACK", "1")
    assert main(["demo", "--frames", "3", "--method", "ls"]) == 1
    errors = capsys.readouterr().err
    assert "in broken_apply" in errors
    assert "a bug in ambc" in errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("line", "status", "text"),
    [
        ("--help", 0, "doctor"),
        ("doctor --help", 0, "Check the installation"),
        ("doctr", 2, "did you mean doctor?"),
        ("schedule", 1, "no NumPy; run `ambc doctor`"),
    ],
)
def test_the_command_answers_when_the_library_does_not_import(tmp_path, line, status, text):
    (tmp_path / "numpy.py").write_text("raise ImportError('no NumPy')")
    done = run_ambc(*line.split(), status=status, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert text in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
