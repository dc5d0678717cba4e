"""The whole receiver in one block."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt

from ambc import AmbientFormat, InputError, Reader
from ambc.common.times import Time
from ambc.estimation.user_method import Estimator
from ambc.frame.formats import Format, sps_or_default
from ambc.reader import ReaderSettings
from ambc.reader.status.room.roster import TagRecord
from gnuradio import blocks, gr
from gnuradio.ambc.receive.feed import Feed
from gnuradio.ambc.receive.inlets import Inlets, signal_inputs
from gnuradio.ambc.receive.outlets import PORTS, BurstOutlets, Outlets
from gnuradio.ambc.runtime.hier import Hier
from gnuradio.ambc.runtime.host_clock import HOST, HostClock
from gnuradio.ambc.runtime.streams import FRAME_TAG, signature

_SAME_RATE = 1e-4
"""A stream's own rate that is further from the reader's is stale, as behind a resampler."""


def _outputs(fmt: Format, vectors: bool, theta: bool, residual: bool) -> list[int]:
    """The item lengths of the stream outputs."""
    if isinstance(fmt, AmbientFormat):
        if theta:
            raise InputError("the ambient format has no theta: leave theta_output off")
        return ([fmt.antennas] if vectors else [1] * fmt.antennas) * bool(residual)
    if residual:
        raise InputError("only an AmbientFormat gives a residual: leave residual_output off")
    return [1] * (1 + fmt.tags) + [fmt.antennas * fmt.columns] * bool(theta)


class _Core(Feed[Reader]):
    """Runs the library's reader. All messages leave from here, as the last block to finish."""

    def __init__(
        self,
        fmt: Format,
        settings: dict[str, Any],
        outputs: list[int],
        publish_every: int,
        inlets: Inlets,
        start_time: Time | None,
    ) -> None:
        rate_hz, self._start_time = settings["sample_rate_hz"], start_time
        if start_time == HOST and rate_hz:
            start_time = None
        elif start_time == HOST:
            raise InputError("the host's clock dates no packet without sample_rate_hz: give it")
        engine, self._sps = Reader(fmt, **settings, start_time=start_time), settings["sps"]
        # The scheduler sizes the inputs' buffers by an output, so there is always one.
        super().__init__("ambc_reader", engine, inlets, outputs or [1], self._sps, rate_hz)
        self.outlets: Outlets | BurstOutlets
        if isinstance(fmt, AmbientFormat):
            self.outlets = BurstOutlets(self, len(outputs))
        else:
            self.outlets = Outlets(self, fmt, True, len(outputs) > 1 + fmt.tags, publish_every)

    @property
    def status(self) -> dict[str, Any]:
        return self._with_faults(self.engine.status) if self._sps > 1 else self.engine.status

    def _first_frame(self, inputs: list[np.ndarray]) -> int:
        """Bursts bring their own numbers, so for them a restart may drop anything."""
        return super()._first_frame(inputs) if isinstance(self.outlets, Outlets) else 0

    def _begin(self, frame: int) -> None:
        super()._begin(frame)
        if isinstance(self.outlets, Outlets):
            self.outlets.next_frame = frame
        if self._restarted or frame:
            self.engine.restart(frame)
        self._host_clock = (
            HostClock(self._rate) if self._rate and self._start_time == HOST else None
        )

    def _events(self, count: int) -> list[tuple[int, Any]]:
        """With slots, also a front end's marks. Clock times come last, as both move the count."""
        marks = self.get_tags_in_window(0, 0, count, FRAME_TAG) if self._sps == 1 else []
        events = super()._events(count) + [
            (
                tag.offset - self.nitems_read(0),
                partial(self.engine.mark, **pmt.to_python(tag.value)),
            )
            for tag in marks
        ]
        return events + self._clock_events(count)

    def _clock_events(self, count: int) -> list[tuple[int, Any]]:
        if self._host_clock is not None:
            time = self._host_clock.arrived(count + self._missing)
            return [] if time is None else [(0, partial(self.engine.set_time, time))]
        true_hz = self._gap_finder.rate_hz
        if not math.isclose(true_hz or 0, self._rate or 0, rel_tol=_SAME_RATE):
            true_hz = None
        times = self._gap_finder.clock_times if self._start_time is None else []
        return [(place, partial(self.engine.set_time, time, true_hz)) for place, time in times]

    def _deliver(self, results: list[Any]) -> None:
        for batch in results:
            self.outlets.publish(batch)

    def _report(self, urgent: bool) -> None:
        self.outlets.status.offer(urgent)

    def stop(self) -> bool:
        self._report(urgent=True)
        return super().stop()


class reader(Hier):
    """Estimates the channel and decodes the LU and every tag.

    The inputs are M received, then M transmitted streams. The outputs are the LU's, then each
    tag's, decided data symbols. The message outputs are `channel`, `symbols`, `packets`, `status`
    and `constellation`; `radio_events` takes a USRP sink's `async_msgs`.

    With an `AmbientFormat` only `packets` and `status` carry messages, and the only stream output
    is the residual.

    Args:
        fmt: A `FrameFormat` or an `AmbientFormat`.
        method, iterations, tolerance, noise_var, threads, sps, sample_rate_hz, packets, track,
            live: As for `ambc.Reader`, which this block runs.
        start_time: The clock time of rx's first sample, as for `ambc.Reader`. None takes it from
            the stream tags of a radio or a recording. "host" follows this host's clock, for a
            radio without time stamps.
        publish_every: `channel` and `symbols` carry only every Nth frame.
        vectors: Take two inputs of M-vectors, rx and tx, in place of 2M streams.
        theta_output: Add an output with each frame's theta, flattened, for the error meter.
        residual_output: For the ambient format, give rx without the AP's signal and the tags: as M
            streams, or with `vectors` as one. It has an item for each of rx's, 0 without lock.
    """

    def __init__(
        self,
        fmt: Format,
        method: str | Estimator | None = ReaderSettings.method,
        iterations: int = ReaderSettings.iterations,
        tolerance: float = ReaderSettings.tolerance,
        noise_var: float | None = ReaderSettings.noise_var,
        *,
        threads: int = ReaderSettings.threads,
        sps: int | None = None,
        sample_rate_hz: float | None = ReaderSettings.sample_rate_hz,
        packets: bool = ReaderSettings.packets,
        track: bool | None = ReaderSettings.track,
        publish_every: int = 1,
        vectors: bool = False,
        theta_output: bool = False,
        residual_output: bool = False,
        start_time: Time | None = None,
        live: bool = False,
    ) -> None:
        inputs = signal_inputs(fmt, vectors)
        outputs = _outputs(fmt, vectors, theta_output, residual_output)
        sps = sps_or_default(fmt, sps)
        super().__init__("ambc_reader", signature(inputs), signature(outputs))
        estimator: tuple[Any, int, float, float | None] = method, iterations, tolerance, noise_var
        settings = ReaderSettings(*estimator, threads, sps, sample_rate_hz, packets, track)
        inlets = Inlets(fmt, vectors, settings.sps, settings.thread_count)
        self._core = _Core(
            fmt, vars(settings) | {"live": live}, outputs, publish_every, inlets, start_time
        )
        inlets.connect(self, self._core)
        for port in range(len(outputs)):
            self.expose((self._core, port), port)
        if not outputs:
            self.connect(self._core, blocks.null_sink(gr.sizeof_gr_complex))
        self.message_port_register_hier_in("radio_events")
        self.msg_connect(self, "radio_events", self._core, "radio_events")
        for name in PORTS:
            self.message_port_register_hier_out(name)
            self.msg_connect(self._core, name, self, name)

    def set_method(self, method: str | Estimator) -> None:
        """Use another estimator from the next frame on."""
        self._core.engine.set_method(method)

    @property
    def status(self) -> dict[str, Any]:
        """The latest status, as on the `status` port."""
        return self._core.status

    @property
    def tags(self) -> dict[int, TagRecord]:
        """For the ambient format, each tag's record by its ID, the last heard first."""
        return self._core.engine.tags

    def listen(self, listener: Callable[[Any], None]) -> None:
        """Call `listener` with every `Batch` or `BurstBatch`, in the block's thread."""
        self._core.outlets.listeners.append(listener)
