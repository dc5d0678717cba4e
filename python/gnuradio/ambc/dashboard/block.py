"""The dashboard as a block. Qt is imported only when one is made."""

from ambc import FrameFormat
from ambc.common import checks
from ambc.frame.format import check_format
from gnuradio import blocks, gr
from gnuradio.ambc.dashboard.inbox import PORTS, Inbox
from gnuradio.ambc.runtime.hier import Hier
from gnuradio.ambc.runtime.messages import Port
from gnuradio.ambc.runtime.streams import signature


class dashboard(Hier):
    """Shows a reader at work: the spectrum, constellations, rates, image rejection and packets.

    The input is one antenna's received stream, for the spectrum. The message inputs
    `constellation`, `status` and `packets` take a reader's. `report` takes an error meter's, and
    adds error rates and the MSE. Make it in the GUI thread, and put `widget` in a window
    that exists for as long as the flowgraph runs.

    Args:
        fmt: The frame format.
        sample_rate_hz, frequency_hz: For the spectrum's axis.
        vectors: The input has an M-vector for each sample; the spectrum is antenna 0's.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        sample_rate_hz: float = 1e6,
        frequency_hz: float = 0.0,
        vectors: bool = False,
    ) -> None:
        from gnuradio.ambc.dashboard.widget import DashboardWidget, check_gui_thread

        check_format(fmt)
        length = fmt.antennas if vectors else 1
        self._rate = checks.positive("sample_rate_hz", sample_rate_hz)
        frequency_hz = checks.number("frequency_hz", frequency_hz)
        check_gui_thread()
        super().__init__("ambc_dashboard", signature([length]), signature([]))
        self._inbox = Inbox(fmt.tags)
        for name in PORTS:
            self.message_port_register_hier_in(name)
            self.msg_connect(self, name, self._inbox, name)
        self.widget = self._inbox.widget = DashboardWidget(fmt, self._inbox)
        """The QWidget."""
        self.set_frequency_hz(frequency_hz)

        # The spectrum's sink waits for 32,768 samples at a time. This block gives it a buffer of
        # its own, so that it cannot hold up the stream that the reader shares.
        self._antenna = blocks.vector_map(gr.sizeof_gr_complex, [length], [[[0, 0]]])
        self.connect(self, self._antenna, self.widget.spectrum.sink)
        for number, plot in enumerate([self.widget.mse, *self.widget.constellations]):
            plot.port = Port(self._inbox, f"plot{number}")
            self.msg_connect(self._inbox, f"plot{number}", plot.sink, "in")

    def set_frequency_hz(self, frequency_hz: float) -> None:
        """Move the spectrum's axis. Any thread may call this."""
        self.widget.band = checks.number("frequency_hz", frequency_hz), self._rate
