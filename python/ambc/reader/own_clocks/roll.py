"""Keeps count of senders that take part in some frames and not in others."""

from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ambc.estimation.levels import sender_powers
from ambc.frame.format import FrameFormat
from ambc.frame.packets import Packet
from ambc.reader.code import Code
from ambc.reader.detectors import Detection
from ambc.reader.ledger import RECENT, RISE_DB, Account, Ledger, risen, undelivered

STARTS = -1.0, 4.0
"""Slots: the range of a tag's start."""
JITTER = 0.6
"""Slots that the median of a few starts may lie beyond that, at three times a tag's jitter."""
MAX_CLOCK_PPM = 20_500
"""A tag's: 2% in either the rate or the period, and the estimate's error."""
MAX_LU_CLOCK_PPM = 100
SETTLED_FRAMES = 3
"""Of one sender, before its timing is judged."""
QUIET_FRAMES = 500
"""Tags may sleep, so it takes this many frames without any to call for advice."""


class Appearance(NamedTuple):
    """A sender's part in one frame."""

    frame: int
    start_slots: float
    clock_ppm: float
    snr: float
    delivered: bool


def _beyond(sender: int, seen: tuple[Appearance, ...]) -> str:
    start, clock = np.median([(each.start_slots, each.clock_ppm) for each in seen], 0)
    if not sender and abs(clock) > MAX_LU_CLOCK_PPM:
        return (
            f"the LU's clock is {clock:+.0f} ppm off, beyond the range of ±{MAX_LU_CLOCK_PPM}: "
            "check its sample rate and sps"
        )
    if sender and abs(clock) > MAX_CLOCK_PPM:
        return (
            f"tag {sender - 1}'s clock is {abs(clock) / 1e4:.1f}% {'slow' if clock > 0 else 'fast'}"
            ", beyond the range of ±2%: calibrate its oscillator, or check its slot rate"
        )
    if sender and not STARTS[0] - JITTER <= start <= STARTS[1] + JITTER:
        return (
            f"tag {sender - 1} starts at {start:+.1f} slots, beyond the range of {STARTS[0]:.0f} "
            f"to +{STARTS[1]:.0f}: check its envelope detector and its delay after the gap"
        )
    return ""


@dataclass(frozen=True, eq=False)
class Roll(Account):
    """The account of a beacon format. A sender that is absent calls for no advice."""

    seen: tuple[tuple[Appearance, ...], ...] = ()
    """The last few appearances of the LU, and of each tag."""

    def _current(self, sender: int) -> tuple[Appearance, ...]:
        seen, longest = self.seen[sender], QUIET_FRAMES if sender else RECENT
        return seen if seen and self.counts["frame"] - seen[-1].frame < longest else ()

    @property
    def delivering(self) -> bool:
        heard = {tag for tag, seen in enumerate(self.seen[1:]) if self._current(1 + tag)}
        return bool(heard) and self.arriving >= heard

    def advice(self, rise_db: float = 0.0) -> str:
        if self.fault or self.health is None:
            return self.fault
        current = [self._current(sender) for sender in range(len(self.seen))]
        judged = [each for each in enumerate(current) if len(each[1]) >= SETTLED_FRAMES]
        beyond = "; also, ".join(filter(None, (_beyond(*each) for each in judged)))
        if warning := self.health.dead_antenna or beyond:
            return warning
        if rise_db > RISE_DB and not self.delivering:
            return risen(rise_db, "has another format or slot rate")
        if not any(current[1:]):
            return "no tag is heard: bring one nearer, raise the TX gain, or check the tags' format"
        for tag, seen in enumerate(current[1:]):
            failing = len(seen) >= SETTLED_FRAMES and tag not in self.reliable
            if failing and (weak := self.health.too_weak(tag, self._snr_db(1 + tag))):
                return weak
        for tag, frame in self.stopped.items():
            if current[1 + tag]:
                return (
                    f"no packet has come from tag {tag} since frame {frame}, at an SNR of "
                    f"{self._snr_db(1 + tag):.0f} dB: it may be too weak, or sending none"
                )
        for tag, count in enumerate(self.counts.get("packets", ())):
            if not count and len(current[1 + tag]) == RECENT:
                return undelivered(tag, self._snr_db(1 + tag))
        return ""

    def _snr_db(self, sender: int) -> float:
        seen = self._current(sender)
        return float(10 * np.log10(np.mean([each.snr for each in seen]))) if seen else np.nan

    def fields(self, lost_frames: int, live: bool = True) -> dict[str, Any]:
        fields, senders = super().fields(lost_frames, live), range(len(self.seen))
        figures = np.full((len(self.seen), 3), np.nan)
        for sender in senders if live and not self.fault else ():
            if seen := self._current(sender):
                figures[sender] = seen[-1].start_slots, seen[-1].clock_ppm, self._snr_db(sender)
        if "packets" in fields:
            fields["delivery_rate"] = fields["packets"] / np.maximum(
                1, fields["tag_frames"] + lost_frames
            )
        for name, values in zip(("start_slots", "clock_ppm", "snr_db"), figures.T, strict=True):
            fields[f"lu_{name}"] = None if np.isnan(values[0]) else float(values[0])
            fields[f"tag_{name}"] = values[1:]
        return fields


class BeaconLedger(Ledger):
    """Judges each sender by the frames in which it took part."""

    def __init__(self, fmt: FrameFormat, code: Code | None) -> None:
        super().__init__(fmt, code)
        self._seen: list[deque[Appearance]] = [deque(maxlen=RECENT) for _ in range(1 + fmt.tags)]
        self._counts["tag_frames"] = np.zeros(fmt.tags)
        self.account = Roll(**vars(self.account), seen=((),) * len(self._seen))

    def _note(self, detection: Detection, packets: list[Packet]) -> None:
        timing, numbers = detection.timing, detection.frames.numbers.tolist()
        assert timing is not None
        snr = sender_powers(detection.result)[0] / detection.result.noise_var[:, None]
        figures = np.stack([timing.start_slots, timing.clock_ppm, snr], -1)
        self._counts["tag_frames"] = self._counts["tag_frames"] + timing.present[:, 1:].sum(0)
        delivered = {(packet.frame, 1 + packet.tag) for packet in packets}
        for sender, present in enumerate(timing.present.T):
            for row in np.flatnonzero(present)[-RECENT:].tolist():
                start, clock, ratio = figures[row, sender].tolist()
                arrived = (numbers[row], sender) in delivered
                self._seen[sender].append(Appearance(numbers[row], start, clock, ratio, arrived))

    def _account(self, frame: int) -> Account:
        seen = tuple(map(tuple, self._seen))
        delivered = [sum(each.delivered for each in own) for own in seen[1:]]
        arriving = frozenset(tag for tag, count in enumerate(delivered) if count)
        reliable = frozenset(tag for tag in arriving if 2 * delivered[tag] > len(seen[1 + tag]))
        last = {tag: frames[-1] for tag, frames in enumerate(self._packet_frames) if frames}
        stopped = {tag: frame for tag, frame in last.items() if tag not in arriving}
        packets = stopped, arriving, reliable
        return Roll(self._counts, self._health, self._fault(), False, {}, *packets, seen)
