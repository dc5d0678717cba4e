"""Running a Qt program on the `xvfb` fixture's screen, which has no window manager."""

import contextlib
import ctypes
import os
import subprocess
import time

from support import run_command


def qt_environment(folder):
    """The environment of a program that keeps its settings in `folder`."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    # With freed memory overwritten, a widget that is used after its deletion is likely to crash.
    return env | {"HOME": str(folder), "XDG_RUNTIME_DIR": str(folder), "MALLOC_PERTURB_": "165"}


class _ClientMessage(ctypes.Structure):
    _fields_ = (
        ("type", ctypes.c_int),
        ("serial", ctypes.c_ulong),
        ("send_event", ctypes.c_int),
        ("display", ctypes.c_void_p),
        ("window", ctypes.c_ulong),
        ("message_type", ctypes.c_ulong),
        ("format", ctypes.c_int),
        ("data", ctypes.c_long * 17),  # five values, and the rest of an XEvent
    )


class Window:
    """A program's window, and `process`, the program."""

    def __init__(self, process, title, log):
        self.process, self._log = process, log
        search = ("xdotool", "search", "--onlyvisible", "--name", f"^{title}$")
        while not (found := run_command(*search, status=None).stdout.split()):
            assert process.poll() is None, log.read_text()
            time.sleep(0.1)
        self._id = found[0]

    def press(self, *keys):
        run_command("xdotool", "windowfocus", "--sync", self._id, "key", *keys)

    def click(self, x, y, *keys):
        """Click at a place in the window, then press `keys`."""
        run_command("xdotool", "windowfocus", "--sync", self._id)
        run_command("xdotool", "mousemove", "--window", self._id, x, y, "click", 1, "key", *keys)

    def close(self):
        """Do what a window manager's close button does. Debian 12's xdotool cannot."""
        x11 = ctypes.CDLL("libX11.so.6")
        x11.XOpenDisplay.restype, x11.XInternAtom.restype = ctypes.c_void_p, ctypes.c_ulong
        display = ctypes.c_void_p(x11.XOpenDisplay(None))
        event = _ClientMessage(type=33, window=int(self._id), format=32)
        event.message_type = x11.XInternAtom(display, b"WM_PROTOCOLS", 0)
        event.data[0] = x11.XInternAtom(display, b"WM_DELETE_WINDOW", 0)
        window, mask = ctypes.c_ulong(event.window), ctypes.c_long(0)
        x11.XSendEvent(display, window, 0, mask, ctypes.byref(event))
        x11.XCloseDisplay(display)

    def check_clean_exit(self):
        status = self.process.wait(30)
        assert status == 0, self._log.read_text()
        assert "Traceback" not in self._log.read_text()


@contextlib.contextmanager
def window(command, title, folder):
    """Run `command` in `folder`, and wait for its window."""
    log = folder / "window.log"
    with log.open("w") as out:
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env=qt_environment(folder),
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=out,
        )
    try:
        yield Window(process, title, log)
    finally:
        process.kill()
        process.wait()


def wait_for(subscriber, topic, wanted=lambda message: True, seconds=30):
    """The first message of a tap's `topic` that is `wanted`."""
    deadline, last = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        message = subscriber.receive(0.2)
        if message is not None and message.topic == topic:
            if wanted(message):
                return message
            last = message.header
    raise AssertionError(f"no such {topic} message came; the last was {last}")
