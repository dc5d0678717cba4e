"""The status of a reader or an estimator, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ambc.reader.status.lock import FrontEndStatus, SlotStatus

_SPLICED = "tx was spliced, so the frames' numbers after that are a guess"


@dataclass(frozen=True, eq=False)
class State:
    """One moment. It never changes, so any thread may read it."""

    account: Any
    """An `Account`, or for the ambient format a `RoomAccount`."""
    path: FrontEndStatus | SlotStatus
    figures: Mapping[str, Any]
    """Further fields, as they are."""
    earlier: Mapping[str, int] = field(default_factory=dict)
    """What earlier runs add to the path's counts."""

    @property
    def counts(self) -> dict[str, Any]:
        """The path's fields, with the earlier runs counted in."""
        return self._counted(self.path.fields())

    def _counted(self, fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {
            name: fields[name] + n for name, n in self.earlier.items() if name in fields
        }

    def status(self) -> dict[str, Any]:
        """Every field. This works out the levels, which can take milliseconds."""
        path = self.path.with_account(self.account)
        counts = self._counted(path.fields())
        status = (
            self.account.fields(counts.get("lost_frames", 0), path.locked)
            | counts
            | {**self.figures}
        )
        if counts.get("splices") and not status["problem"]:
            status["problem"] = _SPLICED
        return status | {"advice": path.advice}
