"""The frame format that the AP, the LU and the tags agree on."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ambc import limits
from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.settings import check_settings, setting
from ambc.frame.constellations import CONSTELLATIONS, LU_MODULATIONS, TAG_MODULATIONS
from ambc.frame.training import (
    Symbols,
    orthogonal_blocks,
    orthogonal_pilots,
    random_pilots,
    slots_to_determine,
    three_phase_pilots,
)

TRAININGS = ("three-phase", "orthogonal", "random")
_RANDOM_SLOTS_EACH = 16
"""Default slots of random training for each antenna and tag. With two tags that is about twice
theta's columns, at which least squares loses 3 dB to an orthogonal training."""
_BEACON_TRAINING_SLOTS = 64
"""A tag is built for its training's length, so this must hold whatever tags or antennas join it."""
_BEACON_SLOTS_PER_ANTENNA = 8
"""Only arrays of over 8 antennas take a longer training, to find their paths."""
GAP_SLOTS = 8
"""Two antennas' QPSK cancels at a tag in one slot of four at worst, so seven slots in a row fade
once in 16,384."""
_LATEST_START_SLOTS = 4.6
"""A tag may start 4 slots late, and 3 times its jitter of 0.2 slots more."""
_SLOWEST_CLOCK = 0.98
"""The slowest tag's slot rate over the AP's."""


def guard_slots(slots: int) -> int:
    """The length of a beacon's guard after this many slots of training and data."""
    return math.ceil(_LATEST_START_SLOTS + slots * (1 / _SLOWEST_CLOCK - 1))


@dataclass(frozen=True)
class FrameFormat:
    """A frame is `training_len` training slots, then `data_len` data slots.

    The defaults are the paper's. `training` left at None becomes three-phase, or with a beacon
    random. `block_len` is the length of a training block; the three-phase training also takes one
    length for each phase. Left at None it becomes max(16, 2M+4, 2K+2) for three-phase,
    max(14, 2M+4) for orthogonal and 16(M+K) for random training, which is one block, with M
    antennas and K tags. With a beacon it becomes max(64, 8M). `dataclasses.replace` keeps what was
    chosen, unless it is given None again.

    With `beacon`, no sender shares the AP's clock. `guard_len` slots follow the data, in which only
    the AP sends, so that late tags can finish. Then it is silent for `gap_len` slots, and tags
    start when it sends again.
    """

    antennas: int = setting(int, 4, "AP antennas, M", low=1, high=limits.MAX_ANTENNAS)
    tags: int = setting(int, 2, "tags, K", low=1, high=limits.MAX_TAGS)
    data_len: int = setting(
        int, 200, "data slots in a frame, D", "slots", low=1, high=limits.MAX_FRAME_SLOTS
    )
    training: str = setting(str, None, "the training at each frame's start", choices=TRAININGS)
    block_len: int | tuple[int, ...] | None = setting(
        int, None, "slots in a training block", "slots", low=1, each="phase of three-phase training"
    )
    lu_modulation: str = setting(str, "qpsk", "the LU's constellation", choices=LU_MODULATIONS)
    tag_modulation: str = setting(str, "qpsk", "the tags' constellation", choices=TAG_MODULATIONS)
    beacon: bool = setting(
        bool,
        False,
        "end each frame with a gap, so that tags and the LU can run on their own clocks",
    )

    def __post_init__(self) -> None:
        check_settings(self)
        if self.training is None:
            object.__setattr__(self, "training", "random" if self.beacon else "three-phase")
        if self.beacon and self.training != "random":
            raise InputError(
                f"training is {self.training}, but a beacon needs training set to random, "
                "which shows when each sender starts: set that, or leave beacon off"
            )
        if self.block_len is None:
            object.__setattr__(self, "block_len", self._default_block_len())
        self._check_block_lengths()
        self._check_limits()

    def _default_block_len(self) -> int:
        if self.beacon:
            return max(_BEACON_TRAINING_SLOTS, _BEACON_SLOTS_PER_ANTENNA * self.antennas)
        if self.training == "random":
            return _RANDOM_SLOTS_EACH * (self.antennas + self.tags)
        least = max(16, 2 * self.tags + 2) if self.training == "three-phase" else 14
        return max(2 * self.antennas + 4, least)

    def _check_block_lengths(self) -> None:
        three_phase = self.training == "three-phase"
        if isinstance(self.block_len, tuple) and (not three_phase or len(self.block_len) != 3):
            raise InputError(
                f"block_len is {self.block_len!r}, but {self.training} training takes one number"
                + (" or three" if three_phase else "")
            )
        antennas, tags = f"{self.antennas} antennas", f"{self.tags} tags"
        needs = [(2 * self.antennas + 2, antennas)]
        if three_phase:
            needs = [(2 * self.antennas + 4, antennas), (2 * self.tags + 2, tags), *needs]
        elif self.training == "random":
            needs.append((2 * self.tags + 2, tags))
        short = [
            (least, who, phase)
            for phase, (least, who) in enumerate(needs)
            if self._block_lengths[phase] < least
        ]
        if short:
            least, who, phase = max(short)
            where = f" in phase {phase + 1}" if isinstance(self.block_len, tuple) else ""
            raise InputError(
                f"block_len is {self.block_len}, but {who} need at least {least}{where}"
            )

    def _check_limits(self) -> None:
        if self.training != "random" and (reason := _too_many_to_search(self)):
            raise InputError(
                f"{reason}: set training to random and method to structured, lower tags, or "
                "choose a smaller tag_modulation or lu_modulation"
            )
        if self.training_len * self.columns > limits.MAX_TRAINING_ENTRIES:
            raise InputError(
                f"the training has {self.training_len:,} slots, but the limit for this format is "
                f"{limits.MAX_TRAINING_ENTRIES // self.columns:,}: lower block_len"
            )
        if self.frame_len > limits.MAX_FRAME_SLOTS:
            raise InputError(
                f"a frame has {self.frame_len:,} slots, but the limit is "
                f"{limits.MAX_FRAME_SLOTS:,}: lower data_len"
            )

    @property
    def _block_lengths(self) -> tuple[int, ...]:
        assert self.block_len is not None
        return self.block_len if isinstance(self.block_len, tuple) else (self.block_len,) * 3

    @property
    def binary_tags(self) -> bool:
        """Whether every tag state is real, in training and data; theta then has no t* columns."""
        return self.training != "three-phase" and self.tag_modulation == "bpsk"

    @cached_property
    def training_len(self) -> int:
        """Training slots in a frame."""
        n1, n2, n3 = self._block_lengths
        if self.training == "three-phase":
            return n1 + 2 * n2 + 2 * self.tags * n3
        if self.training == "random":
            return n1
        return n1 * orthogonal_blocks(self.tags, self.binary_tags)

    @property
    def data_slots(self) -> slice:
        """Where a frame holds its data."""
        return slice(self.training_len, self.training_len + self.data_len)

    @property
    def guard_len(self) -> int:
        """With a beacon, the slots after the data in which the latest, slowest tag finishes."""
        return guard_slots(self.data_slots.stop) if self.beacon else 0

    @property
    def gap_len(self) -> int:
        """With a beacon, the slots at a frame's end in which the AP is silent."""
        return GAP_SLOTS if self.beacon else 0

    @cached_property
    def frame_len(self) -> int:
        """Slots in a frame: the training, the data, the guard and the gap."""
        return self.training_len + self.data_len + self.guard_len + self.gap_len

    @cached_property
    def columns(self) -> int:
        """P, the number of columns of theta."""
        return (1 + self.tags * (1 if self.binary_tags else 2)) * (2 + 2 * self.antennas)

    @property
    def hypotheses(self) -> int:
        """The number of combinations of LU and tag symbols in one slot."""
        return len(self.lu_points) * len(self.tag_points) ** self.tags

    @property
    def crowd(self) -> bool:
        """Whether `structured` takes the receiver on slots: with random training, if a search
        of all hypotheses would be slow, or the training is too short for a free theta."""
        return slow_to_search(self) or not has_free_theta(self)

    @property
    def lu_points(self) -> np.ndarray:
        """The LU's constellation, indexed by Gray label."""
        return CONSTELLATIONS[self.lu_modulation]

    @property
    def tag_points(self) -> np.ndarray:
        """The tags' constellation, indexed by Gray label."""
        return CONSTELLATIONS[self.tag_modulation]

    @cached_property
    def pilots(self) -> Symbols:
        """The training, read-only: `lu` (Np,), `ap` (Np, M) and `tags` (Np, K)."""
        if self.training == "three-phase":
            pilots = three_phase_pilots(self.antennas, self.tags, self._block_lengths)
        elif self.training == "random":
            pilots = self._random_pilots(self.training_len)
        else:
            pilots = orthogonal_pilots(
                self.antennas, self.tags, self._block_lengths[0], self.binary_tags
            )
        for part in (pilots.lu, pilots.ap, pilots.tags):
            part.setflags(write=False)
        return pilots

    @cached_property
    def ending(self) -> Symbols:
        """The guard and the gap, read-only. In the guard the AP's training sequence goes on."""
        slots = self.guard_len + self.gap_len
        ap = np.zeros((slots, self.antennas), complex)
        if self.beacon:
            longer = self._random_pilots(self.training_len + self.guard_len)
            ap[: self.guard_len] = longer.ap[self.training_len :]
        ending = Symbols(np.zeros(slots, complex), ap, np.zeros((slots, self.tags), complex))
        for part in (ending.lu, ending.ap, ending.tags):
            part.setflags(write=False)
        return ending

    def _random_pilots(self, slots: int) -> Symbols:
        return random_pilots(
            self.antennas, self.tags, slots, self.lu_modulation, self.tag_modulation
        )

    @cached_property
    def _slots_for_free_theta(self) -> int:
        """The shortest training of this kind, from this one's length up, that determines theta."""
        if self.training != "random":
            return self.training_len
        return slots_to_determine(
            self._random_pilots, self.binary_tags, max(self.training_len, self.columns)
        )


def _too_many_to_search(fmt: FrameFormat) -> str:
    if fmt.hypotheses > limits.MAX_HYPOTHESES:
        return (
            f"{fmt.tags} {fmt.tag_modulation} tags and a {fmt.lu_modulation} LU make "
            f"{fmt.hypotheses:,} hypotheses, but the limit is {limits.MAX_HYPOTHESES:,} for a "
            "search of them all"
        )
    if fmt.tags > limits.MAX_SEARCHED_TAGS:
        return (
            f"tags is {fmt.tags}, but the limit is {limits.MAX_SEARCHED_TAGS} for a search of all "
            "hypotheses"
        )
    return ""


def check_format(fmt: object) -> FrameFormat:
    """Return `fmt` if it is a FrameFormat."""
    if not isinstance(fmt, FrameFormat):
        raise TypeError(f"fmt is {fmt!r}, but must be an ambc.FrameFormat")
    return fmt


def check_in_step(fmt: FrameFormat) -> FrameFormat:
    """Return `fmt` if its senders keep the AP's time, as one value for each slot requires."""
    if check_format(fmt).beacon:
        raise InputError(
            "with a beacon, senders switch within the AP's slots, which one value for each slot "
            "cannot show: use the reader with sps set to 4 or more, or leave beacon off"
        )
    return fmt


def has_free_theta(fmt: FrameFormat) -> bool:
    """Whether the training alone determines every column of theta."""
    short = fmt.training == "random" and fmt.training_len < fmt.columns
    return not short and fmt._slots_for_free_theta == fmt.training_len


def check_free_theta(fmt: FrameFormat) -> FrameFormat:
    """Return `fmt` if its training alone determines every column of theta."""
    least = check_format(fmt)._slots_for_free_theta
    if least > fmt.training_len:
        raise InputError(
            f"block_len is {fmt.block_len}, but this method finds all {fmt.columns} columns of "
            f"theta from the training, which takes a block_len of at least {least}; "
            f"{max(least, 2 * fmt.columns)} gives a good estimate"
        )
    return fmt


def is_searchable(fmt: FrameFormat) -> bool:
    """Whether the paper's methods serve this format."""
    return not _too_many_to_search(fmt) and has_free_theta(fmt)


def check_searchable(fmt: FrameFormat, who: str) -> FrameFormat:
    """Return `fmt` if `who` can start from a free theta, and try every hypothesis in each slot."""
    if reason := _too_many_to_search(check_format(fmt)):
        raise InputError(f"{reason}, as {who} makes: use the method structured, or lower tags")
    try:
        return check_free_theta(fmt)
    except InputError as error:
        raise InputError(f"{error}. The method structured takes a shorter one") from None


def slow_to_search(fmt: FrameFormat) -> bool:
    """Whether `structured` weighs a slot's senders by expectation propagation."""
    return fmt.training == "random" and fmt.hypotheses > limits.MAX_QUICK_HYPOTHESES


def takes_crowd(fmt: FrameFormat, method: str) -> bool:
    """Whether `method` uses the receiver on slots, and not a search."""
    return method == "structured" and fmt.crowd


def least_for_structure(fmt: FrameFormat) -> int:
    """The shortest training for `structured`. The channel has 2(M + K + 1) unknowns for each
    antenna, and with under half as many slots again few packets arrive."""
    return 3 * (fmt.antennas + fmt.tags + 1) if fmt.training == "random" else 0


def check_method(fmt: FrameFormat, method: str) -> FrameFormat:
    """Return `fmt` if the estimator `method` serves it."""
    if method != "structured":
        return check_searchable(fmt, method)
    if check_format(fmt).training_len < (least := least_for_structure(fmt)):
        raise InputError(
            f"block_len is {fmt.block_len}, but finding the paths of {fmt.tags} tags at "
            f"{fmt.antennas} antennas takes a block_len of at least {least}; {2 * least} gives a "
            "good estimate"
        )
    return fmt


def check_sps(fmt: FrameFormat, sps: object, lowest: int = 4) -> int:
    """Return `sps` if a frame can be held at that many samples a slot."""
    sps = checks.integer("sps", sps, lowest, limits.MAX_SPS)
    values = check_format(fmt).frame_len * sps * fmt.antennas
    if values > limits.MAX_FRAME_VALUES:
        raise InputError(
            f"a frame has {values:,} samples over all antennas, but the limit is "
            f"{limits.MAX_FRAME_VALUES:,}: lower data_len, sps or antennas"
        )
    return sps
