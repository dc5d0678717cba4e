"""Where this installation keeps its Companion blocks and its examples."""

import json
from pathlib import Path
from typing import NamedTuple


class Folders(NamedTuple):
    blocks: Path
    """The .block.yml files."""
    examples: Path
    """The example flowgraphs and scripts."""


def folders() -> Folders:
    """The folders of a checkout, of a wheel or of `cmake --install`, whichever is running."""
    package = Path(__file__).resolve().parent
    record = package / "folders.json"  # written by cmake/Install.cmake
    if not record.exists():
        return Folders(package.parents[1] / "grc", package.parents[1] / "examples")
    relative = json.loads(record.read_text("utf-8"))
    return Folders(*((package / relative[name]).resolve() for name in Folders._fields))
