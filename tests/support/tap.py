"""Waiting on a tap without guessing how long a connection takes."""

import subprocess
import sys
import time


def join(publisher, subscriber, topic="status"):
    """Publish until `subscriber` hears, then drain it."""
    sent = 0
    while True:
        sent += 1
        publisher.publish(topic, sent)
        if message := subscriber.receive(0.01):
            break
    while message.frame != sent:
        message = subscriber.receive()


def serve(arguments, publish, folder):
    """Run Python with `arguments`, calling `publish(frame)` until it ends."""
    with open(folder / "stdout", "w+") as out, open(folder / "stderr", "w+") as err:
        child = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=out, stderr=err)
        try:
            frame = 0
            while child.poll() is None:
                publish(frame)
                frame += 1
                time.sleep(0.005)
        finally:
            child.kill()
            child.wait()
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(arguments, child.returncode, out.read(), err.read())
