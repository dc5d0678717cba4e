"""Averages each part of a channel over the frames for which it has held still.

A part keeps rival averages, from a long one down to the last frame alone, and some again as they
would be if its phase were new in every frame. Rivals weigh by how well they have foretold the
frames' own estimates. What a frame differs by beyond the usual error is believed at once, much as
James and Stein's estimator does, so a jump costs little. `PlainMemory` is the twin of lib/track.

Errors are energies, in units of the part's *bound*: about the most that noise gives it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambc.estimation.channel_parts import Part

GAINS = np.array([1 / 128, 1 / 16, 1 / 6, 1 / 2.5, 1, 1 / 128, 1 / 12, 1 / 3])
"""The least share of a new frame in each rival."""
ROTATING = np.arange(len(GAINS)) >= 5
HANDICAP = 4 * GAINS**0.5 + 2 * ROTATING
"""In nats, so that chance alone does not favour a short memory."""
FADE = 0.92
"""Of a rival's record, from one frame to the next."""
OUTRUN = 10.0
"""A rival that is this many nats behind goes on from the leader's average."""
NOISE_STEP, NOISE_GAIN = 2.5, 1 / 8
"""The bound is smoothed with this gain, unless it changes by more than this ratio."""
MOST_SPREAD = 100.0
"""After the noise has fallen, an average counts as no worse than this many frames' errors."""
FIRST_LEVEL, LEAST_LEVEL, MOST_LEVEL = 1 / 8, 1 / 256, 8.0
"""A frame's usual error. It starts low, since too low a level only costs some of the gain."""
LEVEL_STEP, LEVEL_GAIN = 4.0, 1 / 16
"""One frame counts as at most this many times a level, and with at least this share."""
SLACK = 2.5
"""A level beyond this is no estimator's error, but a channel that is new in every frame."""
STEADY = 0.8
"""While this share of a result comes from memory, its miss is a fair measure of the noise."""
FAINT = 1.3
"""A part that is usually no larger than this may be noise alone."""
CLEAR = 2.0
"""An average has a phase to follow if it is this many times the usual error."""
ABSENT = 2.0
"""A sender pauses if its estimate is within this many times chance, and its memory far beyond."""
HUGE = 1e100
"""Keeps the sums finite, whatever a frame holds."""


class Chance(NamedTuple):
    """The ratio to its mean from which an error's energy counts as a change."""

    ratio: float
    deviations: float

    def of(self, unknowns: float) -> float:
        """For an error in this many complex numbers."""
        return self.ratio + self.deviations / unknowns**0.5


IN_ALL = Chance(1.8, 1.0)
"""A jump that stays under a ratio of 2 leaves less error than a single frame has."""
IN_PART, IN_SILENCE = Chance(2.2, 3.0), Chance(1.0, 1.5)


def _excess(ratio: float, chance: float) -> float:
    """The share of an error that is believed."""
    return 1 - (chance / max(ratio, chance)) ** 2


def _energy(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) ** 2).sum(-1)


class _Rivals:
    """One part's averages."""

    def __init__(self, part: Part) -> None:
        self.part, self.frames, self.leader, self.absent = part, 0, 0, False
        self.bound, self.size, self.level, self.usual = 0.0, 0.0, FIRST_LEVEL, FIRST_LEVEL
        self.means = np.zeros((len(GAINS), part.size), complex)
        self.spread, self.record = np.ones(len(GAINS)), np.zeros(len(GAINS))
        """Each average's error in units of one frame's, and its misses in nats."""
        self.surprise = self.changed = self.held = 0.0
        """The last frame's miss over the usual, the share of it that is believed, and the unknowns
        that are still taken from memory."""

    def step(self, own: np.ndarray, bound: float, links: Sequence["_Rivals"]) -> np.ndarray:
        """Take a frame's own estimate, and return the rivals' weighted mean."""
        self.rotation, self.held = np.ones(len(GAINS), complex), 0.0
        self.absent = not (bound > 0 and np.isfinite(bound + _energy(own)))
        if self.absent:
            return own
        self._follow(bound)
        size = min(float(_energy(own)) / self.bound, HUGE)
        if not self.frames:
            self.means[:], self.frames, self.size = own, 1, size
            return own
        remembered = _energy(self.means[self.leader]) / self.bound
        chance = IN_SILENCE.of(self.part.unknowns)
        self.absent = size < ABSENT * chance < remembered / ABSENT**2
        self.absent |= any(each.absent for each in links)
        if self.absent:
            return own * _excess(size, chance)

        most = SLACK * max((each.usual for each in links), default=1)
        self.usual = max(LEAST_LEVEL, self.level * min(1, most / self.level) ** 3)
        if links:
            self.rotation = links[0].rotation
        elif remembered > CLEAR * self.usual:
            self.rotation[ROTATING] = np.exp(1j * np.angle(self.means[ROTATING].conj() @ own))
        # A fitted phase hides half an unknown of the error, and adds as much to the result.
        hidden = ROTATING * (not links) / self.part.unknowns
        return self._learn(own, self._rank(own, hidden), hidden, size)

    def _follow(self, bound: float) -> None:
        if self.bound / NOISE_STEP < bound < self.bound * NOISE_STEP:
            self.bound += (bound - self.bound) * NOISE_GAIN
            return
        if self.frames:
            self.spread = np.minimum(self.spread * self.bound / bound, MOST_SPREAD)
        self.bound = bound

    def _rank(self, own: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """The rivals' weights, with this frame on their records."""
        self.means *= self.rotation[:, None]
        errors = np.minimum(_energy(own - self.means) / self.bound, HUGE)
        misses = errors + hidden * np.maximum(errors, self.usual) + self.usual
        odds = FADE * self.record + self.part.unknowns * np.log(misses) + HANDICAP
        behind, self.leader = odds - odds.min(), int(odds.argmin())
        outrun = behind > OUTRUN
        self.means[outrun], self.spread[outrun] = self.means[self.leader], self.spread[self.leader]
        self.record = np.minimum(behind, OUTRUN) - HANDICAP
        weights = np.exp(-behind) * ~outrun
        return weights / weights.sum()

    def _learn(
        self, own: np.ndarray, weights: np.ndarray, hidden: np.ndarray, size: float
    ) -> np.ndarray:
        gains, foretold = np.maximum(GAINS, self.spread / (1 + self.spread)), weights @ self.means
        self.means = own + (1 - gains[:, None]) * (self.means - own)
        self.spread = (1 - gains) ** 2 * self.spread + gains**2
        miss, kept = min(_energy(own - foretold) / self.bound, HUGE), max(0, 1 - weights @ gains)
        noise = kept * miss * (1 + weights @ hidden / 2)
        self.surprise = noise / self.usual
        self.changed = _excess(self.surprise, IN_PART.of(self.part.unknowns))
        self.held = self.part.unknowns * kept**2 * (1 - self.changed)
        self.frames += 1
        share = max(LEVEL_GAIN, 1 / self.frames)
        self.size += share * (min(size, LEVEL_STEP * (self.size + FAINT)) - self.size)
        # Fast fading keeps returning to zero, which passes for noise of about miss^2 / size.
        heard = min(max(self.size / FAINT - 1, 0), 1)
        fading = heard * min(1, miss / (max(size, self.size) * kept + 1e-9))
        # Nor is the noise told well from a drift that outweighs it. If unsure, the level falls.
        sure = (min(1, kept / STEADY) * (1 - fading) * 2 * SLACK / max(miss, 2 * SLACK)) ** 2
        self.level += share * (min(noise * sure, LEVEL_STEP * self.level) - self.level)
        self.level = min(max(self.level, LEAST_LEVEL), MOST_LEVEL)
        return own + kept * (foretold - own)


class PlainMemory:
    """Takes the frames in order, in calls of any size."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._rivals = [_Rivals(part) for part in parts]
        self._cuts = np.cumsum([part.size for part in parts])[:-1]

    def run(self, values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """The tracked form of each frame's own estimate, (frames, values).

        Where `bounds`, (frames, parts), is 0, the part passes unchanged and updates nothing.
        """
        return np.array([self._step(*frame) for frame in zip(values, bounds, strict=True)])

    def _step(self, values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        rivals, pieces, tracked = self._rivals, np.split(values.copy(), self._cuts), []
        for each, own, bound in zip(rivals, pieces, bounds, strict=True):
            links = [rivals[at] for at in (each.part.lu, each.part.tag) if at >= 0]
            tracked.append(each.step(own, bound, links))
        # A jump that is small in each part shows in all together.
        held = sum(each.held for each in rivals) + 1e-9
        surprise = sum(each.held * each.surprise for each in rivals) / held
        common = _excess(surprise, IN_ALL.of(held))
        for each, own, mean in zip(rivals, pieces, tracked, strict=True):
            if not each.absent:
                mean[:] = own + (1 - max(common, each.changed)) * (mean - own)
        return np.concatenate(tracked)
