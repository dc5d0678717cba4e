"""The loop: each frame passes the canceller and the detector, and both learn from the result."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ambc import cpu
from ambc.estimation.field import FieldFit
from ambc.frame.format import FrameFormat, takes_crowd
from ambc.reader import canceller, second_opinion
from ambc.reader.correlation import inner
from ambc.reader.detectors import Detection, OffsetLu
from ambc.reader.frames import Frames
from ambc.reader.images import plain_and_image
from ambc.reader.impairments import Levels
from ambc.reader.settings import ReaderSettings
from ambc.reader.teacher import FLOOR, Edges, Teacher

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
STILL_WAIT, STILL_GROWTH = 64, 8
"""The same for a linear radio in a still room, and the factor from one wait to the next."""
STILL_RISE, STILL_SIGMAS = 1.25, 7.0
"""So few lessons must come sooner: at this rise, if it stands this far out from chance."""
SPARE_TRAINING = 1.5
"""Training slots for each column of theta, from which the search on slots starts well enough."""
MOST_HELD = 30
"""Frames that a warm-up holds back, unless the filter cannot be fitted on so few."""
MOST_FAILED_LESSONS = 3
"""The first lesson after a change still measures it, and the second what the first left."""

Checked = tuple[Detection, np.ndarray, float]
"""Some leading frames, whether each fits, and what their detector usually leaves."""


def _leading(flags: np.ndarray) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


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

    @property
    def levels(self) -> Levels: ...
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

    `structured` uses the search on slots, which is several times as fast, for as long as the
    field detector would do no better.

    Lessons come after counted frames, so the results do not depend on how many come in one call.
    """

    def __init__(
        self, fmt: FrameFormat, settings: ReaderSettings, frames: Frames, edges: Edges | None = None
    ) -> None:
        """Warm up on `frames`."""
        self._fmt, self._sps, self.settings = fmt, settings.sps, settings
        self._lesson = Sizes.of(fmt, settings.sps).lesson
        self._teacher = teacher = Teacher(fmt, settings, frames, self._lesson)
        self._canceller, self._field = teacher.canceller, teacher.field
        self._paper: OffsetLu | None = None
        self._paper_residual, self._failed_lessons = 0.0, 0
        self._recent: list[tuple[Frames, Detection]] = []
        self.warm_up(edges)

    def warm_up(self, edges: Edges | None, narrower: Frames | None = None) -> None:
        """As the teacher's."""
        self._teacher.warm_up(edges, narrower)
        self._choose_detector()
        self._settled_noise = self.levels.noise
        self._wait = self.until_lesson = self._lesson * (STILL_WAIT // 2 if self._still else 2)
        """The most frames that `decode` takes."""

    @property
    def levels(self) -> Levels:
        """As of the last lesson."""
        return self._teacher.levels

    @property
    def taught(self) -> FieldFit:
        """What the last lesson learnt from."""
        return self._teacher.fit

    @property
    def _bent(self) -> bool:
        return bool(self.levels.distortion) and self._fmt.training != "random"

    def _choose_detector(self) -> None:
        """Note whether the lesson had anything that only the field detector can deal with."""
        fmt, self._still = self._fmt, self._teacher.still
        spare = fmt.training_len >= SPARE_TRAINING * fmt.columns
        searchable = spare and not takes_crowd(fmt, "structured")
        needs_code = self.settings.packets and self._teacher.in_doubt
        self._easy = self._still and searchable and not needs_code

    def _paper_detector(self) -> OffsetLu:
        """The search on slots. The last lesson's frames show what it usually leaves."""
        if self._paper is None:
            noise_var, decoded = self.levels.noise + self.levels.phase_noise, []
            paper = OffsetLu(self._fmt, self.settings, noise_var, self._field.carrier(self.taught))
            paper.bent = self._bent
            left = self._canceller.clean(self._teacher.frames[-self._lesson :])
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

    def _detect(self, frames: Frames, settings: ReaderSettings) -> Checked:
        if not settings.in_the_field:
            return self._search(frames, settings)
        if not self._easy:
            return self._detect_in_field(frames, settings)
        found, fits, usual = self._search(frames, settings)
        if count := _leading(fits & (found.fit.residual <= RISE * usual)):
            found = found[:count] if count < len(found) else found
            if settings.packets:
                second_opinion.rescue(found, self._teacher, frames, settings)
            return found, fits[:count], usual
        if found.news:
            self._paper_detector().retract()
        found, fits, usual = self._detect_in_field(frames[:1], settings)
        if fits[0]:  # so it is the air that has changed, and not the frame that is spoiled
            self._easy = False
            self._hasten(0)
        return found, fits, usual

    def _search(self, frames: Frames, settings: ReaderSettings) -> Checked:
        stages = cpu.new_pass(settings.thread_count)
        found = self._paper_detector().detect(self._canceller.clean(frames, stages), stages)
        return found, self._fits(found, self._paper_residual, settings), self._paper_residual

    def _detect_in_field(self, frames: Frames, settings: ReaderSettings) -> Checked:
        self._field.settings, usual = settings, self._teacher.usual
        found = self._field.detect(self._canceller.cancel(frames))
        return found, self._fits(found, usual, settings), usual

    def _hasten(self, first: int) -> None:
        """Learn from the frames that begin at this one of those to come."""
        self._wait, self.until_lesson = 0, min(self.until_lesson, first + self._lesson)

    def rest_power(self, frames: Frames) -> float:
        """What the AP's own signal and DC do not explain, without decoding anything."""
        rest = self._canceller.subtract(frames).astype(complex)
        return float(inner(rest, rest).mean()) + 1e-300

    def motion_power(self) -> float:
        """That of the moving paths at one antenna, over the frames that the field detector saw."""
        return self._teacher.motion_power()

    def lu_offset(self, detection: Detection) -> float | None:
        """The LU's carrier offset in the last of these frames; None if it is not heard there."""
        if detection.field is None:
            return self._paper_detector().lu_offset(detection)
        return self._field.lu_offset(detection)

    def _fits(self, detection: Detection, usual: float, settings: ReaderSettings) -> np.ndarray:
        result, measured = detection.result, detection.fit
        left = measured.residual
        if settings.noise_var is None:  # many hypotheses can hide a misfit
            left = np.maximum(left, result.noise_var)
        if (buried := left > ALARM * usual).any():
            leak = np.stack(plain_and_image(self._canceller.direct), 1) / self._canceller.tx_scale
            moved = (np.abs(result.views.Q - leak) ** 2).sum((1, 2, 3)) / self._fmt.antennas
            moved = moved * result.tx_scale**2 - ALARM * self.levels.motion
            by_sender = (left < SENDERS_SPILL * measured.senders) & (moved < left)
            buried &= ~by_sender | (left > SENDERS_ALARM * usual)
        chance = SIGMAS * np.sqrt(measured.residual * measured.leak / self._fmt.data_len)
        slipped = measured.spill > SLIP / self._sps * measured.leak + chance
        unheard = measured.leak < UNHEARD * self.levels.leak
        return (result.fault == 0) & ~buried & ~slipped & ~unheard

    def decode(self, frames: Frames) -> tuple[Detection, bool]:
        """Decode some leading frames, and learn if it is time.

        Returns those that fit what has been learnt, and whether the one after them does not.
        """
        detection, fits, usual = self._detect(frames[: self.until_lesson], self.settings)
        count = _leading(fits)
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
            self._teacher.watch(detection.field)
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
            moved = self._teacher.teach(frames, FieldFit.joined(fits))
        else:
            moved, paper = self._teacher.teach(frames), self._paper_detector()
            self._weigh_paper(paper, [each for each in decoded if each.field is None])
            paper.bent = self._bent
            paper.learn(self._field.carrier(self.taught))
        self._choose_detector()
        failed = self.levels.noise > ALARM * self._settled_noise
        self._failed_lessons = failed * (self._failed_lessons + 1)
        growth, longest = 2, LONGEST_WAIT if moved < CALM else LONGEST_WAIT // 3
        if self._still and moved < CALM:
            growth, longest = STILL_GROWTH, STILL_WAIT
        wait = max(growth * self._wait, self._lesson)
        self._wait = self.until_lesson = min(wait, longest * self._lesson)
