"""A run as two SigMF recordings: NAME, what was received, and NAME-tx, what was transmitted."""

import contextlib
import errno
import json
import os
import threading
import uuid
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

import ambc
from ambc.common import checks, strict_json
from ambc.common.errors import InputError
from ambc.common.files import errors_name, write_all
from ambc.common.times import LAST_SECOND, datetime_text
from ambc.frame.formats import Format, arguments_of, check_any_format, sps_or_default
from ambc.recording.dataset import MAX_CAPTURES, MAX_GAP_SAMPLES
from ambc.recording.metadata_file import MetadataFile
from ambc.recording.runs import EXTENSION_VERSION, storable
from ambc.recording.signal import PathLike
from ambc.recording.storage import DATA, META

MAX_SETTINGS_BYTES = 2**16


class _Track:
    """One SigMF pair. Its metadata always reaches the disk before the samples it describes."""

    def __init__(self, stem: str, fields: dict[str, Any], frequency_hz: float | None) -> None:
        self.meta, self.data = Path(stem + META).absolute(), Path(stem + DATA).absolute()
        self._channels = fields["core:num_channels"]
        self._tuning = {} if frequency_hz is None else {"core:frequency": frequency_hz}
        self._lock = threading.Lock()
        self._written = 0
        self._missing = self._gap = 0.0
        self._failure: OSError | None = None
        import sigmf  # not needed, and so not required, until something is recorded
        from sigmf.utils import get_sigmf_iso8601_datetime_now

        self._first = {"core:datetime": get_sigmf_iso8601_datetime_now()}
        document = sigmf.SigMFFile(global_info=fields)
        document.add_capture(0, self._capture())
        document.validate()
        self._metadata = MetadataFile(
            self.meta, document.ordered_metadata()["global"], self._capture()
        )

    def _capture(self) -> dict[str, Any]:
        fraction = round(self._missing - round(self._missing), 6)
        return {
            "core:sample_start": self._written,
            "core:global_index": self._written + round(self._missing),
            **({"ambc:index_fraction": fraction} if fraction else {}),
            **self._tuning,
            **({} if self._written else self._first),
        }

    def create(self, undo: contextlib.ExitStack) -> None:
        """Make both files, and tell `undo` how to remove them."""
        self._file = undo.enter_context(self.data.open("xb", buffering=0))
        undo.callback(self.data.unlink)
        self._metadata.write()
        undo.callback(self.meta.unlink)

    def _start_capture(self) -> None:
        if len(self._metadata) >= MAX_CAPTURES:
            text = f"More than {MAX_CAPTURES:,} gaps; lower the sample rate"
            raise OSError(errno.EFBIG, text, str(self.meta))
        self._missing, self._gap = self._missing + self._gap, 0
        if self._written:
            self._metadata.append(self._capture())
        else:
            self._metadata.update_first(self._capture())

    def set_start_time(self, text: str) -> None:
        with self._lock:
            self._first = {"core:datetime": text}
            self._metadata.update_first(self._first)

    def skip(self, count: float) -> None:
        with self._lock:
            self._gap += checks.number("the gap", count, 0, MAX_GAP_SAMPLES - self._gap)

    def write(self, samples: np.ndarray) -> None:
        samples = np.ascontiguousarray(samples, "<c8")
        if samples.ndim == 1 and self._channels == 1:
            samples = samples[:, None]
        if samples.ndim != 2 or samples.shape[1] != self._channels:
            raise InputError(
                f"samples has shape {samples.shape}, but must be (n, {self._channels})"
            )
        with self._lock:
            if self._failure is not None:
                raise self._failure.with_traceback(None)
            if self._file.closed:
                raise InputError(f"{self.data} is closed")
            if not len(samples):
                return
            try:
                with errors_name(self.data):
                    if self._gap:
                        self._start_capture()
                    write_all(self._file, samples.reshape(-1).view(np.uint8).data)
                self._written += len(samples)
            except BaseException as error:
                # Later samples would follow a hole that the metadata does not show.
                self._failure = error if isinstance(error, OSError) else None
                with self._file, contextlib.suppress(OSError):
                    size = self._file.tell()
                    self._file.truncate(size - size % samples[0].nbytes)
                raise

    def close(self) -> None:
        with self._lock, errors_name(self.data):
            self._metadata.close()
            self._file.close()


class Recorder:
    """Records a run, such that the files open however the run ends.

    `settings` holds the reader's settings for a replay, as a small dict of JSON values. Samples
    are (n, M). The two directions may be written from different threads. Once a write has
    failed, as on a full disk, later writes in that direction fail in the same way.
    """

    files: tuple[Path, ...]
    """The four files that are written."""

    def __init__(
        self,
        name: PathLike,
        fmt: Format,
        sps: int,
        sample_rate_hz: float | None = None,
        frequency_hz: float | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        stem = os.fspath(name).removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")
        if os.path.basename(stem) in ("", ".", ".."):
            raise InputError(f"the recording's name is {stem!r}, but must end in a file name")
        fields: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:num_channels": check_any_format(fmt).antennas,
            "core:recorder": f"gr-ambc {ambc.__version__}",
            "core:extensions": [{"name": "ambc", "version": EXTENSION_VERSION, "optional": True}],
            "ambc:id": str(uuid.uuid4()),
            "ambc:format": arguments_of(fmt),
            "ambc:sps": sps_or_default(fmt, sps),
        }
        if sample_rate_hz is not None:
            fields["core:sample_rate"] = checks.positive("sample_rate_hz", sample_rate_hz, 1e12)
        if frequency_hz is not None:
            frequency_hz = checks.number("frequency_hz", frequency_hz, -1e12, 1e12)
        settings_text = strict_json.dumps(storable(settings or {}))
        checks.integer("the size of settings", len(settings_text), 0, MAX_SETTINGS_BYTES)
        replay = {
            "ambc:tx": os.path.basename(stem) + "-tx",
            "ambc:settings": json.loads(settings_text),
        }
        self._rx = _Track(stem, fields | replay | {"ambc:role": "rx"}, frequency_hz)
        self._tx = _Track(stem + "-tx", fields | {"ambc:role": "tx"}, frequency_hz)
        self.files = (self._rx.meta, self._rx.data, self._tx.meta, self._tx.data)
        for path in self.files:
            if os.path.lexists(path):
                text = "A recording is never overwritten; choose another name"
                raise FileExistsError(errno.EEXIST, text, str(path))
        if not self._rx.meta.parent.is_dir():
            text = f"The folder for the recording {stem} does not exist; make it first"
            raise FileNotFoundError(errno.ENOENT, text, os.path.dirname(stem))
        with contextlib.ExitStack() as undo:
            self._tx.create(undo)
            self._rx.create(undo)
            undo.pop_all()

    def write_rx(self, samples: np.ndarray) -> None:
        """Append received samples."""
        self._rx.write(samples)

    def write_tx(self, samples: np.ndarray) -> None:
        """Append transmitted samples."""
        self._tx.write(samples)

    def skip_rx(self, count: float) -> None:
        """Note that the radio dropped `count` samples, whole or not, before the next ones."""
        self._rx.skip(count)

    def skip_tx(self, count: float) -> None:
        """The same for transmitted samples that were not recorded."""
        self._tx.skip(count)

    def set_start_time(self, unix_seconds: Fraction) -> None:
        """Make `core:datetime` the first sample's true time, in place of the host's clock."""
        checks.number("the start time", unix_seconds, 0, LAST_SECOND)
        for track in (self._rx, self._tx):
            track.set_start_time(datetime_text(Fraction(unix_seconds)))

    def close(self) -> None:
        """Close the files. Calling it again does nothing."""
        try:
            self._rx.close()
        finally:
            self._tx.close()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
