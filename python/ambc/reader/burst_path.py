"""From a radio's samples to ambient tags' bursts: what the lock's states do for that format."""

from dataclasses import replace

import numpy as np

from ambc.common.tape import Items, Tape
from ambc.frame.ambient import AmbientFormat
from ambc.reader.cancel.chains import run_products
from ambc.reader.cancel.waveform import MARGIN
from ambc.reader.decode.bursts import BLOCK, BurstTracker, Piece, Settled, warm_up_samples
from ambc.reader.decode.pace import Pace
from ambc.reader.lock_path import MAX_SILENT_GAP, LockPath, Step
from ambc.reader.path import SPARE_SAMPLES
from ambc.reader.settings import ReaderSettings
from ambc.reader.status import lock
from ambc.reader.status.converter import Converter
from ambc.reader.status.lock import FrontEndStatus
from ambc.reader.status.searches import Searches
from ambc.reader.sync.alignment import Alignment
from ambc.reader.sync.lags import MAX_SKEW

SEGMENT, STRIDE = 4096, 2**14
"""The samples of rx that a search takes, and those from one search to the next."""
LATEST, LATEST_S = 2**20, (1.05, 16)
"""How late tx may be in rx: so many samples; or so many seconds, up to that many times as many."""
FAR_EVERY = 128
"""A gap in rx that nothing marks is sought ever further, up to twice as far as tx may be late. That
is slow, so after the first few it is done in one search of so many."""
CORRELATED = 2
"""Samples over which the waveform is taken to resemble itself, for the search's chance level."""
LARGEST = 1e15
"""Larger values are taken for missing, since their powers would overflow."""
PEAK, MOST_PEAKS = 5.0, 0.003
"""Standard deviations of tx's power from which a sample is left out, and the most that are."""
FEWEST = 4
"""A stream that breaks off is still read, if it has one part in so many of a warm-up."""


def _finite(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With zeros for the samples that hold no usable numbers; which do; and each one's power."""
    powers = run_products(samples, samples)
    if (good := powers < LARGEST**2).all():
        return samples, good, powers
    return np.where(good[:, None], samples, 0), good, np.where(good, powers, 0)


def _peaks(powers: np.ndarray, antennas: int) -> np.ndarray:
    """The samples at which tx is so strong that a radio clips, or distorts beyond the model."""
    peaks = powers > (1 + PEAK / np.sqrt(antennas)) * powers.mean()
    if np.count_nonzero(peaks) > MOST_PEAKS * len(peaks):  # tx comes in bursts
        peaks &= powers > np.quantile(powers, 1 - MOST_PEAKS)
    return peaks


class BurstPath(LockPath[AmbientFormat, Settled, BurstTracker]):
    """What comes out covers every sample of rx once, in order, also where there is no lock."""

    def __init__(self, fmt: AmbientFormat, settings: ReaderSettings, live: bool) -> None:
        super().__init__(fmt, settings, 0, Alignment(fmt.antennas))
        self._segment, self._least_searched = SEGMENT, BLOCK
        rate_hz = settings.sample_rate_hz
        self._latest = int(np.clip(LATEST_S[0] * (rate_hz or 0), LATEST, LATEST_S[1] * LATEST))
        self._tx = Tape((fmt.antennas,), np.complex64, capacity=7 * self._latest // 4)
        self._spare_tx = SPARE_SAMPLES + self._latest  # tx's source may feed rx by so long a way
        self._status = FrontEndStatus(sps=settings.sps, sample_rate_hz=rate_hz)
        self._searches = Searches(CORRELATED, rate_hz)
        self._pace = Pace(rate_hz) if live and rate_hz else None
        self._emitted = 0
        self._tx_is_silent = False  # as far back as it was last searched

    @property
    def status(self) -> FrontEndStatus:
        return self._status

    def _add_tx(self, samples: Items) -> None:
        self._tx.lend(samples)

    @property
    def _tx_end(self) -> int:
        return self._tx.end

    def _advance(self) -> list[Settled]:
        try:
            return super()._advance()
        finally:
            self._tx.keep()

    def _emit(self, settled: Settled) -> None:
        if len(settled.residual):
            self._pass_up_to(settled.start)
            self._emitted += len(settled.residual)
        if settled.bursts or len(settled.residual):
            self._ready.append(settled)

    def _pass_up_to(self, position: int) -> None:
        """Hand out zeros for what has not been decoded."""
        if (count := position - self._emitted) > 0:
            zeros = np.broadcast_to(np.complex64(0), (count, self.fmt.antennas))
            self._ready.append(Settled([], self._emitted, zeros))
            self._emitted = position

    def _flush(self) -> None:
        for settled in self._tracker.flush() if self._tracker else ():
            self._emit(settled)

    def _unlock(self, problem: str) -> None:
        self._flush()
        super()._unlock(problem)

    def _break_off(self) -> bool:
        self._flush()
        self._pass_up_to(self.rx.limit if self.rx.closed else self._cursor)
        return bool(self.rx.gaps)

    def _wait(self, rx_end: int, tx_end: int) -> Step[None]:
        """Until the streams reach this far, or never will. A gap ends rx for now."""
        self.rx.samples.forget(self._unread - MAX_SKEW)
        self._tx.forget(self._unread - self._alignment.shift - self._latest - SEGMENT)
        while (self.rx.limit < rx_end and not self.rx.closed) or (
            self._tx.end < tx_end and not self.tx_ended
        ):
            self._rx_needed, self._tx_needed = rx_end, tx_end
            yield

    def _piece(self, size: int) -> Step[Piece]:
        """The next samples from the cursor. Its `count` is less where a stream breaks off."""
        start, alignment = self._cursor, self._alignment
        first, late = start - alignment.shift, alignment.lateness
        yield from self._wait(start + size + late, first + size + MARGIN)
        count = max(0, min(size, self.rx.limit - start, self._tx.end - first))
        rx, _, rx_powers = _finite(alignment.peek(start, start + size))
        tx, sound, tx_powers = _finite(self._tx.peek(first - MARGIN, first + size + MARGIN).copy())
        used = (rx_powers > 0) & ~_peaks(tx_powers, self.fmt.antennas)[MARGIN:-MARGIN]
        if not sound.all():
            used &= np.convolve(~sound, np.ones(2 * MARGIN + 1), "valid") == 0
        used[max(0, count - late * (count < size)) :] = False
        return Piece(start, alignment.stamped, first, rx, tx, used, count)

    def _begin_search(self) -> Step[bool]:
        yield from self._wait(self._cursor + SEGMENT, 0)
        return True

    def _searched_tx(self, first: int, stop: int) -> Step[np.ndarray]:
        # A radio's rx must go on being taken, for its tx to come so far.
        reached = stop + self._alignment.shift - SPARE_SAMPLES // 2
        yield from self._wait(max(self._cursor + SEGMENT, reached), stop)
        sent = self._tx.read(min(stop, max(-SEGMENT, first)), stop)
        if stop - first >= self._latest or sent.any():
            self._tx_is_silent = not sent.any()
        return sent

    def _wide_reach(self, thorough: bool) -> tuple[int, int] | None:
        shift = self._alignment.shift
        if not (thorough or self._searches.has_risen):
            return None
        gap, attempt = MAX_SILENT_GAP, self._attempts - 1
        if self._searches.problem == lock.PARTED and (attempt < 8 or not attempt % FAR_EVERY):
            gap = min(gap * (attempt + 1) ** 2, 2 * self._latest)
        return self._latest + max(0, -shift), gap + max(0, shift)

    def _why_not_found(self) -> str:
        if self.rx.ended and self.rx.samples.end < SEGMENT:
            return lock.TOO_SHORT
        if self._tx_is_silent:
            return lock.SILENT_TX
        problem = self._searches.problem
        return lock.NO_WAVEFORM if problem == lock.NO_SIGNAL else problem

    def _stride(self) -> Step[bool]:
        yield from self._wait(self._cursor + STRIDE + BLOCK, 0)
        spent = self.tx_ended and self._cursor - self._latest > self._tx.end + self._alignment.shift
        if spent or self._cursor + STRIDE + BLOCK > self.rx.limit:
            return False
        self._cursor += STRIDE
        self._unread = max(self._unread, self._cursor - LATEST)
        self._pass_up_to(self._unread)
        return True

    def _misfit(self, tracker: BurstTracker) -> Step[float]:
        return tracker.misfit((yield from self._piece(tracker.hop)))

    def _warm_up(self, offset: float) -> Step[bool]:
        alignment, size = self._alignment, warm_up_samples(self.fmt)
        alignment.offset, alignment.shift, self._tracker = offset, round(offset), None
        alignment.line_up(self._cursor, SEGMENT, self._tx.read)
        piece = yield from self._piece(size)
        if piece.count < size:
            piece = yield from self._piece(max(BLOCK, piece.count // BLOCK * BLOCK))
        if piece.used.sum() < size // FEWEST:
            self._unlock(lock.TOO_SHORT if len(piece.rx) < size else lock.NOT_FINITE)
        elif not (tracker := BurstTracker(self.fmt, self.settings, piece)).steady:
            self._unlock(lock.UNSTEADY)
        else:
            self._resume(tracker)
        return self._status.locked or (yield from self._stride())

    def _resume(self, tracker: BurstTracker) -> None:
        """Track from the first sample that has not been decoded, if tx had begun by then."""
        self._lock(tracker, min(self._cursor, self._alignment.shift), self._cursor + SEGMENT)
        self._note_delay()
        self._note_levels(tracker)

    def _note_levels(self, tracker: BurstTracker) -> None:
        offset = tracker.mixer.offset * self.settings.sps
        self._note(**lock.measured(tracker.levels, offset, self._alignment.skews))

    def _track(self, tracker: BurstTracker) -> Step[bool]:
        piece = yield from self._piece(tracker.hop)
        if not piece.count:
            return False
        if pace := self._pace:
            pace.begin()
        lost = None
        if not (blocks := tracker.fitting(piece)).all():
            fits, first = blocks.repeat(BLOCK), max(0, self._trusted - piece.start)
            lost = next(iter(first + np.flatnonzero(~fits[first : piece.count])), None)
            piece = replace(piece, used=piece.used & fits)
            piece = piece if lost is None else piece.cut(int(lost))
        self._emit(tracker.decode(piece, pace.effort if pace else 1.0))
        if pace:
            pace.end(tracker.hop)
        self._cursor = self._unread = piece.start + piece.count
        self._note(
            converter=Converter(piece.rx[: min(piece.count, SEGMENT)].copy()),
            drift=self._searches.drift(self._cursor),
        )
        self._note_levels(tracker)
        if lost is not None or tracker.stale:
            self._unlock(lock.CHANGED)
            self._cursor += BLOCK * (lost is not None)
            self._tracker = None if tracker.stale else tracker
        elif not piece.used.any() and piece.start >= self._trusted:
            self._unlock(lock.NOT_FINITE)
        return lost is not None or piece.count == tracker.hop
