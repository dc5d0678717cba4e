"""Decodes one frame's window: finds who sends, and decides them together with the code's help."""

from dataclasses import dataclass

import numpy as np

from ambc import _kernel
from ambc.frame.packets import PacketCodec
from ambc.reader.own_clocks.canceller import Signals
from ambc.reader.own_clocks.lu import Lu, LuMemory
from ambc.reader.own_clocks.sender import Sender
from ambc.reader.own_clocks.tag import NEAR, SURE, Tag, TagMemory
from ambc.reader.own_clocks.window import LEAD, Window

PLAIN_TURNS = 4
"""The most turns of deciding and refitting without the code's opinion."""
CODE_TURNS = 8
LEAST_PROGRESS = 1.03
"""In the senders' certainty from one turn to the next, to go on."""
LOOKS = 4
"""The most searches in a frame. Each finds senders that stronger ones hid from the one before."""
ROUGH = 1.2
"""Turns go on while the noise is this many times the usual, and each lowers it by as much."""
ASTRAY, LU_DOUBT = 2.0, 0.05
"""If it stays this many times the usual, or the LU's symbols keep this variance, the LU is searched
for anew."""
PHASE_CHANCE = 1.5
"""The error along the phase noise's direction counts beyond this many times that across it."""
LU_ALONE = 0.25
"""When the LU is first decided, the noise is taken as this share of the error, which holds it."""
LEAST_NOISE = 1e-13
"""Of rx's power: single precision's rounding."""
SAMPLES_FOR_AN_ORDER = 8000
"""Motion has two polynomials, and one more for each so many samples in a frame."""
MOST_ORDERS = 8


@dataclass(frozen=True)
class Memory:
    """What one frame hands to the next."""

    tags: tuple[TagMemory, ...]
    lu: LuMemory | None = None


def new_mixture(window: Window) -> _kernel.Mixture:
    """One for any number of such windows."""
    fmt, orders = window.fmt, min(MOST_ORDERS, 2 + window.samples // SAMPLES_FOR_AN_ORDER)
    return _kernel.Mixture(fmt.antennas, 1 + fmt.tags, window.samples, window.sps, orders)


class Detector:
    """One window, with its motion taken out. It uses the mixture until another is made."""

    def __init__(
        self, mixture: _kernel.Mixture, window: Window, frame: int, signals: Signals, memory: Memory
    ) -> None:
        self._mixture, self._window, self.frame = mixture, window, frame
        mixture.load(signals.rest, signals.x, signals.total, signals.weight)
        self.steady = mixture.fit_motion()
        """(M, M): the direct paths in this frame, less the canceller's."""
        self.lu = Lu(mixture, window, frame, memory.lu)
        self.tags = [Tag(mixture, window, *each) for each in enumerate(memory.tags)]
        self.turns = 0
        self._codec: PacketCodec | None = None
        self._weigh()

    def _weigh(self, first: int = 0, stop: int | None = None) -> None:
        """Measure the error in these slots of the window, and discount its phase noise."""
        across, along, size = self._mixture.levels(first, stop or self._window.slots)
        across = across + LEAST_NOISE if np.isfinite(across) else np.inf
        self.noise_var = 2 * across
        """In one sample, as far as it shows in sums over slots."""
        self.phase_power = along - across if along > PHASE_CHANCE * across else 0.0
        """The same for the phase noise, over all antennas."""
        self._mixture.discount(self.phase_power and self.phase_power / (size * across + 1e-300))

    def _decide(self, senders: list[Sender], noise_var: float) -> None:
        searched = [(each.index, each.points, each.prior) for each in senders]
        for sender, llr in zip(senders, self._mixture.decide(searched, noise_var), strict=True):
            sender.llr = llr

    @property
    def _open(self) -> list[Tag]:
        return [tag for tag in self.tags if tag.present and not tag.confirmed]

    def _look(self, trusted: bool) -> bool:
        """Search the error for those who are missing. Returns whether any was found."""
        lu, found = self.lu, False
        if not lu.present and lu.look(self.noise_var, trusted):
            for turn in range(3 if lu.is_new else 1):
                if turn:
                    lu.refit()
                self._decide([lu], LU_ALONE * self.noise_var)
            self.steady, found = self._mixture.fit_motion(), True
            self._weigh()
        missing = [tag for tag in self.tags if not tag.present]
        while any(scores := [tag.search(self.frame) for tag in missing]):
            missing.pop(int(np.argmax(scores))).enter()
            found = True
        if found:  # only during the trainings does the error hold no tag
            self._weigh(LEAD + NEAR[0][1], LEAD + self._window.fmt.training_len + NEAR[0][0])
        return found

    def _turn(self) -> bool:
        """Decide, check the packets, and refit. Returns whether a packet was found."""
        tags, lu = self._open, [self.lu] * self.lu.present
        self._decide([*lu, *tags], self.noise_var)
        confirmed = [tag.check(self._codec) for tag in tags] if self._codec else []
        present: list[Lu | Tag] = [*lu, *(tag for tag in self.tags if tag.present)]
        for sender in present:
            sender.refit()
        self.steady = self._mixture.fit_motion()
        self._weigh()
        for sender in present:
            if not sender.stands_out(self.noise_var):
                sender.leave()
        self.turns += 1
        return any(confirmed)

    def _plain_turns(self) -> None:
        doubt = np.inf
        for turn in range(PLAIN_TURNS):
            for tag in self._open:
                if not tag.on_clock or (turn == 1 and (self._codec or tag.doubt > SURE)):
                    tag.scan()
            freed = self._turn()
            before, doubt = doubt, max((tag.doubt for tag in self._open), default=0.0)
            stuck = doubt < SURE or LEAST_PROGRESS * doubt > before
            if not self._open or (turn and stuck and not freed):
                return

    def _code_turns(self) -> bool:
        """Returns whether a packet was found. The code's opinion is dropped unless it leads to one,
        since a tag may be sending plain symbols."""
        doubtful = [tag for tag in self._open if tag.doubt > SURE] if self._codec else []
        before = [(tag.start, tag.period, tag.path) for tag in doubtful]
        found, best, stalled = False, 0.0, 0
        for _ in range(CODE_TURNS):
            certainty = sum(tag.ask_code() for tag in self._open if tag in doubtful)
            stalled = 0 if certainty > LEAST_PROGRESS * best else stalled + 1
            if not certainty or stalled > 1:
                break
            best = max(best, certainty)
            if self._turn():
                found, best = True, 0.0
        for tag, state in zip(doubtful, before, strict=True):
            if tag in self._open:
                tag.go_back(*state)
        if any(tag in doubtful for tag in self._open):
            self._decide([*[self.lu] * self.lu.present, *self._open], self.noise_var)
            self.steady = self._mixture.fit_motion()
            found |= self._turn()
        return found

    def _settle(self, usual: float) -> None:
        """Packets can pass while the fit is still too rough to show weaker senders."""
        before = np.inf
        for _ in range(PLAIN_TURNS):
            if not ROUGH * usual < self.noise_var < before / ROUGH:
                return
            before = self.noise_var
            self._turn()

    def run(self, codec: PacketCodec | None, usual: float) -> Memory:
        """Decode it. With a `codec`, the tags are expected to send packets.

        `usual` is the `noise_var` that frames leave, or 0 if that is not known.
        """
        self._codec, lu, trusted = codec, self.lu, True
        for look in range(LOOKS):
            astray = self.noise_var > ASTRAY * usual or lu.doubt > LU_DOUBT
            if look and trusted and lu.present and astray:
                trusted = False
                lu.leave()
                self._weigh()
            if not self._look(trusted):
                break
            self._plain_turns()
            self._settle(usual)
            self._code_turns()
        if lu.present and not self._open:  # the tags' packets free it
            self._decide([lu], self.noise_var)
            lu.measure()
        return Memory(tuple(tag.memory(self.frame) for tag in self.tags), lu.memory(self.noise_var))
