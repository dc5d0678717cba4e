"""Blocks that write a reader's inputs as SigMF, and play recorded signals back."""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import pmt

from ambc import FrameFormat, InputError
from ambc.frame.format import check_format
from gnuradio import gr
from gnuradio.ambc.receive.front_end import gather_signals, signal_inputs
from gnuradio.ambc.runtime.failure import fatal_on_error
from gnuradio.ambc.runtime.lifetime import Kept
from gnuradio.ambc.runtime.streams import BATCH_SLOTS, QueueBlock, signature, vector
from gnuradio.ambc.runtime.time_stamps import RX_RATE, RX_TIME, GapFinder, time_tag

if TYPE_CHECKING:
    from ambc.recording import Recording, Signal

_LONGEST_FILLED_GAP = 2**27


class _Writer(Kept, gr.sync_block):
    def __init__(
        self,
        antennas: int,
        write: Callable[[np.ndarray], None],
        skip: Callable[[int], None] | None,
        rate_hz: float,
        set_start_time: Callable[[Fraction], None] | None = None,
    ) -> None:
        super().__init__("ambc_recorder", [vector(antennas)], None)
        self._keep()
        self._write, self._skip, self._gap_finder = write, skip, GapFinder(rate_hz)
        self._set_start_time = set_start_time

    @fatal_on_error
    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        samples, start = inputs[0], 0
        if self._skip is not None:
            for place, missing in self._gap_finder.gaps(self, 0, len(samples)):
                self._write(samples[start:place])
                self._skip(missing)
                start = place
        if self._set_start_time and (time := self._gap_finder.start_time):
            self._set_start_time(time)
            self._set_start_time = None
        self._write(samples[start:])
        return len(samples)


class recorder(gr.hier_block2):
    """Records what a reader is given, as NAME.sigmf-* and NAME-tx.sigmf-*.

    The inputs are the reader's. A write that fails stops the flowgraph, and the recording opens
    however the run ends. `settings` holds the reader's keyword arguments, for `ambc decode`.
    """

    def __init__(
        self,
        name: str,
        fmt: FrameFormat,
        sps: int = 1,
        sample_rate_hz: float = 1e6,
        frequency_hz: float | None = None,
        settings: Mapping[str, Any] | None = None,
        vectors: bool = False,
    ) -> None:
        from ambc.recording import Recorder

        super().__init__("ambc_recorder", signature(signal_inputs(fmt, vectors)), signature([]))
        files = Recorder(name, fmt, sps, sample_rate_hz, frequency_hz, settings)
        self.files = files.files
        self._edges = gather_signals(self, fmt, vectors)
        self._writers = [
            _Writer(
                fmt.antennas, files.write_rx, files.skip_rx, sample_rate_hz, files.set_start_time
            ),
            _Writer(fmt.antennas, files.write_tx, None, sample_rate_hz),
        ]
        for edge, writer in zip(self._edges, self._writers, strict=True):
            self.connect(edge, writer)


class SignalSource(QueueBlock):
    """Plays a `Signal` as vectors.

    With `rate_hz`, gaps become `rx_time` stream tags, as on a live stream. Without, they are filled
    with NaNs, so that the frames in them are counted as bad and later ones stay in place.
    """

    def __init__(self, signal: "Signal", rate_hz: float | None) -> None:
        super().__init__("ambc_recording_source", [], [signal.channels])
        self._pieces = self._play(signal, rate_hz)

    def _play(self, signal: "Signal", rate_hz: float | None) -> Iterator[np.ndarray]:
        elapsed = 0
        for gap, samples in signal.chunks():
            if rate_hz is None:
                if gap > _LONGEST_FILLED_GAP:
                    raise InputError(
                        f"{signal.files[0]} has a gap of {gap:,} samples, but the limit is "
                        f"{_LONGEST_FILLED_GAP:,}: split the recording there"
                    )
                for left in range(gap, 0, -BATCH_SLOTS):
                    yield np.full((min(left, BATCH_SLOTS), signal.channels), np.nan, np.complex64)
            elif gap or not elapsed:
                self._tag(0, RX_RATE, pmt.from_double(rate_hz))
                self._tag(0, RX_TIME, time_tag(elapsed + gap, rate_hz))
            elapsed += gap + len(samples)
            yield samples

    def _step(self, inputs: list[np.ndarray]) -> bool:
        samples = next(self._pieces, None)
        if samples is not None:
            self._put(0, samples)
        return samples is not None


def signal_sources(rx: "Signal", tx: "Signal", sps: int) -> list[SignalSource]:
    """The sources of a reader's two vector inputs."""
    return [
        SignalSource(rx, (rx.sample_rate_hz or 1e6) if sps > 1 else None),
        SignalSource(tx, None),
    ]


class recording_source(gr.hier_block2):
    """Plays a run that gr-ambc recorded. The outputs are rx and tx, as M-vectors.

    `name` may also be an `ambc.recording.Recording`, made of any two signals. `fmt` must be the
    recording's format; the `recording` attribute has that, and its `sps`.
    """

    def __init__(self, name: "str | Recording", fmt: FrameFormat) -> None:
        from ambc.recording import Recording, open_recording

        super().__init__(
            "ambc_recording_source", signature([]), signature([check_format(fmt).antennas] * 2)
        )
        self.recording = recording = name if isinstance(name, Recording) else open_recording(name)
        if recording.fmt != fmt:
            name = str(recording.rx.files[0]) if isinstance(name, Recording) else name
            raise InputError(f"{name} was recorded with {recording.fmt}: use that format")
        self._sources = signal_sources(recording.rx, recording.tx, recording.sps)
        for port, source in enumerate(self._sources):
            self.connect(source, (self, port))
