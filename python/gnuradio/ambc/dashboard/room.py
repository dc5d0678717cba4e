"""What the dashboard knows of a room of ambient tags, from its packets and status. No Qt here."""

import threading
from collections import Counter, OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

from ambc import Packet
from ambc.reader.status.room.roster import Roster, TagRecord
from gnuradio.ambc.dashboard.readings import StatusReadings, age_text, shown_payload

HISTORY_S = 120
_FALSE_ALARMS = 1e-3
"""The share of the silences of a tag that sends at wholly random times, which count as overdue."""
_LEAST_OVERDUE_S = 2.0
_REAL_TIME = 0.8
"""A slower signal is said to be so, since rates and ages go by the host's clock."""


class Tag(NamedTuple):
    """A row of the table. Its times are those at which packets reached the dashboard."""

    id: int
    first_s: float
    last_s: float
    record: TagRecord
    payload: bytes

    @property
    def delivery(self) -> float:
        """By the gaps in its sequence numbers."""
        return self.record.packets / (self.record.packets + self.record.lost)

    def is_overdue(self, now_s: float) -> bool:
        """Whether it has been silent for far longer than is usual for it.

        After n random intervals that took T, the next lasts over kT with a chance of (1 + k)^-n.
        """
        if not (intervals := self.record.packets + self.record.lost - 1):
            return False
        longest_s = (self.last_s - self.first_s) * (_FALSE_ALARMS ** (-1 / intervals) - 1)
        return now_s - self.last_s > max(_LEAST_OVERDUE_S, longest_s)


class Column(NamedTuple):
    """`text` takes a tag and the time now."""

    heading: str
    key: Callable[[Tag], Any]
    text: Callable[[Tag, float], str]


COLUMNS = (
    Column("ID", lambda t: t.id, lambda t, _: f"{t.id:#010x}"),
    Column("Last heard", lambda t: -t.last_s, lambda t, now: f"{age_text(now - t.last_s)} ago"),
    Column("RSSI dB", lambda t: t.record.rssi_db, lambda t, _: f"{t.record.rssi_db:.1f}"),
    Column("SNR dB", lambda t: t.record.snr_db, lambda t, _: f"{t.record.snr_db:.1f}"),
    Column("Packets", lambda t: t.record.packets, lambda t, _: f"{t.record.packets:,}"),
    Column("Delivered", lambda t: t.delivery, lambda t, _: f"{t.delivery:.1%}"),
    Column("Latest payload", lambda t: t.payload, lambda t, _: shown_payload(t.payload)),
)


class Tags:
    """Every tag that was heard, as far as a `Roster` keeps them. Any thread may use it."""

    def __init__(self) -> None:
        self._roster, self._lock = Roster(), threading.Lock()
        self._tags: OrderedDict[int, Tag] = OrderedDict()
        self._counts: Counter[int] = Counter()  # of packets, by the second

    def restart(self) -> None:
        """Packets' `time_s` counts from 0 again."""
        self._roster.restart()

    def add(self, now_s: float, packet: Packet) -> None:
        """Take in a packet."""
        with self._lock:
            record = self._roster.add(packet, now_s if packet.time_s is None else packet.time_s)
            before = self._tags.pop(packet.tag, None)
            # One that was decoded late counts, but is not the latest.
            latest = packet.payload
            if before and record.sequence != packet.sequence:
                latest = before.payload
            first_s = before.first_s if before else now_s
            self._tags[packet.tag] = Tag(packet.tag, first_s, now_s, record, latest)
            if len(self._tags) > len(self._roster):
                self._tags.popitem(last=False)
            self._counts[int(now_s)] += 1
            if len(self._counts) > 2 * HISTORY_S:
                del self._counts[min(self._counts)]

    def sorted(self, column: int, descending: bool) -> list[Tag]:
        """Equals stand by their IDs, so that they keep their places."""
        with self._lock:
            tags = list(self._tags.values())
        tags.sort(key=COLUMNS[0].key)
        tags.sort(key=COLUMNS[column].key, reverse=descending)
        return tags

    def rates(self, now_s: float) -> list[int]:
        """The packets in each of the last `HISTORY_S` whole seconds."""
        with self._lock:
            return [self._counts[second] for second in range(int(now_s) - HISTORY_S, int(now_s))]


class RoomReadings(StatusReadings):
    """The lines above the table."""

    def __init__(self, sample_rate_hz: float) -> None:
        super().__init__()
        self._rate_hz = sample_rate_hz

    def _progress(self) -> list[str]:
        status, window = self.status, self._statuses
        parts = [f"{status['packets']:,} packets from {status['tags_heard']:,} tags"]
        if status["packets"]:
            parts.append(f"{status['delivery_rate']:.1%} delivered so far")
        if self.live:
            parts.append(f"{status['bursts_on_air']:.1f} bursts on the air at once")
        if self.live and window.span_s > 1:
            pace = window.growth("samples", "dropped_samples") / self._rate_hz / window.span_s
            parts += [f"the signal runs at {pace:.0%} of real time"] * (pace < _REAL_TIME)
        return parts
