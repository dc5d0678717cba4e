"""Settings and fixtures for every test."""

import faulthandler
import os
import select
import signal
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# Before NumPy loads: two workers with a thread for each core would fight over them.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile(
    "ambc",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("ambc")
# Hypothesis also draws constants from whichever of our modules are loaded, and has no setting for
# it. A test's examples would then depend on the tests that its worker ran before.
providers._get_local_constants = lambda: providers._local_constants
pytest.register_assert_rewrite("support")

# A shell's background job ignores Ctrl-C, and so would every program that a test starts.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])

GRACE_SECONDS = 10
STDERR = pytest.StashKey[int]()


def pytest_configure(config):
    config.stash[STDERR] = os.dup(sys.__stderr__.fileno())


@pytest.hookimpl(tryfirst=True)
def pytest_timeout_set_timer(item, settings):
    """Back up pytest-timeout's signal, which Python cannot handle while it is stuck in C++.

    This watchdog needs no GIL. It prints every thread's stack and ends the process; xdist then
    fails the test and starts another worker.
    """
    faulthandler.dump_traceback_later(
        settings.timeout + GRACE_SECONDS, exit=True, file=item.config.stash[STDERR]
    )


@pytest.hookimpl(tryfirst=True)
def pytest_timeout_cancel_timer(item):
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture
def xvfb(monkeypatch):
    """A virtual screen of a laptop's size. Sets DISPLAY, and gives its value."""
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-nolisten", "tcp"]
    with subprocess.Popen(
        [*command, "-noreset"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            ready, _, _ = select.select([server.stdout], [], [], 60)
            number = server.stdout.readline().strip() if ready else ""
            assert number, "Xvfb did not start"
            monkeypatch.setenv("DISPLAY", f":{number}")
            monkeypatch.setenv("NO_AT_BRIDGE", "1")
            monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
            monkeypatch.delenv("QT_QPA_PLATFORM", raising=False)
            yield f":{number}"
        finally:
            server.terminate()
