"""What every format keeps of its results: running statistics, and their account at one moment."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

from ambc.reader.status.lock import FrontEndStatus, SlotStatus, decibels


@dataclass(frozen=True, eq=False)
class Account(ABC):
    """It never changes, so any thread may read it. Its advice is worked out only when asked for."""

    counts: dict[str, Any]
    stepping: bool
    """Whether the receiver's gain keeps stepping."""
    interference: float
    """The mean power that the metric has lately weighed down, if the path's level lacks that."""

    UNLISTED: ClassVar[tuple[str, ...]] = ()
    """The fields of a path and of a reader that mean nothing in this format."""

    @abstractmethod
    def fields(self, lost_frames: int, live: bool) -> dict[str, Any]:
        """Its part of the status. Unless `live`, the last levels are out of date."""

    @property
    @abstractmethod
    def struggling(self) -> bool:
        """Whether packets are expected, and some tag's do not arrive."""

    @abstractmethod
    def _warning(self, path: FrontEndStatus) -> str:
        """What is wrong with what is decoded, and its remedy; or nothing."""

    def judged(self, path: FrontEndStatus) -> FrontEndStatus:
        """`path` with the warning and the interference that the decoded signal shows."""
        if not path.locked:
            return path
        known = 0.0 if path.interference_db is None else 10 ** (path.interference_db / 10)
        level_db = decibels(known + self.interference)
        path = replace(path, interference_db=level_db, struggling=self.struggling)
        return replace(path, warning=self._warning(path))

    def judged_slots(self, path: SlotStatus) -> SlotStatus:
        """The same for slots, which only frames have."""
        return path


class Statistics(Protocol):
    """Takes what a path has decoded, in order. The account does not depend on how that is cut."""

    @property
    def account(self) -> Account:
        """As of the last `add`."""

    def add(self, decoded: Any) -> Any:
        """Count it, and return its batch."""
