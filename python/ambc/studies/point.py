"""One point of a study: what is simulated, how it is received, and when it has run enough."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from ambc import limits
from ambc.common import checks
from ambc.estimation.result import METHODS
from ambc.estimation.settings import EstimatorSettings
from ambc.frame.format import FrameFormat
from ambc.simulation.scenario import Scenario
from ambc.studies.moments import Moments

BOUND_CHANNELS = {"pilot-crb": 10_000, "semi-blind-crb": 100, "structured-crb": 10}
"""The most channels that a bound is averaged over: bounds vary little, and some cost a lot."""
STUDY_METHODS = (*METHODS, "known", *BOUND_CHANNELS)
ERRORS_OF = ("both", "lu", "tags")
MAX_CHANNELS = 10**10


@dataclass(frozen=True)
class Tally:
    """What a point has measured so far. Errors are counted in symbols for each channel."""

    channels: int = 0
    faults: int = 0
    mse: Moments = field(default_factory=Moments)
    lu: Moments = field(default_factory=Moments)
    tags: Moments = field(default_factory=Moments)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


@dataclass(frozen=True)
class Receiver:
    """An estimator with its settings, the detector under the known channel, or a bound."""

    method: str = "ecm"
    iterations: int = 10
    tolerance: float = EstimatorSettings.tolerance
    known_noise: bool = False

    def __post_init__(self) -> None:
        checks.choice("method", self.method, STUDY_METHODS)
        iterations = checks.integer("iterations", self.iterations, 0, limits.MAX_ITERATIONS)
        object.__setattr__(self, "iterations", iterations)
        object.__setattr__(self, "known_noise", checks.flag("known_noise", self.known_noise))
        object.__setattr__(self, "tolerance", checks.number("tolerance", self.tolerance, 0))


@dataclass(frozen=True)
class Effort:
    """Run `channels` channels, then go on up to `max_channels` until there are enough errors.

    Enough is `errors` symbol errors, in at least a quarter as many channels: one bad channel
    can supply any number of errors, and says little about the rate.
    """

    channels: int = 1000
    errors: int = 0
    errors_of: str = "both"
    max_channels: int | None = None
    """None is 100 times `channels`."""

    def __post_init__(self) -> None:
        channels = checks.integer("channels", self.channels, 2, MAX_CHANNELS)
        errors = checks.integer("errors", self.errors, 0, MAX_CHANNELS)
        checks.choice("errors_of", self.errors_of, ERRORS_OF)
        most = min(100 * channels, MAX_CHANNELS) if self.max_channels is None else self.max_channels
        most = checks.integer("max_channels", most, channels, MAX_CHANNELS)
        object.__setattr__(self, "channels", channels)
        object.__setattr__(self, "errors", errors)
        object.__setattr__(self, "max_channels", most if errors else channels)


@dataclass(frozen=True)
class Link:
    """Everything that decides the simulated signals. Points on one link share them."""

    fmt: FrameFormat
    scenario: Scenario
    seed: int = 0

    def __post_init__(self) -> None:
        self.scenario.check(self.fmt)
        object.__setattr__(self, "seed", checks.integer("seed", self.seed, 0, 2**63 - 1))

    @property
    def present_tags(self) -> list[int]:
        """The tags that reflect anything; the others have no symbols to get wrong."""
        shares = self.scenario.reflection
        shares = shares if isinstance(shares, tuple) else (shares,)
        return [k for k in range(self.fmt.tags) if shares[k % len(shares)] > 0]


@dataclass(frozen=True)
class Point:
    """One row of a study's results."""

    link: Link
    receiver: Receiver
    effort: Effort

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting of the format, the scenario and the receiver, and the seed."""
        parts = self.link.fmt, self.link.scenario, self.receiver
        named = {f.name: getattr(part, f.name) for part in parts for f in fields(part)}
        return named | {"seed": self.link.seed}

    @property
    def most_channels(self) -> int:
        """Where the point ends, whatever it has seen."""
        if self.receiver.method in BOUND_CHANNELS:
            return min(self.effort.channels, BOUND_CHANNELS[self.receiver.method])
        return self.effort.max_channels or self.effort.channels

    def channels_needed(self, tally: Tally) -> int:
        """The channels that this point will take, judging by `tally`; at most its own when done."""
        effort, needed = self.effort, float(self.effort.channels)
        for who, seen in (("lu", tally.lu), ("tags", tally.tags)):
            if effort.errors and seen.count and effort.errors_of in ("both", who):
                share = min(seen.total, 4 * seen.nonzero) / effort.errors
                needed = max(needed, tally.channels / share if share else math.inf)
        return math.ceil(min(needed, self.most_channels))
