"""The canceller and the receiver, as each improves the other.

The receiver decodes what the canceller leaves. With the decoded senders taken out, the remaining
error is tens of decibels cleaner than rx, so the canceller adapts on that. A warm-up goes back and
forth over the first frames until neither gains.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ambc import _kernel
from ambc.estimation.result import split_llr
from ambc.estimation.scene import STEP_TO_GO, SceneFit, window_format
from ambc.reader.cancel.frames import Sizes
from ambc.reader.cancel.windows import Residuals, WindowCanceller
from ambc.reader.decode.levels import FLOOR, STRIDE, Levels, Motion
from ambc.reader.decode.second_look import has_weak_bits
from ambc.reader.frames import Aligned, joined
from ambc.reader.settings import ReaderSettings
from ambc.reader.sync.window import Window

MOST_ROUGH_PASSES = 6
"""Of a warm-up, before anything is decoded. Motion and distortion can be far stronger than the
senders, and the receiver would take them for senders, which hides them from every update."""
ROUGH_STEP = 0.1
"""Those end when an update moves the filter by less than this share of the error."""
MOST_PASSES = 20
SETTLED = 0.95
"""A warm-up ends when a pass leaves more than this share of what the pass before left."""
SETTLED_STEP, SURE_STEP, STILL_STEP = 0.02, 0.05, 0.1
"""Or when its update moves the filter by less than this share of the error: the first while
decisions are weak, the second once they are sure, and the third on a linear radio in a still room,
where the next pass would move it by a tenth of that or less."""
CHECKED_STEP = 0.8
"""On a linear radio in a still room, after a step below this on sure decisions, a few frames can
show that it is over."""
WARM_UP_ITERATIONS, WARM_UP_TOLERANCE = 3, 0.1
"""The receiver's, in each pass. The passes go on where these stop."""
MOST_ORDERS = 8
"""Polynomials of motion: they follow a path through about one cycle in a frame."""
SLOTS_FOR_AN_ORDER = 1000
"""At first, a frame gets a further polynomial for each so many slots."""

Edges = Callable[[], np.ndarray]
"""Gives what the aligner leaves out of some frames' slots, for the level of the distortion."""


@dataclass(frozen=True, eq=False)
class Observed:
    """Some frames, and all that the receiver made of them."""

    frames: Aligned
    fit: SceneFit
    residuals: Residuals

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, rows: slice) -> "Observed":
        return Observed(self.frames[rows], self.fit[rows], self.residuals[rows])

    @staticmethod
    def joined(parts: "list[Observed]") -> "Observed":
        """The frames of all `parts`."""
        fits, residuals = [each.fit for each in parts], [each.residuals for each in parts]
        frames = joined([each.frames for each in parts])
        return Observed(frames, SceneFit.joined(fits), Residuals.joined(residuals))


class AdaptiveReceiver:
    """Holds the canceller, the kernel's receiver and the levels, whatever the user's method."""

    last: Observed
    """What the last update adapted on."""
    levels: Levels
    usual: float
    """What the receiver left then, at rx's scale, of a frame or of its training."""

    def __init__(self, window: Window, settings: ReaderSettings, frames: Aligned) -> None:
        """Fit the canceller to `frames`, with everyone else as noise."""
        fmt, self._window, self._first = window.fmt, window, frames
        self._settings = replace(
            settings, iterations=WARM_UP_ITERATIONS, tolerance=WARM_UP_TOLERANCE, noise_var=None
        )
        self.canceller = WindowCanceller(window, frames, settings.thread_count)
        self.kernel = _kernel.StreamReceiver(
            window_format(fmt, settings.packets, window.sps, window.slots, window.origin)
        )
        self.kernel.set_filter(**self.canceller.filter)
        self.usual_noise = 0.0
        """What the receiver leaves, in its own units; 0 until that is known."""
        self._orders = min(MOST_ORDERS, 2 + fmt.frame_len // SLOTS_FOR_AN_ORDER)
        self._motion, self._unmeasured = Motion(), 0  # frames that its power does not hold yet
        self._motion_power: float | None = None

    def run(
        self,
        frames: Aligned,
        settings: ReaderSettings,
        read_from: int = 0,
        stop_above: float = math.inf,
        decode: bool = True,
    ) -> Residuals:
        """Decode leading windows into `kernel`, up to one that leaves more than `stop_above`.

        Returns the residuals of those from `read_from` on.
        """
        count, residuals = self.kernel.run(
            frames.first_frame,
            frames.samples,
            frames.sent,
            iterations=settings.iterations,
            tolerance=STEP_TO_GO * settings.tolerance,
            threads=settings.thread_count,
            decode=decode,
            track=settings.tracks,
            far_carriers=not self.canceller.leaves_tones,
            motion_orders=self._orders,
            usual_noise=self.usual_noise,
            assumed_noise=settings.noise_var or 0.0,
            stop_above=stop_above,
            read_from=read_from,
        )
        return Residuals(**residuals)[: max(0, count - read_from)]

    def observe(self, frames: Aligned, decode: bool = True) -> Observed:
        """Decode frames for an update alone."""
        self.kernel.release(self.kernel.held)
        residuals = self.run(frames, self._settings, decode=decode)
        fit = SceneFit.of(self.kernel.read())
        self.kernel.release(len(fit))
        self.watch(fit)
        return Observed(frames[: len(fit)], fit, residuals)

    def warm_up(self, edges: Edges | None, narrower: Aligned | None = None) -> None:
        """Decode the first frames and adapt with the decided signals out, while that gains.

        It may be called again with `narrower`: the same frames, from fewer of their samples.
        """
        if narrower is None:
            for _ in range(MOST_ROUGH_PASSES):
                if self._pass(self._first, decode=False) < ROUGH_STEP:
                    break
        else:
            self.canceller.absorb(narrower.samples - self._first.samples)
            self.kernel.set_filter(**self.canceller.filter)
            self._first = narrower
        left, nearly, self.usual_noise = math.inf, narrower is not None, 0.0
        for _ in range(MOST_PASSES):
            if nearly and not self.levels.impaired and self._check():
                break
            step = self._pass(self._first)
            before, left = left, self.levels.noise
            least = STILL_STEP if self.still else SETTLED_STEP if self.has_weak_bits else SURE_STEP
            if step < least or left > SETTLED * before:
                break
            nearly = step < CHECKED_STEP and not self.has_weak_bits
        if edges is not None and self.levels.distortion:
            self.canceller.weigh_edges(edges())
            self.levels = replace(self.levels, distortion=self.canceller.distortion_power)

    def _pass(self, frames: Aligned, decode: bool = True, afresh: bool = True) -> float:
        self._motion = Motion()
        return self.update(self.observe(frames, decode), afresh)

    def _check(self) -> bool:
        """Whether a few of the first frames bring nothing new, and no impairment."""
        frames, few = self._first, Sizes.of(self._window).update
        if len(frames) < 2 * few or self._window.fmt.beacon:  # its senders need consecutive frames
            return False
        return not self._pass(frames[:: -(-len(frames) // few)], afresh=False) and self.still

    def update(self, observed: Observed, afresh: bool = False) -> float:
        """Adapt on these frames. Returns how far the canceller has moved, as its `adapt` does."""
        canceller, fit = self.canceller, observed.fit
        change = self._motion.take_mean() / canceller.rx_scale
        moves = (
            self._motion.power(
                canceller.steady, np.median(fit.noise_var) / self._window.fmt.frame_len
            )
            > 0
        )
        moved = canceller.update(observed.frames, observed.residuals, change, moves, afresh)
        self.kernel.set_filter(**canceller.filter)
        self.last, self.usual_noise = observed, float(np.median(fit.noise_var))
        needed = int(np.sort(fit.motion_order)[3 * (len(fit) - 1) // 4])
        self._orders = min(MOST_ORDERS, needed + 1)
        gain, leak = float(fit.rx_gain[-1]), canceller.leak_power
        noise, phase_noise = (
            gain * self.usual_noise + FLOOR * leak,
            gain * np.median(fit.phase_power),
        )
        self.levels = Levels(leak, noise, canceller.distortion_power, float(phase_noise))
        self.usual = max(noise, float(np.median(fit.rx_gain * fit.training_noise_var)))
        self._motion_power, self._unmeasured = None, 0
        self.levels = replace(self.levels, motion=self.motion_power())
        return moved

    @property
    def still(self) -> bool:
        """Whether the last update found linear radios in a still room."""
        moving = np.count_nonzero(self.last.fit.motion_order)
        return not self.levels.impaired and 2 * moving < len(self.last)

    @property
    def has_weak_bits(self) -> bool:
        """Whether a tag that it heard left many weak bits, and no packet to settle them."""
        fit = self.last.fit
        return bool(
            (has_weak_bits(split_llr(self._window.fmt, fit.llr)[1]) & fit.heard[:, 1:]).any()
        )

    def watch(self, fit: SceneFit) -> None:
        """Take in the motion of frames that the receiver has decoded."""
        self._motion.add(fit.paths[:, :, 0, 1:] * fit.tx_scale[:, None, None])
        if self._unmeasured + len(fit) >= STRIDE:
            self._motion_power = None
        self._unmeasured = (self._unmeasured + len(fit)) % STRIDE

    def motion_power(self) -> float:
        """That of the moving paths at one antenna, over the frames that were watched."""
        if self._motion_power is None:
            error_var = (self.levels.noise + self.levels.phase_noise) / self._window.fmt.frame_len
            power = self._motion.power(self.canceller.steady, error_var, self._unmeasured)
            self._motion_power = float(self.last.fit.rx_gain[-1]) * power
        return self._motion_power
