"""The whole receiver in one block."""

import os
from collections.abc import Callable
from typing import Any

from ambc import FrameFormat
from ambc.common import checks
from ambc.estimation.settings import EstimatorSettings
from gnuradio import gr
from gnuradio.ambc.receive.front_end import FrontEndCore, gather_signals, signal_inputs
from gnuradio.ambc.receive.outlets import PORTS, Batch
from gnuradio.ambc.receive.receivers import Estimating
from gnuradio.ambc.runtime.streams import signature


class reader(gr.hier_block2):
    """Estimates the channel and decodes the LU and every tag.

    The inputs are M received, then M transmitted streams. The outputs are the LU's, then each
    tag's, decided data symbols. The message outputs are `channel`, `symbols`, `packets`, `status`
    and `constellation`; `radio_events` takes a USRP sink's `async_msgs`.

    Args:
        fmt: The frame format.
        method, iterations, tolerance, noise_var: As for `ambc.receive`.
        threads: How many share a batch. 0 takes up to 4 cores, leaving one for a front end.
        sps: 1 takes one item for each slot, from a frame's start. From 4 up, the inputs are a
            radio's samples, and pass through the front end.
        sample_rate_hz: Of the inputs. It gives packets their time.
        packets: Decode the tags' packets.
        publish_every: `channel` and `symbols` carry only every Nth frame.
        vectors: Take two inputs of M-vectors, rx and tx, in place of 2M streams.
        theta_output: Add an output with each frame's theta, flattened, for the error meter.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        method: str = "ecm",
        iterations: int = 10,
        tolerance: float = EstimatorSettings.tolerance,
        noise_var: float | None = None,
        *,
        threads: int = 0,
        sps: int = 1,
        sample_rate_hz: float = 1e6,
        packets: bool = False,
        publish_every: int = 1,
        vectors: bool = False,
        theta_output: bool = False,
    ) -> None:
        inputs = signal_inputs(fmt, vectors)
        outputs = [1] * (1 + fmt.tags) + [fmt.antennas * fmt.columns] * bool(theta_output)
        super().__init__("ambc_reader", signature(inputs), signature(outputs))
        sps = checks.integer("sps", sps, 1)
        spare_cores = len(os.sched_getaffinity(0)) - (sps > 1)
        threads = checks.integer("threads", threads) or min(4, max(1, spare_cores))
        settings = {"method": method, "iterations": iterations, "tolerance": tolerance}
        self._core = Estimating(
            "ambc_reader",
            fmt,
            settings | {"noise_var": noise_var, "threads": threads},
            symbol_outputs=True,
            theta_output=bool(theta_output),
            packets=packets,
            slot_rate_hz=checks.positive("sample_rate_hz", sample_rate_hz) / sps,
            publish_every=publish_every,
        )
        self._edges = gather_signals(self, fmt, vectors)
        self._front_end = None
        self.message_port_register_hier_in("radio_events")
        if sps > 1:
            self._front_end = FrontEndCore(fmt, sps, sample_rate_hz, self._edges)
            # A message block stops when any of its sources does, so all messages leave from the
            # block that finishes last.
            self._front_end.on_status = self._core.outlets.update
            self._core.outlets.update(self._front_end.status)
            self.msg_connect(self, "radio_events", self._front_end, "radio_events")
        for port, edge in enumerate(self._edges):
            between = [(self._front_end, port)] if self._front_end else []
            self.connect(edge, *between, (self._core, port))
        for port in range(len(outputs)):
            self.connect((self._core, port), (self, port))
        for name in PORTS:
            self.message_port_register_hier_out(name)
            self.msg_connect(self._core, name, self, name)

    def set_method(self, method: str) -> None:
        """Use another estimator from the next frame on."""
        self._core.set_method(method)

    @property
    def status(self) -> dict[str, Any]:
        """The latest status, as on the `status` port."""
        return self._core.status | (self._front_end.status if self._front_end else {})

    def listen(self, listener: Callable[[Batch], None]) -> None:
        """Call `listener` with every batch of frames, in the block's thread, so it misses none."""
        self._core.listen(listener)
