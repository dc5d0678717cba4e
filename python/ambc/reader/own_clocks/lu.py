"""The LU in one window: found by its training at any time and carrier, and then followed.

A window holds the end of one of its frames and the start of the next, so its symbols here are
those of two frames, of which the second begins within the AP's frame.
"""

import math
from dataclasses import dataclass

import numpy as np

from ambc import _kernel
from ambc.reader.own_clocks.sender import FALSE_PRESENCE, MOST_STEP, Sender, chance_level
from ambc.reader.own_clocks.window import Window

EARLY = 0.1
"""Slots before the AP's frame from which the LU's counts as beginning within it, so that an LU in
step with the AP does not fall now in one frame and now in the other."""
PHASES = 4
"""Starts that are searched in each slot."""
CANDIDATES = 6
"""Of the starts that match best whatever the carrier, this many are tried at every carrier."""
FALSE_START = 0.1
"""The most searches that find an LU in noise. That costs only time, until it is tested."""
GROWTH = 8
"""A carrier that is known over some slots is searched over this many times as many."""
TURN_STEP = 1 / 24
"""Cycles, at the furthest of those slots."""
WORTH = 3.0
"""The energy, in symbols, that leaving out one end of the window must gain."""
LEAST_CLOCK_GAIN = 0.01
"""The least weight of one frame in its clock."""


@dataclass(frozen=True, eq=False)
class LuMemory:
    """The LU as it was in one frame's window."""

    frame: int
    start: float
    period: float
    carrier: float
    path: np.ndarray
    image: complex
    frames: int
    """For how many it has been followed."""


def find_training(error: np.ndarray, pilots: np.ndarray, sps: int) -> tuple[int, float] | None:
    """The start and the carrier, in cycles a slot, of a training at least half within `error`."""
    length, half = len(pilots), len(pilots) // 2
    running = np.zeros((error.shape[1], len(error) + 1), complex)
    np.cumsum(error.T, 1, out=running[:, 1:])
    phases, count = np.arange(PHASES) * sps // PHASES, len(error) // sps - 1
    slots = np.zeros((error.shape[1], PHASES, count + 2 * half), complex)
    slots[..., half:-half] = np.diff(running[:, phases[:, None] + sps * np.arange(count + 1)])
    # A carrier turns all steps from one slot to the next alike.
    steps, own = (slots[..., 1:] * slots[..., :-1].conj()).sum(0), pilots[1:] * pilots[:-1].conj()
    match = np.abs([np.correlate(row, own) for row in steps]) ** 2
    firsts = np.arange(match.shape[1]) - half
    inside = np.minimum(firsts + length, count) - np.maximum(firsts, 0)
    best = np.argpartition((match / inside).ravel(), -CANDIDATES)[-CANDIDATES:]
    rows, columns = np.divmod(best, match.shape[1])
    heard = slots[:, rows[:, None], columns[:, None] + np.arange(length)]
    size = 1 << (4 * length).bit_length()
    spectra = (np.abs(np.fft.fft(heard * pilots.conj(), size)) ** 2).sum(0)
    energy = (np.abs(heard) ** 2).sum((0, 2)) * (heard.any(0) @ np.abs(pilots) ** 2)
    share = np.minimum(spectra.max(1) / (energy + 1e-300), 1 - 1e-9)
    scores = (1 - inside[columns]) * np.log1p(-share)  # the log of one antenna's chance of that
    at = int(scores.argmax())
    if not scores[at] > math.log(PHASES * count * length / FALSE_START):
        return None
    start = phases[rows[at]] + sps * firsts[columns[at]]
    return int(start), float(np.fft.fftfreq(size, 1.0)[spectra[at].argmax()])


class Lu(Sender):
    """`start` is that of the first of its two frames."""

    def __init__(
        self, mixture: _kernel.Mixture, window: Window, frame: int, memory: LuMemory | None
    ) -> None:
        super().__init__(mixture, window, 0, memory.image if memory else 0j)
        fmt, self._frame, self._memory = window.fmt, frame, memory
        slot = np.arange(2 * fmt.frame_len) % fmt.frame_len
        self._is_training = slot < fmt.training_len
        self._is_data = ~self._is_training & (slot < fmt.data_slots.stop)
        self._known = np.zeros(len(slot), complex)
        self._known[self._is_training] = np.tile(self._mirrored(fmt.pilots.lu), 2)
        self.span = 0, len(slot)
        """The symbols from and up to which it is on the air."""
        self.is_new = False
        self._expected = np.inf  # the start that its memory gave

    @property
    def _on(self) -> np.ndarray:
        on = np.zeros(len(self._known), bool)
        on[slice(*self.span)] = True
        return on

    @property
    def _as_expected(self) -> bool:
        return abs(self.start - self._expected) < self._window.sps

    def _send(self, span: tuple[int, int]) -> None:
        self.span = span
        self._mixture.send(0, self._known * (on := self._on), self._is_data & on)

    def _take_start(self, start: float) -> int:
        """Take the frames around one that begins at `start`. Returns which of the two that is."""
        window = self._window
        length, first = window.fmt.frame_len * self.period, window.origin - EARLY * window.sps
        frames, late = divmod(start - first, length)
        self.start = first + late - length
        return int(frames) + 1

    def _recall(self, memory: LuMemory) -> np.ndarray:
        """Take the timing that `memory` expects. Returns the path that it expects."""
        passed = (self._frame - memory.frame) * self._window.step
        self.period, self.carrier, self.is_new = memory.period, memory.carrier, False
        self._take_start(memory.start - passed)
        self._expected = self.start
        self._place()
        self._send((0, len(self._known)))
        return memory.path * np.exp(2j * np.pi * memory.carrier * passed)

    def look(self, noise_var: float, trusted: bool) -> bool:
        """Join the mixture where it is expected, if that is `trusted`, or else where it is found."""
        memory = self._memory
        if memory is not None and trusted:
            self._recall(memory)
            self._fit_path(2)
            self.measure()
            self.present = self._trained(noise_var)
        if not self.present:
            self.leave()
            self.present = self._search()
        if not self.present and memory is not None and memory.frame == self._frame - 1:
            # Its last frame may end here, or stronger senders may hide its training.
            self._set_path(self._recall(memory))
            self.measure()
            self.present = True
        if self.present:
            self._trim()
        return self.present

    def _search(self) -> bool:
        fmt, sps = self._window.fmt, self._window.sps
        pilots = self._known[: fmt.training_len]
        if (found := find_training(self._mixture.read()[0], pilots, sps)) is None:
            return False
        self.carrier, self.is_new = found[1] / sps, True
        first = min(1, self._take_start(found[0])) * fmt.frame_len
        if not self._as_expected:
            self.period = float(sps)
            first = min(1, self._take_start(found[0])) * fmt.frame_len
        self._place()
        self._send((first, first + fmt.training_len))
        self._fit_path(2)
        self._scan(first)
        self._send((0, len(self._known)))
        self.measure()
        return True

    def _gains(self, matched: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """How much of the error each of some symbols explains, a datum at its best point."""
        energy, known = self.sums.energy[rows], self._known[rows]
        gains = 2 * (matched * known.conj()).real - np.abs(known) ** 2 * energy
        each = [2 * (matched * c.conjugate()).real - abs(c) ** 2 * energy for c in self.points]
        return np.where(self._is_data[rows], np.max(each, 0), gains)

    def _scan(self, first: int) -> None:
        """Follow the carrier out from the training that begins at symbol `first`."""
        fmt, sums = self._window.fmt, self.measure()
        training = np.arange(first, first + fmt.training_len)
        middle = sums.energy[training] @ training / (sums.energy[training].sum() + 1e-300)
        apart, offset = np.arange(len(self._known)) - middle, 0.0
        reach, spread = fmt.training_len / 2, 1 / (3 * fmt.training_len)
        while reach < fmt.frame_len:
            reach = fmt.frame_len if 2 * GROWTH * reach > fmt.frame_len else GROWTH * reach
            step, rows = TURN_STEP / reach, np.flatnonzero((abs(apart) < reach) & (sums.energy > 0))
            offsets = offset + np.arange(-spread, spread, step)
            turned = sums.matched[rows] * np.exp(-2j * np.pi * np.outer(offsets, apart[rows]))
            offset, spread = offsets[self._gains(turned, rows).sum(1).argmax()], 3 * step
        self._retune(offset, middle)

    def _retune(self, offset: float, pivot: float) -> None:
        """Move the carrier by `offset` cycles a symbol, keeping its phase at the symbol `pivot`."""
        self.carrier += offset / self.period
        self._place()
        time = self.start + (pivot + 0.5) * self.period
        self._set_path(self.path * np.exp(-2j * np.pi * offset / self.period * time))

    def _trim(self) -> None:
        """Keep the run of symbols that explains most, since it may come or go in the window."""
        sums = self.sums
        running = np.append(0, np.cumsum(self._gains(sums.matched, slice(None))))
        stop = int((running - np.minimum.accumulate(running)).argmax())
        first, least = int(running[: stop + 1].argmin()), WORTH * sums.energy.max()
        span = first * (-running[first] > least), stop
        if running[stop] - running[-1] <= least:
            span = span[0], len(sums.energy)
        if running[stop] - running[first] <= least:
            self.leave()
        elif span != self.span:
            self._send(span)

    def refit(self) -> None:
        """Improve its path, its carrier and its start with the expected symbols."""
        self._fit_path()
        sums, most = self.measure(), MOST_STEP * self._window.sps
        self.start += min(max(sums.slope.sum() / (sums.curve.sum() + 1e-300), -most), most)
        weights = sums.energy * np.abs(sums.means) ** 2
        weight, apart = weights.sum() + 1e-300, np.arange(len(weights), dtype=float)
        middle = weights @ apart / weight
        apart -= middle
        # A few symbols at the window's end say little of the carrier.
        curve = weights @ apart**2 + weight * self._window.fmt.training_len
        self._retune((sums.matched * sums.means.conj()).imag @ apart / curve / (2 * np.pi), middle)

    def _trained(self, noise_var: float) -> bool:
        fmt = self._window.fmt
        cells = PHASES * fmt.frame_len * fmt.training_len if self.is_new else 1
        level = chance_level(fmt.antennas, FALSE_PRESENCE / cells)
        return self._score(self._is_training, noise_var) > level

    def stands_out(self, noise_var: float) -> bool:
        """Whether its training shows it, or else it is finishing a frame that had one."""
        ends = self.span[1] <= self._window.fmt.frame_len + self._window.fmt.training_len // 4
        return self._trained(noise_var) or (ends and not self.is_new)

    def memory(self, noise_var: float) -> LuMemory | None:
        """For the next frame."""
        if not self.present or not self._trained(noise_var):
            return None
        before, period, frames = self._memory, self.period, 1
        if before is not None and self._as_expected:
            frames, passed = before.frames + 1, self._frame - before.frame
            # The weight that makes it the mean of the frames' drifts, at first.
            gain = max(LEAST_CLOCK_GAIN, 1 / max(1, before.frames)) * (passed > 0)
            period += gain * (self.start - self._expected) / max(1, passed) / len(self._known) * 2
        return LuMemory(
            self._frame, self.start, period, self.carrier, self.path, self.better_image(), frames
        )
