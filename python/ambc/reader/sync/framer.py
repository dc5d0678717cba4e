"""The first stage: where frames lie in tx, also after a splice or a pause."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ambc import _kernel
from ambc.common.tape import Items, Tape
from ambc.frame.format import FrameFormat
from ambc.reader.sync.correlation import normalised
from ambc.reader.sync.trainings import (
    find_trainings,
    holds_gap,
    trainings_in_place,
    with_beacon_advice,
    wrong_length,
)

NO_FRAMES = (
    "tx holds no training of this format; check sps, the antennas' order, the training and "
    "block_len"
)


@dataclass(eq=False)
class Stretch:
    """Frames that follow each other in tx without a break."""

    first_frame: int
    origin: int
    """The first frame's first sample."""
    splices: int
    """The breaks before it that cut or added part of a frame, so that its numbers are a guess."""
    slots: Tape
    """The middle sample of each slot, from the margin before `origin`."""
    frames: int = 0
    """How many are known to be whole."""
    open: bool = True
    bare_frame: int | None = None
    """The number of the last frame, if tx ends or falls silent so soon after it that no training
    follows. What was really sent next is then not known."""


@dataclass(frozen=True)
class Place:
    """A frame in tx."""

    stretch: Stretch
    frame: int
    start: int
    """Its first sample."""

    @property
    def ready(self) -> int:
        """How many whole frames there are, from this one on."""
        return self.stretch.first_frame + self.stretch.frames - self.frame


class Framer:
    """Takes tx as samples, and keeps its frames as slots.

    A stretch begins where two trainings lie one frame apart. A frame is whole once the next
    training has come in its place, or tx has ended or fallen silent after it. Frame 0 is the first
    whole one. After a break, numbers go on as if less than a frame had been cut out.
    """

    def __init__(self, fmt: FrameFormat, sps: int, margin: int, threads: int = 1) -> None:
        """`margin` is how many slots of its neighbours each frame is read with."""
        self._fmt, self._sps, self._margin = fmt, sps, margin
        self._frame_samples, self._threads = fmt.frame_len * sps, threads
        self._samples = Tape((fmt.antennas,), np.complex64)
        self._stretches: deque[Stretch] = deque()
        self._unpaired: deque[int] = deque(maxlen=3)  # the last trainings that began no stretch
        self._has_gaps = False  # in what was searched in vain
        self._misfits = ""  # what their spacing says about the format
        self.searched = 0
        """No stretch that is still to be found begins before this sample."""
        self.ended = False
        self.problem = ""
        """Why no frames are being found."""

    @property
    def end(self) -> int:
        """The samples so far."""
        return self._samples.end

    @property
    def in_step(self) -> bool:
        """Whether the samples so far end within a stretch."""
        return bool(self._stretches) and self._stretches[-1].open

    def push(self, samples: Items) -> None:
        """Add samples, (n, M)."""
        self._samples.lend(samples)
        try:
            self._advance()
        finally:
            self._samples.keep()

    def finish(self) -> None:
        """Say that tx has ended."""
        self.ended = True
        self._advance()

    def _advance(self) -> None:
        while self._follow(self._stretches[-1]) if self.in_step else self._search():
            pass

    def _search(self) -> bool:
        """Look for a stretch in the next two frames. Returns whether to go on."""
        fmt, sps, start = self._fmt, self._sps, self.searched
        step = 2 * self._frame_samples
        stop = start + step + self._frame_samples + (fmt.training_len + 2) * sps
        if start >= self.end or (self.end < stop and not self.ended):
            return False
        window = normalised(self._samples.read(start, min(stop, self.end)))
        middle = self._edge(window) + sps // 2
        found = (find_trainings(fmt, window[middle::sps]) * sps + middle).tolist()
        overlap = bool((np.diff(found) < fmt.training_len * sps).any())  # tx's training is longer
        for index, at in enumerate(found):
            if at >= step + sps:
                break
            # The slots' edges may differ on the two sides of a splice, so this frame's decide.
            at -= -self._edge(window[at : at + self._frame_samples]) % sps
            after = found[index + 1] - found[index] if index + 1 < len(found) else None
            last = start + at + self._frame_samples + fmt.training_len * sps > self.end
            paired = after == self._frame_samples or (after is None and last and not self._misfits)
            if paired and not overlap:
                self._begin(start + at)
                return True
            if not self._unpaired or start + at > self._unpaired[-1] + sps:
                self._unpaired.append(start + at)
            spacings = np.round(np.diff(list(self._unpaired)) / sps).astype(int).tolist()
            if len(spacings) == 2 and spacings[0] == spacings[1]:
                self._misfits = wrong_length(fmt, spacings[0])
        self._has_gaps |= holds_gap(window[middle::sps])
        problem = self._misfits or NO_FRAMES
        self.problem = with_beacon_advice(fmt, problem, self._has_gaps) if window.any() else problem
        self.searched = start + step
        self._samples.forget(self.searched - (self._margin + 1) * sps)
        return True

    def _edge(self, samples: np.ndarray) -> int:
        """The first sample that begins a slot."""
        changes = np.diff(samples, axis=0, prepend=samples[:1]).view(float)
        steps = np.sqrt(np.einsum("ni,ni->n", changes, changes))
        whole = len(steps) // self._sps * self._sps
        return int(steps[:whole].reshape(-1, self._sps).sum(0).argmax())

    def _begin(self, origin: int) -> None:
        number = splices = 0
        if self._stretches:
            last = self._stretches[-1]
            frames, remainder = divmod(origin - last.origin, self._frame_samples)
            number = last.first_frame + max(frames + bool(remainder), last.frames)
            splices = last.splices + bool(remainder)
        slots = Tape((self._fmt.antennas,), np.complex64)
        self._stretches.append(Stretch(number, origin, splices, slots))
        self._unpaired.clear()
        self.problem = self._misfits = ""

    def _follow(self, stretch: Stretch) -> bool:
        """Take the new slots, and check their trainings. Returns whether the stretch has ended."""
        fmt, sps, margin, slots = self._fmt, self._sps, self._margin, stretch.slots
        middle = stretch.origin + (slots.end - margin) * sps + sps // 2
        if runs := self._samples.runs(middle, -((middle - self.end) // sps), sps, 1):
            slots.append(_kernel.pick_samples(runs, sps, self._threads))
        known, silent, length = slots.end - margin, False, fmt.frame_len
        count = (known - max(fmt.training_len, margin)) // length - stretch.frames
        if count > 0:
            first = margin + (stretch.frames + 1) * length
            later = slots.read(first, first + (count - 1) * length + fmt.training_len)
            good = trainings_in_place(fmt, later)
            stretch.open = good == count
            silent = not stretch.open and not later[good * length :][: fmt.training_len].any()
            stretch.frames += good
        if silent or (stretch.open and self.ended and known // fmt.frame_len > stretch.frames):
            stretch.bare_frame = stretch.first_frame + stretch.frames
            stretch.frames += 1
        stretch.open &= not self.ended
        # The next stretch may begin anywhere after the last training that was in its place.
        self.searched = stretch.origin + stretch.frames * self._frame_samples + sps * (not silent)
        self._samples.forget(self.searched - (margin + 2) * sps)
        return not stretch.open

    def place(self, position: int) -> Place | None:
        """The first frame from sample `position` on. It may not have come yet."""
        for stretch in self._stretches:
            row = max(0, -((stretch.origin - position) // self._frame_samples))
            if row < stretch.frames or stretch.open:
                start = stretch.origin + row * self._frame_samples
                return Place(stretch, stretch.first_frame + row, start)
        return None

    def frames_before(self, position: int) -> int:
        """How many frames' time has passed, from frame 0 up to sample `position` or tx's end."""
        position, number = min(position, self.end), 0
        for stretch in self._stretches:
            if stretch.origin <= position or stretch is self._stretches[0]:
                number = stretch.first_frame + (position - stretch.origin) // self._frame_samples
        return max(0, number)

    def read(self, place: Place, count: int) -> np.ndarray:
        """`count` whole frames with their margins, (count, frame_len + 2 margin, M).

        A neighbour's NaNs are kept out of the margins.
        """
        margin, row = self._margin, place.frame - place.stretch.first_frame
        length = self._fmt.frame_len
        slots = place.stretch.slots.read(row * length, (row + count) * length + 2 * margin)
        shape = count, length + 2 * margin, self._fmt.antennas
        strides = length * slots.strides[0], *slots.strides
        sent: np.ndarray = np.ndarray(shape, slots.dtype, slots, 0, strides).copy()
        before, own, after = sent[:, :margin], sent[:, margin : 2 * margin], sent[:, -margin:]
        if not np.isfinite(before + after).all():
            np.copyto(before, 0, where=~np.isfinite(before))
            np.copyto(after, own, where=~np.isfinite(after))  # every frame begins alike
        return sent

    def data(self, start: int, stop: int, antennas: int) -> np.ndarray:
        """The first antennas' samples from `start` up to `stop`, with zeros outside data slots."""
        fmt, sps = self._fmt, self._sps
        samples = np.zeros((stop - start, min(antennas, fmt.antennas)), np.complex64)
        for stretch in self._stretches:
            held = stretch.slots.end - self._margin
            held = held if stretch.open else min(held, stretch.frames * fmt.frame_len)
            first = max(start, stretch.origin) - stretch.origin
            last = min(stop - stretch.origin, held * sps)
            if first < last:
                numbers = np.arange(first // sps, (last - 1) // sps + 1)
                slots = stretch.slots.read(*(self._margin + numbers[[0, -1]] + (0, 1)))
                place = numbers[:, None] % fmt.frame_len
                is_data = (fmt.data_slots.start <= place) & (place < fmt.data_slots.stop)
                repeated = np.repeat(np.where(is_data, slots[:, :antennas], 0), sps, 0)
                at = stretch.origin - start
                samples[at + first : at + last] = repeated[first % sps :][: last - first]
        return samples

    @property
    def settled(self) -> int:
        """The sample up to which `data` will not change, however tx goes on."""
        return self.end if self.ended else self.searched - self._sps

    def forget(self, position: int) -> None:
        """Let go of the frames that end before sample `position`."""
        while len(self._stretches) > 1 and self._stretches[1].origin <= position:
            self._stretches.popleft()
        if self._stretches:
            stretch = self._stretches[0]
            row = min((position - stretch.origin) // self._frame_samples, stretch.frames)
            stretch.slots.forget(row * self._fmt.frame_len)
