"""A .sigmf-meta file that gains captures in constant time, and is valid JSON at every moment.

Blanks are reserved after the last capture, and each new one is written over them. That needs no
more room on the disk, and since the write stays within a page, a kill cannot tear it. When the
blanks run out, the file is replaced by one with a reserve in proportion to its size.
"""

import contextlib
import json
from pathlib import Path
from typing import IO, Any

from ambc.common.files import atomic_write, errors_name

_PAGE_BYTES = 4096
_RESERVE_SHARE = 1 / 16
"""Small enough that the most captures, with their reserve, stay within `MAX_METADATA_BYTES`."""
_BETWEEN, _END = b",\n    ", b'\n],\n"annotations": []\n}\n'


class MetadataFile:
    """The global `fields` and the captures. Nothing is on the disk until `write`."""

    def __init__(self, path: Path, fields: dict[str, Any], first_capture: dict[str, Any]) -> None:
        self._path = path
        self._head = f'{{\n"global": {json.dumps(fields, indent=4)},\n"captures": [\n    '.encode()
        self._captures = [json.dumps(first_capture).encode()]
        self._file: IO[bytes] | None = None  # open while there is a reserve
        self._reserve = range(0)

    def __len__(self) -> int:
        return len(self._captures)

    def write(self, reserve: bool = False) -> None:
        """Replace the file."""
        text = self._head + _BETWEEN.join(self._captures)
        blanks = _PAGE_BYTES + int(_RESERVE_SHARE * len(text)) if reserve else 0
        self._drop_reserve()
        with atomic_write(self._path, "wb") as file:
            file.writelines((text, b" " * blanks, _END))
        if reserve:
            self._file = self._path.open("r+b", buffering=0)
            self._reserve = range(len(text), len(text) + blanks)

    def update_first(self, fields: dict[str, Any]) -> None:
        """Add to the first capture's fields, or change them."""
        self._captures[0] = json.dumps(json.loads(self._captures[0]) | fields).encode()
        self.write()

    def append(self, capture: dict[str, Any]) -> None:
        """Add a capture. It is in the file when this returns."""
        self._captures.append(json.dumps(capture).encode())
        entry, start = _BETWEEN + self._captures[-1], self._reserve.start
        if len(entry) > (left_in_page := -start % _PAGE_BYTES):
            start += left_in_page
        if self._file is None or start + len(entry) > self._reserve.stop:
            self.write(reserve=True)
            return
        with errors_name(self._path):
            self._file.seek(start)
            self._file.write(entry)
        self._reserve = range(start + len(entry), self._reserve.stop)

    def close(self) -> None:
        """Take the blanks out. On a full disk they stay, and do no harm."""
        if self._file is not None and self._path.exists():
            with contextlib.suppress(OSError):
                self.write()
        self._drop_reserve()

    def _drop_reserve(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._reserve = None, range(0)
