"""Keeps count of what was decoded, and says what is wrong."""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from ambc.estimation.levels import sender_powers
from ambc.estimation.result import Fault
from ambc.frame.format import FrameFormat
from ambc.frame.packets import Packet
from ambc.reader import health
from ambc.reader.batch import Batch, batch_of
from ambc.reader.code import Code
from ambc.reader.detectors import Detection
from ambc.reader.health import Health

RECENT = 7
"""Frames that levels and advice cover. Few, so that a change shows within ten."""
RISE_DB = 6.0
"""A rise of what is left that halves the tags' amplitude over it."""
REGULAR = 4
"""A tag's packets have stopped after this many times the spacing of its last few."""
FORMAT_CHECK_FRAMES = 256
"""Good frames from one search for a further tag to the next."""


def risen(rise_db: float, astray: str) -> str:
    """The advice for noise that has risen. `astray` is what may be wrong with a sender."""
    return (
        f"what is left after cancelling has risen by {rise_db:.0f} dB: look for another "
        f"transmitter, for movement, or for an LU or a tag that {astray}"
    )


def undelivered(tag: int, snr_db: float) -> str:
    """The advice for a tag that is heard well, but from which no packet has ever come."""
    return (
        f"tag {tag} is heard at an SNR of {snr_db:.0f} dB, but none of its packets has arrived: "
        "check that it sends packets, with the reader's block_len, data_len and tag_modulation"
    )


@dataclass(frozen=True, eq=False)
class Account:
    """The ledger at one moment. It never changes, so any thread may read it."""

    counts: dict[str, Any]
    health: Health | None
    fault: str
    """What is wrong with the latest frames, if they are bad or many are lost."""
    more_tags: bool
    unheard: dict[int, int]
    """{tag: the last frame in which it stood out}, for those that have not for a while."""
    stopped: dict[int, int]
    """{tag: the frame of its last packet}, for those whose regular packets have stopped."""
    arriving: frozenset[int]
    """The tags that have a packet in the latest frames."""
    reliable: frozenset[int] = frozenset()
    """Those that have one in most of them."""

    @property
    def delivering(self) -> bool:
        """Whether packets arrive from every tag that is heard, and none's have stopped."""
        heard = np.flatnonzero(np.isfinite(self.health.snr_db[1:])).tolist() if self.health else []
        return bool(self.arriving) and self.arriving >= set(heard) and not self.stopped

    def advice(self, rise_db: float = 0.0) -> str:
        """The likeliest cause of what is wrong, with its remedy. `rise_db` is the noise's."""
        if self.fault or self.health is None:
            return self.fault
        if self.more_tags:
            return "rx holds more tags than the format has: raise tags"
        if self.health.dead_antenna:
            return self.health.dead_antenna
        if crowded := self.health.crowded(self.arriving):
            return crowded
        if not self.delivering and self.health.misfit:
            return self.health.misfit
        if rise_db > RISE_DB and not self.delivering:
            return risen(rise_db, "has lost the AP's timing")
        snr_db = self.health.snr_db[1:]
        for tag, frame in self.unheard.items():
            if np.isnan(snr_db[tag]):
                return f"tag {tag} is absent since frame {frame}: check its power and its timing"
        if np.isnan(snr_db).all() and not self.delivering:
            return "no tag is heard: bring one nearer, raise the TX gain, or check the tags' timing"
        if weak := self.health.weak_tag(self.reliable):
            return weak
        for tag, frame in self.stopped.items():
            return (
                f"no packet has come from tag {tag} since frame {frame}, at an SNR of "
                f"{snr_db[tag]:.0f} dB: it may be too weak, off the AP's timing, or sending none"
            )
        # Beside a tag that delivers, a wired one has the same format, and sends plain symbols.
        packets = self.counts.get("packets")
        if packets is not None and not packets.any() and self.counts["frames"] >= RECENT:
            return undelivered(tag := int(np.nanargmax(snr_db)), snr_db[tag])
        return ""

    def fields(self, lost_frames: int, live: bool = True) -> dict[str, Any]:
        """The status, but for its advice. Unless `live`, the last levels are out of date."""
        fields: dict[str, Any] = self.counts | {"lost_frames": lost_frames, "lu_snr_db": None}
        if "packets" in fields:
            fields["packets"] = fields["packets"].copy()
            fields["delivery_rate"] = fields["packets"] / max(1, fields["frames"] + lost_frames)
        for name, value in self.health.levels.items() if self.health else ():
            stale = np.full_like(value, np.nan) if isinstance(value, np.ndarray) else None
            fields[name] = value if live and not self.fault else stale
        return fields


class Ledger:
    """Takes detections in order. Its account does not depend on how they are grouped."""

    def __init__(self, fmt: FrameFormat, code: Code | None) -> None:
        self._code = code
        self._counts: dict[str, Any] = {"frame": None, "frames": 0, "bad_frames": 0, "problem": ""}
        if code is not None:
            self._counts["packets"] = np.zeros(fmt.tags)
        self._recent: deque[tuple[Detection, int]] = deque(maxlen=RECENT)
        self._health: Health | None = None
        self._latest: deque[tuple[int, int]] = deque(maxlen=RECENT)
        self._last_heard = [-1] * fmt.tags
        self._packet_frames: list[deque[int]] = [deque(maxlen=4) for _ in range(fmt.tags)]
        self._more_tags = False
        self.account = Account(self._counts, None, "", False, {}, {}, frozenset())

    def add(self, detection: Detection) -> Batch:
        """Pass some frames through the code, and count them and their packets."""
        first, faults = detection.frames.first_frame, detection.result.fault.tolist()
        before, last = self._counts, first + len(faults) - 1
        powers = sender_powers(detection.result)
        packets = self._code.packets(detection, powers) if self._code else []
        good = [row for row, fault in enumerate(faults) if not fault]
        self._counts = counts = before | {
            "frame": last,
            "frames": before["frames"] + len(faults),
            "bad_frames": before["bad_frames"] + len(faults) - len(good),
            "method": detection.method,
        }
        if len(good) < len(faults):
            row = max(row for row, fault in enumerate(faults) if fault)
            counts["problem"] = f"frame {first + row}: {Fault(faults[row])!s}"
        if packets:
            arrived = [0] * len(self._packet_frames)
            for packet in packets:
                self._packet_frames[packet.tag].append(packet.frame)
                arrived[packet.tag] += 1
            counts["packets"] = before["packets"] + arrived
        self._latest.extend(enumerate(faults, first))
        if good:
            self._hear(first, *powers)
            self._add_good(detection, good, before["frames"] - before["bad_frames"])
        self._note(detection, packets)
        self.account = self._account(last)
        return batch_of(detection, packets)

    def _note(self, detection: Detection, packets: list[Packet]) -> None:
        """For what else a format keeps count of."""

    def _hear(self, first_frame: int, power: np.ndarray, deviation: np.ndarray) -> None:
        """A bad frame's powers are zeros, so nobody is heard in it."""
        heard = power > 2 * health.SIGMAS * deviation
        for tag, backwards in enumerate(heard[::-1, 1:].T.tolist()):
            if True in backwards:
                self._last_heard[tag] = first_frame + len(backwards) - 1 - backwards.index(True)

    def _add_good(self, detection: Detection, rows: list[int], earlier: int) -> None:
        for row in rows[-earlier % FORMAT_CHECK_FRAMES :: FORMAT_CHECK_FRAMES][-1:]:
            self._more_tags = health.hears_more_tags(detection[row : row + 1])
        self._recent.extend((detection, row) for row in rows[-RECENT:])
        self._health = Health(tuple(self._recent))

    def _fault(self) -> str:
        faults = [fault for _, fault in self._latest if fault]
        if self._latest[-1][1] or len(faults) > RECENT // 2:
            return str(Fault(faults[-1]))
        if sum(later[0] > earlier[0] + 1 for earlier, later in pairwise(self._latest)) > 1:
            return "frames keep being lost: look for dropped samples, NaNs or another transmitter"
        return ""

    def _account(self, frame: int) -> Account:
        # Frames that were lost say nothing about a tag, so its silence is counted in those decoded.
        since = self._latest[0][0] if len(self._latest) == RECENT else -1
        unheard = {tag: at for tag, at in enumerate(self._last_heard) if 0 <= at < since}
        stopped, arriving = {}, set()
        for tag, frames in enumerate(self._packet_frames):
            if frames and frames[-1] >= since:
                arriving.add(tag)
            elif len(frames) > 1:
                spacing = median(later - earlier for earlier, later in pairwise(frames))
                if frame - frames[-1] > REGULAR * spacing:
                    stopped[tag] = frames[-1]
        reliable = frozenset(
            tag
            for tag in arriving
            if 2 * sum(at >= since for at in self._packet_frames[tag]) > len(self._latest)
        )
        found = self._fault(), self._more_tags, unheard, stopped, frozenset(arriving), reliable
        return Account(self._counts, self._health, *found)
