"""The streaming front end: keeps rx aligned with tx, and hands out clean frames."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ambc import _kernel
from ambc.common import checks
from ambc.common.errors import InputError
from ambc.frame.format import FrameFormat, check_sps
from ambc.reader import canceller, status, sync
from ambc.reader.streams import Streams
from ambc.reader.tracker import Frames, Tracker

MAX_DELAY = 4096 + 64
MAX_SILENT_GAP = 65536

Steps = Generator[None, None, bool]
"""A stage of the work. It yields to wait for input, and returns False if none will come."""


@dataclass(frozen=True, eq=False)
class Slots:
    """Consecutive frames, ready for `ambc.receive` with their `lu_offset` and `lu_image`."""

    first_frame: int
    """Frame 0 is the first whole one in tx."""
    rx: np.ndarray
    """(frames, frame_len, M)"""
    tx: np.ndarray
    lu_offset: float
    lu_image: complex


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-300))


class FrontEnd:
    """Turns samples into slots, with no calibration.

    Push rx and tx in any pieces and in any order; the results depend only on the samples. The first
    frames are held until the canceller has been fitted on them, and then come out too.
    """

    def __init__(self, fmt: FrameFormat, sps: int) -> None:
        self._fmt, self._sps = fmt, check_sps(fmt, sps)
        self.status = status.FrontEndStatus()
        self.cut_short = False
        """After `finish`: whether the input ended inside a frame."""
        self._frame_samples = fmt.frame_len * sps
        self._margin = canceller.span(sps)
        unknowns = canceller.unknowns(fmt, sps)
        self._fewest, self._group, self._warm_up, self._followed = (
            math.ceil(slots / fmt.data_len)
            for slots in (5 * unknowns, 3 * unknowns, max(4000, 30 * unknowns), 7 * unknowns)
        )
        # Enough data slots to stand out from the training, which correlates only by chance.
        searched = min(16, fmt.frame_len / fmt.data_len) * 400 * fmt.frame_len / fmt.data_len
        self._segment = sps * min(2**16, int(searched) + fmt.training_len)

        self._in = Streams(fmt, sps)
        self._zero = 0.0  # frame 0's first sample in rx, as far as is known
        self._attempts = 0  # searches since the last lock
        self._stamped = 0  # samples known to be missing from rx so far
        self._cursor = 0  # rx is spent up to here
        self._first, self._weights = 0, np.ones(1)  # frame 0's first slot, as a window on rx
        self._tracker: Tracker | None = None
        self._next_frame: int | None = None
        self._ready: list[Slots] = []
        self._work: Steps | None = self._run()

    def push(self, rx: ArrayLike | None = None, tx: ArrayLike | None = None) -> list[Slots]:
        """Add samples, (n, M), to either stream or both. Returns the frames that are complete."""
        for name, samples, add, ended in (
            ("rx", rx, self._in.rx.append, self._in.rx_ended),
            ("tx", tx, self._in.add_tx, self._in.tx_ended),
        ):
            if samples is None:
                continue
            samples = np.asarray(samples)
            if samples.shape[1:] != (self._fmt.antennas,):
                raise InputError(
                    f"{name} has shape {samples.shape}, but must be (samples, {self._fmt.antennas})"
                )
            if ended:
                raise InputError(f"{name} has been finished; make a new FrontEnd")
            if not self.done:
                add(samples)
        return self._advance()

    def skip(self, count: int) -> None:
        """Say that `count` samples are missing before the next ones of rx."""
        if checks.integer("count", count):
            self._in.gaps.append((self._in.rx.end, count))

    def finish(self, rx: bool = True, tx: bool = True) -> list[Slots]:
        """Say that the streams, or one of them, have ended. Returns the frames held back."""
        self._in.rx_ended |= rx
        self._in.tx_ended |= tx
        return self._advance()

    @property
    def done(self) -> bool:
        """Whether no further frame can come."""
        return self._work is None

    @property
    def room(self) -> tuple[int, int]:
        """How many more samples of rx and tx to push before the other has caught up."""
        return self._in.room

    @property
    def waits_for_rx(self) -> bool:
        """Whether it is rx, and not tx, that the next step lacks."""
        return self._in.waits_for_rx

    def _advance(self) -> list[Slots]:
        if self._work is not None and next(self._work, True):
            self._work = None
        ready, self._ready = self._ready, []
        return ready

    def _note(self, **changes: Any) -> None:
        self.status = replace(self.status, **changes)

    def _wait(self, rx_end: int, sent_end: int) -> Generator[None, None, None]:
        """Until both streams reach this far, or never will. A gap ends rx for now."""
        self._in.rx.forget(self._cursor - self._sps)
        oldest = self._cursor - self._zero - MAX_SILENT_GAP - MAX_DELAY
        self._in.sent.forget(int(oldest // self._sps) - self._margin)
        yield from self._in.wait(rx_end, (self._in.origin or 0) + sent_end * self._sps)

    def _run(self) -> Steps:
        if not (yield from self._find_frames()):
            return False
        while True:
            if self.status.locked:
                going = yield from self._track()
            else:
                going = yield from self._search()
            if not going and not self._cross_gap():
                left = min(
                    self._in.rx.end - self._cursor,
                    self._in.sent.end * self._sps + self._zero - self._cursor,
                )
                self.cut_short = self.status.locked and left > 4 * self._sps
                return False

    def _find_frames(self) -> Steps:
        step = self._frame_samples
        length = 2 * step + (self._fmt.training_len + 1) * self._sps
        while True:
            start = self._in.tx.start
            self._cursor = max(0, start - MAX_DELAY)
            self._in.rx.forget(self._cursor)
            yield from self._in.wait(self._cursor, start + length)
            held = self._in.tx.read(start, max(start, min(start + length, self._in.tx.end)))
            found = sync.find_frame_start(self._fmt, self._sps, held)
            if found is not None:
                self._zero = start + found
                self._in.set_origin(start + found)
                self._note(problem=status.SEARCHING)
                return True
            self._note(problem=status.NO_FRAMES)
            if len(held) < length:
                return False
            self._in.tx.forget(start + 2 * step)

    def _cross_gap(self) -> bool:
        if not self._in.gaps:
            return False
        position, count = self._in.gaps.popleft()
        self._cursor = position
        self._zero -= count
        self._first -= count
        self._stamped += count
        self._note(gaps=self.status.gaps + 1, dropped_samples=self.status.dropped_samples + count)
        return True

    def _frame_at_cursor(self) -> int:
        frame = -((self._first - self._cursor) // self._frame_samples)
        return max(0, frame)

    def _wait_for_frames(self, frame: int, least: int, most: int) -> Generator[None, None, Frames]:
        """At least `least` frames from `frame`, and up to `most`. Fewer means that input ended."""
        fmt, sps = self._fmt, self._sps
        start, tail = self._first + frame * self._frame_samples, len(self._weights) - sps
        slot = frame * fmt.frame_len
        self._cursor = max(self._cursor, min(start, self._in.rx_limit))
        yield from self._wait(
            start + least * self._frame_samples + tail, slot + least * fmt.frame_len + self._margin
        )
        sent = self._in.sent.end - slot - (0 if self._in.tx_ended else self._margin)
        received = self._in.rx_limit - start - tail
        count = max(0, min(most, sent // fmt.frame_len, received // self._frame_samples))
        samples = self._in.rx.read(start, start + max(0, count * self._frame_samples + tail))
        slots = _kernel.reduce_samples(samples, sps, self._weights)
        return Frames(
            slots.reshape(count, fmt.frame_len, fmt.antennas),
            self._in.sent.read(slot - self._margin, slot + count * fmt.frame_len + self._margin),
        )

    def _find_zero(self, reach: int) -> Generator[None, None, float | None]:
        """Where frame 0 lies in rx, going by the samples at the cursor."""
        sps, start = self._sps, self._cursor
        first = int(start - self._zero - reach) // sps - 1
        stop = int(start + self._segment - self._zero + reach) // sps + 2
        yield from self._wait(start + self._segment, stop)
        rx = self._in.rx.read(start, max(start, min(start + self._segment, self._in.rx_limit)))
        self._note_clipping(rx)
        if len(rx) < sps * self._fmt.training_len:
            return None
        lag = sync.find_lag(self._fmt, sps, rx, self._in.sent.read(first, stop), first)
        return None if lag is None else start - first * sps - lag

    def _search(self) -> Steps:
        """Look for the AP's own signal, and lock on to it."""
        attempt, streams = self._attempts, self._in
        self._attempts += 1
        zero = yield from self._find_zero(MAX_DELAY)
        # While there is no signal, search wide seldom and skip ahead, to keep up with the radio.
        if zero is None and (attempt < 3 or attempt % 32 == 0):
            zero = yield from self._find_zero(MAX_DELAY + MAX_SILENT_GAP)
        if zero is not None:
            self._attempts = 0
            return (yield from self._lock(zero))
        if self.status.problem != status.DEPENDENT_DATA:
            self._note(problem=status.NO_SIGNAL)
        slot = (self._cursor - self._zero - MAX_DELAY) // self._sps
        if self._cursor + self._segment > streams.rx_limit:
            return False
        if streams.tx_ended and slot > streams.sent.end:
            return False
        self._cursor += self._segment // 2 if attempt < 16 else 4 * self._segment
        return True

    def _move_zero(self, zero: float, first: int) -> None:
        dropped = round(self._zero - zero)
        if self._tracker is not None and dropped:
            self._note(
                gaps=self.status.gaps + 1,
                dropped_samples=self.status.dropped_samples + max(0, dropped),
            )
        self._zero, self._first = zero, first
        self._note(delay_samples=zero + self._stamped - (self._in.origin or 0))

    def _lock(self, zero: float) -> Steps:
        if self._tracker is not None:
            # Dropped samples change the delay by a whole number, and leave the rest as it was.
            known, misfits = self._first, {}
            nearest = round(zero - self._zero)
            self._first = known + nearest
            frame, cursor = self._frame_at_cursor(), self._cursor
            for shift in (nearest - 1, nearest, nearest + 1):
                self._first = known + shift
                frames = yield from self._wait_for_frames(frame, 1, 1)
                self._cursor = cursor
                if len(frames.rx) and len(self._tracker.clean(frames)):
                    misfits[shift] = self._tracker.misfit(frames)
            if misfits:  # a frame that is one sample off can pass the check too
                shift = min(misfits, key=misfits.__getitem__)
                self._move_zero(self._zero + shift, known + shift)
                self._note(locked=True, problem="")
                return True
        first, self._weights = sync.window(zero, self._sps - 1)
        self._move_zero(zero, first)
        self._tracker = None
        try:
            return (yield from self._acquire())
        except canceller.DependentDataError:
            self._note(problem=status.DEPENDENT_DATA)
            self._cursor += self._warm_up * self._frame_samples
            return True

    def _acquire(self) -> Steps:
        """Learn everything from the frames at the cursor, or move the cursor past bad ones."""
        fmt, sps, group = self._fmt, self._sps, self._group
        frame = self._frame_at_cursor()
        wanted = max(self._warm_up, 2 * group if group > 1 or fmt.data_len < 4000 else 1)
        frames = yield from self._wait_for_frames(frame, wanted, wanted)
        if len(frames.rx) < self._fewest:
            self._note(problem=status.TOO_SHORT)
            return False
        usable = np.isfinite(frames.rx).all((1, 2)) & frames.rx.any((1, 2))
        usable &= np.isfinite(frames.tx).all((1, 2))
        if not usable.all():  # the last one before a bad frame may have it in its margin
            frames = frames.part(0, max(0, int(usable.argmin()) - 1))
        tracker = self._first_fit(frames) if len(frames.rx) >= self._fewest else None
        if tracker is None:
            self._cursor += self._frame_samples
            return True
        count = len(tracker.clean(frames))
        if count < min(len(frames.rx), self._followed):  # too few before something changed
            self._note(problem=status.UNSTEADY)
            self._cursor += (count + 1) * self._frame_samples
            return True
        tracker.settle(frames.part(0, count))
        if (cuts := tracker.better_window(sps - 1)) is not None:
            self._first, self._weights = sync.window(self._zero + cuts[0], sps - 1 - cuts.sum())
            frames = yield from self._wait_for_frames(frame, count, count)
            tracker.settle(frames)
        self._tracker = tracker
        self._note(locked=True, problem="")
        self._note_levels()
        if not len(tracker.clean(frames.part(0, 1))):
            self._cursor += self._frame_samples
        return True

    def _first_fit(self, frames: Frames) -> Tracker | None:
        """A fit to the first frames, unless the next ones fit so much better that they are bad."""
        group = self._group
        tracker = Tracker(self._fmt, self._sps, frames.part(0, group))
        if not tracker.hears_ap(frames.part(0, group)):
            return None
        if len(frames.rx) >= 2 * group:
            later = Tracker(self._fmt, self._sps, frames.part(group, 2 * group))
            if tracker.rest_power > 4 * later.rest_power:
                return None
        return tracker

    def _track(self) -> Steps:
        """Hand out frames until one does not fit. Some are also decoded, to learn from."""
        tracker = self._tracker
        assert tracker is not None
        frame, run = self._frame_at_cursor(), 0
        recent: list[Frames] = []
        while True:
            period = self._followed * (12 if tracker.calm else 4)
            frames = yield from self._wait_for_frames(frame, 1, period - run)
            if not len(frames.rx):
                return False
            clean = tracker.clean(frames)
            if len(clean):
                self._emit(frame, clean, frames.tx[: len(clean)], tracker)
            if len(clean) < len(frames.rx):
                self._note(locked=False, problem=status.SEARCHING)
                self._cursor = self._first + (frame + len(clean) + 1) * self._frame_samples
                return True
            wanted = run + len(clean) - (period - self._followed)
            if wanted > 0:
                recent.append(frames.part(max(0, len(clean) - wanted), len(clean)))
            frame, run = frame + len(clean), run + len(clean)
            if run == period:
                end = self._first + frame * self._frame_samples
                self._note_clipping(self._in.rx.read(end - self._frame_samples, end - self._sps))
                tracker.follow(Frames.joined(recent))
                self._note_levels()
                recent.clear()
                run = 0

    def _emit(self, frame: int, rx: np.ndarray, tx: np.ndarray, tracker: Tracker) -> None:
        if self._next_frame is not None and frame > self._next_frame:
            self._note(lost_frames=self.status.lost_frames + frame - self._next_frame)
        self._next_frame = frame + len(rx)
        signals = rx.astype(np.complex64), tx.astype(np.complex64)
        self._ready.append(Slots(frame, *signals, tracker.carrier.offset, tracker.carrier.image))

    def _note_clipping(self, samples: np.ndarray) -> None:
        levels = np.abs(samples.view(np.float32))
        # Values beyond full scale come from no converter: such a signal has another scale.
        clips = 0.99 <= levels.max(initial=0) <= 1.001
        self._note(clipping=float(np.mean(levels >= 0.99)) if clips else 0.0)

    def _note_levels(self) -> None:
        tracker = self._tracker
        assert tracker is not None
        leak, noise = _decibels(tracker.leak_power), _decibels(tracker.noise_var)
        offset = tracker.carrier.offset if tracker.carrier.heard else None
        self._note(
            self_interference_db=leak,
            noise_db=noise,
            cancellation_db=leak - noise,
            lu_offset=offset,
        )
