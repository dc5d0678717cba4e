"""The front end as a block: a radio's samples in, clean frames of slots out."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from ambc import FrameFormat, FrontEnd
from ambc.common import checks
from ambc.frame.format import check_format
from ambc.reader.front_end import Slots
from gnuradio import gr
from gnuradio.ambc.runtime.messages import Port, to_dict
from gnuradio.ambc.runtime.radio_events import CountsRadioEvents
from gnuradio.ambc.runtime.streams import FRAME_TAG, QueueBlock, Upstream, gather, signature
from gnuradio.ambc.runtime.time_stamps import GapFinder


def signal_inputs(fmt: FrameFormat, vectors: bool) -> list[int]:
    """The item lengths of the inputs that carry rx, then tx."""
    return [check_format(fmt).antennas] * 2 if vectors else [1] * 2 * check_format(fmt).antennas


def gather_signals(parent: Any, fmt: FrameFormat, vectors: bool) -> list[Any]:
    """The two C++ blocks that turn those inputs into rx and tx as vectors."""
    if vectors:
        return [gather(parent, port, 1, fmt.antennas) for port in range(2)]
    return [gather(parent, port * fmt.antennas, fmt.antennas) for port in range(2)]


class FrontEndCore(CountsRadioEvents, QueueBlock):
    """Takes rx and tx at their own paces, since a radio's tx runs ahead and its rx has gaps.

    It watches the `upstream` blocks, to let the last frames out when the input ends.
    """

    def __init__(
        self, fmt: FrameFormat, sps: int, sample_rate_hz: float, upstream: list[Any]
    ) -> None:
        super().__init__("ambc_front_end", [fmt.antennas] * 2, [fmt.antennas] * 2)
        self._front_end, self._upstream = FrontEnd(fmt, sps), Upstream(upstream)
        self._antennas = fmt.antennas
        self._gap_finder = GapFinder(checks.positive("sample_rate_hz", sample_rate_hz))
        self._ended = [False, False]
        self._expected: tuple[int, float, complex] = (0, 0.0, 0j)
        self._port = Port(self, "status")
        self._reported: object = None
        self.on_status: Callable[[dict[str, Any], bool], None] | None = None
        """Takes the status, and whether it is urgent, in place of the port."""
        # These are only counted. If one moved the transmitter's timing, the next frame fails its
        # check and the delay is found again: the samples alone decide, so a replay does the same.
        self._listen_to_radio()
        self.faults["overflows"] = 0

    @property
    def status(self) -> dict[str, Any]:
        status = self._front_end.status
        advice = status.advice
        if not advice and any(self.faults.values()):
            advice = "the host did not keep up with the radio: if the counts grow, lower the rate"
        fields = asdict(status) | self.faults
        del fields["problem"]
        return fields | {"advice": advice, "cut_short": self._front_end.cut_short}

    def start(self) -> bool:
        self._upstream.start()
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._draining or self._front_end.done:
            return [0, 0]
        for port, room in enumerate(self._front_end.room):
            count, last = self._upstream.waiting(self, port)
            if (count and room) or (last and not count and not self._ended[port]):
                return [0, 0]
        # The scheduler wakes a block for news at any input, whichever one it asked for.
        return [1, 0] if self._front_end.waits_for_rx else [0, 1]

    def _step(self, inputs: list[np.ndarray]) -> bool:
        front_end, (rx_room, tx_room) = self._front_end, self._front_end.room
        rx, tx = (
            x[:room].reshape(-1, self._antennas)
            for x, room in zip(inputs, (rx_room, tx_room), strict=True)
        )
        gaps = self._gap_finder.gaps(self, 0, len(rx)) if len(rx) else []
        self.faults["overflows"] += len(gaps)
        start = 0
        for place, missing in gaps:
            self._queue(front_end.push(rx=rx[start:place]))
            front_end.skip(missing)
            start = place
        self._queue(front_end.push(rx[start:] if len(rx) else None, tx if len(tx) else None))
        self.consume(0, len(rx))
        self.consume(1, len(tx))
        ended = [self._upstream.waiting(self, port) == (0, True) for port in range(2)]
        if ended != self._ended:
            self._ended = ended
            self._queue(front_end.finish(*ended))
        self._report()
        return not front_end.done

    def _queue(self, batches: list[Slots]) -> None:
        for slots in batches:
            mark = slots.first_frame, slots.lu_offset, slots.lu_image
            if mark != self._expected:
                self._tag(
                    0,
                    FRAME_TAG,
                    to_dict(dict(zip(("frame", "lu_offset", "lu_image"), mark, strict=True))),
                )
            self._expected = slots.first_frame + len(slots.rx), *mark[1:]
            self._put(0, slots.rx)
            self._put(1, slots.tx)

    def _report(self) -> None:
        status = self._front_end.status
        news = status.locked, status.problem, status.gaps, self._front_end.done
        state = news, status, tuple(self.faults.values())
        if state == self._reported:
            return
        urgent = not isinstance(self._reported, tuple) or news != self._reported[0]
        self._reported = state
        if self.on_status is not None:
            self.on_status(self.status, urgent)
        elif self._port:
            self._port.publish(to_dict(self.status))


class front_end(gr.hier_block2):
    """Finds the frames in a radio's samples, and gives the slots that the estimators assume.

    The inputs are as `reader`'s, with an item for each sample. The outputs are rx and tx, an
    M-vector for each slot, in whole frames. Stream tags on rx tell our other blocks the frames'
    numbers and the LU's carrier. Connect a USRP sink's `async_msgs` to `radio_events`.
    """

    def __init__(
        self, fmt: FrameFormat, sps: int = 8, sample_rate_hz: float = 1e6, vectors: bool = False
    ) -> None:
        inputs = signature(signal_inputs(fmt, vectors))
        super().__init__("ambc_front_end", inputs, signature([fmt.antennas] * 2))
        self._edges = gather_signals(self, fmt, vectors)
        self._core = FrontEndCore(fmt, sps, sample_rate_hz, self._edges)
        for port, edge in enumerate(self._edges):
            self.connect(edge, (self._core, port))
            self.connect((self._core, port), (self, port))
        self.message_port_register_hier_out("status")
        self.msg_connect(self._core, "status", self, "status")
        self.message_port_register_hier_in("radio_events")
        self.msg_connect(self, "radio_events", self._core, "radio_events")

    @property
    def status(self) -> dict[str, Any]:
        """As on the `status` port."""
        return self._core.status
