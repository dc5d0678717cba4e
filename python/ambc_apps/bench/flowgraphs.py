"""Timings of running flowgraphs, fed from memory."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import ambc
from ambc.common.errors import RunError
from ambc_apps import flowgraph
from ambc_apps.bench import kernel, rooms, signals
from gnuradio import ambc as ours
from gnuradio import blocks, fec, gr

_SLOT_RATE_HZ = 125e3
_PATIENCE_S = 120
_PUSHED = 2**17


def reader_for(source: signals.Signal, **settings: Any) -> Any:
    """The whole receiver, as a block."""
    return ours.reader(source.fmt, "structured", sps=source.sps, packets=True, **settings)


def repeating(source: signals.Signal) -> list[Any]:
    """A source for each antenna of rx and then of tx, which never ends."""
    streams = [*source.rx.T, *source.tx.T]
    return [blocks.vector_source_c(stream.tolist(), True) for stream in streams]


def connected(reader: Any, sources: list[Any]) -> Any:
    """A flowgraph of these alone."""
    top = gr.top_block()
    for port, source in enumerate(sources):
        top.connect(source, (reader, port))
    return top


def _rate(reader: Any, source: signals.Signal, frames: int) -> float:
    """Slots a second by the wall clock, from the start until this many frames have come out."""
    top, marks = connected(reader, repeating(source)), [(0.0, 0)]

    def mark(batch: ambc.Batch) -> None:
        if marks[-1][1] < frames:
            marks.append((time.monotonic(), marks[-1][1] + len(batch.frame)))

    def stop_when_measured() -> None:
        if marks[-1][1] >= frames:
            top.stop()

    reader.listen(mark)
    start = time.monotonic()
    if flowgraph.run(top, _PATIENCE_S, stop_when_measured):
        raise KeyboardInterrupt
    return marks[-1][1] * source.fmt.frame_len / (marks[-1][0] - start)


def rates(frames: int) -> dict[str, float]:
    """Slots a second, with one stream for each antenna."""
    rx, tx = (x.reshape(-1, x.shape[-1]) for x in kernel.frames())
    slots = signals.Signal(kernel.PAPER, 1, rx, tx)
    wired, field = signals.wired(), signals.field()
    return {
        "ecm, from slots": _rate(ours.reader(slots.fmt), slots, 20 * frames),
        "wired, 8 samples a slot": _rate(reader_for(wired), wired, frames),
        "the same for 10 times as long": _rate(reader_for(wired), wired, 10 * frames),
        "field scenario": _rate(reader_for(field), field, frames),
    }


def _speedup(fmt: Any, rx: np.ndarray, tx: np.ndarray, **settings: Any) -> float:
    start, alone = time.monotonic(), ambc.Reader(fmt, threads=1, **settings)
    for first in range(0, len(rx), _PUSHED):
        alone.push(rx[first : first + _PUSHED], tx[first : first + _PUSHED])
    alone.finish()
    taken = time.monotonic() - start
    with TemporaryDirectory() as folder:
        sources = []
        for number, stream in enumerate([*rx.T, *tx.T]):
            (path := Path(folder, str(number))).write_bytes(stream.tobytes())
            sources.append(blocks.file_source(gr.sizeof_gr_complex, str(path)))
        top, start = connected(ours.reader(fmt, **settings), sources), time.monotonic()
        if flowgraph.run(top):
            raise KeyboardInterrupt
        return taken / (time.monotonic() - start)


def speedups(seconds: float) -> dict[str, float]:
    """How many times as fast the block is on all cores as `Reader` on one, by the wall clock."""
    room, field = rooms.capture(next(iter(rooms.ROOMS)), seconds), signals.field()
    rx, tx = (np.resize(x, room.rx.shape) for x in (field.rx, field.tx))
    return {
        "the room": _speedup(room.fmt, room.rx, room.tx),
        "field scenario": _speedup(field.fmt, rx, tx, sps=field.sps, packets=True),
    }


class _PacedSource(gr.basic_block):
    """Hands over one frame of rx at a time, as a radio would, with tx two frames ahead."""

    def __init__(self, source: signals.Signal, count: int) -> None:
        antennas, late = source.fmt.antennas, source.delay_samples
        super().__init__("ambc_bench_source", None, [(np.complex64, antennas)] * 2)
        self._rx, self._tx = (
            x.reshape(signals.PERIOD, -1, antennas)
            for x in (np.roll(source.rx, -late, 0), source.tx)
        )
        self._pending, self._count = [source.rx[:late], np.concatenate(self._tx[:2])], count
        self._frame_s = source.fmt.frame_len / _SLOT_RATE_HZ
        self.due: list[float] = []

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not any(map(len, self._pending)):
            frame = len(self.due)
            if frame > self._count:
                return int(gr.WORK_DONE)
            # A radio does not wait for the reader, so a backlog counts as latency.
            self.due.append(self.due[-1] + self._frame_s if frame else time.monotonic())
            time.sleep(max(0, self.due[-1] - time.monotonic()))
            rows = frame % signals.PERIOD, (frame + 2) % signals.PERIOD
            self._pending = [self._rx[rows[0]], self._tx[rows[1]]]
        for port, output in enumerate(outputs):
            part, self._pending[port] = np.split(self._pending[port], [len(output)])
            output[: len(part)] = part
            self.produce(port, len(part))
        return int(gr.WORK_CALLED_PRODUCE)


def _latency(source: signals.Signal, frames: int) -> list[float]:
    warm_up = 200
    arrivals: list[tuple[int, float]] = []
    paced, reader = _PacedSource(source, warm_up + frames), reader_for(source, vectors=True)
    reader.listen(lambda batch: arrivals.extend((p.frame, time.monotonic()) for p in batch.packets))
    if flowgraph.run(connected(reader, [(paced, 0), (paced, 1)])):
        raise KeyboardInterrupt
    delays = [arrived - paced.due[frame] for frame, arrived in arrivals if frame >= warm_up]
    return list(np.percentile(delays or [np.nan], [50, 99]))


def latencies(frames: int) -> dict[str, list[float]]:
    """The median and the 99th percentile, in seconds."""
    sources = signals.wired(1), signals.wired(), signals.field()
    names = "wired, from slots", "wired, 8 samples a slot", "field scenario"
    return {name: _latency(source, frames) for name, source in zip(names, sources, strict=True)}


def decoder_times(packets: int) -> dict[str, float]:
    """The CPU time for one packet at an Eb/N0 of 6 dB, of our decoder and of gr-fec's."""
    fmt, rng = ambc.FrameFormat(tags=1), np.random.default_rng(0)
    codec = ambc.PacketCodec(fmt)
    payloads = [rng.bytes(codec.capacity) for _ in range(256)]
    labels = np.abs(codec.encode(payloads, 0)[..., None] - fmt.tag_points).argmin(-1)
    signs = 1 - 2 * (labels[..., None, None] >> np.array([1, 0]) & 1)
    llr = rng.normal(8 * signs, 4).astype(np.float32)
    rounds = -(-packets // len(payloads))

    start = time.process_time()
    for _ in range(rounds):  # keeping every round's lists would set off a garbage collection
        decoded = codec.decode(llr, None)
    own = time.process_time() - start

    # gr-fec's knows nothing of packets, so it gets as many bits in the code alone.
    bits, polynomials = codec.block_bits, [109, 79]
    sent = rng.integers(2, size=(len(payloads), bits))
    taps = np.array(polynomials)[:, None] >> np.arange(7) & 1
    coded = np.array([[np.convolve(row, tap) % 2 for tap in taps] for row in sent]).swapaxes(1, 2)
    soft = rng.normal(80 + 96 * coded, 24).clip(0, 255).astype(np.uint8)
    coder = fec.cc_decoder.make(bits, 7, 2, polynomials, 0, 0, fec.CC_TERMINATED, False)
    source = blocks.vector_source_b(soft.ravel().tolist() * rounds)
    top, sink = gr.top_block(), blocks.vector_sink_b(1, bits * len(payloads) * rounds)
    top.connect(source, fec.decoder(coder, 1, 1), sink)
    start = time.process_time()
    top.run()
    stock = time.process_time() - start
    if decoded[0] != payloads[:1] or not np.array_equal(sink.data()[:bits], sent[0]):
        raise RunError("a decoder is wrong, so its time means nothing; run `ambc doctor`")
    count = rounds * len(payloads)
    return {"ours, from LLRs to checked payloads": own / count, "gr-fec's, alone": stock / count}
