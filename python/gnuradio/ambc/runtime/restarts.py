"""Carries the frames' numbers across `unlock()`, and across `stop()` and `start()`.

Either way GNU Radio drops what its buffers hold, a different amount on each stream, and counts
items from 0 again. So our sources go on from a frame's start, and a stream tag says which.
"""

import functools
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pmt

from ambc import InputError
from gnuradio.ambc.runtime import failure
from gnuradio.ambc.runtime.ending import END_PORT, EndWatch, forget_ends
from gnuradio.ambc.runtime.messages import port_names
from gnuradio.ambc.runtime.ownership import Started, running

START_TAG = pmt.intern("ambc_start")
"""On a stream's first item in each run. Its value is the number of the frame that begins there."""

_IN_USE = "it still runs in another flowgraph: call stop() and wait() on that one first"
_OPENING_VALUES = 4096  # of each input, by which a source that was rewound is known


class Restartable(Started):
    """A Python block that knows its runs. A run lasts from `start` to `stop`."""

    _searches = False
    """Whether it lines its inputs up by itself, so that one input's stream tag is enough."""

    _patience = 0
    """How many items its input buffers can hold while it waits for a stream tag behind zeros."""

    _has_run = _restarted = _unlocked = _interrupted = _begun = _told = _handler_failed = False
    _openings: Mapping[int, np.ndarray] = {}

    def _begin(self, frame: int) -> None:
        """Before the first work of each run: forget what is partial, and go on from `frame`."""

    @functools.cached_property
    def _end(self: Any) -> EndWatch:
        return EndWatch(self.gateway)

    def start(self: Any) -> bool:
        if id(self) in running:
            self._refuse(_IN_USE)
        running[id(self)] = self
        self._restarted, self._unlocked = self._has_run, self._has_run and not self._starting
        self._has_run, self._begun, self._handler_failed = True, False, False
        self._awaited = [1] * self.input_signature().min_streams()
        self._end.start()
        forget_ends(self.gateway)
        return True

    def stop(self: Any) -> bool:
        ended = self._end.ended
        starved = ended and not self._begun and self.input_signature().min_streams()
        if starved and self._interrupted and not failure.failed():
            self._refuse(
                "nothing came after the flowgraph was locked or stopped: GNU Radio dropped the "
                "rest of the input with its buffers. Rewind the sources, or let them finish first"
            )
        self._interrupted = not ended
        # Each start subscribes anew, and a subscriber that is gone by then is an error.
        for port in port_names(self.message_ports_out()):
            subscribers = pmt.PMT_NIL if pmt.eq(port, END_PORT) else self.message_subscribers(port)
            while pmt.is_pair(subscribers):
                self.message_port_unsub(port, pmt.car(subscribers))
                subscribers = self.message_subscribers(port)
        running.pop(id(self), None)
        return True

    def set_msg_handler(self: Any, port: Any, handler: Callable[[Any], None]) -> None:
        """An error in the method `handler` is kept for `check`, and ends the block's streams."""
        block: Any = weakref.proxy(self)  # or it would own itself
        method: Any = weakref.WeakMethod(handler)

        def guarded(message: Any) -> None:
            try:
                method()(message)
            except BaseException as error:  # escaping, it would hang the flowgraph
                failure.keep(error)
                block._handler_failed = True

        setattr(self, handler.__name__, guarded)  # GNU Radio looks the handler up by its name
        self.gateway.set_msg_handler_pybind(port, handler.__name__)

    def _refuse(self: Any, reason: str) -> None:
        self.logger.error(reason)
        failure.keep(InputError(f"{self.name()}: {reason}"))

    def handle_forecast(self: Any, noutput_items: int, ninputs: int) -> list[int]:
        if self._restarted and not self._begun:
            return self._awaited[:ninputs]
        return self.forecast(noutput_items, ninputs)

    def _enter(self: Any, inputs: list[np.ndarray]) -> bool:
        """Call first in each work, and do nothing else in it unless this returns True."""
        if not self._begun:
            if self._restarted and self._waits(inputs):
                return False
            self._begun = True
            frame = self._first_frame(inputs)
            self._openings = {}
            self._begin(frame)
        if len(self._openings) < len(inputs):
            for port, items in enumerate(inputs):
                if len(items) and port not in self._openings:
                    self._openings[port] = items.ravel()[:_OPENING_VALUES].copy()
        return True

    def _waits(self: Any, inputs: list[np.ndarray]) -> bool:
        """A delay's zeros come before anything else has arrived, and the stream tag after them."""
        silent = [
            port
            for port, items in enumerate(inputs)
            if len(items) < self._patience
            and not items.any()
            and not self.get_tags_in_window(port, 0, len(items), START_TAG)
        ]
        for port in silent:
            self._awaited[port] = len(inputs[port]) + 1
        return bool(silent)

    def _first_frame(self: Any, inputs: list[np.ndarray]) -> int:
        # Only the value counts: a block with a history moves a stream tag wrongly after unlock().
        told = {
            port: pmt.to_long(tag.value)
            for port, items in enumerate(inputs)
            for tag in self.get_tags_in_window(port, 0, len(items), START_TAG)
        }
        frames, self._told = set(told.values()), bool(told)
        untold = [port for port in range(len(inputs)) if port not in told]
        if not self._restarted or not inputs:
            return max(frames, default=0)
        if len(frames) == 1 and (self._searches or not untold):
            return frames.pop()
        if frames <= {0} and self._rewound({port: inputs[port] for port in untold}):
            return 0
        if frames <= {0} and not self._interrupted:
            self.logger.warn("the input is a new stream, so its frames count from 0")
            return 0
        reason = (
            "GNU Radio dropped an unknown part of the input when the flowgraph was locked or "
            "stopped, so the frames' numbers are lost. Rewind the sources before going on, make "
            "a new block, or feed it from a frame_generator or a recording_source"
        )
        self.logger.error(reason)
        raise InputError(f"{self.name()}: {reason}")

    def _rewound(self, inputs: dict[int, np.ndarray]) -> bool:
        """Whether these inputs begin as they did in the last run, and not just with silence."""
        if not inputs.keys() <= self._openings.keys():
            return False
        pairs = [(items.ravel(), self._openings[port]) for port, items in inputs.items()]
        pairs = [(now[: len(then)], then[: len(now)]) for now, then in pairs]
        same = all(np.array_equal(now, then, equal_nan=True) for now, then in pairs)
        return same and any(now.any() for now, _ in pairs)
