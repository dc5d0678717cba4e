"""A tag in one frame: its start and its clock from its training, and then from its data."""

import math
from dataclasses import dataclass

import numpy as np

from ambc import _kernel
from ambc.frame.constellations import bits_per_symbol
from ambc.frame.packets import PacketCodec, extrinsic_llr
from ambc.reader.own_clocks.sender import FALSE_PRESENCE, MOST_STEP, Sender, chance_level
from ambc.reader.own_clocks.window import Window

NEAR = (-3, 7), 0.03
"""The starts in slots, and the clock offsets, that are searched in every frame."""
FAR = ((-8, 24), 0.2), ((-24, 200), 0.03)
"""The same, in turn, for a tag that has been silent for a while, so that one beyond them is found
and reported."""
FAR_EVERY = 4
"""Frames from one such search to the next."""
SILENT_FRAMES = 16
"""Before the first."""
SEARCHED_SLOTS = 128
"""The most of a training that is searched. Its cost grows with the square of the length."""
CELLS = 200
"""About how many independent starts and clocks a search tries."""
FALSE_START = 0.03
"""The share of searches that find a tag in noise. That costs only time, until it is tested."""
GROWTH = 6
"""A clock that is known over some slots is searched over this many times as many."""
DRIFT_RANGE, DRIFT_STEP = 0.6, 0.25
"""Slots by which the last of the known symbols may be off, and the step for the last new one."""
SAME_CLOCK = 1.0
"""Slots by which a training's length may differ from the remembered clock's, by noise."""
SURE = 0.02
"""The mean variance of symbols that are as good as known."""
LOCKED = 0.2
"""The same for symbols that can have come from no wrong clock."""
FEEDBACK, MOST_PRIOR = 0.7, 15.0
"""Max-log decoding overstates what the code knows."""
MAX_LLR = 60.0


@dataclass(frozen=True)
class TagMemory:
    """What the frames so far have shown of a tag."""

    frame: int | None = None
    """The last in which it took part."""
    start: float = 0.0
    period: float = 0.0
    locked: bool = False
    """Whether its data bore out that period."""
    image: complex = 0j


class Tag(Sender):
    """Its symbols are its training and its data."""

    def __init__(
        self, mixture: _kernel.Mixture, window: Window, number: int, memory: TagMemory
    ) -> None:
        super().__init__(mixture, window, 1 + number, memory.image)
        self.number, self._memory = number, memory
        self._pilots = self._mirrored(window.fmt.pilots.tags[:, number])
        self._data = window.fmt.data_slots
        self.confirmed = False
        """Whether its packet has passed the CRC, so that its symbols are known."""
        self.on_clock = False
        """Whether its period is better than the training alone gives."""
        self._found = 0.0, 0.0

    def _ranges(self, frame: int) -> tuple[int, int, np.ndarray]:
        """The first start, how many, and the periods."""
        window, memory, sps = self._window, self._memory, self._window.sps
        unheard = memory.frame is None or abs(frame - memory.frame) > SILENT_FRAMES
        turn, rest = divmod(frame + 1, FAR_EVERY)
        (early, late), clock = FAR[turn % len(FAR)] if unheard and not rest else NEAR
        late = min(late, window.fmt.frame_len - len(self._pilots))
        step = 2 * DRIFT_STEP / min(len(self._pilots), SEARCHED_SLOTS)
        clocks = step * np.arange(-math.ceil(clock / step), math.ceil(clock / step) + 1)
        if memory.frame is not None:
            start = round((memory.start - window.origin) / sps)
            early, late = min(early, start - 2), max(late, start + 2)
            if abs(known := memory.period / sps - 1) > clock:
                clocks = np.append(clocks, known + step * np.arange(-1, 2))
        return round(window.origin) + early * sps, (late - early) * sps, sps * (1 + clocks)

    def search(self, frame: int) -> float:
        """How far its training stands out in the error; 0 if no more than by chance."""
        first, count, periods = self._ranges(frame)
        scores = self._mixture.find(self._pilots[:SEARCHED_SLOTS], first, count, periods)
        row, column = divmod(int(scores.argmax()), count)
        self._found, score = (first + column, periods[row]), float(scores[row, column])
        return score * (score > chance_level(self.path.size, FALSE_START / CELLS))

    def enter(self) -> None:
        """Join the mixture where the search found it."""
        (self.start, self.period), memory = self._found, self._memory
        searched, count = min(len(self._pilots), SEARCHED_SLOTS), self._data.stop
        drift = (self.period - memory.period) * searched
        self.on_clock = memory.locked and abs(drift) < SAME_CLOCK * self._window.sps
        if self.on_clock:
            self.start, self.period = self.start + drift / 2, memory.period
        symbols = np.zeros(count, complex)
        symbols[: len(self._pilots)] = self._pilots
        self._mixture.send(self.index, symbols, np.arange(count) >= len(self._pilots))
        self._place()
        self._fit_path(2)
        self.present, self.prior, self.doubt = True, None, 1.0

    def scan(self) -> None:
        """Take the likeliest start and period on a grid, whatever its data."""
        sps, known = self._window.sps, min(len(self._pilots), SEARCHED_SLOTS)
        shift = max(1, sps // 4)
        while known < self._data.stop:
            reach = min(GROWTH * known, self._data.stop)
            steps = math.ceil(DRIFT_RANGE / known * reach / DRIFT_STEP)
            changes = sps * DRIFT_STEP / reach * np.arange(-steps, steps + 1)
            starts, periods = self.start - shift - changes * known / 2, self.period + changes
            scores = self._mixture.scan(
                self.index, self.points, reach, starts, periods, 2 * shift + 1
            )
            row, column = divmod(int(scores.argmax()), 2 * shift + 1)
            self.start, self.period, known = starts[row] + column, periods[row], reach
        self._place()
        self.on_clock = True

    def refit(self) -> None:
        """Improve its path, its start and its period with the expected symbols."""
        self._fit_path()
        sums, sps = self.measure(), self._window.sps
        edges, weight = np.arange(len(sums.curve)), sums.curve.sum() + 1e-300
        middle = sums.curve @ edges / weight
        edges = edges - middle
        most = MOST_STEP * sps
        shift = min(max(sums.slope.sum() / weight, -most), most)
        change = sums.slope @ edges / (sums.curve @ edges**2 + weight)
        change = min(max(change, -2 * most / len(edges)), 2 * most / len(edges))
        self.start, self.period = self.start + shift - change * middle, self.period + change
        self._place()

    def stands_out(self, noise_var: float) -> bool:
        """Whether it took part, going by its packet or else by its training alone."""
        level = chance_level(self.path.size, FALSE_PRESENCE / CELLS)
        return self.confirmed or self._score(slice(self._data.start), noise_var) > level

    def check(self, codec: PacketCodec) -> bool:
        """If its soft bits hold a packet, take that packet's symbols as known."""
        if (payload := codec.decode(self.llr[self._data], self.number)) is None:
            return False
        points, symbols = self._window.fmt.tag_points, codec.encode([payload], self.number)[0]
        labels = (symbols[:, None] == points).argmax(1)
        bits = labels[:, None] >> np.arange(bits_per_symbol(points))[::-1] & 1
        self.llr[self._data], self.prior, self.confirmed = MAX_LLR * (1 - 2 * bits), None, True
        known = np.concatenate([self._pilots, self.points[labels]])
        self._mixture.send(self.index, known, np.zeros(len(known), bool))
        return True

    def ask_code(self) -> float:
        """Take the code's opinion of its bits as their prior. Returns how certain that is."""
        opinion = FEEDBACK * extrinsic_llr(self._window.fmt, self.llr[self._data], self.number)
        self.prior = np.zeros_like(self.llr)
        self.prior[self._data] = np.clip(opinion, -MOST_PRIOR, MOST_PRIOR)
        return float(np.abs(self.prior).mean())

    def go_back(self, start: float, period: float, path: np.ndarray) -> None:
        """Forget the code's opinion, and what was fitted under it."""
        self.start, self.period, self.prior = start, period, None
        self._place()
        self._set_path(path)

    def memory(self, frame: int) -> TagMemory:
        """For the next frame."""
        before = self._memory
        if not self.present:
            return before
        if not self.confirmed and self.doubt > LOCKED:
            period = before.period if before.locked and self._near(before) else self.period
            return TagMemory(frame, self.start, period, period == before.period, self.image)
        image = 0j if self._window.fmt.binary_tags else self.better_image()
        return TagMemory(frame, self.start, self.period, True, image)

    def _near(self, memory: TagMemory) -> bool:
        return abs(self.period - memory.period) * len(self._pilots) < SAME_CLOCK * self._window.sps
