"""Decodes an aligned signal's bursts hop by hop, and says when the canceller is to adapt.

The kernel's window holds a hop, and two bursts' lengths before it. Its oldest hop is settled:
nothing more will be taken out of it. Its error is what the canceller and the mixer adapt on.
Updates come after counted hops, so the results do not depend on how the input is cut.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ambc import _kernel
from ambc.frame.ambient import CLOCK_RANGE, PREAMBLE_LEN, AmbientFormat, Message, message_in
from ambc.reader.cancel.canceller import AMPLIFIER_SAMPLES, Evidence, Sent
from ambc.reader.cancel.waveform import MARGIN, WaveformCanceller
from ambc.reader.decode.levels import ALARM, Levels
from ambc.reader.settings import ReaderSettings
from ambc.reader.sync.mixer import Mixer, mixer_for

BLOCK = _kernel.CHECKED_BLOCK
LONGEST_DOUBLED = 2**16
"""A hop is two bursts long, which saves work, unless a burst has more samples than this."""
MOTION_SLOTS, MOTION_SAMPLES = 48, (4096, 8192)
"""From one knot of motion to the next: so many slots, within this range of samples. At 1 MS/s the
upper end follows a Doppler shift of 15 Hz."""
MOST_ROUGH_PASSES, ROUGH_STEP = 7, 0.05
"""The warm-up's passes end when one moves the filter by less than this share of the error."""
LOST = 0.15
"""A block that leaves this share of its leak, and far more than usual, does not fit the filter. A
slip of one sample leaves about half. The same holds for a change of the direct paths."""
UNEXPLAINED = 0.9
"""A filter that leaves this share of rx has been fitted to a chance match."""
MOST_UPDATED = 2**14
"""The samples of a hop that an update takes."""
LONGEST_WAIT = 2**19
"""Samples from one update to the next, while those find nothing new."""
CALM, RISE = 0.8, 2.0
"""An update that moves less than the first beyond chance has explained under a tenth of the error,
and is calm. This rise of the noise calls for one."""
MOST_RESTLESS = 4
"""Updates in a row that are not calm, and leave far more than the warm-up did."""


def window_of(fmt: AmbientFormat, sps: int) -> tuple[int, int]:
    """The samples in a hop, and the hops in the window."""
    burst = -(-fmt.burst_len * sps // BLOCK) * BLOCK
    return (2 * burst, 2) if burst <= LONGEST_DOUBLED else (burst, 3)


def warm_up_samples(fmt: AmbientFormat) -> int:
    """With about 200 for each tap, the first filter's error lies 23 dB under the tags."""
    return 2**14 * max(2, fmt.antennas)


@dataclass(frozen=True, eq=False)
class Piece:
    """Aligned samples. Those that are missing are zeros."""

    start: int
    """The first one's place in rx."""
    missing: float
    """The samples that rx is known to lack before that."""
    sent_at: int
    """Its place in tx."""
    rx: np.ndarray
    """Its values last only until more is read or pushed."""
    tx: np.ndarray
    """With `MARGIN` on each side."""
    used: np.ndarray
    count: int
    """The leading samples that belong to the stream."""

    @property
    def times(self) -> np.ndarray:
        """Each sample's place in tx."""
        return self.sent_at + np.arange(len(self.rx))

    def cut(self, count: int) -> "Piece":
        """With the stream ending after `count` samples."""
        return replace(self, used=self.used & (np.arange(len(self.used)) < count), count=count)


@dataclass(frozen=True)
class Burst:
    """One that stood out from chance. Times are in samples, with rx's gaps put back."""

    start: float
    period: float
    power: float
    """At one antenna, at rx's scale."""
    phase_rad: float
    message: Message | None


@dataclass(frozen=True, eq=False)
class Settled:
    """What one hop has brought: the newest bursts, and the oldest samples' residual."""

    bursts: list[Burst]
    start: int
    residual: np.ndarray
    levels: Levels | None = None
    """In one sample, at rx's scale; None where there is no lock."""
    expected: np.ndarray | None = None
    tx: np.ndarray | None = None
    exhausted: bool = False
    """Whether the window's work was cut short."""
    hurried: bool = False
    """Whether that was to keep up with a live radio."""


class BurstTracker:
    """Everything that has been learnt about an aligned signal."""

    def __init__(self, fmt: AmbientFormat, settings: ReaderSettings, first: Piece) -> None:
        """Warm up on the `first` samples, with the tags as noise."""
        self._fmt, self._sps, self._threads = fmt, settings.sps, settings.thread_count
        self.hop, self._hops = window_of(fmt, settings.sps)
        self.mixer = _tuned(first)
        self.canceller = WaveformCanceller(self._mixed(first), first.tx, first.used, self._threads)
        rough, sent = self._receiver(len(first.rx), 1), self.canceller.first
        whole = _whole_blocks(first)
        for _ in range(MOST_ROUGH_PASSES):
            self.canceller.aim()
            rough.set_filter(**self.canceller.filter(motion=math.inf))
            left, moved, leak = self._cancel(rough, first)[:, whole | ~whole.any()]
            found = rough.push(first.used, effort=0) | rough.read(error=True)
            if self._adapt(first, sent, found, afresh=True) < ROUGH_STEP:
                break
        self.canceller.aim()
        self._usual = np.median([left, moved], 1)
        self._first_noise = self._usual_noise = _unexplained(found)
        self.steady = bool(
            np.all(left < ALARM * np.quantile(left, 0.25) + LOST * leak)
            and self._usual[0] < UNEXPLAINED
        )
        """Whether one filter explains all of the first samples."""
        self.levels = self._levels(found)
        self._kernel = self._receiver(self.hop, self._hops)
        self._kernel.set_filter(**self.canceller.filter(_motion(found)))
        self._held: deque[Piece] = deque(maxlen=self._hops + 1)
        self._pushed = 0
        self._wait = self._until_update = self._hops
        self._since_update = self._restless = 0

    def _receiver(self, hop: int, hops: int) -> _kernel.BurstReceiver:
        fmt, step = self._fmt, int(np.clip(MOTION_SLOTS * self._sps, *MOTION_SAMPLES))
        return _kernel.BurstReceiver(
            fmt.antennas,
            self._sps,
            fmt.tag_points,
            fmt.known,
            PREAMBLE_LEN,
            hop,
            hops,
            step,
            CLOCK_RANGE,
            self._threads,
        )

    def _mixed(self, piece: Piece) -> np.ndarray:
        return self.mixer.apply(piece.rx, piece.times) if self.mixer.offset else piece.rx

    def _cancel(self, kernel: _kernel.BurstReceiver, piece: Piece) -> np.ndarray:
        """(3, blocks): what the filter leaves, what other direct paths explain, and its leak."""
        return kernel.cancel(self._mixed(piece), piece.tx, self.canceller.tx_filter)

    @property
    def stale(self) -> bool:
        """Whether updates fail to catch up, so that a new warm-up is due."""
        return self._restless >= MOST_RESTLESS

    def _fits(self, left: np.ndarray, moved: np.ndarray, leak: np.ndarray) -> np.ndarray:
        usual_left, usual_moved = ALARM * self._usual
        tolerated = np.maximum(usual_left, LOST * leak)
        return (left <= tolerated) & (moved <= np.maximum(usual_moved, tolerated))

    def fitting(self, piece: Piece) -> np.ndarray:
        """Pass a hop through the filter. Returns which of its blocks fit that."""
        powers = self._cancel(self._kernel, piece)
        whole, fits = _whole_blocks(piece), self._fits(*powers)
        if (fitted := powers[:2, fits & whole]).size:
            self._usual += (np.sort(fitted)[:, fitted.shape[1] // 2] - self._usual) / 8
        return fits | (~whole & np.isfinite(powers[0]))

    def misfit(self, piece: Piece) -> float:
        """What the filter leaves in a hop's first blocks, as a share of the leak; infinite if that
        is more than the right filter would."""
        powers = self._cancel(self._kernel, piece)
        left, moved, leak = powers[:, : max(1, min(8, piece.count // BLOCK))].mean(1)
        most = min(LOST, ALARM * self._usual[0] / self.canceller.leak_power)
        return left / leak if left < most * leak and self._fits(left, moved, leak) else math.inf

    def decode(self, piece: Piece, effort: float = 1.0) -> Settled:
        """Slide the window on to the hop that `fitting` was last given, as `piece` has it now.

        It may take this share of its iterations.
        """
        found = self._kernel.push(piece.used, effort)
        self._held.append(piece)
        self._pushed += 1
        bursts = [self._burst(*each) for each in found["bursts"]]
        if len(self._held) < self._hops:
            return Settled(bursts, piece.start, piece.rx[:0], self.levels)
        oldest = self._held[-self._hops]
        updates = bool(oldest.used.any()) and self._count(oldest, found)
        found |= self._kernel.read(error=updates)
        if oldest.used.any():
            self.levels = self._levels(found)
        if updates:
            self._update(oldest, found)
        count = oldest.count
        signals = found["residual"][:count], self.levels, found["expected"][:count]
        cut_short = found["exhausted"], found["exhausted"] and effort < 1
        return Settled(bursts, oldest.start, *signals, oldest.tx[MARGIN:][:count], *cut_short)

    def flush(self) -> list[Settled]:
        """Empty the window, since the next hop will not follow the last."""
        if not self._held or not any(piece.count for piece in self._held):
            return []
        last = self._held[-1]
        return [self.decode(last.cut(0)) for _ in range(self._hops)]

    def _burst(
        self, start: float, period: float, power: float, phase: float, content: bytes | None
    ) -> Burst:
        hop, within = divmod(start, self.hop)
        place = max(0, int(hop) - self._pushed + len(self._held))
        if within >= self._held[place].count and place + 1 < len(self._held):  # in a gap
            place, within = place + 1, within - self.hop
        piece = self._held[place]
        message = None if content is None else message_in(content)
        power *= self.canceller.rx_scale**2
        return Burst(piece.start + piece.missing + within, period, power, phase, message)

    def _levels(self, found: dict[str, Any]) -> Levels:
        gain, moving = self.canceller.rx_scale**2, _motion(found)
        powers = self.canceller.leak_power, found["noise_var"], 0.0, found["phase_power"], moving
        others = found["narrowband_power"], found["interference_power"]
        return Levels(*(gain * power for power in (*powers, *others)))

    def _count(self, oldest: Piece, found: dict[str, Any]) -> bool:
        """Returns whether it is time to update. The hop must have passed the present filter."""
        self._until_update, self._since_update = self._until_update - 1, self._since_update + 1
        due = self._until_update <= 0 or _unexplained(found) > RISE * self._usual_noise
        return bool(due and self._since_update >= self._hops and oldest.used.mean() >= 0.5)

    def _update(self, oldest: Piece, found: dict[str, Any]) -> None:
        sent = self.canceller.sent(oldest.tx, oldest.used[:MOST_UPDATED])
        moved = self._adapt(oldest, sent, found, afresh=False)
        self._kernel.set_filter(**self.canceller.filter(_motion(found)))
        failed = moved > CALM and _unexplained(found) > ALARM * self._first_noise
        self._restless = failed * (self._restless + 1)
        longest = max(self._hops, LONGEST_WAIT // self.hop)
        self._wait = self._until_update = (
            min(2 * self._wait, longest) if moved < CALM else self._hops
        )
        self._since_update, self._usual_noise = 0, _unexplained(found)

    def _adapt(self, piece: Piece, sent: Sent, found: dict[str, Any], afresh: bool) -> float:
        """On the first samples, which `sent` covers. Returns as the canceller's `adapt` does."""
        canceller, mixer, used = self.canceller, self.mixer, sent.used
        error, arrived = (
            np.multiply(found[x][: len(used)], 1 / canceller.rx_scale, dtype=complex)
            for x in ("error", "expected")
        )
        error[~used] = arrived[~used] = 0
        if afresh:
            mixer.forget()
        explained = 0.0
        if mixer.offset:
            explained = mixer.separate(
                piece.times[: len(used)], canceller.rx_scale * error, canceller.rx_scale * arrived
            )
        if not afresh:
            blocks = slice(None, None, len(found["motion"]) // 8)
            block_times = piece.times[:: _kernel.MOTION_BLOCK]
            mixer.follow(block_times[blocks], canceller.steady + found["motion"][blocks])
        return explained + canceller.adapt(
            sent, Evidence(error, arrived, AMPLIFIER_SAMPLES), afresh
        )


def _whole_blocks(piece: Piece) -> np.ndarray:
    missing = np.flatnonzero(~piece.used) // BLOCK
    return np.bincount(missing, minlength=len(piece.used) // BLOCK) < 0.05 * BLOCK


def _motion(found: dict[str, Any]) -> float:
    """Its power at one antenna."""
    paths = found["motion"]
    return float(np.vdot(paths, paths).real) / paths[..., 0].size


def _unexplained(found: dict[str, Any]) -> float:
    return float(found["noise_var"] + found["interference_power"])


def _tuned(piece: Piece) -> Mixer:
    """Each stretch of the piece serves as a frame."""
    size = 2 * BLOCK
    rx, tx, times = (
        x[: len(piece.rx) // size * size].reshape(-1, size, *x.shape[1:])
        for x in (piece.rx, piece.tx[MARGIN:], piece.times)
    )
    return mixer_for(rx, tx, times)
