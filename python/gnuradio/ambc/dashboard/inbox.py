"""Where messages wait between the flowgraph's threads and the GUI's."""

from collections import deque
from typing import Any

import pmt

from gnuradio import gr
from gnuradio.ambc.runtime.restarts import Restartable

PORTS = ("constellation", "status", "packets", "report")
_PACKET_ROWS = 12
_TAG = pmt.intern("tag")


class Inbox(Restartable, gr.basic_block):
    """Keeps the last few messages of each port, unread, until the GUI thread takes them.

    So a window that is slow or stuck neither holds the reader up nor makes memory grow.
    """

    def __init__(self, tags: int) -> None:
        super().__init__("ambc_dashboard", None, None)
        self.widget: Any = None  # kept alive with this block, since the sinks draw in it
        self.constellations: deque[Any] = deque(maxlen=2)
        self.statuses: deque[Any] = deque(maxlen=1)
        self.reports: deque[Any] = deque(maxlen=8)
        # For each tag, so that a strong tag's packets do not push out a weak one's.
        self.packets: list[deque[Any]] = [
            deque(maxlen=max(1, _PACKET_ROWS // tags)) for _ in range(tags)
        ]
        for name in PORTS:
            self.message_port_register_in(pmt.intern(name))
            self.set_msg_handler(pmt.intern(name), getattr(self, f"_on_{name}"))

    def _on_constellation(self, message: Any) -> None:
        self.constellations.append(message)

    def _on_status(self, message: Any) -> None:
        self.statuses.append(message)

    def _on_report(self, message: Any) -> None:
        self.reports.append(message)

    def _on_packets(self, message: Any) -> None:
        try:
            tag = pmt.to_long(pmt.dict_ref(pmt.car(message), _TAG, pmt.PMT_NIL))
            self.packets[tag].append(message)
        except (ValueError, TypeError, RuntimeError, IndexError):
            self.logger.error("a message on the dashboard's packets port is not a tag's packet")
