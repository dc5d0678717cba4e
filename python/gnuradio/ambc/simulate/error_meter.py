"""Compares what was decoded with what was sent."""

import threading
import time
from collections import deque
from collections.abc import Callable
from types import MappingProxyType
from typing import Any

import numpy as np

from ambc import FrameFormat
from ambc.common.tape import Tape
from ambc.frame.format import check_format
from gnuradio import gr
from gnuradio.ambc.runtime.failure import fatal_on_error
from gnuradio.ambc.runtime.hier import Hier
from gnuradio.ambc.runtime.messages import Port, from_dict, to_dict
from gnuradio.ambc.runtime.restarts import Restartable
from gnuradio.ambc.runtime.streams import FrameTags, gather, keep_buffer_sizes, signature, vector
from gnuradio.ambc.simulate.emulators import BOUNDS_TAG

_PERIOD_S = 0.25
_MOST_WAITING_SLOTS = 2**21


class _Comparison:
    """Pairs the frames of some streams of truth with those of one stream of results.

    Each stream has a sink of its own that never waits for the others. Results come late, or not at
    all without lock, and holding the truth back would stall the generator that both depend on.
    """

    def __init__(
        self, shapes: list[tuple[int, int]], most_waiting: int, compare: Callable[..., None]
    ) -> None:
        """`shapes` are (items in a frame, values in an item), the results' last."""
        self.lock = threading.Lock()
        self._sizes, self._lengths = zip(*shapes, strict=True)
        self._most, self._compare = most_waiting, compare
        self.clear()

    def clear(self) -> None:
        self.tapes = [Tape((length,), np.complex64) for length in self._lengths]
        self.tags = FrameTags(self._sizes[-1])
        self._numbers = np.empty(0, np.int64)  # of the results that wait

    def begin(self, place: int, frame: int) -> None:
        """Say which frame a stream begins with."""
        tape, size = self.tapes[place], self._sizes[place]
        if tape is self.tapes[-1]:
            self.tags = FrameTags(size, frame)
        else:
            tape.jump(frame * size)

    def advance(self) -> None:
        results, size = self.tapes[-1], self._sizes[-1]
        whole = len(results) // size
        self._numbers = np.concatenate(
            [self._numbers, self.tags.take(whole - len(self._numbers))["frame"]]
        )
        truths = list(zip(self.tapes[:-1], self._sizes, strict=False))
        known = min(tape.end // items for tape, items in truths)
        count = int(np.searchsorted(self._numbers, known))
        numbers, self._numbers = self._numbers[:count], self._numbers[count:]
        decoded = results.take(count * size).reshape(count, size, *results.item_shape)
        oldest = max(tape.start // items for tape, items in truths)
        numbers, decoded = numbers[numbers >= oldest], decoded[numbers >= oldest]
        if len(numbers):
            first, stop = int(numbers[0]), int(numbers[-1]) + 1
            sent = [
                tape.read(first * items, stop * items).reshape(stop - first, items, -1)[
                    numbers - first
                ]
                for tape, items in truths
            ]
            self._compare(numbers, *sent, decoded)
            oldest = stop
        for tape, items in truths:
            tape.forget(max(oldest, known - self._most) * items)


class _Sink(Restartable, gr.sync_block):
    edge: Any = None
    """The block before it, if that is the meter's own."""

    def __init__(
        self,
        comparison: _Comparison,
        place: int,
        bounds: deque[tuple[int, dict[str, Any]]] | None = None,
    ) -> None:
        super().__init__("ambc_error_meter", [vector(*comparison.tapes[place].item_shape)], None)
        self._comparison, self._place, self._bounds = comparison, place, bounds

    def start(self) -> bool:
        with self._comparison.lock:  # no block works until all have started
            self._comparison.clear()
        if self._bounds is not None:
            self._bounds.clear()
        if self.edge is not None:
            keep_buffer_sizes(self.edge)
        return super().start()

    def _begin(self, frame: int) -> None:
        self._first = frame
        self._comparison.begin(self._place, frame)

    @fatal_on_error
    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count, comparison = len(inputs[0]), self._comparison
        with comparison.lock:
            self._enter(inputs)
            tape = comparison.tapes[self._place]
            if tape is comparison.tapes[-1]:
                comparison.tags.collect(self, 0, count)
            if self._bounds is not None:
                tags = self.get_tags_in_window(0, 0, count, BOUNDS_TAG)
                self._bounds.extend((self._first + t.offset, from_dict(t.value)) for t in tags)
            tape.append(inputs[0].reshape(count, -1))
            comparison.advance()
        return count


class _Totals:
    """Sums since the start, and since the last report."""

    def __init__(self, fmt: FrameFormat) -> None:
        self._fmt = fmt
        self._lock = threading.Lock()
        self._errors, self._present = np.zeros((2, 2, 1 + fmt.tags))  # [all, recent][LU, tags]
        self._frames, self._squared_error, self._estimates = np.zeros((3, 2))
        self._bounds: dict[str, Any] = {}
        self._due = time.monotonic() + _PERIOD_S
        self.announced: deque[tuple[int, dict[str, Any]]] = deque()
        self.port: Port | None = None

    def add_symbols(
        self, _: np.ndarray, lu: np.ndarray, tags: np.ndarray, decided: np.ndarray
    ) -> None:
        sent = np.concatenate([lu, tags], -1)[:, self._fmt.data_slots]
        present = sent.any(1)
        errors = np.count_nonzero(~(np.abs(sent - decided) < 0.01), 1)
        with self._lock:
            self._errors += (errors * present).sum(0)
            self._present += present.sum(0)
            self._frames += len(decided)
            if self.port and time.monotonic() >= self._due:
                self._due = time.monotonic() + _PERIOD_S
                self.port.publish(
                    to_dict(
                        self._fields(0)
                        | {f"recent_{k}": v for k, v in self._fields(1).items()}
                        | self._bounds
                    )
                )
                counts = self._errors, self._present, self._frames
                for sums in (*counts, self._squared_error, self._estimates):
                    sums[1] = 0

    def add_thetas(self, numbers: np.ndarray, true: np.ndarray, estimated: np.ndarray) -> None:
        errors = (np.abs(estimated - true).astype(float) ** 2).sum((1, 2))
        power_mw = np.full(len(numbers), self._bounds.get("power_mw", 1.0))
        with self._lock:
            while self.announced and self.announced[0][0] <= numbers[-1]:
                first, self._bounds = self.announced.popleft()
                power_mw[numbers >= first] = self._bounds["power_mw"]
            made = estimated.any((1, 2))  # a faulty frame has no estimate
            self._squared_error += (errors / power_mw)[made].sum()
            self._estimates += made.sum()

    def _fields(self, row: int) -> dict[str, Any]:
        rates = self._errors[row] / np.maximum(1, self._present[row] * self._fmt.data_len)
        mse = self._squared_error[row] / self._estimates[row] if self._estimates[row] else None
        return {
            "frames": int(self._frames[row]),
            "lu_ser": rates[0],
            "tag_ser": rates[1:],
            "present_frames": self._present[row].copy(),
            "mse": mse,
        }

    def summary(self) -> dict[str, Any]:
        with self._lock:
            return self._fields(0) | self._bounds


class error_meter(Hier):
    """Symbol error rates and, in simulation, the channel's MSE beside its bounds.

    The inputs are the frame generator's LU and tag outputs, then the LU's and each tag's decided
    symbols. With `theta`, the emulator's true theta and an estimate of it follow. The `report` port
    carries `summary` four times a second, and the figures since the last report as `recent_...`.

    A sender that sent only zeros in a frame is absent from it, which is no error. With a beacon,
    take the first two inputs from the radio emulator, which knows who slept and where the LU is.
    """

    BOUNDS = MappingProxyType(
        {
            "ls": "pilot_crb",
            "amdd": "semi_blind_crb",
            "ecm": "semi_blind_crb",
            "structured": "structured_crb",
        }
    )
    """The field of `summary` that bounds each method's MSE."""

    def __init__(self, fmt: FrameFormat, theta: bool = False) -> None:
        senders, entries = 1 + check_format(fmt).tags, fmt.antennas * fmt.columns
        lengths = [1, fmt.tags] + [1] * senders + [entries] * 2 * bool(theta)
        super().__init__("ambc_error_meter", signature(lengths), signature([]))
        self._totals = totals = _Totals(fmt)
        most = max(64, _MOST_WAITING_SLOTS // fmt.frame_len)
        shapes = [(fmt.frame_len, 1), (fmt.frame_len, fmt.tags), (fmt.data_len, senders)]
        symbols = _Comparison(shapes, most, totals.add_symbols)
        self._sinks = [_Sink(symbols, place) for place in range(3)]
        self._sinks[2].edge = decided = gather(self, 2, senders)
        for source, sink in zip([(self, 0), (self, 1), decided], self._sinks, strict=True):
            self.connect(source, sink)
        if theta:
            thetas = _Comparison([(1, entries)] * 2, most, totals.add_thetas)
            self._sinks += [_Sink(thetas, 0, totals.announced), _Sink(thetas, 1)]
            for port, sink in enumerate(self._sinks[3:], 2 + senders):
                self.connect((self, port), sink)
        totals.port = Port(self._sinks[2], "report")
        self.message_port_register_hier_out("report")
        self.msg_connect(self._sinks[2], "report", self, "report")

    @property
    def summary(self) -> dict[str, Any]:
        """`frames`, `lu_ser`, `tag_ser` for each tag, `mse`, and the bounds on it, all so far.

        `present_frames` has, for the LU and each tag, the frames that its error rate covers.
        """
        return self._totals.summary()
