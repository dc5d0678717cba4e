"""Print or save what a running reader publishes with --tap. Ctrl-C stops it."""

import argparse
import contextlib
import json
import math
import os
import shutil
import sys
import time
from collections import Counter
from collections.abc import Iterator

from ambc.common import checks
from ambc.common.errors import InputError, RunError
from ambc.common.files import errors_name, is_stream, unfinished_name
from ambc.common.text import payload_text
from ambc.tap import TOPICS, LogWriter, Message, Subscriber
from ambc_apps import overwrite, stopping

_QUIET_S = 3.0
_ENVELOPE = ("version", "seq", "frame", "dtype", "shape")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("endpoint", metavar="ENDPOINT", help="PORT, tcp://HOST:PORT or ipc://PATH")
    parser.add_argument(
        "--topic",
        nargs="+",
        choices=TOPICS,
        help="receive only these topics (default: all)",
    )
    parser.add_argument("--count", type=int, metavar="N", help="stop after N messages")
    parser.add_argument("--seconds", type=float, metavar="X", help="stop after X seconds")
    parser.add_argument(
        "--out", metavar="FILE", help="save to a new file for ambc.tap.read_log, and do not print"
    )
    overwrite.add_force(parser)


def _note(text: str) -> None:
    print(f"ambc: {payload_text(text.encode(errors='replace'))}", file=sys.stderr, flush=True)


def _value(value: object, depth: int = 0) -> str:
    if isinstance(value, float):
        # A tag's ID comes as a float, and needs all its digits.
        return f"{value:.0f}" if value.is_integer() and abs(value) < 2**32 else f"{value:.6g}"
    if isinstance(value, list) and depth < 2:
        return "[" + ",".join(_value(item, depth + 1) for item in value) + "]"
    return json.dumps(value)


def _line(message: Message) -> str:
    words = [f"{message.topic:<7}", f"frame={_value(message.frame)}", f"seq={message.seq}"]
    if message.missed:
        words.append(f"missed={message.missed}")
    if message.topic in ("channel", "symbols"):
        words.append("shape=" + "x".join(map(str, message.array.shape)))
    words += [
        f"{json.dumps(key)[1:-1]}={_value(value)}"
        for key, value in message.header.items()
        if key not in _ENVELOPE
    ]
    if message.topic == "packet":
        words.append("payload: " + payload_text(message.array.tobytes()))
    return " ".join(words)


def _messages(subscriber: Subscriber, seconds: float, tally: Counter[str]) -> Iterator[Message]:
    deadline = time.monotonic() + seconds
    told = False
    while (left_s := deadline - time.monotonic()) > 0:
        try:
            message = subscriber.receive(min(left_s, _QUIET_S))
        except InputError as error:
            if not tally["refused"]:
                _note(str(error))
            tally["refused"] += 1
            continue
        if message is not None:
            told = False
            yield message
        elif not told and left_s > _QUIET_S:
            _note(f"nothing from {subscriber.endpoint} for {_QUIET_S:g} s; still waiting")
            told = True


@stopping.like_ctrl_c()
def run(args: argparse.Namespace) -> int:
    """Receive until a limit is reached. It is an error if nothing came in that time."""
    count = math.inf if args.count is None else checks.integer("--count", args.count, 1)
    seconds = math.inf if args.seconds is None else checks.positive("--seconds", args.seconds)
    limited = args.count is not None or args.seconds is not None
    tally: Counter[str] = Counter()
    with contextlib.ExitStack() as stack:
        subscriber = stack.enter_context(Subscriber(args.endpoint, args.topic or TOPICS))
        log = None
        if args.out is not None:
            overwrite.guard(args.out, overwrite.SAVED_STREAM, args.force)
        try:
            for message in _messages(subscriber, seconds, tally):
                if args.out is None:
                    print(_line(message), flush=True)
                else:
                    log = log or stack.enter_context(_open_log(args.out, limited))
                    log.write(message)
                tally["received"] += 1
                tally["missed"] += message.missed
                if tally["received"] >= count:
                    break
        except KeyboardInterrupt:
            _summarise(tally)
            raise
    if not tally["received"]:
        raise RunError(
            f"no tap message came from {subscriber.endpoint} in {seconds:g} s; "
            "start a reader with --tap and the same endpoint"
        )
    _summarise(tally)
    return 0


@contextlib.contextmanager
def _open_log(path: str, limited: bool) -> Iterator[LogWriter]:
    """Called at the first message, so that a run without any leaves the path as it was.

    A file that is there gives way only to a run that finishes: at its limit, or if it is not
    `limited`, when it is stopped.
    """
    if is_stream(path) or not os.path.isfile(path) or not os.path.getsize(path):
        with LogWriter(path) as log:
            yield log
        return
    target = os.path.realpath(path)
    beside, finished = unfinished_name(target), False
    try:
        with LogWriter(beside) as log:
            yield log
        finished = True
    except KeyboardInterrupt:
        finished = not limited
        raise
    finally:
        if finished:
            with errors_name(path):
                shutil.copymode(target, beside)
                os.replace(beside, target)
        elif beside.exists():
            stopping.last_words(
                f"ambc: not finished, so {path} is as it was; the new messages are in {beside}"
            )


def _summarise(tally: Counter[str]) -> None:
    _note(", ".join(f"{tally[key]:,} {key}" for key in ("received", "missed", "refused")))
