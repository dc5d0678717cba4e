"""Decoded frames as an .npz file."""

import contextlib
import io
import math
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from dataclasses import asdict
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from ambc.common import strict_json
from ambc.common.errors import InputError
from ambc.common.files import atomic_write, errors_name, is_stream, unfinished_name
from ambc.estimation.result import Fault, Reception
from ambc.frame.ambient import AmbientFormat
from ambc.frame.format import FrameFormat, check_format
from ambc.reader.decode.timing import Timing
from ambc.recording.guard import check_output
from ambc.recording.signal import PathLike

RESULT_VERSION = 1
_TIMED = ("start_slots", "clock_ppm")
"""The arrays that a beacon adds. Other formats' files are as they always were."""


def check_has_results(fmt: FrameFormat | AmbientFormat) -> FrameFormat:
    """Return `fmt`, if its runs give what a result file holds."""
    if isinstance(fmt, AmbientFormat):
        raise InputError(
            "a result file (--out) holds frames' estimates and symbols, and the ambient format has "
            "no frames: write a packet log (--packet-log)"
        )
    return check_format(fmt)


class _Forward(io.RawIOBase):
    """Hides `seek` from zipfile: on /dev/null it succeeds without moving."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, data: Any) -> int:
        return self._file.write(data)


class ResultWriter:
    """Gathers decoded frames on disk, and writes `path` whole at `close`.

    As a context manager it closes on success, and after an exception leaves `path` as it was.
    """

    frames: int
    """How many have been appended."""

    def __init__(self, path: PathLike, fmt: FrameFormat, protect: Iterable[PathLike] = ()) -> None:
        self._path, self._fmt = path, check_has_results(fmt)
        check_output(path, protect)
        self.frames = 0
        self._rows = {
            "frame_index": ("<i8", ()),
            "theta": ("<c16", (fmt.antennas, fmt.columns)),
            "noise_var": ("<f8", ()),
            "lu_symbols": ("<c16", (fmt.data_len,)),
            "tag_symbols": ("<c16", (fmt.data_len, fmt.tags)),
        }
        if fmt.beacon:
            self._rows |= dict.fromkeys(_TIMED, ("<f8", (1 + fmt.tags,)))
        # Beside the target, since the system's temporary folder may be in memory.
        folder = None if is_stream(path) else os.path.dirname(os.path.realpath(path))
        self._spools: dict[str, IO[bytes]] = {
            name: tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            for name in self._rows
        }

    def append(
        self, frame_index: ArrayLike, reception: Reception, timing: Timing | None = None
    ) -> None:
        """Add the frames that have no fault.

        `frame_index` has each frame's number, or is the first of consecutive numbers. A format
        with a beacon also needs the batch's `timing`.
        """
        if not self._spools:
            raise InputError(f"{self._path} is closed")
        if reception.fmt != self._fmt:
            raise InputError(f"the frames have {reception.fmt}, but {self._path} has {self._fmt}")
        if self._fmt.beacon and timing is None:
            raise InputError("timing is None, but a format with a beacon needs the batch's timing")
        good = np.ravel(reception.fault) == Fault.NONE
        index = np.asarray(frame_index)
        if index.ndim == 0:
            index = index + np.arange(len(good))
        if index.size != len(good) or (index.size and index.dtype.kind not in "iu"):
            raise InputError(f"frame_index must be one whole number, or {len(good)} of them")
        rows = {}
        for name, (dtype, shape) in self._rows.items():
            source = timing if name in _TIMED else reception
            values = index if name == "frame_index" else getattr(source, name)
            rows[name] = np.asarray(values, dtype).reshape(len(good), *shape)[good]
        try:
            with errors_name(self._path):
                for name, values in rows.items():
                    # An append that Ctrl-C cut short is overwritten, so the arrays stay in step.
                    self._spools[name].seek(self._bytes(name))
                    self._spools[name].write(values.tobytes())
        except OSError:
            self.discard()
            raise
        self.frames += int(good.sum())

    def _bytes(self, name: str) -> int:
        dtype, shape = self._rows[name]
        return self.frames * math.prod(shape) * np.dtype(dtype).itemsize

    def _pack(self, archive: zipfile.ZipFile) -> None:
        fmt = strict_json.dumps(asdict(self._fmt))
        for name, value in (("version", np.array(RESULT_VERSION)), ("format", np.array(fmt))):
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, value)
        for name, (dtype, shape) in self._rows.items():
            header = {"descr": dtype, "fortran_order": False, "shape": (self.frames, *shape)}
            with (
                self._spools[name] as spool,
                archive.open(f"{name}.npy", "w", force_zip64=True) as member,
            ):
                np.lib.format.write_array_header_1_0(member, header)
                spool.truncate(self._bytes(name))
                spool.seek(0)
                shutil.copyfileobj(spool, member, 2**20)

    def close(self) -> None:
        """Write the file. After `close` or `discard` it does nothing."""
        if not self._spools:
            return
        try:
            with atomic_write(self._path, "wb") as file:
                target: Any = _Forward(file) if is_stream(self._path) else file
                with zipfile.ZipFile(target, "w") as archive:
                    self._pack(archive)
        finally:
            self.discard()

    def close_unfinished(self) -> PathLike | None:
        """End a run that did not finish: write its frames beside `path`, under a new name.

        Returns that name, or None if there are no frames to keep.
        """
        if not (self._spools and self.frames):
            self.discard()
            return None
        if not is_stream(self._path):
            self._path = unfinished_name(self._path)
        self.close()
        return self._path

    def discard(self) -> None:
        """Drop the frames, and write nothing."""
        while self._spools:
            with contextlib.suppress(OSError):
                self._spools.popitem()[1].close()

    def __enter__(self) -> "ResultWriter":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.close()
        self.discard()
