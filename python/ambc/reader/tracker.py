"""The loop: each frame passes the canceller and the detector, and both learn from the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ambc.estimation.field import FieldFit, split_llr
from ambc.frame.format import FrameFormat, slow_to_search
from ambc.reader import canceller, impairments, second_opinion, turbo
from ambc.reader.correlation import inner
from ambc.reader.detectors import Detection, Field, OffsetLu
from ambc.reader.frames import Frames
from ambc.reader.images import plain_and_image
from ambc.reader.impairments import Levels
from ambc.reader.settings import ReaderSettings

ALARM = 10.0
"""A frame that leaves this many times the usual power does not fit, unless a sender is why."""
SENDERS_SPILL = 0.1
"""That is so if it leaves under this share of the senders' power, as a strong LU does that starts
a little late, and if Q has moved by no more than it leaves."""
SENDERS_ALARM = 100.0
"""Beyond this the tags are buried whatever the cause, and a jump of DC looks like such an LU."""
SLIP = 0.1
"""Nor does a frame fit whose error holds this share of a neighbouring slot's leak, over the samples
in a slot. A slip of one sample gives about 0.5."""
UNHEARD = 0.03
"""Nor one with less than this share of the usual leak, which a weak leak may lose unnoticed."""
SIGMAS = 5.0
"""How far a correlation must stand out from chance: 6e-7 for one test."""
RISE = 2.0
"""A frame that leaves this many times the usual power brings the next lesson forward."""
CALM = 0.15
"""A refit that moves less than this beyond chance has found nothing new."""
LONGEST_WAIT = 12
"""While nothing changes, the frames between lessons grow to this many times those in one."""
STILL_WAIT, STILL_GROWTH = 48, 4
"""The same for a linear radio in a still room, and the factor from one wait to the next."""
STILL_RISE, STILL_SIGMAS = 1.25, 7.0
"""So few lessons must come sooner: at this rise, if it stands this far out from chance."""
SPARE_TRAINING = 1.5
"""Training slots for each column of theta, from which the search on slots starts well enough."""
SETTLED = 0.95
"""A warm-up ends when a pass leaves more than this share of what the pass before left."""
SETTLED_STEP = 0.02
"""Or when its refit moves the filter by less than this share of what is left."""
MOST_PASSES = 10
TEACHING_ROUNDS = 3
"""Of the detector in each pass. The passes go on where these stop."""
MOST_HELD = 30
"""Frames that a warm-up holds back, unless the filter cannot be fitted on so few."""
MOST_FAILED_LESSONS = 3
"""The first lesson after a change still measures it, and the second what the first left."""
FLOOR = 1e-15
"""The least noise, as a share of the leak: single precision's rounding."""


@dataclass(frozen=True)
class Sizes:
    """How many frames the canceller needs, by the data slots for each of its unknowns."""

    group: int
    """For a rough fit."""
    fewest: int
    """For a run that is over sooner."""
    lesson: int
    """For a refit."""
    warm_up: int

    @classmethod
    def of(cls, fmt: FrameFormat, sps: int) -> "Sizes":
        """A fit to n slots for each unknown leaves 1/n of the power that it took as noise."""
        unknowns = canceller.unknowns(fmt, sps)
        all_terms = canceller.unknowns(fmt, sps, linear=False)
        slots = 3 * unknowns, 5 * unknowns, 4 * all_terms, max(4000, 30 * unknowns)
        group, fewest, lesson, warm_up = (-(-count // fmt.data_len) for count in slots)
        warm_up = min(warm_up, max(MOST_HELD, fewest))
        # Two groups are compared, unless one frame is a warm-up on its own.
        return cls(
            group,
            fewest,
            min(lesson, warm_up),
            warm_up if warm_up == 1 else max(warm_up, 2 * group),
        )


class Tracking(Protocol):
    """What the reader needs of a tracker. `Tracker` describes each."""

    settings: ReaderSettings
    levels: Levels

    @property
    def taught(self) -> object: ...
    @property
    def until_lesson(self) -> int: ...
    @property
    def risen(self) -> bool: ...
    @property
    def stale(self) -> bool: ...
    def decode(self, frames: Frames) -> tuple[Detection, bool]: ...
    def rest_power(self, frames: Frames) -> float: ...
    def motion_power(self) -> float: ...
    def lu_offset(self, detection: Detection) -> float | None: ...


class Tracker:
    """Everything that has been learnt about an aligned signal.

    Lessons come after counted frames, so the results do not depend on how many come in one call.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        settings: ReaderSettings,
        frames: Frames,
        edges: Callable[[], np.ndarray] | None = None,
    ) -> None:
        """Decode `frames` and refit with the decided signals out, for as long as that gains.

        `edges` gives what the aligner leaves out of their slots, for the level of the distortion.
        """
        self._fmt, self._sps, self.settings = fmt, settings.sps, settings
        self._lesson = Sizes.of(fmt, settings.sps).lesson
        self._canceller = canceller.SlotCanceller(fmt, settings.sps, frames)
        # Whatever the user's method, the field detector teaches the canceller.
        self._field = Field(fmt, settings)
        self._teacher = ReaderSettings("structured", threads=settings.threads, sps=settings.sps)
        self._teacher = replace(self._teacher, packets=settings.packets, iterations=TEACHING_ROUNDS)
        self._paper: OffsetLu | None = None
        self._motion_power: float | None = None
        self.levels = Levels(0, 0)
        """As of the last lesson."""
        self._paper_residual = 0.0
        self._warm_up(frames)
        if edges is not None and self.levels.distortion:
            self._canceller.weigh_edges(frames, edges())
            self.levels = replace(self.levels, distortion=self._canceller.distortion_power)
        self._settled_noise, self._failed_lessons = self.levels.noise, 0
        self._recent: list[tuple[Frames, Detection]] = []
        self._wait = self.until_lesson = 2 * self._lesson * (STILL_GROWTH if self._still else 1)
        """The most frames that `decode` takes."""

    def _warm_up(self, frames: Frames) -> None:
        left = np.inf
        for done in range(MOST_PASSES):
            self._motion = impairments.Motion()
            step = self._learn(frames, afresh=True)
            before, left = left, self.levels.noise
            if step < SETTLED_STEP or left > SETTLED * before:
                break
            # A linear radio needs one pass, and a few of the frames show whether this is one.
            if not done and self._still and len(frames) >= 2 * self._lesson:
                self._motion = impairments.Motion()
                some = frames[:: len(frames) // self._lesson + 1]
                if not self._learn(some, afresh=False) and self._still:
                    break
        self._settle()

    @property
    def _still(self) -> bool:
        """Whether the last lesson found linear radios in a still room."""
        levels, moving = self.levels, self.taught.moving
        impaired = levels.distortion or levels.phase_noise or levels.motion
        return not impaired and 2 * np.count_nonzero(moving) < len(moving)

    def _settle(self) -> None:
        """Note whether the lesson had anything that only the field detector can deal with."""
        fmt, fit = self._fmt, self.taught
        self._field.settle(fit)
        weak = turbo.in_doubt(split_llr(fmt, fit.llr)[1]) & fit.heard[:, 1:]
        searchable = fmt.training_len >= SPARE_TRAINING * fmt.columns and not slow_to_search(fmt)
        self._easy = self._still and searchable and not (self.settings.packets and weak.any())

    def _on_slots(self, settings: ReaderSettings) -> bool:
        """Whether the search on slots decodes the frames. It is some four times as fast."""
        return self._easy or not settings.in_the_field

    def _paper_detector(self) -> OffsetLu:
        """The search on slots. The last lesson's frames show what it usually leaves."""
        if self._paper is None:
            noise_var, decoded = self.levels.noise + self.levels.phase_noise, []
            paper = OffsetLu(self._fmt, self.settings, noise_var, self._field.carrier(self.taught))
            left = self._canceller.clean(self._taught[-self._lesson :])
            while len(left):
                decoded.append(paper.detect(left))
                left = left[len(decoded[-1]) :]
            self._paper = paper
            self._weigh_paper(paper, decoded)
        self._paper.settings = self.settings
        return self._paper

    def _weigh_paper(self, paper: OffsetLu, decoded: list[Detection]) -> None:
        levels = np.hstack([[x.fit.residual, x.result.noise_var] for x in decoded])
        if (good := np.concatenate([each.result.fault == 0 for each in decoded])).any():
            residual, training = levels[:, good].mean(1).tolist()
            paper.noise_var = self._paper_residual = residual + FLOOR * self.levels.leak
            if paper.settings.noise_var is None:
                self._paper_residual = max(self._paper_residual, training)

    def _detect(self, frames: Frames, settings: ReaderSettings) -> tuple[Detection, float]:
        """A detection of some leading frames, and what its detector usually leaves."""
        if self._on_slots(settings):
            detection = self._paper_detector().detect(self._canceller.clean(frames))
            if not settings.in_the_field:
                return detection, self._paper_residual
            if len(detection := self._while_easy(frames, detection, settings)):
                return detection, self._paper_residual
            self._easy = False
            found = self._detect(frames[:1], settings)
            self._easy = not self._fits(*found, settings)[0]  # it is spoiled, and tells nothing
            if not self._easy:
                self._hasten(0)
            return found
        self._field.settings = settings
        usual = max(self.levels.noise, self._gain * self.taught.training_noise_var.mean())
        return self._field.detect(self._canceller.cancel(frames)), usual

    def _while_easy(self, raw: Frames, found: Detection, settings: ReaderSettings) -> Detection:
        """The leading frames in which the search on slots does as the field detector would."""
        easy = self._fits(found, self._paper_residual, settings)
        easy &= found.fit.residual <= RISE * self._paper_residual
        if not easy.all():
            found = found[: int(easy.argmin())]
        if found.news and not len(found):
            self._paper_detector().retract()

        def refit(rows: np.ndarray) -> FieldFit:
            cancelled = self._canceller.cancel(raw[rows]).cancelled
            assert cancelled is not None
            return self._field.fit(cancelled, settings)

        if settings.packets and len(found):
            second_opinion.rescue(found.result, refit)
        return found

    def _hasten(self, first: int) -> None:
        """Learn from the frames that begin at this one of those to come."""
        self._wait, self.until_lesson = 0, min(self.until_lesson, first + self._lesson)

    def rest_power(self, frames: Frames) -> float:
        """What the AP's own signal and DC do not explain, without decoding anything."""
        rest = self._canceller.subtract(frames).astype(complex)
        return float(inner(rest, rest).mean()) + 1e-300

    def motion_power(self) -> float:
        """That of the moving paths at one antenna, over the frames that the field detector saw."""
        if self._motion_power is None:
            error_var = (self.levels.noise + self.levels.phase_noise) / self._fmt.frame_len
            self._motion_power = self._gain * self._motion.power(self._canceller.steady, error_var)
        return self._motion_power

    def lu_offset(self, detection: Detection) -> float | None:
        """The LU's carrier offset in the last of these frames; None if it is not heard there."""
        if detection.field is None:
            return self._paper_detector().lu_offset(detection.frames)
        return self._field.lu_offset(detection)

    def _fits(self, detection: Detection, usual: float, settings: ReaderSettings) -> np.ndarray:
        result, measured = detection.result, detection.fit
        left = measured.residual
        if settings.noise_var is None:  # many hypotheses can hide a misfit
            left = np.maximum(left, result.noise_var)
        leak = np.stack(plain_and_image(self._canceller.direct), 1) / self._canceller.tx_scale
        moved = (np.abs(result.views.Q - leak) ** 2).sum((1, 2, 3)) / self._fmt.antennas
        moved = moved * result.tx_scale**2 - ALARM * self.levels.motion
        by_sender = (left < SENDERS_SPILL * measured.senders) & (moved < left)
        buried = left > np.where(by_sender, SENDERS_ALARM, ALARM) * usual
        chance = SIGMAS * np.sqrt(measured.residual * measured.leak / self._fmt.data_len)
        slipped = measured.spill > SLIP / self._sps * measured.leak + chance
        unheard = measured.leak < UNHEARD * self.levels.leak
        return (result.fault == 0) & ~buried & ~slipped & ~unheard

    def decode(self, frames: Frames) -> tuple[Detection, bool]:
        """Decode some leading frames, and learn if it is time.

        Returns those that fit what has been learnt, and whether the one after them does not.
        """
        settings = self.settings
        detection, usual = self._detect(frames[: self.until_lesson], settings)
        fits = self._fits(detection, usual, settings)
        count = int(np.append(fits, False).argmin())
        if detection.news and not count:
            self._paper_detector().retract()
        chance = STILL_SIGMAS / np.sqrt(self._fmt.data_len * self._fmt.antennas)
        rise = min(RISE, max(STILL_RISE, 1 + chance)) if self._still else RISE
        risen = np.flatnonzero(detection.fit.residual[:count] > rise * usual)
        if count and (detection.news or len(risen)):
            self._hasten(0 if detection.news else int(risen[0]))
        broke = count < min(len(detection), self.until_lesson)
        if min(count, self.until_lesson) < len(detection):
            detection = detection[: min(count, self.until_lesson)]
        self.until_lesson -= len(detection)
        if detection.field is not None:
            self._motion.add(detection.field)
            self._motion_power = None
        if (wanted := min(len(detection), self._lesson - self.until_lesson)) > 0:
            raw = frames[: len(detection)][-wanted:]
            self._recent.append((raw, detection[-wanted:]))
        if not self.until_lesson:
            self._give_lesson()
        return detection, broke

    @property
    def risen(self) -> bool:
        """Whether the last lesson left much more than the warm-up did."""
        return self.levels.noise > RISE * self._settled_noise

    @property
    def stale(self) -> bool:
        """Whether lessons fail to bring the noise back down, so that a new warm-up is due."""
        return self._failed_lessons >= MOST_FAILED_LESSONS

    def _give_lesson(self) -> None:
        (raw, decoded), self._recent = zip(*self._recent, strict=True), []
        frames, fits = Frames.joined(raw), [x.field for x in decoded if x.field is not None]
        if len(fits) == len(decoded):
            self._paper = None
            moved = self._learn(frames, afresh=False, fit=FieldFit.joined(fits))
        else:
            moved, paper = self._learn(frames, afresh=False), self._paper_detector()
            self._weigh_paper(paper, [each for each in decoded if each.field is None])
            paper.learn(self._field.carrier(self.taught))
        self._settle()
        failed = self.levels.noise > ALARM * self._settled_noise
        self._failed_lessons = failed * (self._failed_lessons + 1)
        growth, longest = 2, LONGEST_WAIT if moved < CALM else LONGEST_WAIT // 3
        if self._still and moved < CALM:
            growth, longest = STILL_GROWTH, STILL_WAIT
        wait = max(growth * self._wait, self._lesson)
        self._wait = self.until_lesson = min(wait, longest * self._lesson)

    def _learn(self, frames: Frames, afresh: bool, fit: FieldFit | None = None) -> float:
        """Returns how far the canceller has moved, as its `learn` does."""
        frames = self._canceller.cancel(frames)
        assert frames.cancelled is not None
        if fit is None:
            self._motion.add(fit := self._field.fit(frames.cancelled, self._teacher, exact=True))
        self._taught, self.taught, self._gain = frames, fit, frames.cancelled.gain
        moved = self._canceller.learn(frames, fit, self._motion.take_mean(), afresh)
        self._field.learn(frames.cancelled, fit)
        leak = float(np.sum(np.abs(self._canceller.direct) ** 2)) / 2 / self._fmt.antennas
        total = frames.cancelled.total
        self.levels = Levels(
            leak,
            self._gain * float(fit.noise_var.mean()) + FLOOR * leak,
            self._canceller.distortion_power,
            self._gain * float(np.median(fit.phase_var * inner(total, total))),
        )
        self._motion_power = None
        self.levels = replace(self.levels, motion=self.motion_power())
        return moved
