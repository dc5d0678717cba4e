"""Runs of senders on their own clocks through the emulator and the reader, and their scores."""

from dataclasses import dataclass, replace

import numpy as np

import ambc

WARM_UP = 30
STEP = 50


class Air:
    """One channel. Its tags send packets, unless `packets` is off."""

    def __init__(self, seed, real_radios=False, packets=True, **settings):
        self.fmt, scenario, self.radio = ambc.field_scenario(real_radios, beacon=True, **settings)
        self._rng = np.random.default_rng(seed)
        self.channel = ambc.draw_channel(self.fmt, scenario, self._rng)
        self.emulator = ambc.RadioEmulator(
            self.channel, self.radio, np.random.default_rng([seed, 1])
        )
        self._codec = ambc.PacketCodec(self.fmt) if packets else None
        self.lu, self.tags, self.payloads = [], [], []

    def send(self, frames, last=False):
        """rx and tx for some more frames."""
        fmt, data = self.fmt, ambc.random_data(self.fmt, self._rng, frames)
        if codec := self._codec:
            size = codec.capacity
            payloads = [[self._rng.bytes(size) for _ in range(fmt.tags)] for _ in range(frames)]
            coded = [codec.encode([row[tag] for row in payloads], tag) for tag in range(fmt.tags)]
            data = replace(data, tags=np.stack(coded, -1))
            self.payloads += payloads
        self.lu.extend(data.lu)
        self.tags.extend(data.tags)
        sent = ambc.with_training(fmt, data)
        runs = self.emulator.push(sent) + (self.emulator.finish() if last else [])
        rx = np.concatenate([np.empty((0, fmt.antennas), np.complex64), *(run for _, run in runs)])
        return rx, np.repeat(sent.ap.reshape(-1, fmt.antennas), self.radio.sps, 0)

    def reader(self, **settings):
        settings = {"packets": bool(self._codec), "threads": 1} | settings
        return ambc.Reader(self.fmt, "structured", sps=self.radio.sps, **settings)

    def read(self, frames, reader):
        """Yields the batches of a whole run."""
        for first in range(0, frames, STEP):
            yield from reader.push(*self.send(min(STEP, frames - first), first + STEP >= frames))
        yield from reader.finish()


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
        score, decoded = cls(), set()
        for batch in batches:
            truth = air.emulator.timing(range(batch.frame[0], batch.frame[-1] + 1))
            for row, frame in enumerate(batch.frame.tolist()):
                if frame >= first:
                    decoded.add(frame)
                    score._add(air, batch, truth, row, frame < frames - 2)
            for packet in batch.packets:
                right = packet.payload == air.payloads[packet.frame][packet.tag]
                score.arrived += right and packet.frame >= first
                score.wrong += not right
        present = air.emulator.timing(range(first, frames)).present
        score.sent = int(present[:, 1:].sum())
        lost = [frame - first for frame in range(first, frames - 2) if frame not in decoded]
        score.lu_errors += (missed := int(present[lost, 0].sum()) * air.fmt.data_len)
        score.lu_symbols += missed
        return score

    def _add(self, air, batch, truth, row, with_lu):
        result, present = batch.result, truth.present[row]
        self.false_presence += int((batch.timing.present[row] & ~present).sum())
        if with_lu and present[0]:
            self.lu_symbols += air.fmt.data_len
            self.lu_errors += int((result.lu_symbols[row] != air.lu[truth.lu_frame[row]]).sum())
        errors = (result.tag_symbols[row] != air.tags[batch.frame[row]])[:, present[1:]]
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


def run(seed, frames, first=WARM_UP, **settings):
    """The score and the reader of one run."""
    air = Air(seed, **settings)
    reader = air.reader()
    return Score.of(air, air.read(frames, reader), frames, first), reader
