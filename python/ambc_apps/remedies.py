"""How to install something so that it reaches the Python in use, whoever manages that Python."""

# `ambc doctor` runs this where anything may be broken, so it imports only the standard library.

import importlib.util
import os
import shlex
import sys
import sysconfig
from pathlib import Path


def is_conda() -> bool:
    """Whether this Python, or the one that its virtual environment was made from, is conda's."""
    return Path(sys.base_prefix, "conda-meta").is_dir()


def is_the_systems() -> bool:
    """The same for the distribution's own, which alone sees the distribution's packages."""
    return sys.base_prefix == "/usr"


def is_debian() -> bool:
    """Whether the system's packages come from apt."""
    return os.path.exists("/etc/debian_version")


def _pip_may_install() -> bool:
    managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
    return sys.prefix != sys.base_prefix or not (managed or is_the_systems())


def _sudo(needed: bool) -> str:
    return "sudo " if needed and os.geteuid() else ""


def conda(names: str, again: bool = False) -> str:
    """Install from conda-forge into this Python's environment, whichever is active."""
    program = os.getenv("CONDA_EXE") or os.getenv("MAMBA_EXE") or "conda"
    words = [program, "install", "-p", sys.base_prefix, "-c", "conda-forge"]
    return shlex.join([*words, *["--force-reinstall"] * again, *names.split()])


def system(names: str, again: bool = False) -> str:
    """Install the packages that Debian calls `names`."""
    if not is_debian():
        return f"{'re' * again}install your distribution's packages for what Debian calls {names}"
    return f"{_sudo(True)}apt-get install --no-install-recommends {'--reinstall ' * again}{names}"


def pip(*words: str) -> str:
    """Run this Python's pip, which may have to be fetched first."""
    command = shlex.join([sys.executable, "-m", "pip", *words])
    if importlib.util.find_spec("pip"):
        return command
    first = system("python3-pip")
    if _pip_may_install():
        first = shlex.join([sys.executable, "-m", "ensurepip"])
    return f"{first}\n{command}"


def uninstall(name: str) -> str:
    """Remove a package that pip installed."""
    return pip("uninstall", *["--break-system-packages"] * (not _pip_may_install()), name)


def python_package(name: str, debian: str | None, pin: list[str], again: bool) -> str:
    """Install what pip calls `name`, without replacing the NumPy of `pin`."""
    if is_conda() and sys.prefix == sys.base_prefix and debian:
        return conda(" ".join([name, *pin]), again)
    if _pip_may_install():
        return pip("install", *["--force-reinstall", "--no-deps"] * again, name, *pin)
    if debian and is_the_systems():
        return system(debian, again)
    beside_us = Path(__file__).resolve().parents[1]
    words = ["install", "--upgrade", "--target", str(beside_us), name]
    first, _, command = pip(*words, *(["--no-deps"] if is_the_systems() else pin)).rpartition("\n")
    needs = system("python3-defusedxml python3-jsonschema") if is_the_systems() else ""
    command = _sudo(not os.access(beside_us, os.W_OK)) + command
    return "\n".join(filter(None, [first, needs, command]))


def system_python_packages(names: str, again: bool = False) -> str:
    """Install the distribution's Python packages, and let a virtual environment see them."""
    settings = Path(sys.prefix, "pyvenv.cfg")
    text = settings.read_text(errors="replace").replace(" ", "") if settings.is_file() else None
    if text is None or "include-system-site-packages=true" in text.lower():
        return system(names, again)
    return f"{system(names, again)}\nand set include-system-site-packages = true in {settings}"


def gtk() -> str:
    """Install what Companion draws with."""
    if is_conda():
        return conda("gtk3 pygobject pycairo librsvg")
    if is_the_systems():
        return system_python_packages("gir1.2-gtk-3.0 python3-gi-cairo librsvg2-common")
    headers = "gir1.2-gtk-3.0 librsvg2-common libgirepository1.0-dev libcairo2-dev pkg-config"
    # Later releases need a newer GLib than Debian 12 has.
    return f"{system(headers)}\n{pip('install', 'PyGObject<3.52')}"


def gnuradio(prefix: str | None = None, again: bool = False) -> str:
    """Install a whole GNU Radio, in place of the one under `prefix` if there is one."""
    if is_conda() and prefix in (None, sys.base_prefix):
        return conda("gnuradio>=3.10.5 gnuradio-grc gnuradio-qtgui gnuradio-uhd", again)
    if is_the_systems() and prefix in (None, "/usr"):
        return system_python_packages("gnuradio", again)
    option = shlex.quote(f"-DPYTHON_EXECUTABLE={sys.executable}")
    return (
        "build GNU Radio 3.10.5 or later, with Companion, gr-fec, gr-qtgui and gr-uhd, using\n"
        f"cmake {option} {shlex.quote(f'-DCMAKE_INSTALL_PREFIX={prefix or sys.prefix}')}"
    )


def highway() -> str:
    """Install the library that the kernel was built with."""
    install = conda("libhwy") if is_conda() else system("libhwy-dev")
    return f"{install}\nIf that is another version, build gr-ambc again on this machine."
