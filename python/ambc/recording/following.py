"""Follows rx through tx from a first match, across gaps and past tx's end."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ambc.recording.dataset import RoughGap
from ambc.recording.matching import MAX_OFFSET_SAMPLES, Matcher

NEAR_SAMPLES = 4096
"""The reader finds a delay of up to this by itself."""

_STRIDE_SLOTS = 2**16
"""Between checks: about 200 frames, which take far longer to decode than to check."""
_FRUITLESS_SEARCHES = 3
"""Far ones, after which only near ones are tried: rx then holds some other transmission."""
_CLOCK_JITTER_SAMPLES = 2**16
"""By how much a host's time stamp may be late."""
_SILENT = 0.1
"""The share of a frame's mean power below which the AP is not sending."""
_LONGEST_LOOPED_GAP = 2**27
"""In rx. A loop would have to be played all through it."""


class Jump(NamedTuple):
    """A change of the lag."""

    position: int
    """In rx."""
    samples: int
    """Missing from rx there; below 0 if rx has more than tx."""
    marked: bool
    """Whether the metadata told of a gap there."""


class Follower:
    """After `run`, `jumps` has each change of `lag`, and `matcher.tx` its gaps and its period."""

    def __init__(self, matcher: Matcher, origin: int, lag: float) -> None:
        self.matcher, self.lag, self._origin = matcher, lag, origin
        self.jumps: list[Jump] = []
        self.uncounted: list[int] = []
        """The ends of gaps in tx over which frames could not be counted."""
        self.end = matcher.rx.end
        """How far rx was followed."""
        self._rx_gaps = deque(matcher.rx.rough_gaps)
        self._tx_gaps_passed = 0
        self._rx_gap: RoughGap | None = None  # passed since the last match
        self._tx_gap: RoughGap | None = None
        self._lost: int | None = None  # where rx ceased to match
        self._fruitless = 0

    def run(self, at: int) -> None:
        """Follow from `at`, where rx matches."""
        match = self.matcher
        while at < self.end:
            self._pass_gaps(at)
            if not match.rx.has(at):
                stop = match.rx.next_break(at)
                if stop - at > _LONGEST_LOOPED_GAP and stop + self.lag > match.tx.end:
                    self.end = at
                at = int(min(stop, self.end))
                continue
            if self._rx_gap or self._tx_gap:
                self._settle(at)
            place = at + round(self.lag)
            if place >= match.tx.end and not match.tx.period:
                if self._resumes():
                    continue
                if not self._find_loop(at):
                    return
            place = at + round(self.lag)
            stop = int(min(match.rx.next_break(at), match.tx.next_break(place) - place + at))
            at = self._walk(at, stop) if match.tx.has(place) else stop

    def last_sent(self) -> int | None:
        """The end of the frame after which a loop fell silent, if it did before rx's end."""
        match, lag = self.matcher, round(self.lag)
        if not match.tx.period:
            return None
        end = self.end if self._lost is None else self._lost + match.frame // 2
        passed = (end + lag - self._origin) % match.tx.period
        stop = end - passed % match.frame
        after = min(self.end - stop - match.sps // 2, 4 * match.sps)
        if after <= 0 or match.heard_frame(stop + match.sps) is not None:
            return None
        rx = match.rx.read(stop - match.frame, match.frame + match.sps // 2 + after).astype(complex)
        powers = np.abs(rx - rx.mean(0)) ** 2
        return stop + lag if powers[-after:].mean() < _SILENT * powers.mean() else None

    def _pass_gaps(self, at: int) -> None:
        while self._rx_gaps and self._rx_gaps[0].position <= at:
            self._rx_gap = self._rx_gaps.popleft()
        # Two files that lose the same samples do so a delay apart.
        place = at + round(self.lag) + (NEAR_SAMPLES if self._rx_gap else 0)
        match = self.matcher
        while self._tx_gaps_passed < len(match.tx.rough_gaps):
            position, samples = match.tx.rough_gaps[self._tx_gaps_passed]
            start = match.tx.gap_start(position)
            if start > place:
                return
            self._tx_gaps_passed += 1
            # Its frames keep their pace through a gap, which settles all but whole frames.
            if (found := match.sent_frame(position)) is not None:
                least = max(start - position, -match.frame // 2)
                by = (self._origin - found - least) % match.frame + least
                position = self._move_tx(position, by)
            self._tx_gap = RoughGap(position, samples)

    def _move_tx(self, position: int, by: int) -> int:
        if by:
            self.matcher.tx = self.matcher.tx.moved((position, by))
        return position + by

    def _settle(self, at: int) -> None:
        """Find the true length of the gaps that were in doubt."""
        match = self.matcher
        resumed = max(at, self._tx_gap.position - round(self.lag)) if self._tx_gap else at
        lag = match.near(resumed, match.rx.next_break(resumed), self.lag, NEAR_SAMPLES)
        if lag is not None:
            self._take(lag, resumed)
        else:
            if self._tx_gap and not self._rx_gap:
                at = max(at, resumed - self._tx_gap.samples - _CLOCK_JITTER_SAMPLES)
            self._recover(at, match.rx.next_break(at))

    def _walk(self, start: int, stop: int) -> int:
        """Check rx up to `stop`, or up to a jump. Returns where to go on."""
        match, good = self.matcher, None
        last = max(start, stop - match.probe)
        for at in [*range(start, last, _STRIDE_SLOTS * match.sps), last]:
            if match.holds(at, stop, self.lag):
                good, self._lost = at, None
                continue
            if good is not None:
                while good + match.probe < at and match.holds(good + match.probe, stop, self.lag):
                    good += match.probe
                self._lost = match.last_match(good, min(stop, good + 2 * match.probe), self.lag)
                at, good = self._lost, None
            elif self._lost is None:
                self._lost = start
            if (found := self._recover(at, stop)) is not None:
                return max(found, start + match.probe // 4)
        return stop

    def _recover(self, at: int, stop: float) -> int | None:
        """Search for rx from `at`. Returns where it matches, if that is at another lag."""
        match = self.matcher
        reach = min(stop, at + max(_STRIDE_SLOTS * match.sps, match.probe + match.frame))
        heard = match.heard_frame(at, reach)
        if heard is None or heard >= reach:
            return None
        if heard > at + match.frame:
            at = heard
        if (lag := match.near(at, stop, self.lag, NEAR_SAMPLES)) is None:
            if stop - heard < match.probe // 2 or self._fruitless >= _FRUITLESS_SEARCHES:
                return None
            found = match.meet(heard, self._earliest(heard))
            if found is None:
                self._fruitless += 1
                return None
            at, lag = found
        return at if self._take(lag, at) else None

    def _earliest(self, at: int) -> int:
        """The first place in tx to which rx at `at` can belong."""
        rough_gaps = [rough for rough in (self._rx_gap, self._tx_gap) if rough]
        back = sum(rough.samples + _CLOCK_JITTER_SAMPLES for rough in rough_gaps)
        if self._lost is not None:  # The transmitter may have paused since.
            back = max(back, min(at - self._lost, MAX_OFFSET_SAMPLES // 2))
        first = self._tx_gap.position if self._tx_gap else self._origin
        return max(first, at + round(self.lag) - back)

    def _resumes(self) -> bool:
        """Whether rx fell silent where it ceased to match, and later goes on with tx."""
        match = self.matcher
        heard = None if self._lost is None else match.heard_frame(self._lost + match.frame // 2)
        if heard is None or self._lost is None or heard < self._lost + 2 * match.frame:
            return False
        return self._recover(heard, match.rx.next_break(heard)) is not None

    def _take(self, lag: float, at: int) -> bool:
        """Note that rx matches at `lag` by `at`. Returns whether that is news."""
        by, rx_gap, tx_gap = round(lag - self.lag), self._rx_gap, self._tx_gap
        if tx_gap and not rx_gap:
            self._move_tx(tx_gap.position, -by)
        elif by:
            position = rx_gap.position if rx_gap else at if self._lost is None else self._lost
            position = max([position] + [jump.position for jump in self.jumps[-1:]])
            self.jumps.append(Jump(position, by, rx_gap is not None))
            self.lag += by
        if tx_gap and rx_gap and 2 * tx_gap.samples >= self.matcher.frame:
            self.uncounted.append(tx_gap.position)
        self._rx_gap = self._tx_gap = self._lost = None
        return bool(by)

    def _find_loop(self, at: int) -> bool:
        """Whether rx goes on, from `at`, with something that tx has sent before."""
        match, tx = self.matcher, self.matcher.tx
        if match.rx.end - at < match.frame // 2:
            return False
        tx.period = tx.end
        stop = match.rx.next_break(at)
        lag = match.near(at, stop, self.lag, match.sps)
        if lag is not None and round(lag - self.lag) == 0:
            return True
        if self._rx_gap or self._lost is not None or at + self.lag > tx.end + match.probe:
            jumps = len(self.jumps)
            self._recover(at, stop)
            if len(self.jumps) > jumps:
                return True
        tx.period = 0
        # The file may hold more than one pass, or the radio may pause between passes.
        heard = match.heard_frame(at)
        found = None if heard is None else match.meet(heard, self._origin)
        if found is not None and self.lag - found[1] >= match.frame:
            tx.period = round(self.lag - found[1])
        return bool(tx.period)
