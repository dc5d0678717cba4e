"""The kernel compiles for aarch64, whose vectors allow less than x86's."""

import json
import shlex
import sys
from pathlib import Path

import pytest
from support import ROOT
from support.sources import BUILD_SECONDS, as_user


@pytest.mark.slow
@pytest.mark.timeout(BUILD_SECONDS)
def test_every_file_of_the_kernel_compiles_without_a_warning(tmp_path):
    as_user("cmake", "-S", ROOT, "-B", tmp_path, f"-DPython_EXECUTABLE={sys.executable}")
    commands = json.loads((tmp_path / "compile_commands.json").read_text())
    flags = {Path(each["file"]): shlex.split(each["command"])[1:] for each in commands}
    sources = sorted((ROOT / "lib").rglob("*.cc"))
    assert sources
    for source in sources:
        command = "aarch64-linux-gnu-g++", *flags[source], "-O1", "-Werror"
        assert as_user(*command, cwd=tmp_path / "lib").stderr == ""
