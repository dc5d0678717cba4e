"""Keeps Python blocks alive. The scheduler does not, and crashes on one that was collected."""

from typing import Any

_kept: dict[int, Any] = {}
_stopped: set[int] = set()


class Kept:
    """A block that lives at least until it has run and stopped, and another has been made."""

    def _keep(self) -> None:
        while _stopped:
            _kept.pop(_stopped.pop(), None)
        _kept[id(self)] = self

    def start(self) -> bool:
        _stopped.discard(id(self))
        _kept[id(self)] = self
        return True

    def stop(self) -> bool:
        _stopped.add(id(self))
        return True
