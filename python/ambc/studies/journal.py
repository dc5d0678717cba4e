"""Finished points on disk: a JSON Lines file that is only ever added to.

The first line holds the format's version. Each other line holds a point's settings and its sums.
A point is reused only if all its settings, and the code that computed it, are the same. Of a
user's function and paths, a line has only the names and the digests.

A line of version 2 says so itself, and also has the sums of lost packets. Any file may hold such
lines: to a reader of version 1 they are points of other settings. A line of version 3 is a point
from samples. Its sums also count what each channel carried, and earlier readers pass over it.
"""

import fcntl
import hashlib
import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ambc.common import checks
from ambc.common.errors import InputError, RunError
from ambc.common.files import errors_name, write_all
from ambc.studies.build import BUILD
from ambc.studies.moments import Moments
from ambc.studies.point import Point, Tally
from ambc.studies.shares import Share

FORMAT = "ambc-points"
VERSION = 1
PACKETS_VERSION = 2
SAMPLES_VERSION = 3


def _describe(point: Point) -> dict[str, Any]:
    return point.settings | point.digests | asdict(point.effort) | {"build": BUILD}


def _key(description: dict[str, Any]) -> bytes:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).digest()


def _moments(stored: dict[str, Any]) -> Moments:
    kind = Share if "chances" in stored else Moments
    sums: dict[str, Any] = {}
    for field in fields(kind):
        value = stored[field.name]
        whole = field.type is int
        sums[field.name] = (
            checks.integer("count", value, 0, 2**127) if whole else checks.number("sum", value, 0)
        )
    return kind(**sums)


def _tally(stored: dict[str, Any]) -> Tally:
    names = ["mse", "lu", "tags"] + ["lost"] * ("lost" in stored)
    return Tally(
        checks.integer("channels", stored["channels"], 1, 2**63),
        checks.integer("faults", stored["faults"], 0, 2**63),
        **{name: _moments(stored[name]) for name in names},
        wrong_packets=checks.integer("wrong_packets", stored.get("wrong_packets", 0), 0, 2**63),
    )


class Journal:
    """Opens or creates `path`, and keeps other runs out of it until it is closed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._tallies: dict[bytes, Tally] = {}
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        try:
            self._lock()
            self._load()
        except BaseException:
            self.close()
            raise

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(
                f"another run is writing to {self.path}: wait for it, or write somewhere else"
            ) from None
        except OSError:
            pass  # Some cluster file systems have no locks.

    def _load(self) -> None:
        with open(self.path, "rb") as lines:
            last = lines.readline(4096)
            if not last:
                self._append({"format": FORMAT, "version": VERSION})
                return
            self._check_header(last)
            for last in lines:
                try:
                    record = json.loads(last)
                    self._tallies[_key(record["point"])] = _tally(record["tally"])
                except (ValueError, KeyError, TypeError, RecursionError):
                    continue  # A line that a crash cut short: its point is computed again.
        if not last.endswith(b"\n"):
            self._file.write(b"\n")

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            version = header["version"] if header["format"] == FORMAT else None
        except (ValueError, KeyError, TypeError, RecursionError):
            version = None
        if not isinstance(version, int):
            raise InputError(
                f"{self.path} is not a file of ambc's points: move it, or write somewhere else"
            )
        if version > VERSION:
            raise InputError(
                f"{self.path} has format version {version}, but this ambc reads up to {VERSION}: "
                "upgrade ambc, or write somewhere else"
            )

    def _append(self, record: dict[str, Any]) -> None:
        with errors_name(self.path):
            write_all(self._file, json.dumps(record).encode() + b"\n")
            os.fsync(self._file.fileno())

    def __len__(self) -> int:
        return len(self._tallies)

    def get(self, point: Point) -> Tally | None:
        """The stored result of `point`, if there is one."""
        return self._tallies.get(_key(_describe(point)))

    def add(self, point: Point, tally: Tally) -> None:
        """Store a finished point; it is on the disk when this returns."""
        description, sums = _describe(point), asdict(tally)
        record: dict[str, Any] = {"point": description, "tally": sums}
        if point.link.sampled:
            record["version"] = SAMPLES_VERSION
        elif point.link.packets:
            record["version"] = PACKETS_VERSION
            del sums["wrong_packets"]
        else:
            del sums["lost"], sums["wrong_packets"]
        self._append(record)
        self._tallies[_key(description)] = tally

    def close(self) -> None:
        """Let other runs in."""
        self._file.close()
