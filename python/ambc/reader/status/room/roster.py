"""What is known of each ambient tag, in bounded memory."""

import threading
from collections import OrderedDict, deque
from itertools import islice
from typing import NamedTuple

from ambc.frame.ambient import MAX_SEQUENCE
from ambc.frame.packets import Packet

MOST_TAGS = 2**17
"""Beyond these, the one that has been silent longest is forgotten."""
SEQUENCES = MAX_SEQUENCE + 1
MOST_MISSED = 4096
"""A sequence number that jumps further is that of a tag which has restarted."""
MOST_MISSED_AT_WRAP = 16
"""The same where it passes 0, as it also does when a tag restarts late in its count."""
RECENT_SLEEPS = 200
CLASH, CLASHES = 4, 10
"""A number that repeats or goes back adds the first to a tag's count, and one that goes on takes 1
off. At the second, two tags share the ID: one restart does not get there."""


class TagRecord(NamedTuple):
    """One tag, as of its latest packet."""

    last_sample: float
    """Where in rx that began. After a restart the count goes on."""
    last_heard_s: float | None
    rssi_db: float
    snr_db: float
    clock_ppm: float
    sequence: int
    packets: int
    lost: int
    """By the gaps in its sequence numbers."""
    clashes: int


class Roster:
    """Any thread may read it."""

    def __init__(self) -> None:
        self._tags: OrderedDict[int, TagRecord] = OrderedDict()
        self._lock = threading.Lock()
        self.lost = 0
        """Over all tags, forgotten ones too."""
        self.sleeps: deque[float] = deque(maxlen=RECENT_SLEEPS)
        """The last times between two packets of one tag. Only `add`'s thread may read them."""
        self._origin = self._latest = 0.0  # samples

    def __len__(self) -> int:
        return len(self._tags)

    def restart(self) -> None:
        """rx counts from 0 again, but what comes now is later than all before."""
        self._origin = self._latest

    def add(self, packet: Packet, start: float) -> TagRecord:
        """Take in a packet that began at this sample."""
        assert packet.sequence is not None
        assert packet.clock_ppm is not None
        start += self._origin
        self._latest = max(self._latest, start)
        heard = start, packet.time_s, packet.rssi_db, packet.snr_db, packet.clock_ppm
        record = TagRecord(*heard, packet.sequence, 1, 0, 0)
        if (before := self._tags.get(packet.tag)) is not None:
            record = _following(before, record)
            self.sleeps.append(abs(start - before.last_sample))
            self.lost += record.lost - before.lost
        with self._lock:
            self._tags[packet.tag] = record
            self._tags.move_to_end(packet.tag)
            if len(self._tags) > MOST_TAGS:
                self._tags.popitem(last=False)
        return record

    def latest(self, count: int | None = None) -> dict[int, TagRecord]:
        """By ID, the last heard first."""
        with self._lock:
            return dict(islice(reversed(self._tags.items()), count))


def _following(before: TagRecord, new: TagRecord) -> TagRecord:
    packets = before.packets + 1
    if new.last_sample < before.last_sample:  # it was decoded late, and has been counted as lost
        return before._replace(packets=packets, lost=max(0, before.lost - 1))
    step = (new.sequence - before.sequence) % SEQUENCES
    most = MOST_MISSED
    if new.sequence < before.sequence:
        most = MOST_MISSED_AT_WRAP if new.sequence else 1
    if 0 < step <= most:
        clashes = max(0, before.clashes - 1)
        missed = (step - 1) * (before.clashes < CLASH)
        return new._replace(packets=packets, lost=before.lost + missed, clashes=clashes)
    clashes = min(2 * CLASHES, before.clashes + CLASH * bool(new.sequence))
    return new._replace(packets=packets, lost=before.lost, clashes=clashes)
