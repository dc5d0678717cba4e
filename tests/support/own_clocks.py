"""Runs of senders on their own clocks through either emulator and the reader, and their scores."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

import ambc
from support.room import Room, radiate, tag_starts

WARM_UP = 30
STEP = 50


class Air:
    """One channel of the library's emulator. Its tags send packets, unless `packets` is off."""

    def __init__(self, seed, real_radios=False, packets=True, **settings):
        self.fmt, scenario, self.radio = ambc.field_scenario(real_radios, beacon=True, **settings)
        self._begin(seed, self.radio.sps, packets)
        self.channel = ambc.draw_channel(self.fmt, scenario, self._rng)
        self.emulator = ambc.RadioEmulator(
            self.channel, self.radio, np.random.default_rng([seed, 1])
        )

    def _begin(self, seed, sps, packets):
        self._rng, self.sps, self.packets = np.random.default_rng(seed), sps, packets
        self.lu, self.tags, self.payloads = [], [], []

    def _frames(self, frames):
        fmt, data = self.fmt, ambc.random_data(self.fmt, self._rng, frames)
        if self.packets:
            codec = ambc.PacketCodec(fmt)
            size = codec.capacity
            payloads = [[self._rng.bytes(size) for _ in range(fmt.tags)] for _ in range(frames)]
            coded = [codec.encode([row[tag] for row in payloads], tag) for tag in range(fmt.tags)]
            data = replace(data, tags=np.stack(coded, -1))
            self.payloads += payloads
        self.lu.extend(data.lu)
        self.tags.extend(data.tags)
        return ambc.with_training(fmt, data)

    def _held(self, sent):
        return np.repeat(sent.ap.reshape(-1, self.fmt.antennas).astype(np.complex64), self.sps, 0)

    def send(self, frames, last=False):
        """rx and tx for some more frames."""
        sent, nothing = self._frames(frames), np.empty((0, self.fmt.antennas), np.complex64)
        runs = self.emulator.push(sent) + (self.emulator.finish() if last else [])
        return np.concatenate([nothing, *(run for _, run in runs)]), self._held(sent)

    def truth(self, frames):
        """Who sent in the first `frames` frames, and when."""
        return self.emulator.timing(range(frames))

    def reader(self, **settings):
        settings = {"packets": self.packets, "threads": 1} | settings
        return ambc.Reader(self.fmt, "structured", sps=self.sps, **settings)

    def read(self, frames, reader):
        """Yields the batches of a whole run."""
        for first in range(0, frames, STEP):
            yield from reader.push(*self.send(min(STEP, frames - first), first + STEP >= frames))
        yield from reader.finish()


class RoomAir(Air):
    """The same through the second emulator, which takes a whole run at once.

    An on/off tag's `rest` is what it reflects while it does not send, from 0 to 1.
    """

    def __init__(
        self, seed, real_radios=False, packets=True, tag_awake=1.0, rest=None, room=None, **fields
    ):
        rng, room = np.random.default_rng([seed, 2]), {"tag_distance_m": 2.5} | (room or {})
        self.fmt = ambc.FrameFormat(**{"antennas": 2, "training": "random"} | fields, beacon=True)
        drawn = {
            "tag_clocks": tuple(rng.uniform(-0.02, 0.02, self.fmt.tags)),
            "lu_clock": rng.uniform(-5e-6, 5e-6),
            "lu_offset": rng.uniform(-0.037, 0.037),
            "lu_delay_samples": rng.uniform(1, self.fmt.frame_len - 1) * room.get("sps", 8),
        }
        self.room = Room(**drawn | room) if real_radios else Room(**drawn | room).only()
        self._begin(seed, self.room.sps, packets)
        self._tag_awake, self._rest = tag_awake, rest

    def send(self, frames, last=True):
        sent = self._frames(frames)
        self._awake = self._rng.random((frames, self.fmt.tags)) < self._tag_awake
        states = sent.tags * self._awake[:, None]
        if self._rest is not None:
            states = np.where(states == 0, self._rest, (1 + states) / 2) - self._rest
        return radiate(self.room, replace(sent, tags=states), self._rng)[0], self._held(sent)

    def truth(self, frames):
        lu = np.arange(frames) * self.fmt.frame_len * self.room.lu_clock
        starts = lu + self.room.lu_delay_samples / self.sps, tag_starts(frames, self.fmt.tags)
        clocks = 1e6 * np.tile([self.room.lu_clock, *self.room.tag_clocks], (frames, 1))
        return SimpleNamespace(
            present=np.column_stack([np.ones(frames, bool), self._awake]),
            start_slots=np.column_stack(starts),
            clock_ppm=clocks,
            lu_frame=np.arange(frames),
        )

    def read(self, frames, reader):
        return reader.push(*self.send(frames)) + reader.finish()


@dataclass
class Score:
    """Counts from frame `first` on. The last frame's LU is left out, since the run cuts it off."""

    sent: int = 0
    arrived: int = 0
    wrong: int = 0
    lu_symbols: int = 0
    lu_errors: int = 0
    tag_symbols: int = 0
    tag_errors: int = 0
    false_presence: int = 0

    @classmethod
    def of(cls, air, batches, frames, first=WARM_UP):
        score, decoded, truth = cls(), set(), None
        for batch in batches:
            truth = truth or air.truth(frames)
            for row, frame in enumerate(batch.frame.tolist()):
                if frame >= first:
                    decoded.add(frame)
                    score._add(air, batch, truth, row, frame < frames - 2)
            for packet in batch.packets:
                right = packet.payload == air.payloads[packet.frame][packet.tag]
                score.arrived += right and packet.frame >= first
                score.wrong += not right
        present = air.truth(frames).present
        score.sent = int(present[first:, 1:].sum())
        lost = [frame for frame in range(first, frames - 2) if frame not in decoded]
        score.lu_errors += (missed := int(present[lost, 0].sum()) * air.fmt.data_len)
        score.lu_symbols += missed
        return score

    def _add(self, air, batch, truth, row, with_lu):
        result, frame = batch.result, batch.frame[row]
        present = truth.present[frame]
        self.false_presence += int((batch.timing.present[row] & ~present).sum())
        if with_lu and present[0]:
            self.lu_symbols += air.fmt.data_len
            self.lu_errors += int((result.lu_symbols[row] != air.lu[truth.lu_frame[frame]]).sum())
        errors = (result.tag_symbols[row] != air.tags[frame])[:, present[1:]]
        self.tag_symbols += errors.size
        self.tag_errors += int(errors.sum())

    @property
    def delivery(self):
        return self.arrived / max(1, self.sent)

    @property
    def lu_error_rate(self):
        return self.lu_errors / max(1, self.lu_symbols)

    @property
    def tag_error_rate(self):
        return self.tag_errors / max(1, self.tag_symbols)


def run(seed, frames, first=WARM_UP, kind=Air, **settings):
    """The score and the reader of one run."""
    air = kind(seed, **settings)
    reader = air.reader()
    return Score.of(air, air.read(frames, reader), frames, first), reader
