# GNU Radio has no type information. Without this, mypy takes python/gnuradio for all of it.
from typing import Any

def __getattr__(name: str) -> Any: ...
