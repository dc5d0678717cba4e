"""Timings of the reader block in running flowgraphs, fed from memory."""

import time
from functools import cache
from typing import Any

import numpy as np

import ambc
from ambc_apps import flowgraph
from ambc_apps.bench.kernel import PAPER, frames
from gnuradio import ambc as ours
from gnuradio import blocks, gr

_ORTHOGONAL = ambc.FrameFormat(training="orthogonal")
_PERIOD = 48  # frames, after which the signals repeat without a seam
_SLOT_RATE_HZ = 125e3


@cache
def _signals(sps: int) -> list[np.ndarray]:
    """One period of rx and tx, in which both tags send packets."""
    fmt, rng = _ORTHOGONAL, np.random.default_rng(0)
    data, channel = (
        ambc.random_data(fmt, rng, _PERIOD),
        ambc.draw_channel(fmt, ambc.Scenario(), rng),
    )
    for tag in range(fmt.tags):
        data.tags[..., tag] = ambc.PacketCodec(fmt).encode(
            [rng.bytes(19) for _ in range(_PERIOD)], tag
        )
    sent = ambc.with_training(fmt, data)
    tx = np.repeat(sent.ap.reshape(-1, fmt.antennas), sps, 0)
    if sps == 1:
        rx = channel.apply(sent, rng).reshape(tx.shape)
    else:
        radio = ambc.Radio(sps, lu_offset=20 / (_PERIOD * fmt.frame_len))
        emulator = ambc.RadioEmulator(channel, radio, rng)
        runs = emulator.push(sent) + emulator.push(sent) + emulator.finish()
        rx = np.concatenate([samples for _, samples in runs])[len(tx) : 2 * len(tx)]
    return [rx.astype(np.complex64), tx.astype(np.complex64)]


def _top(reader: Any, sources: list[Any]) -> Any:
    top, sink = gr.top_block(), blocks.null_sink(gr.sizeof_gr_complex)
    for port, source in enumerate(sources):
        top.connect(source, (reader, port))
    for port in range(3):
        top.connect((reader, port), (sink, port))
    return top


def _rate(reader: Any, signals: list[np.ndarray], seconds: float) -> float:
    """With one stream for each antenna, from the first decoded batch to the last."""
    streams = [x.reshape(-1, PAPER.antennas)[:, m] for x in signals for m in range(PAPER.antennas)]
    sources = [blocks.vector_source_c(stream.tolist(), True) for stream in streams]
    marks: list[tuple[float, int]] = []
    reader.listen(lambda batch: marks.append((time.monotonic(), len(batch.frame))))
    top = _top(reader, sources)

    def stop_when_measured() -> None:
        if len(marks) > 2 and marks[-1][0] - marks[0][0] > seconds:
            top.stop()

    if flowgraph.run(top, 60, stop_when_measured):
        raise KeyboardInterrupt
    return sum(count for _, count in marks[1:]) * PAPER.frame_len / (marks[-1][0] - marks[0][0])


def rates(seconds: float) -> dict[str, float]:
    """Slots a second."""
    return {
        "ecm": _rate(ours.reader(PAPER), frames(), seconds),
        "ecm, threads=1": _rate(ours.reader(PAPER, threads=1), frames(), seconds),
        "structured": _rate(ours.reader(_ORTHOGONAL, "structured"), _signals(1), seconds),
        "structured, 8 samples a slot": _rate(
            ours.reader(_ORTHOGONAL, "structured", sps=8), _signals(8), seconds
        ),
        "the same with packets": _rate(
            ours.reader(_ORTHOGONAL, "structured", sps=8, packets=True), _signals(8), seconds
        ),
    }


class _PacedSource(gr.basic_block):
    """Hands over one frame of rx at a time, as a radio would, with tx a frame ahead."""

    def __init__(self, sps: int, count: int) -> None:
        super().__init__("ambc_bench_source", None, [(np.complex64, _ORTHOGONAL.antennas)] * 2)
        rx, tx = _signals(sps)
        late = int(ambc.Radio().delay_samples) + 2 if sps > 1 else 0
        self._rx, self._tx = (
            x.reshape(_PERIOD, -1, x.shape[1]) for x in (np.roll(rx, -late, 0), tx)
        )
        self._pending, self._count = [rx[:late], self._tx[0]], count
        self.handed: list[float] = []

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not any(map(len, self._pending)):
            frame = len(self.handed)
            if frame > self._count:
                return int(gr.WORK_DONE)
            if frame:
                due = self.handed[0] + frame * _ORTHOGONAL.frame_len / _SLOT_RATE_HZ
                time.sleep(max(0, due - time.monotonic()))
            self._pending = [self._rx[frame % _PERIOD], self._tx[(frame + 1) % _PERIOD]]
            self.handed.append(time.monotonic())
        for port, output in enumerate(outputs):
            part, self._pending[port] = np.split(self._pending[port], [len(output)])
            output[: len(part)] = part
            self.produce(port, len(part))
        return int(gr.WORK_CALLED_PRODUCE)


def _latency(sps: int, seconds: float) -> list[float]:
    warm_up = 150
    source = _PacedSource(sps, warm_up + int(seconds * _SLOT_RATE_HZ / _ORTHOGONAL.frame_len))
    reader = ours.reader(_ORTHOGONAL, "structured", sps=sps, packets=True, vectors=True)
    arrivals: list[tuple[int, float]] = []
    reader.listen(lambda batch: arrivals.extend((p.frame, time.monotonic()) for p in batch.packets))
    if flowgraph.run(_top(reader, [(source, 0), (source, 1)])):
        raise KeyboardInterrupt
    delays = [arrived - source.handed[frame] for frame, arrived in arrivals if frame >= warm_up]
    return list(np.percentile(delays, [50, 99]))


def latencies(seconds: float) -> dict[str, list[float]]:
    """The median and the 99th percentile, in seconds."""
    return {"slots": _latency(1, seconds), "8 samples a slot": _latency(8, seconds)}
