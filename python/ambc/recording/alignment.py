"""Lines up files that began apart, so that a reader gets them as if they had been live."""

import contextlib
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.frame.ambient import AmbientFormat
from ambc.frame.format import FrameFormat, check_sps
from ambc.recording import playing
from ambc.recording.dataset import MAX_GAP_SAMPLES, Dataset
from ambc.recording.following import NEAR_SAMPLES, Follower, Jump
from ambc.recording.matching import Matcher
from ambc.recording.runs import Recording
from ambc.recording.timeline import Timeline, moved

_SILENT_GAP_SAMPLES = 65536
"""The reader crosses an unmarked gap of up to this by itself."""
_CLOCKS_APART_SAMPLES = 2**16
"""How far from what the files' own times say a match is sought before the full search."""
_DELAY_SLOTS = 8
"""Left between tx and rx, so that the first frame has the samples that its filters need."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """What `align` found."""

    recording: Recording
    """With rx and tx in step. It is the one that was given, if nothing had to change."""
    rx_start: int | None = None
    """The sample of tx that rx's first one belongs to; None if no match was found."""
    frames: range = range(0)
    """The numbers of the frames that rx's span of time holds whole."""
    remarks: tuple[str, ...] = ()
    """What the user should be told."""
    sent_frame_len: int | None = None
    """If no match was found: the slots from tx's first training to its next, if it has two."""
    added_gaps: int = 0
    """Gaps in rx that only keep it in step with tx: no radio dropped them."""
    added_samples: int = 0


@dataclass(frozen=True)
class _Start:
    """rx matches tx at `at` with `lag`, and tx's first whole frame begins at `origin`."""

    origin: int
    at: int
    lag: float
    heard: int | None = None
    """Where rx first has frames, if it had to be searched."""


def _find_start(match: Matcher, guess: int, clocks: int | None = None) -> _Start | None:
    origin = match.sent_frame(0)
    if origin is None:
        return None
    rx = match.rx

    def near(first: int, lag: int, reach: int) -> _Start | None:
        at = max(first, origin - lag)
        found = match.near(at, rx.end, lag, reach)
        return None if found is None else _Start(origin, at, found)

    if start := near(rx.start, guess, NEAR_SAMPLES):
        return start
    heard = match.heard_frame(rx.start)
    if heard is None:
        return None
    if start := near(heard, guess, NEAR_SAMPLES):
        return start
    if clocks is not None and (start := near(heard, clocks, _CLOCKS_APART_SAMPLES)):
        return dataclasses.replace(start, heard=heard)
    found = match.meet(heard, origin)
    return None if found is None else _Start(origin, *found, heard)


class _Aligner:
    """The steps of `align`, and what they have to say."""

    def __init__(
        self,
        recording: Recording,
        fmt: FrameFormat,
        files: contextlib.ExitStack,
        progress: Callable[[int], None],
    ) -> None:
        self._given, self._files, self._progress = recording, files, progress
        self._fmt, self._sps = fmt, recording.sps
        self._frame = self._fmt.frame_len * self._sps
        self._rx, self._tx = (Timeline(x.datasets, files) for x in (recording.rx, recording.tx))
        self._remarks: list[str] = []
        self._changed = False
        self._rx_early = 0  # samples that rx's first file has before the others begin

    def _matcher(self, rx: Timeline, tx: Timeline, antenna: int = 0) -> Matcher:
        return Matcher(self._fmt, self._sps, rx, tx, self._progress, antenna)

    def _span(self, samples: float) -> str:
        rate_hz = self._given.rx.sample_rate_hz or self._given.tx.sample_rate_hz
        seconds = f" ({samples / rate_hz:.3g} s)" if rate_hz else ""
        return f"{round(samples):,} samples{seconds}"

    def _clocks(self) -> int | None:
        """The lag by the files' own times."""
        rx, tx = self._rx.datasets[0], self._tx.datasets[0]
        rate_hz = rx.sample_rate_hz or tx.sample_rate_hz
        if rx.start_s is None or tx.start_s is None or not rate_hz:
            return None
        return round(float(rx.start_s - tx.start_s) * rate_hz)

    def _find_each(self, side: Timeline, other: Timeline, guess: int) -> list[float | None]:
        """The lag of each file of `side` alone."""
        lags: list[float | None] = []
        antenna = 0
        for dataset in side.datasets:
            with contextlib.ExitStack() as files:
                alone = Timeline([dataset], files)
                pair = (alone, other, 0) if side is self._rx else (other, alone, antenna)
                start = _find_start(self._matcher(*pair), guess)
            lags.append(None if start is None else start.lag)
            guess = guess if start is None else round(start.lag)
            antenna += dataset.channels
        return lags

    def _in_step(self, side: Timeline, lags: list[float | None]) -> Timeline:
        """`side` without the samples that some of its files have before the others begin."""
        sign = -1 if side is self._rx else 1
        leads = [None if lag is None else sign * lag for lag in lags]
        known = [lead for lead in leads if lead is not None]
        # Within a slot, antennas differ by their cables.
        if not known or max(known) - min(known) < self._sps - 0.5:
            return side
        datasets: list[Dataset] = []
        for dataset, lead in zip(side.datasets, leads, strict=True):
            if early := 0 if lead is None else round(lead - min(known)):
                self._remarks.append(
                    f"{dataset.blob.label} begins {self._span(early)} before the last of the "
                    "other antennas' files; those were left out"
                )
            if side is self._rx and not datasets:
                self._rx_early = early
            datasets.append(moved(dataset, [(0, -early)]))
        self._changed = True
        return Timeline(datasets, self._files)

    def _align_antennas(self, guess: int) -> None:
        if len(self._rx.datasets) > 1:
            tx = self._tx
            if len(tx.datasets) > 1 and self._matcher(self._rx, tx).sent_frame(0) is None:
                tx = Timeline(tx.datasets[:1], self._files)
            lags = self._find_each(self._rx, tx, guess)
            if all(lag is None for lag in lags):
                return
            self._rx = self._in_step(self._rx, lags)
            guess = round(max(lag for lag in lags if lag is not None))
        if len(self._tx.datasets) > 1:
            self._tx = self._in_step(self._tx, self._find_each(self._tx, self._rx, guess))

    def _earlier_pass(self, match: Matcher, start: _Start, repeat: int | None) -> _Start:
        """If rx has frames before tx's first, they may be the end of the same loop."""
        if start.heard is None or start.heard + start.lag > start.origin - self._frame // 2:
            return start
        for period in filter(None, (repeat, match.tx.end)):
            lag = start.lag - (start.heard + start.lag) // period * period
            if lag != start.lag and match.holds(start.heard, match.rx.end, lag):
                return dataclasses.replace(start, at=start.heard, lag=lag)
        return start

    def run(self, rx_start: int | None) -> Alignment:
        guess = rx_start or 0
        self._align_antennas(guess)
        match = self._matcher(self._rx, self._tx)
        start = _find_start(match, guess, self._clocks())
        if rx_start is not None and (start is None or start.heard is not None):
            self._remarks.append(f"rx does not match tx at the given start, {rx_start:,}")
        if start is None:
            return self._unmatched(match, rx_start)
        if rx_start is None and self._sps == 1 and start.lag and start.heard is None:
            start = dataclasses.replace(start, heard=match.heard_frame(match.rx.start))
        searched = start.heard is not None
        repeat = match.repeat(start.origin) if searched else None
        start = self._earlier_pass(match, start, repeat)
        if start.heard is not None and start.heard > match.rx.start + self._frame:
            # What comes before rx's first frame is not worth a reader's time.
            noise = start.heard - self._frame // 2
            match.rx = match.rx.moved((0, -noise)).moved((0, noise))
            self._changed = True
        follower = Follower(match, start.origin, start.lag)
        follower.run(start.at)
        if not searched and any(abs(jump.samples) > NEAR_SAMPLES for jump in follower.jumps):
            searched, repeat = True, match.repeat(start.origin)
        if repeat:
            self._remarks.append(
                f"tx repeats itself after {self._span(repeat)}, so frame numbers may be wrong by "
                f"a multiple of {repeat / self._frame:g}; --rx-start settles the first"
            )
        return self._arrange(match, start, follower)

    def _unmatched(self, match: Matcher, rx_start: int | None) -> Alignment:
        """Taken as they are: at `sps` 1 the AP need not hear itself."""
        first = match.sent_frame(0)
        second = None if first is None else match.sent_frame(first + self._sps)
        spacing = None if first is None or second is None else round((second - first) / self._sps)
        start = _Start((first or 0) if self._sps == 1 else 0, 0, rx_start or 0)
        aligned = self._arrange(match, start, Follower(match, start.origin, start.lag))
        return dataclasses.replace(aligned, rx_start=None, sent_frame_len=spacing)

    def _tx_lead(self, origin: int) -> int:
        """What to leave out of tx: a reader of slots must be given a frame's start."""
        if self._sps > 1:
            return 0
        first = next(playing.pieces_of(self._tx.datasets), None)
        damaged = first is not None and not np.isfinite(first[1][:origin]).all()
        return 0 if damaged and origin % self._frame == 0 else origin

    def _arrange(self, match: Matcher, start: _Start, follower: Follower) -> Alignment:
        rx, tx, frame, sps = match.rx, match.tx, self._frame, self._sps
        lag, lead = round(start.lag), self._tx_lead(start.origin)
        pad = -tx.period % frame
        # A reader of samples finds small delays and gaps by itself, as it would have live.
        exact = sps == 1 or bool(tx.period)
        delay = _DELAY_SLOTS * sps * (sps > 1)
        shift = lag + delay if exact or abs(lag) > NEAR_SAMPLES else 0
        jumps = [
            jump
            for jump in follower.jumps
            if exact or jump.marked or abs(jump.samples) > _SILENT_GAP_SAMPLES
        ]
        rx_end = follower.end + round(follower.lag)
        self._describe(start, follower, jumps, rx_end)

        def number(position: float) -> float:
            pads = max(0, position - start.origin) // tx.period if pad else 0
            return (position - start.origin + pads * pad) / frame

        # The first and last samples of a frame matter little.
        first = max(0, int(np.ceil(number(rx.start + lag - sps // 2))))
        frames = range(
            first, int(number((rx_end if tx.period else min(rx_end, tx.end)) + sps // 2))
        )
        result = Alignment(self._given, lag, frames, tuple(self._remarks))
        moves = [(0, shift - lead), *((jump.position, jump.samples) for jump in jumps)]
        late = max(0, rx.start + shift - lead) if exact or rx.start + shift > NEAR_SAMPLES else 0
        if not (shift or lead or jumps or late or tx.period or self._changed or tx is not self._tx):
            return result

        rx_parts = [moved(dataset, moves) for dataset in rx.datasets]
        tx_parts = [moved(dataset, [(0, -lead)]) for dataset in tx.datasets]
        whole = min(tx.end - start.origin, tx.period) // frame * frame
        splice = start.origin - lead + (whole + tx.period) // 2

        # Frame 0's samples complete the cut frame, so that tx's trainings keep their pace.
        fill = tx.read(start.origin + (tx.period - whole) // 2 % frame, pad)

        stop = follower.last_sent() or rx_end + delay + _DELAY_SLOTS * sps

        def received() -> playing.Pieces:
            pieces = playing.pieces_of(rx_parts)
            if pad:
                pieces = playing.padded(pieces, splice + delay, tx.period, pad)
            return playing.from_zero(pieces, rx.channels) if late else pieces

        def sent() -> playing.Pieces:
            if not tx.period:
                return playing.pieces_of(tx_parts)
            # From tx's own start, where a pass begins, and only then without its lead.
            pieces = playing.after(playing.looped(tx.datasets, tx.end, tx.period, stop), lead)
            return playing.padded(pieces, splice, tx.period, pad, fill) if pad else pieces

        pads = max(0, (rx_end - lead - splice) // tx.period + 1) if pad else 0
        early = self._rx_early
        from_file = [(0, shift - lead - early), *((at + early, by) for at, by in moves[1:])]
        recording = dataclasses.replace(
            self._given,
            rx=playing.Played(
                self._given.rx, received, from_file, (splice + delay, tx.period, pad)
            ),
            tx=playing.Played(self._given.tx, sent),
        )
        return dataclasses.replace(
            result,
            recording=recording,
            added_gaps=pads + bool(late),
            added_samples=pads * pad + max(0, late - 1),
        )

    def _describe(self, start: _Start, follower: Follower, jumps: list[Jump], rx_end: int) -> None:
        say, span, frame = self._remarks.append, self._span, self._frame
        tx, least = follower.matcher.tx, NEAR_SAMPLES if self._sps > 1 else 0
        if start.lag < -least:
            say(f"rx begins {span(-start.lag)} before tx; those were left out")
        elif start.lag > least:
            say(f"rx begins {span(start.lag)} after tx, which sets the frames' numbers")
        if self._tx_lead(start.origin):
            say(f"frame 0 begins {span(start.origin)} into tx")
        for sign, what in ((1, "rx lacks {} that tx has"), (-1, "tx lacks {} that rx has")):
            silent = [jump for jump in jumps if not jump.marked and jump.samples * sign > 0]
            if silent:
                say(
                    what.format(span(sign * sum(jump.samples for jump in silent)))
                    + f", in {len(silent):,} unmarked gaps from sample {silent[0].position:,} of rx"
                    + ("; frame numbers count only what tx has" if sign < 0 else "")
                )
        if follower.uncounted:
            say(
                f"from frame {(follower.uncounted[0] - start.origin) // frame:,} on, frame numbers "
                "may be wrong: rx and tx both have a gap there, and its times are too coarse"
            )
        if tx.period:
            say(
                f"tx was sent in a loop of {span(tx.period)}, and frames are counted on from the "
                "pass in which rx begins"
                + ("; the cut frame of each pass has a number too" if tx.period % frame else "")
            )
        elif rx_end - tx.end >= frame:
            say(
                f"the last {span(rx_end - tx.end)} of rx were left out: tx has ended by then, and "
                "no loop of it was found"
            )
        elif tx.end - rx_end >= frame:
            say(f"the last {span(tx.end - rx_end)} of tx were left out: rx has ended by then")
        if follower.end < follower.matcher.rx.end and tx.period:
            say(f"rx was left out from sample {follower.end:,} on, where a very long gap begins")


def _as_given(recording: Recording, rx_start: int | None) -> Alignment:
    """Only tx is moved, so that times still count from rx's first sample."""
    if rx_start:
        with contextlib.ExitStack() as files:
            rx_end, tx_end = (Timeline(x.datasets, files).end for x in (recording.rx, recording.tx))
        if not -rx_end < rx_start < tx_end:
            raise InputError(
                f"rx_start is {rx_start:,}, but rx and tx overlap only if it lies between "
                f"{-rx_end:,} and {tx_end:,}"
            )
        parts = [moved(dataset, [(0, -rx_start)]) for dataset in recording.tx.datasets]
        tx = playing.Played(recording.tx, lambda: playing.pieces_of(parts))
        recording = dataclasses.replace(recording, tx=tx)
    return Alignment(recording, rx_start)


def align(
    recording: Recording,
    rx_start: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Alignment:
    """Find where rx lies in tx by the AP's own signal, and put the two in step.

    `rx_start` is about the sample of tx that rx's first one belongs to, below 0 if rx began first.
    Without it, the search covers `MAX_OFFSET_SAMPLES` each way. `progress` is told how many samples
    each of its steps has covered.

    The ambient format has no frames to search for, and its reader finds tx in rx by itself. For
    it, tx is only moved by `rx_start`.
    """
    if rx_start is not None:
        rx_start = checks.integer("rx_start", rx_start, -MAX_GAP_SAMPLES, MAX_GAP_SAMPLES)
    if isinstance(fmt := recording.fmt, AmbientFormat):
        return _as_given(recording, rx_start)
    check_sps(fmt, recording.sps, 1 if recording.sps == 1 else 4)
    with contextlib.ExitStack() as files:
        return _Aligner(recording, fmt, files, progress or (lambda _: None)).run(rx_start)
