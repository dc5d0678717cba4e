"""The status of a reader or an estimator, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ambc.reader.status.account import Account
from ambc.reader.status.lock import COUNTS, FrontEndStatus, SlotStatus

_SPLICED = "tx was spliced, so the frames' numbers after that are a guess"


def counts_of(path: FrontEndStatus | SlotStatus, earlier: Mapping[str, int]) -> dict[str, int]:
    """A path's counts, with those of the runs before its reader's last restart."""
    return {x: getattr(path, x) + earlier.get(x, 0) for x in COUNTS if hasattr(path, x)}


@dataclass(frozen=True, eq=False)
class State:
    """One moment. It never changes, so any thread may read it."""

    account: Account
    path: FrontEndStatus | SlotStatus
    figures: Mapping[str, Any]
    """Further fields, as they are."""
    earlier: Mapping[str, int] = field(default_factory=dict)
    """What earlier runs add to the path's counts."""

    def status(self) -> dict[str, Any]:
        """Every field. This works out the levels, which can take milliseconds."""
        account, path = self.account, self.path
        path = account.judged_slots(path) if isinstance(path, SlotStatus) else account.judged(path)
        counts = counts_of(path, self.earlier)
        status = account.fields(counts["lost_frames"], path.locked) | path.fields() | counts
        if counts["splices"] and not status["problem"]:
            status["problem"] = _SPLICED
        status |= {**self.figures, "advice": path.advice}
        return {name: value for name, value in status.items() if name not in account.UNLISTED}
