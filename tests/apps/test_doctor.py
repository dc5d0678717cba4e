"""`ambc doctor`, on this installation and on ones that we break."""

import os
import platform
import sys

import numpy as np
from support import run_ambc

import ambc
from ambc_apps.folders import folders
from gnuradio import gr


def report(done):
    """Map each subject to its level and the rest of its lines; the last of a subject wins."""
    rows = {}
    for line in done.stdout.split("\n\n")[0].splitlines():
        if not line.startswith(" "):
            row = rows[line[6:22].strip()] = [line[:5].strip(), ""]
        row[1] += line[23:] + "\n"
    return rows


def with_modules(folder, **sources):
    """An environment in which these modules hide the real ones."""
    for name, source in sources.items():
        (folder / f"{name}.py").write_text(source)
    return os.environ | {"PYTHONPATH": str(folder)}


def test_a_sound_installation_is_described():
    done = run_ambc("doctor", status=0)
    rows = report(done)
    assert rows["interpreter"][1].startswith(f"{sys.executable} ({platform.python_version()}")
    assert rows["numpy"] == ["ok", f"{np.__version__}\n"]
    assert rows["GNU Radio"] == ["ok", f"{gr.version()}\n"]
    assert rows["instruction set"][1].split()[0] == ambc.instruction_sets()[0]
    assert str(folders().blocks) in rows["block files"][1]
    assert os.path.join(gr.prefix(), "share/gnuradio/grc/blocks") in done.stdout


def test_missing_and_crashing_parts_each_get_a_fix(tmp_path):
    env = with_modules(
        tmp_path,
        ambc="import os, signal; os.kill(os.getpid(), signal.SIGKILL)",
        rich="raise ModuleNotFoundError(\"No module named 'rich'\")",
        sigmf="raise OSError('\\x1b[2Jdamaged')",
        gnuradio="raise ImportError('no GNU Radio here')",
    )
    done = run_ambc("doctor", env=env, status=1)
    rows = report(done)
    failed = {subject for subject, (level, _) in rows.items() if level == "FAIL"}
    assert failed == {"ambc", "instruction set", "rich", "sigmf", "GNU Radio"}
    assert "crashed: Killed" in rows["instruction set"][1]
    assert f"pip install rich numpy=={np.__version__}" in rows["rich"][1]
    assert "--force-reinstall --no-deps sigmf" in rows["sigmf"][1]
    assert "-m venv --system-site-packages" in rows["GNU Radio"][1]
    assert "\x1b" not in done.stdout
    assert done.stderr == ""


def test_a_numpy_that_hides_gnu_radios_is_blamed(tmp_path):
    env = with_modules(tmp_path, numpy="__version__ = '99.0'")
    level, text = report(run_ambc("doctor", env=env, status=1))["GNU Radio"]
    assert level == "FAIL"
    assert f"loads with NumPy {np.__version__}, but 99.0 hides that one" in text


def test_another_copy_of_the_blocks_is_reported(tmp_path):
    (tmp_path / next(folders().blocks.glob("*.block.yml")).name).touch()
    done = run_ambc("doctor", env=os.environ | {"GRC_BLOCKS_PATH": str(tmp_path)}, status=1)
    assert f"another copy of the ambc blocks in {tmp_path}" in done.stdout
