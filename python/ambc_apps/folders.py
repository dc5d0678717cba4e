"""Where this installation keeps its Companion blocks, its examples and the tag's sources."""

import json
from pathlib import Path
from typing import NamedTuple


class Folders(NamedTuple):
    blocks: Path
    """The .block.yml files."""
    examples: Path
    """The example flowgraphs and scripts."""
    firmware: Path
    """The tag's C sources."""


def folders() -> Folders:
    """The folders of a checkout, of a wheel or of `cmake --install`, whichever is running."""
    package = Path(__file__).resolve().parent
    record = package / "folders.json"  # written by cmake/Install.cmake
    if not record.exists():
        return Folders(*(package.parents[1] / name for name in ("grc", "examples", "firmware")))
    relative = json.loads(record.read_text("utf-8"))
    return Folders(*((package / relative[name]).resolve() for name in Folders._fields))
