"""The USRP blocks: the AP's transceiver and the LU's transmitter."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from ambc import FrameFormat, InputError
from ambc.common import checks
from ambc.frame.format import check_format, check_sps
from gnuradio import blocks, gr
from gnuradio.ambc.runtime.lifetime import Kept
from gnuradio.ambc.runtime.radio_events import CountsRadioEvents
from gnuradio.ambc.runtime.streams import QueueBlock, signature
from gnuradio.ambc.usrp import clock
from gnuradio.ambc.usrp.device import check_gain, open_usrp
from gnuradio.ambc.usrp.settings import UsrpSettings

MAX_DELAY_SAMPLES = 4096
_LEAD_S = Fraction(1, 2)  # from choosing the start time to the first sample
_STEP_SAMPLES = 2**16
_DAC_STEPS = 32767


def _buffer_a_second(block: Any, settings: UsrpSettings) -> None:
    """The radio cannot wait while Python blocks acquire, draw or collect garbage."""
    block.set_min_output_buffer(0, 2 ** min(22, max(17, int(settings.sample_rate_hz).bit_length())))


class _Transmitter(QueueBlock):
    """Scales and holds slots, and starts the radio when the first of them arrives.

    By then the whole flowgraph runs, so the start time holds however long that took.
    """

    def __init__(
        self, fmt: FrameFormat, settings: UsrpSettings, channels: int, peak: float, receive: bool
    ) -> None:
        super().__init__("ambc_usrp_transmitter", [channels], [channels])
        if not isinstance(settings, UsrpSettings):
            raise TypeError(f"settings is {settings!r}, but must be an ambc.UsrpSettings")
        self._settings, self._channels, self._peak = settings, channels, peak
        self._rate = int(settings.sample_rate_hz)
        self._frame_s = Fraction(fmt.frame_len * check_sps(fmt, settings.sps), self._rate)
        self.sink, self.source = open_usrp(settings, channels, receive)
        pps_phase = clock.set_time(self.sink, settings.time_source)
        if abs(pps_phase) > clock.AMBIGUOUS_S and 1 % self._frame_s:
            self.logger.warn(
                f"the PPS comes {pps_phase % 1:.2f} s after this host's second, so two hosts may "
                "number it differently: restart its source, or make frames divide a second"
            )
        self.first_frame: int | None = None
        self.delay_samples = 0.0
        self._delayed = 0.0
        self._limited = self._again = False
        _buffer_a_second(self, settings)

    def start(self) -> bool:
        # lock() and unlock() stop the radio's streams, and lose track of what it has sent.
        self._again = self.first_frame is not None
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._draining else 1]

    def set_gain(self, side: str, gain_db: float) -> None:
        """A slider has nobody to raise an error to, so a gain out of range is logged."""
        block = self.sink if side == "tx" else self.source
        try:
            for channel in range(self._channels):
                block.set_gain(check_gain(block, side, channel, gain_db), channel)
        except ValueError as error:
            self.logger.error(str(error))

    def _start_radio(self) -> None:
        from gnuradio import uhd

        self._delayed = self.delay_samples
        early_s = Fraction(max(0, -self._delayed)) / self._rate
        self.first_frame = clock.next_frame(self.sink, self._frame_s, _LEAD_S + early_s)
        start = self.first_frame * self._frame_s + Fraction(self._delayed) / self._rate
        if self.source is not None:
            command = uhd.stream_cmd_t(uhd.stream_mode_t.STREAM_MODE_START_CONTINUOUS)
            command.stream_now, command.time_spec = False, clock.time_spec(start)
            self.source.issue_stream_cmd(command)
        # From this stream tag on, the sink gives every packet its time.
        stamp = pmt.make_tuple(
            pmt.from_uint64(math.floor(start)), pmt.from_double(float(start % 1))
        )
        self._tag(0, pmt.intern("tx_time"), stamp)

    def _scaled(self, slots: np.ndarray) -> np.ndarray:
        """Within the amplitude, and on the 16-bit steps that UHD sends to the radio."""
        size = np.abs(slots)
        if not size.max() <= 1.001 * self._peak:
            if not self._limited:
                self.logger.warn(f"slots are limited to a magnitude of {self._peak:.3g}")
            self._limited = True
            slots = np.where(np.isfinite(size), slots, 0)
            slots = slots / np.maximum(1, np.abs(slots) / self._peak)
        steps = np.round(slots * (self._settings.amplitude / self._peak * _DAC_STEPS))
        return (steps / _DAC_STEPS).astype(np.complex64)

    def _step(self, inputs: list[np.ndarray]) -> bool:
        if self._again:
            raise RuntimeError("a USRP block runs once, and cannot be restarted: make a new one")
        sps = self._settings.sps
        slots = inputs[0][: _STEP_SAMPLES // sps].reshape(-1, self._channels)
        if not len(slots):
            return True
        samples = np.repeat(self._scaled(slots), sps, 0)
        self.consume(0, len(slots))
        if self.first_frame is None:
            self._start_radio()
        shift = max(round(self.delay_samples - self._delayed), -len(samples))
        self._delayed += shift
        self._put(0, np.zeros((max(0, shift), self._channels), np.complex64))
        self._put(0, samples[max(0, -shift) :])
        return True


class _FaultCounter(CountsRadioEvents, Kept, gr.basic_block):
    def __init__(self) -> None:
        super().__init__("ambc_usrp_faults", None, None)
        self._keep()
        self._listen_to_radio()


class _UsrpBlock(gr.hier_block2):
    """The path from slots to a USRP sink."""

    def __init__(self, name: str, transmitter: _Transmitter, channels: int, outputs: int) -> None:
        super().__init__(name, signature([channels]), signature([channels] * outputs))
        self._transmitter = transmitter
        self._split = blocks.vector_to_streams(gr.sizeof_gr_complex, channels)
        self.connect(self, transmitter, self._split)
        for channel in range(channels):
            self.connect((self._split, channel), (transmitter.sink, channel))
        self.message_port_register_hier_out("radio_events")
        self.msg_connect(transmitter.sink, "async_msgs", self, "radio_events")

    @property
    def sent(self) -> int:
        """The samples that the radio has taken for each antenna."""
        return 0 if self.first_frame is None else int(self._transmitter.sink.nitems_read(0))

    @property
    def first_frame(self) -> int | None:
        """The number of this run's frame 0 among the frames since 1970; None until it starts."""
        return self._transmitter.first_frame

    def set_tx_gain_db(self, gain_db: float) -> None:
        """Change the gain of every transmit channel."""
        self._transmitter.set_gain("tx", gain_db)


class usrp_transceiver(_UsrpBlock):
    """Sends the AP's frames on a USRP, and receives from the same instant.

    The input is the AP's M-vector for each slot, from a frame's start, with magnitudes up to 1. The
    outputs are rx, and tx as it was sent, an M-vector for each sample. Connect them and
    `radio_events` to a `reader` that has `vectors`, and the same `sps` and `sample_rate_hz`.
    """

    def __init__(self, fmt: FrameFormat, settings: UsrpSettings) -> None:
        antennas = check_format(fmt).antennas
        transmitter = _Transmitter(fmt, settings, antennas, 1.0, receive=True)
        super().__init__("ambc_usrp_transceiver", transmitter, antennas, outputs=2)
        source = transmitter.source
        # Waiting for the start, the source would sleep for longer than the radio can buffer.
        source.set_blkd_input_timer_value(1)
        self._join = blocks.streams_to_vector(gr.sizeof_gr_complex, antennas)
        _buffer_a_second(self._join, settings)
        for channel in range(antennas):
            self.connect((source, channel), (self._join, channel))
        self.connect(self._join, (self, 0))
        self.connect(transmitter, (self, 1))

    @property
    def received(self) -> int:
        """The samples that have come from each antenna."""
        return 0 if self.first_frame is None else int(self._join.nitems_written(0))

    def set_rx_gain_db(self, gain_db: float) -> None:
        """Change the gain of every receive channel. The reader then locks again."""
        self._transmitter.set_gain("rx", gain_db)


class usrp_lu(_UsrpBlock):
    """Sends the LU's frames on a USRP that shares the reader's reference clock and PPS.

    The input is the LU's symbol for each slot, from a frame's start. `delay_samples` sends the
    frames that much later, or earlier if negative, to the nearest tick of the master clock.
    """

    def __init__(
        self, fmt: FrameFormat, settings: UsrpSettings, delay_samples: float = 0.0
    ) -> None:
        _check_delay(delay_samples)
        if isinstance(settings, UsrpSettings) and settings.time_source == "internal":
            raise InputError(
                "time_source is 'internal', but the LU takes its frame timing from the reader's "
                "PPS: set clock_source and time_source to 'external' or 'gpsdo'"
            )
        peak = float(np.abs(check_format(fmt).lu_points).max())
        transmitter = _Transmitter(fmt, settings, 1, peak, receive=False)
        super().__init__("ambc_usrp_lu", transmitter, 1, outputs=0)
        self.set_delay_samples(delay_samples)
        self._counter = _FaultCounter()
        self.msg_connect(transmitter.sink, "async_msgs", self._counter, "radio_events")

    @property
    def faults(self) -> dict[str, int]:
        """How often the radio has reported `underflows` and `late_packets`."""
        return dict(self._counter.faults)

    def set_delay_samples(self, delay_samples: float) -> None:
        """While the radio runs, the delay moves in whole samples, after about a second."""
        self._transmitter.delay_samples = _check_delay(delay_samples)


def _check_delay(delay_samples: float) -> float:
    return checks.number("delay_samples", delay_samples, -MAX_DELAY_SAMPLES, MAX_DELAY_SAMPLES)
