"""SigMF files written by hand, as other programs write them, and child processes under limits."""

import io
import json
import subprocess
import sys
import tarfile
import textwrap
import zipfile

import numpy as np


def noise(samples, channels, seed=0):
    values = np.random.default_rng(seed).standard_normal((samples, 2 * channels), np.float32)
    return values.view(np.complex64)


def metadata(captures=({"sample_start": 0},), **fields):
    """Metadata as bytes. Keys are given without `core:`."""

    def core(items):
        return {f"core:{key}": value for key, value in items.items()}

    fields = {"datatype": "cf32_le", "version": "1.0.0"} | fields
    document = {"global": core(fields), "captures": list(map(core, captures)), "annotations": []}
    return json.dumps(document).encode()


def write_pair(stem, data, **fields):
    stem.with_name(stem.name + ".sigmf-data").write_bytes(bytes(data))
    stem.with_name(stem.name + ".sigmf-meta").write_bytes(metadata(**fields))
    return stem


def write_archive(path, members):
    """An archive of {name: bytes}, of the kind that its extension names."""
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
        return path
    mode = {".sigmf": "w", ".gz": "w:gz", ".xz": "w:xz"}[path.suffix]
    with tarfile.open(path, mode, **({"preset": 0} if mode == "w:xz" else {})) as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return path


def read_all(signal):
    return np.concatenate([np.empty((0, signal.channels))] + [part for _, part in signal.chunks()])


_CAPPED = """
import os, resource, sys
import numpy as np
import ambc
from ambc.recording import *
from ambc.tap import *
with open("/proc/self/statm") as statm:
    cap = int(statm.read().split()[0]) * resource.getpagesize() + {spare_mb} * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
"""


def run_capped(code, folder, spare_mb=48, status=0):
    """Run `code` with `spare_mb` of address space beyond its imports, and give its output."""
    script = _CAPPED.format(spare_mb=spare_mb) + textwrap.dedent(code)
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, timeout=90
    )
    assert done.returncode == status, done.stderr
    return done.stdout
