"""From a radio's samples to decoded frames: what the lock's states do for a format of frames."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.reader.cancel.frames import DependentDataError, Sizes
from ambc.reader.decode.detection import Detection
from ambc.reader.decode.memory import Memory
from ambc.reader.decode.tracker import Decoded, Tracker
from ambc.reader.framed_path import FramedPath
from ambc.reader.frames import Aligned, leading
from ambc.reader.lock_path import MAX_DELAY, MAX_SILENT_GAP, Step
from ambc.reader.settings import ReaderSettings
from ambc.reader.status import lock as status
from ambc.reader.status.converter import Converter
from ambc.reader.status.frames.meter import Meter
from ambc.reader.status.lock import FrontEndStatus
from ambc.reader.status.searches import Searches
from ambc.reader.sync import mixing, steadiness
from ambc.reader.sync.framer import Place
from ambc.reader.sync.lags import TX_ANTENNAS
from ambc.reader.sync.mixer import Mixer

SEARCHED_SLOTS = 400
"""Data slots in a search: enough to find a leak that is 10 dB below the rest."""
PATIENCE = 16
"""Searches that fail before the search begins to stride, to keep up with the radio."""
STRIDE = 4
"""How many times its own length it then moves on."""
MOST_FRAMES = 256
"""Frames that are read at once."""


class SamplePath(FramedPath):
    """Runs the tracker on the frames. The first frames wait for the warm-up."""

    def __init__(self, fmt: FrameFormat, settings: ReaderSettings, first_frame: int = 0) -> None:
        super().__init__(fmt, settings, first_frame)
        sps, self._sizes = settings.sps, Sizes.of(self._window)
        self._status = FrontEndStatus(
            max_offset=status.max_offset(fmt),
            sps=sps,
            averaged=sps,
            sample_rate_hz=settings.sample_rate_hz,
        )
        # The training correlates only by chance, which more data slots must outweigh.
        diluted = fmt.frame_len / fmt.data_len
        slots = min(16, diluted) * SEARCHED_SLOTS * diluted + fmt.training_len
        self._segment = sps * min(2**16, int(slots))
        self._least_searched = sps * fmt.training_len
        self._kept = STRIDE * self._segment + (self._sizes.update + 2) * self._frame_samples
        self._drifted: Tracker | None = None  # the last tracker, if that is why it ended
        self._unproven = False  # whether the lock rests on old filters, and no frame has fitted
        self._emitted = 0
        self._next_frame = 0  # the lowest number that may still come out
        self._meter, self._searches = Meter(), Searches(sps, settings.sample_rate_hz)
        self._most = 1  # frames to read at once; few while the detector takes few
        self._memory = Memory()

    @property
    def status(self) -> FrontEndStatus:
        # Whether the reader ever waits for tx's frames depends on the pieces, so it only shows.
        if self._no_frames:
            return replace(self._status, **status.unlocked(f"no lock: {self._no_frames}"))
        return self._status

    def _advance(self) -> list[Detection]:
        if self.tx_ended and not self._framer.ended:
            self._framer.finish()
        ready = super()._advance()
        passed = self._cursor if self.done else self._unread
        passed = self._framer.frames_before(min(passed, self.rx.limit) - self._aligner.shift)
        self._note(lost_frames=max(passed, self._next_frame) - self._emitted)
        return ready

    def _break_off(self) -> bool:
        if self.rx.gaps and not self._tx_is_spent():
            return True
        end = min(self.rx.limit, self._framer.end + self._aligner.shift)
        self.cut_short = self._status.locked and end - self._cursor > 4 * self._sps
        self._cursor = max(self._cursor, end)
        return False

    def _wide_reach(self, thorough: bool) -> tuple[int, int] | None:
        reach = MAX_DELAY + MAX_SILENT_GAP
        return (reach, reach) if thorough and not self._searches.knows_why else None

    def _why_not_found(self) -> str:
        if self._status.problem == status.DEPENDENT_DATA:
            return status.DEPENDENT_DATA
        if self.rx.ended and self.rx.samples.end < self._sizes.fewest * self._frame_samples:
            return status.TOO_SHORT
        return self._searches.problem

    def _stride(self) -> Step[bool]:
        yield from self._wait_for_rx(self._cursor + self._segment)
        if self._is_scrap:
            return False
        self._cursor += self._segment // 2 if self._attempts <= PATIENCE else STRIDE * self._segment
        return True

    def _misfit(self, tracker: Tracker) -> Step[float]:
        if tracker.risen or (place := (yield from self._place())) is None:
            return math.inf
        frames = yield from self._frames(place, 1, 1)
        usable = len(frames) and steadiness.usable(frames)[0]
        return tracker.receiver.residual_power(frames) if usable else math.inf

    def _resume(self, tracker: Tracker) -> None:
        if (place := self._framer.place(self._cursor - self._aligner.shift)) is not None:
            self._lock_at(place, tracker)
            self._unproven = True

    def _warm_up(self, offset: float) -> Step[bool]:
        sizes = self._sizes
        self._aligner.aim(offset)
        if self._aligner.line_up(
            self._cursor, self._segment, partial(self._framer.data, antennas=TX_ANTENNAS)
        ):
            self._tracker = None
        if (place := (yield from self._place())) is None:
            return False
        frames = yield from self._frames(place, sizes.warm_up, sizes.warm_up)
        if len(frames) < sizes.fewest:
            if self._status.problem not in status.LASTING:
                self._unlock(status.TOO_SHORT)
            self._move_to(place, len(frames))
            return len(frames) == place.ready  # it is tx that breaks off, and it may go on
        rows, steady = np.flatnonzero(steadiness.usable(frames)), 0
        if len(rows) < sizes.fewest:
            self._unlock(status.NOT_FINITE)
            self._move_to(place, len(frames) // 2 + 1)
            return True
        mixer = mixing.tuned_to(self._window, frames[rows])
        self._note(carrier_offset=mixer.offset * self._sps)
        try:
            steady = steadiness.steady_frames(self._window, frames[rows], mixer)
            if steady < min(len(rows), sizes.update):
                self._unlock(status.UNSTEADY)
                self._move_to(place, rows[steady] + 1)
                return True
            tracker = yield from self._train(place, frames, rows[:steady], mixer)
        except DependentDataError:
            self._unlock(status.DEPENDENT_DATA)
            self._move_to(place, len(frames))
            return True
        self._lock_at(place, tracker)
        self._trusted += rows[0] * self._frame_samples + 1
        self._unproven = False
        return True

    def _trims(self, tracker: Tracker, cut: float = 0.0) -> tuple[float, float]:
        """What more to cut from each slot's mean. Only wired senders are decoded from those."""
        if self.fmt.beacon:
            return 0.0, 0.0
        last, scale = tracker.receiver.last, tracker.receiver.canceller.rx_scale
        error = scale * last.residuals.error.astype(complex)
        return steadiness.trims(self.fmt, last.fit, error, self._sps - 1 - cut)

    def _train(
        self, place: Place, frames: Aligned, rows: np.ndarray, mixer: Mixer
    ) -> Step[Tracker]:
        """Learn from some of the frames from `place`."""

        def edges() -> np.ndarray:
            found = self._aligner.edges(place.start, len(frames))[rows]
            return np.nan_to_num(found, posinf=0, neginf=0)

        tracker = Tracker(
            self._window,
            self.settings,
            frames[rows],
            mixer,
            None if self.fmt.beacon else edges,
            self._drifted,
        )
        cuts = np.zeros(2)
        for _ in range(steadiness.MOST_TRIMS):
            if not any(more := self._trims(tracker, cuts.sum())):
                break
            cuts += more
            self._aligner.aim(self._aligner.offset, *cuts.tolist())
            narrower = yield from self._frames(place, len(frames), len(frames))
            tracker.warm_up(edges, narrower[rows])  # it needs no more samples, so all are there
        return tracker

    def _lock_at(self, place: Place, tracker: Tracker) -> None:
        """Track from `place`, after a second look at the frames that were passed over before it."""
        # From where the search stood, since `_unread` also moves whenever a step has to wait.
        self._lock(tracker, self._cursor - self._kept, trusted=place.start + self._aligner.shift)
        self._note(**self._levels(tracker))

    def _levels(self, tracker: Tracker) -> dict[str, Any]:
        return self._meter.levels(tracker.receiver, self._window, self._aligner.skews)

    def _track(self, tracker: Tracker) -> Step[bool]:
        if (place := (yield from self._place())) is None:
            return False
        if place.frame < self._next_frame:
            self._move_to(place, 1)
            return True
        unconfirmed = place.start + self._aligner.shift < self._trusted
        least, most = 1 + self._ahead, 1 if unconfirmed else min(self._most, tracker.most_frames)
        frames = yield from self._frames(place, least, max(least, most))
        if not len(frames):
            return False
        if not (count := leading(steadiness.usable(frames))):
            return self._pass_over(place)
        tracker.settings, adapted_on = self.settings, tracker.receiver.last
        decoded = tracker.decode(frames if count == len(frames) else frames[:count])
        detection, broke = decoded.detection, decoded.broke
        self._most = 2 * len(detection) + 1 if len(detection) + self._ahead < count else MOST_FRAMES
        if len(detection):
            self._emit(place, decoded)
        stale = tracker.stale
        if tracker.receiver.last is not adapted_on:
            # An LU that has started since the warm-up may call for a narrower mean.
            stale |= tracker.risen and any(self._trims(tracker))
            last = place.start + max(0, len(detection) - 1) * self._frame_samples
            self._note(converter=Converter(self._aligner.samples(last, 1).copy()))
            self._note(drift=self._searches.drift(self._cursor), **self._levels(tracker))
        if stale or (broke and self._unproven and not unconfirmed):
            self._tracker, self._unproven = None, False
            self._drifted = tracker if tracker.drifted else None
            self._move_to(place, len(detection))
            self._unlock(status.CHANGED)
        elif broke:
            self._move_to(place, len(detection) + 1)
            if not unconfirmed and place.frame + len(detection) != place.stretch.bare_frame:
                self._unlock(status.CHANGED)
        return True

    def _pass_over(self, place: Place) -> bool:
        """A frame of NaNs or of silence says nothing about the lock, unless more follow."""
        self._move_to(place, 1)
        if place.frame - self._next_frame >= self._sizes.update and self._cursor > self._trusted:
            self._unlock(status.NOT_FINITE)
        return True

    def _emit(self, place: Place, decoded: Decoded) -> None:
        detection = decoded.detection
        self._move_to(place, len(detection))
        self._unread, self._unproven = self._cursor, False
        self._emitted += len(detection)
        self._note_delay()
        self._next_frame = place.frame + len(detection)
        self._note(lu_offset=decoded.lu_offset, splices=place.stretch.splices)
        detection = self._memory.apply(detection, self.settings, again=decoded.by_search)
        self._ready.append(detection.numbered(self.first_frame + place.frame))
