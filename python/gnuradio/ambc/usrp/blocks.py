"""The USRP blocks: the AP's transceiver and the LU's transmitter."""

from fractions import Fraction

import numpy as np

from ambc import FrameFormat, InputError
from ambc.common import checks
from ambc.common.errors import RunError
from ambc.frame.format import check_format, check_sps
from ambc.frame.formats import Format, check_any_format
from gnuradio import blocks, gr
from gnuradio.ambc.runtime.hier import Hier
from gnuradio.ambc.runtime.streams import signature
from gnuradio.ambc.usrp import clock
from gnuradio.ambc.usrp.device import open_usrp
from gnuradio.ambc.usrp.refusals import failing
from gnuradio.ambc.usrp.settings import UsrpSettings
from gnuradio.ambc.usrp.transmitter import RADIO, READER, Listener, Transmitter, buffer_seconds
from gnuradio.ambc.usrp.tuning import check_gain

MAX_DELAY_SAMPLES = 4096


class _UsrpBlock(Hier):
    """The path from slots to a USRP sink."""

    def __init__(
        self,
        name: str,
        fmt: Format,
        settings: UsrpSettings,
        channels: int,
        peak: float,
        receive: bool,
    ) -> None:
        super().__init__(name, signature([channels]), signature([channels] * 2 * receive))
        if not isinstance(settings, UsrpSettings):
            raise TypeError(f"settings is {settings!r}, but must be an ambc.UsrpSettings")
        if isinstance(fmt, FrameFormat):
            check_sps(fmt, settings.sps)
        self._usrp = usrp = open_usrp(settings, channels, receive)
        self._channels = channels
        self._transmitter = Transmitter(usrp, fmt, settings, channels, peak)
        self._set_time(fmt, settings)
        self._split = blocks.vector_to_streams(gr.sizeof_gr_complex, channels)
        self.connect(self, self._transmitter)
        self.connect((self._transmitter, RADIO), self._split)
        for channel in range(channels):
            self.connect((self._split, channel), (usrp.sink, channel))
        self._listener = Listener(self._transmitter.on_fault)
        self.msg_connect(usrp.sink, "async_msgs", self._listener, "radio_events")
        self.message_port_register_hier_out("radio_events")
        self.msg_connect(usrp.sink, "async_msgs", self, "radio_events")

    def _set_time(self, fmt: Format, settings: UsrpSettings) -> None:
        usrp, warn = self._usrp, self._transmitter.logger.warn
        pps_phase = clock.set_time(usrp.sink, settings.time_source, usrp.start_step_s)
        if not isinstance(fmt, FrameFormat) or fmt.beacon:  # nobody has to find it by its time
            return
        if abs(pps_phase) > clock.AMBIGUOUS_S and 1 % self._transmitter.grid.frame_s:
            warn(
                f"the PPS comes {pps_phase % 1:.2f} s after this host's second, so two hosts may "
                "number it differently: restart its source, or make frames divide a second"
            )
        if settings.time_source != "internal" and usrp.rate_hz != settings.sample_rate_hz:
            warn(
                f"this USRP's true rate is {self.sample_rate_hz:,.4f} Hz, so only one of the same "
                "model keeps step with its frames: choose a multiple of 15,625 Hz, which is exact"
            )

    @property
    def frequency_hz(self) -> float:
        """The true carrier: the nearest to the setting that the radio's synthesisers give."""
        return self._usrp.frequency_hz

    @property
    def model(self) -> str:
        """UHD's name for the motherboard, in capitals, such as B210."""
        return self._usrp.model

    @property
    def sample_rate_hz(self) -> float:
        """The true sample rate."""
        return float(self._usrp.rate_hz)

    @property
    def sent(self) -> int:
        """The samples that the radio has taken for each antenna."""
        return 0 if self.first_frame is None else int(self._usrp.sink.nitems_read(0))

    @property
    def first_frame(self) -> int | None:
        """The number of this run's frame 0 among the frames since 1970; None until it starts.

        In the ambient format each sample counts as a frame.
        """
        return self._transmitter.first_frame

    @property
    def start_time(self) -> Fraction | None:
        """The Unix time of that frame."""
        frame = self.first_frame
        return None if frame is None else frame * self._transmitter.grid.frame_s

    @property
    def faults(self) -> dict[str, int]:
        """How often the radio has reported `underflows`, `late_packets` and `lost_tx_packets`."""
        return dict(self._listener.faults)

    def set_tx_gain_db(self, gain_db: float) -> None:
        """Change the gain of every transmit channel."""
        self._set_gain("tx", gain_db)

    def _set_gain(self, side: str, gain_db: float) -> None:
        """A slider has nobody to raise an error to, so a refused gain is logged."""
        block = self._usrp.sink if side == "tx" else self._usrp.source
        try:
            with failing("to take a gain"):
                for channel in range(self._channels):
                    block.set_gain(check_gain(block, side, channel, gain_db), channel)
        except (InputError, RunError) as error:
            self._transmitter.logger.error(str(error))


class usrp_transceiver(_UsrpBlock):
    """Sends the AP's signal on a USRP, and receives from the same instant.

    The input is the AP's M-vector for each slot, from a frame's start, with magnitudes up to 1. The
    outputs are rx, and tx as the radio is given it, an M-vector for each sample. Connect them and
    `radio_events` to a `reader` that has `vectors`, and the same `sps` and `sample_rate_hz`.

    With an `AmbientFormat` the input is any waveform, an M-vector for each sample, and the `sps` of
    `settings` is not used. The input must keep up with the radio, so give zeros for a pause.
    """

    def __init__(self, fmt: Format, settings: UsrpSettings) -> None:
        antennas = check_any_format(fmt).antennas
        super().__init__("ambc_usrp_transceiver", fmt, settings, antennas, 1.0, receive=True)
        source = self._usrp.source
        # Waiting for the start, the source would sleep for longer than the radio can buffer.
        source.set_blkd_input_timer_value(1)
        self._join = blocks.streams_to_vector(gr.sizeof_gr_complex, antennas)
        buffer_seconds(self._join, 0, settings)
        for channel in range(antennas):
            self.connect((source, channel), (self._join, channel))
        self.expose(self._join, 0)
        self.expose((self._transmitter, READER), 1)

    @property
    def received(self) -> int:
        """The samples that have come from each antenna."""
        return 0 if self.first_frame is None else int(self._join.nitems_written(0))

    @property
    def gain_ranges_db(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest gain of "tx" and of "rx"."""
        spans = {"tx": self._usrp.sink.get_gain_range(0), "rx": self._usrp.source.get_gain_range(0)}
        return {side: (span.start(), span.stop()) for side, span in spans.items()}

    def set_rx_gain_db(self, gain_db: float) -> None:
        """Change the gain of every receive channel. The reader then locks again."""
        self._set_gain("rx", gain_db)


class usrp_lu(_UsrpBlock):
    """Sends the LU's frames on a USRP. Without a beacon, it needs the reader's reference and PPS.

    The input is the LU's symbol for each slot, from a frame's start. `delay_samples` sends the
    frames that much later, or earlier if negative, to the nearest time at which the radio starts.
    """

    def __init__(
        self, fmt: FrameFormat, settings: UsrpSettings, delay_samples: float = 0.0
    ) -> None:
        _check_delay(delay_samples)
        runs_free = isinstance(settings, UsrpSettings) and settings.time_source == "internal"
        if runs_free and not check_format(fmt).beacon:
            raise InputError(
                "time_source is 'internal', but the LU takes its frame timing from the reader's "
                "PPS: set clock_source and time_source to 'external' or 'gpsdo', or give both "
                "radios a format with a beacon"
            )
        peak = float(np.abs(check_format(fmt).lu_points).max())
        super().__init__("ambc_usrp_lu", fmt, settings, 1, peak, receive=False)
        self.set_delay_samples(delay_samples)

    def set_delay_samples(self, delay_samples: float) -> None:
        """While the radio runs, the delay moves in whole samples, after about a second."""
        self._transmitter.delay_samples = _check_delay(delay_samples)


def _check_delay(delay_samples: float) -> float:
    return checks.number("delay_samples", delay_samples, -MAX_DELAY_SAMPLES, MAX_DELAY_SAMPLES)
