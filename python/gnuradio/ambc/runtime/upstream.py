"""Lets a Python block finish its work when an input ends.

The scheduler ends a block that waits for an input which has ended, and does not call it again. So
the block waits for an extra input instead, which stays empty and open. News at any input wakes it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gnuradio import gr
from gnuradio.ambc.runtime.ending import EndWatch
from gnuradio.ambc.runtime.restarts import Restartable
from gnuradio.ambc.runtime.streams import QueueBlock


class _Idle(Restartable, gr.basic_block):
    """A source of nothing, which ends when it is told of an end."""

    def __init__(self) -> None:
        super().__init__("ambc_idle", None, [np.complex64])

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        return 0


class WatchesInputs(QueueBlock):
    """A block whose last inputs each come from a C++ block of our own, a *feeder*.

    Its `forecast` must ask for nothing while an end in `_ended_feeders` leaves it work to do.
    """

    _spare_inputs = 1

    def watch(self, parent: Any, feeders: Sequence[Any]) -> None:
        """Connect `feeders` to the last inputs, inside the hierarchical block `parent`."""
        spare = self.input_signature().max_streams() - 1
        self._feeders = dict(enumerate(feeders, spare - len(feeders)))
        self._watches = {port: EndWatch(feeder) for port, feeder in self._feeders.items()}
        self._ended_feeders: dict[int, int] = {}
        """For each input whose feeder has ended, all the items that it sent."""
        for port, feeder in self._feeders.items():
            parent.connect(feeder, (self, port))
        self._idle = _Idle()
        parent.connect(self._idle, (self, spare))
        self._end.tell(self._idle)

    def start(self) -> bool:
        self._ended_feeders = {}
        for watch in self._watches.values():
            watch.start()
        return super().start()

    def handle_forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        for port, watch in self._watches.items():
            if port not in self._ended_feeders and watch.ended:
                self._ended_feeders[port] = self._feeders[port].nitems_written(0)
        required = super().handle_forecast(noutput_items, ninputs - 1)
        # The scheduler gives up only at its last asking, and a feeder takes long to answer.
        if noutput_items <= self.output_multiple():
            for port, feeder in self._feeders.items():
                may_end = required[port] and port not in self._ended_feeders
                if may_end and feeder.nitems_written(0) <= self.nitems_read(port):
                    return [0] * (ninputs - 1) + [1]
        return [*required, 0]
