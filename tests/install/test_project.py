"""The project's own metadata and test settings."""

import re
import shutil
import sys

import pytest
from support import ROOT, run_command

import ambc


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("pyproject.toml", r'^version = "(.*)"'),
        ("CMakeLists.txt", r"^project\(gr-ambc VERSION (\S+)"),
        ("CITATION.cff", r"^version: (.*)"),
    ],
)
def test_every_file_gives_the_same_version(name, pattern):
    assert re.findall(pattern, (ROOT / name).read_text(), re.MULTILINE) == [ambc.__version__]


def test_a_test_stuck_in_c_with_the_gil_is_ended(tmp_path):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    with (tmp_path / "conftest.py").open("a") as conftest:
        conftest.write("GRACE_SECONDS = 1\n")
    (tmp_path / "test_stuck.py").write_text(
        "import ctypes\n"
        "def test_deadlock():\n"
        "    mutex = ctypes.create_string_buffer(64)\n"
        "    for _ in range(2):\n"
        "        ctypes.PyDLL(None).pthread_mutex_lock(mutex)\n"
    )
    done = run_command(sys.executable, "-m", "pytest", "--timeout=1", cwd=tmp_path, status=1)
    assert "in test_deadlock" in done.stderr


def test_ctrl_c_reaches_a_tests_programs_when_the_suite_is_a_background_job(tmp_path):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_child.py").write_text(
        "import subprocess\n"
        "def test_child():\n"
        "    assert subprocess.run(['sh', '-c', 'kill -INT $$']).returncode == -2\n"
    )
    run_command("sh", "-c", '"$0" -m pytest & wait $!', sys.executable, cwd=tmp_path)
