"""Writes a reader's inputs as SigMF."""

import math
import threading
import weakref
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ambc.common.times import Time, unix_seconds
from ambc.frame.formats import Format, frame_samples, sps_or_default
from gnuradio import gr
from gnuradio.ambc.receive.inlets import signal_inputs
from gnuradio.ambc.runtime.failure import fatal_on_error
from gnuradio.ambc.runtime.hier import Hier
from gnuradio.ambc.runtime.restarts import Restartable
from gnuradio.ambc.runtime.streams import buffer_items, gather, keep_buffer_sizes, signature, vector
from gnuradio.ambc.runtime.time_stamps import GapFinder

if TYPE_CHECKING:
    from ambc.recording import Recorder

_RX, _TX = 0, 1


class _Timeline:
    """Keeps the two files in step: what a restart of the flowgraph drops is a gap in each."""

    def __init__(self, files: "Recorder", frame_samples: int, dated: bool) -> None:
        self.files, self._frame_samples = files, frame_samples
        self.dated = dated
        """Whether the files' start is settled, so that no stream tag may change it."""
        weakref.finalize(self, files.close)
        self._lock = threading.Lock()
        self._ends = [0.0, 0.0]  # in samples, with those in gaps
        self._free = 0  # the files' first frame that no earlier run has touched
        self._shift: int | None = None  # from a stream's frames to the files'

    def start(self) -> None:
        self._free = math.ceil(max(self._ends) / self._frame_samples)

    def begin(self, side: int, frame: int) -> None:
        with self._lock:
            if self._shift is None or frame + self._shift < self._free:
                self._shift = self._free - frame
            self.skip(side, (frame + self._shift) * self._frame_samples - self._ends[side])

    def skip(self, side: int, count: float) -> None:
        (self.files.skip_rx, self.files.skip_tx)[side](count)
        self._ends[side] += count

    def write(self, side: int, samples: np.ndarray) -> None:
        (self.files.write_rx, self.files.write_tx)[side](samples)
        self._ends[side] += len(samples)


class _Writer(Restartable, gr.sync_block):
    def __init__(
        self, edge: Any, antennas: int, timeline: _Timeline, side: int, rate_hz: float | None
    ) -> None:
        super().__init__("ambc_recorder", [vector(antennas)], None)
        self._edge, self._timeline, self._side, self._rate = edge, timeline, side, rate_hz
        self._asked_for_rate = False
        self._patience = buffer_items(antennas) // 4

    def start(self) -> bool:
        keep_buffer_sizes(self._edge)
        self._timeline.start()  # no block works until all have started
        return super().start()

    def _begin(self, frame: int) -> None:
        self._gap_finder = GapFinder(self._rate)
        self._timeline.dated |= self._restarted  # only the first run holds the files' first sample
        self._timeline.begin(self._side, frame)

    @fatal_on_error
    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self._enter(inputs):
            return 0
        samples, start = inputs[0], 0
        if self._side == _RX:
            jumps = self._gap_finder.jumps(self, [0], len(samples))
            for place, missing in (jump for jump in jumps if jump[1] > 0):
                self._timeline.write(_RX, samples[start:place])
                self._timeline.skip(_RX, missing)
                start = place
            if self._gap_finder.unmeasured and not self._asked_for_rate:
                self._asked_for_rate = True
                self.logger.warn("without a rate, rx's gaps go unmarked: give sample_rate_hz")
            if not self._timeline.dated and (time := self._gap_finder.start_time):
                self._timeline.files.set_start_time(time)
                self._timeline.dated = True
        self._timeline.write(self._side, samples[start:])
        return len(samples)


class recorder(Hier):
    """Records what a reader is given, as NAME.sigmf-* and NAME-tx.sigmf-*.

    The inputs are the reader's. A write that fails stops the flowgraph, and the recording opens
    however the run ends. `settings` holds the reader's keyword arguments, for `ambc decode`.
    `sps` is as for the reader. Without `sample_rate_hz` the recording states no rate, and its
    packets have no time. `start_time` is as for `ambc.Reader`; None takes it from the stream.
    """

    def __init__(
        self,
        name: str,
        fmt: Format,
        sps: int | None = None,
        sample_rate_hz: float | None = None,
        frequency_hz: float | None = None,
        settings: Mapping[str, Any] | None = None,
        vectors: bool = False,
        start_time: Time | None = None,
    ) -> None:
        from ambc.recording import Recorder

        super().__init__("ambc_recorder", signature(signal_inputs(fmt, vectors)), signature([]))
        sps = sps_or_default(fmt, sps)
        start_s = None if start_time is None else unix_seconds("start_time", start_time)
        files = Recorder(name, fmt, sps, sample_rate_hz, frequency_hz, settings)
        if start_s is not None:
            files.set_start_time(start_s)
        self.files = files.files
        timeline = _Timeline(files, frame_samples(fmt, sps), dated=start_s is not None)
        streams, length = (1, fmt.antennas) if vectors else (fmt.antennas, 1)
        for side in (_RX, _TX):
            edge = gather(self, side * streams, streams, length)
            self.connect(edge, _Writer(edge, fmt.antennas, timeline, side, sample_rate_hz))
