"""The front end as a block: a radio's samples in, clean frames of slots out."""

from fractions import Fraction
from typing import Any

from ambc import FrameFormat, FrontEnd
from ambc.reader.frames import Frames
from ambc.reader.status.state import counts_of
from gnuradio.ambc.receive.feed import Feed
from gnuradio.ambc.receive.inlets import Inlets, signal_inputs
from gnuradio.ambc.receive.outlets import StatusPort
from gnuradio.ambc.runtime.hier import Hier
from gnuradio.ambc.runtime.messages import to_dict
from gnuradio.ambc.runtime.streams import FRAME_TAG, signature
from gnuradio.ambc.runtime.time_stamps import UTC, utc_tag


class _Core(Feed[FrontEnd]):
    def __init__(
        self, fmt: FrameFormat, sps: int, sample_rate_hz: float | None, inlets: Inlets
    ) -> None:
        outputs, engine = [fmt.antennas] * 2, FrontEnd(fmt, sps)
        super().__init__("ambc_front_end", engine, inlets, outputs, sps, sample_rate_hz)
        self._expected: tuple[int, float, complex] = (0, 0.0, 0j)
        self._status_port = StatusPort(self)
        self._fmt, self._sps, self._first = fmt, sps, 0
        self._earlier: dict[str, int] = {}  # the counts of earlier runs
        self._delivered = 0  # frames, in this run

    def _begin(self, frame: int) -> None:
        super()._begin(frame)
        if self._restarted:
            status = self.engine.status
            passed = self._first + self._delivered + status.lost_frames
            earlier = counts_of(status, self._earlier)
            earlier["lost_frames"] += max(0, frame - passed)
            self.engine, self._earlier = FrontEnd(self._fmt, self._sps), earlier
        self._first, self._delivered, self._expected = frame, 0, (frame, 0.0, 0j)

    @property
    def status(self) -> dict[str, Any]:
        status = self.engine.status
        words = {"advice": status.advice, "cut_short": self.engine.cut_short}
        return self._with_faults(status.fields() | counts_of(status, self._earlier) | words)

    def _deliver(self, results: list[Frames]) -> None:
        for frames in results:
            mark = self._first + frames.first_frame, frames.lu_offset, frames.lu_image
            if mark != self._expected:
                fields = dict(zip(("frame", "lu_offset", "lu_image"), mark, strict=True))
                self._tag(0, FRAME_TAG, to_dict(fields))
            start_s, rate_hz = self._gap_finder.start_time, self._gap_finder.rate_hz
            if start_s and rate_hz and (mark != self._expected or not self._delivered):
                samples = frames.first_frame * self._fmt.frame_len * self._sps
                self._tag(0, UTC, utc_tag(start_s + samples / Fraction(rate_hz)))
            self._expected = mark[0] + len(frames), *mark[1:]
            self._delivered += len(frames)
            self._put(0, frames.rx)
            self._put(1, frames.tx)

    def _report(self, urgent: bool) -> None:
        self._status_port.offer(urgent)


class front_end(Hier):
    """Finds the frames in a radio's samples, and gives the slots that the estimators assume.

    The inputs are as `reader`'s, with an item for each sample. The outputs are rx and tx, an
    M-vector for each slot, in whole frames. Stream tags on rx tell our other blocks the frames'
    numbers, their time and the LU's carrier. Connect a USRP sink's `async_msgs` to `radio_events`.
    `sample_rate_hz` measures gaps where no `rx_rate` stream tag gives the true rate.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        sps: int = 8,
        sample_rate_hz: float | None = None,
        vectors: bool = False,
    ) -> None:
        inputs = signature(signal_inputs(fmt, vectors))
        super().__init__("ambc_front_end", inputs, signature([fmt.antennas] * 2))
        inlets = Inlets(fmt, vectors, sps)
        self._core = _Core(fmt, sps, sample_rate_hz, inlets)
        inlets.connect(self, self._core)
        for port in range(2):
            self.expose((self._core, port), port)
        self.message_port_register_hier_out("status")
        self.msg_connect(self._core, "status", self, "status")
        self.message_port_register_hier_in("radio_events")
        self.msg_connect(self, "radio_events", self._core, "radio_events")

    @property
    def status(self) -> dict[str, Any]:
        """As on the `status` port."""
        return self._core.status
