"""Building and installing the project as a user would, away from the checkout."""

import os
import shutil
import sys
from pathlib import Path

from support import ROOT, run_command

BUILD_SECONDS = 900
SYSTEM_PYTHON = sys._base_executable


def user_environment(**changes):
    """Our environment, less everything that leads to the checkout."""
    path = [folder for folder in os.get_exec_path() if not Path(folder).is_relative_to(ROOT)]
    ours = ("PYTHONPATH", "GRC_BLOCKS_PATH", "VIRTUAL_ENV")
    env = {name: value for name, value in os.environ.items() if name not in ours}
    return env | {"PATH": os.pathsep.join(path)} | changes


def as_user(*command, **options):
    options.setdefault("env", user_environment())
    return run_command(*command, timeout=BUILD_SECONDS, **options)


def copy_sources(target):
    """Copy the checkout as it is now, without what has been built in it."""

    def built(folder, names):
        top = Path(folder) == ROOT
        return [
            name
            for name in names
            if name == "__pycache__"
            or name.endswith(".so")
            or (top and name != ".gitignore" and name.startswith((".", "build", "dist")))
        ]

    return shutil.copytree(ROOT, target, ignore=built)


def cmake_install(folder, prefix, *settings):
    """Configure, build and install a copy of the sources, then remove the copy and the build."""
    sources = copy_sources(folder / "sources")
    build = sources / "build"
    as_user("cmake", "-S", sources, "-B", build, f"-DCMAKE_INSTALL_PREFIX={prefix}", *settings)
    as_user("cmake", "--build", build, "--parallel", "2")
    as_user("cmake", "--install", build)
    shutil.rmtree(sources)
