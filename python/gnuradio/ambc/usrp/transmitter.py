"""Turns slots, or any waveform, into timed bursts of samples, and keeps those on their grid."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from ambc import FrameFormat
from ambc.common.errors import RunError
from ambc.frame import Format
from gnuradio import gr
from gnuradio.ambc.runtime import failure
from gnuradio.ambc.runtime.radio_events import CountsRadioEvents
from gnuradio.ambc.runtime.restarts import Restartable
from gnuradio.ambc.runtime.streams import QueueBlock
from gnuradio.ambc.usrp import clock
from gnuradio.ambc.usrp.device import Usrp
from gnuradio.ambc.usrp.refusals import failing
from gnuradio.ambc.usrp.settings import UsrpSettings

RADIO, READER = 0, 1
"""The transmitter's outputs."""
_LEAD_S = Fraction(1, 2)  # from choosing a burst's time to its first sample
_ROUNDING_S = Fraction(1, 10**6)  # more than a tick of any radio
_STEP_SAMPLES = 2**16
_DAC_STEPS = 32767
_READER_BUFFER_S = 4
"""Of tx. Behind a slow ambient reader, rx's buffer spans its gaps too, and the AP must go on."""
_RUNS_ONCE = (
    "a USRP block runs once: lock() and stop() end the radio's streams, and lose their place in "
    "the frames. Make a new block"
)


def buffer_seconds(block: Any, port: int, settings: UsrpSettings, seconds: int = 1) -> None:
    """The radio cannot wait while Python blocks acquire, draw or collect garbage."""
    bits = int(seconds * settings.sample_rate_hz).bit_length()
    block.set_min_output_buffer(port, 2 ** min(22, max(17, bits)))


class Listener(CountsRadioEvents, Restartable, gr.basic_block):
    """Hears the sink in a thread of its own, since a late radio complains of every packet."""

    def __init__(self, on_fault: Callable[[Fraction | None], None]) -> None:
        super().__init__("ambc_usrp_faults", None, None)
        self._on_fault = on_fault
        self._listen_to_radio()

    def _on_radio_fault(self, time: Fraction | None) -> None:
        self._on_fault(time)


class Transmitter(QueueBlock):
    """Scales and holds slots, and starts the radio when the first of them arrives.

    By then the whole flowgraph runs, so the start time holds however long that took.

    A networked USRP throws late samples away no faster than it would have sent them, so it never
    catches up. After a fault the burst therefore ends, and another starts on a later frame. The
    frames between go to the reader alone: each keeps its number, and its time on the air.

    The ambient format's input is samples. Each of them counts as a slot and as a frame.
    """

    def __init__(
        self, usrp: Usrp, fmt: Format, settings: UsrpSettings, channels: int, peak: float
    ) -> None:
        outputs = 1 if usrp.source is None else 2
        super().__init__("ambc_usrp_transmitter", [channels], [channels] * outputs)
        self._usrp, self._settings, self._channels, self._peak = usrp, settings, channels, peak
        self._unit, self._sps, self._frame_samples = "samples", 1, 1
        seconds = [1, _READER_BUFFER_S]
        if isinstance(fmt, FrameFormat):
            self._unit, self._sps, seconds = "slots", settings.sps, [1, 1]
            self._frame_samples = fmt.frame_len * settings.sps
        self.grid = clock.FrameGrid(self._frame_samples / usrp.rate_hz, usrp.start_step_s)
        self.first_frame: int | None = None
        self.delay_samples = 0.0
        self._delayed = 0.0
        self._position = 0  # samples since frame 0 began
        self._given = self._ended_at = 0  # samples for the radio: in all, and in ended bursts
        self._burst_s = Fraction(0)
        self._burst_at: int | None = None  # the position of a burst that has yet to begin
        self._faulted = self._limited = self._again = False
        for port in range(outputs):
            buffer_seconds(self, port, settings, seconds[port])

    def start(self) -> bool:
        self._again = self.first_frame is not None
        if self._again:
            self.logger.error(_RUNS_ONCE)
            failure.keep(RunError(_RUNS_ONCE))
            # Blocks downstream that waited for rx for ever would keep the flowgraph from ending.
            self._plan_burst(clock.now(self._usrp.sink))
            self._start_receiver()
        return super().start()

    def stop(self) -> bool:
        # A sink that starts again would send what still waits for it, off the grid. This is late.
        self._usrp.sink.set_start_time(clock.time_spec(Fraction(0)))
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._draining else 1]

    def on_fault(self, time: Fraction | None) -> None:
        """The radio reports late or lost samples. It goes on doing so until their burst ends."""
        if self._usrp.resumes:
            return
        if time is None:
            self._faulted |= self._usrp.sink.nitems_read(0) > self._ended_at
        else:
            self._faulted |= time > self._burst_s - _ROUNDING_S

    def _plan_burst(self, earliest: Fraction) -> int:
        self._delayed = self.delay_samples
        delay_s = Fraction(self._delayed) / self._usrp.rate_hz
        frame, self._burst_s = self.grid.start(earliest + _LEAD_S, delay_s)
        return frame

    @failing("to start its receiver")
    def _start_receiver(self) -> None:
        from gnuradio import uhd

        if self._usrp.source is not None:
            command = uhd.stream_cmd_t(uhd.stream_mode_t.STREAM_MODE_START_CONTINUOUS)
            command.stream_now, command.time_spec = False, clock.time_spec(self._burst_s)
            self._usrp.source.issue_stream_cmd(command)

    def _end_burst(self, first_frame: int) -> None:
        """The next burst starts once the radio has got through all that waits for it."""
        sink, rate_hz = self._usrp.sink, self._usrp.rate_hz
        self._tag(RADIO, pmt.intern("tx_eob"), pmt.PMT_T)
        self._give(np.zeros((1, self._channels), np.complex64))
        self._ended_at = self._given
        delay = max(0, self._delayed, self.delay_samples)
        on_time = first_frame * self.grid.frame_s + (self._position + math.ceil(delay)) / rate_hz
        behind = clock.now(sink) + (self._given - sink.nitems_read(0)) / rate_hz
        frame = self._plan_burst(max(on_time, behind))
        self._burst_at, self._faulted = (frame - first_frame) * self._frame_samples, False

    def _begin_burst(self) -> None:
        """From these stream tags on, the sink gives every packet its time."""
        whole, part = divmod(self._burst_s, 1)
        stamp = pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(float(part)))
        self._tag(RADIO, pmt.intern("tx_sob"), pmt.PMT_T)
        self._tag(RADIO, pmt.intern("tx_time"), stamp)
        self._burst_at = None

    def _give(self, samples: np.ndarray) -> None:
        self._put(RADIO, samples)
        self._given += len(samples)

    def _send(self, samples: np.ndarray) -> None:
        if self._burst_at is not None:
            samples = samples[self._burst_at - self._position :]
            if not len(samples):
                return
            self._begin_burst()
        shift = max(round(self.delay_samples - self._delayed), -len(samples))
        self._delayed += shift
        self._give(np.zeros((max(0, shift), self._channels), np.complex64))
        self._give(samples[max(0, -shift) :])

    def _scaled(self, slots: np.ndarray) -> np.ndarray:
        """Within the amplitude, and on the 16-bit steps that UHD sends to the radio."""
        size = np.abs(slots)
        if not size.max() <= 1.001 * self._peak:
            if not self._limited:
                self.logger.warn(
                    f"{self._unit} are limited to a magnitude of {self._peak:.3g}, which widens "
                    "the spectrum: scale the input down"
                )
            self._limited = True
            slots = np.where(np.isfinite(size), slots, 0)
            slots = slots / np.maximum(1, np.abs(slots) / self._peak)
        steps = np.round(slots * (self._settings.amplitude / self._peak * _DAC_STEPS))
        return (steps / _DAC_STEPS).astype(np.complex64)

    def _step(self, inputs: list[np.ndarray]) -> bool:
        if self._again:
            return False
        slots = inputs[0][: _STEP_SAMPLES // self._sps].reshape(-1, self._channels)
        if not len(slots):
            return True
        samples = np.repeat(self._scaled(slots), self._sps, 0)
        self.consume(0, len(slots))
        if self.first_frame is None:
            frame = self._plan_burst(clock.now(self._usrp.sink))
            self._start_receiver()
            self.first_frame, self._burst_at = frame, 0
        elif self._faulted and self._burst_at is None:
            self._end_burst(self.first_frame)
        self._send(samples)
        if self._usrp.source is not None:
            self._put(READER, samples)
        self._position += len(samples)
        return True
