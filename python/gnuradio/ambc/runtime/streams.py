"""The scheduler's side of our blocks: buffers, stream tags, and gathering frames of any length."""

import math
import mmap
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ambc.common.blas import one_blas_thread
from ambc.common.tape import Items, Tape
from gnuradio import blocks, gr
from gnuradio.ambc.runtime.failure import WORK_DONE, fatal_on_error
from gnuradio.ambc.runtime.restarts import START_TAG, Restartable

FRAME_TAG = pmt.intern("ambc_frame")
"""On a frame's first item where the count of frames jumps or the LU's carrier changes. Its value is
a dictionary of `frame` and, between the front end and the receiver, `lu_offset` and `lu_image`."""

BATCH_SLOTS = 2**16
"""A Python block pays for each call, so buffers are sized to carry about this many slots in one."""


def vector(length: int) -> np.dtype:
    """The type of a port whose items are `length` complex values."""
    return np.dtype(np.complex64) if length == 1 else np.dtype((np.complex64, (length,)))


def buffer_items(values: int) -> int:
    """A power of two of items with this many complex values, which takes about 4 MB."""
    item_bytes = gr.sizeof_gr_complex * values
    whole_pages = mmap.PAGESIZE // math.gcd(mmap.PAGESIZE, item_bytes)
    return max(whole_pages, 4, min(4 * BATCH_SLOTS, 1 << (2**22 // item_bytes).bit_length() >> 1))


def keep_buffer_sizes(block: Any) -> None:
    """Call at each start, for a block that asks for large buffers.

    GNU Radio 3.10.5 notes a buffer's size as its limit, and at the next start ignores the minimum.
    """
    for port in range(block.output_signature().min_streams()):
        if block.max_output_buffer(port) >= block.min_output_buffer(port):
            block.set_max_output_buffer(port, -1)


def gather(parent: Any, first_port: int, streams: int, length: int = 1) -> Any:
    """A C++ block that joins some of a hierarchical block's inputs into one stream of vectors."""
    item_bytes = gr.sizeof_gr_complex * length
    joiner = (
        blocks.copy(item_bytes) if streams == 1 else blocks.streams_to_vector(item_bytes, streams)
    )
    joiner.set_min_output_buffer(0, buffer_items(length * streams))
    for port in range(streams):
        parent.connect((parent, first_port + port), (joiner, port))
    return joiner


def signature(lengths: Sequence[int]) -> Any:
    """The io_signature of ports with these numbers of complex values in an item."""
    sizes = [gr.sizeof_gr_complex * length for length in lengths]
    return gr.io_signature.makev(len(sizes), len(sizes), sizes or [0])


class FrameTags:
    """Follows FRAME_TAG along one stream, to say which frame is which."""

    def __init__(self, items_per_frame: int, first_frame: int = 0) -> None:
        self._size = items_per_frame
        self._pending: deque[tuple[int, dict[str, Any]]] = deque()
        self._state: dict[str, Any] = {"frame": first_frame}
        self._taken = 0

    def collect(self, block: Any, port: int, count: int) -> None:
        """Note the stream tags on the next `count` items of an input."""
        for tag in sorted(
            block.get_tags_in_window(port, 0, count, FRAME_TAG), key=lambda t: t.offset
        ):
            self._pending.append((tag.offset // self._size, pmt.to_python(tag.value)))

    def take(self, frames: int) -> dict[str, np.ndarray]:
        """`frame`, `lu_offset` and `lu_image` for each of the next frames."""
        out = {
            "frame": np.empty(frames, np.int64),
            "lu_offset": np.empty(frames),
            "lu_image": np.empty(frames, complex),
        }
        done = 0
        while done < frames:
            while self._pending and self._pending[0][0] <= self._taken + done:
                self._state = self._pending.popleft()[1]
            stop = min(frames, self._pending[0][0] - self._taken) if self._pending else frames
            out["frame"][done:stop] = self._state["frame"] + np.arange(stop - done)
            out["lu_offset"][done:stop] = self._state.get("lu_offset", 0)
            out["lu_image"][done:stop] = self._state.get("lu_image", 0)
            self._state["frame"] += stop - done
            done = stop
        self._taken += frames
        return out


class QueueBlock(Restartable, gr.basic_block):
    """A block whose results wait in queues, so that they need not fit the scheduler's buffers."""

    _spare_inputs = 0
    """Inputs after `inputs`, which carry nothing."""

    def __init__(self, name: str, inputs: Sequence[int], outputs: Sequence[int]) -> None:
        lengths = [*inputs, *[1] * self._spare_inputs]
        super().__init__(name, [*map(vector, lengths)], [*map(vector, outputs)])
        self._input_count = len(inputs)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._output_lengths = outputs
        self._empty_queues()
        for port, length in enumerate(outputs):
            self.set_min_output_buffer(port, buffer_items(length))
        # A waiting block is asked to forecast again and again, for half the output each time, down
        # to its output multiple. Every asking takes the GIL; `produce` is free of the multiple.
        self.set_output_multiple(min(map(buffer_items, [*inputs, *outputs])) // 4)
        self._patience = self.output_multiple()  # the scheduler makes buffers twice that
        self.set_max_noutput_items(4 * BATCH_SLOTS)

    def _empty_queues(self) -> None:
        self._queues = [Tape((length,), np.complex64) for length in self._output_lengths]
        self._stream_tags: list[deque[tuple[int, Any, Any]]] = [deque() for _ in self._queues]
        self._ending = False

    def start(self) -> bool:
        self._empty_queues()
        keep_buffer_sizes(self)
        return super().start()

    def _begin(self, frame: int) -> None:
        """A source passes the frame that it goes on with."""
        if self._told or self._restarted or not self._input_count:
            for port in range(len(self._queues)):
                self._tag(port, START_TAG, pmt.from_long(frame))

    def _step(self, inputs: list[np.ndarray]) -> bool:
        """Consume input and queue output, when the queues are empty. False ends the stream."""
        raise NotImplementedError

    def _put(self, port: int, items: Items) -> None:
        """Queue `items`, which must stay as they are until the step is over."""
        queue = self._queues[port]
        queue.lend(items.reshape(-1, *queue.item_shape) if isinstance(items, np.ndarray) else items)

    def _tag(self, port: int, key: Any, value: Any, later: int = 0) -> None:
        """Put a stream tag on the next item that is queued, or on a `later` one. Keep the order."""
        self._stream_tags[port].append((self._queues[port].end + later, key, value))

    @property
    def _draining(self) -> bool:
        return any(self._queues)

    @fatal_on_error
    @one_blas_thread
    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        inputs = inputs[: self._input_count]
        if not self._enter(inputs):
            return 0
        if not self._draining and not self._ending:
            self._ending = self._handler_failed or not self._step(inputs)
        if self._ending and not self._draining:
            return WORK_DONE
        for port, (space, queue, tags) in enumerate(
            zip(outputs, self._queues, self._stream_tags, strict=True)
        ):
            count = min(len(space), len(queue))
            if count:
                queue.pour(space[:count].reshape(count, *queue.item_shape))
                while tags and tags[0][0] < queue.start:
                    self.add_item_tag(port, *tags.popleft())
                self.produce(port, count)
            queue.keep()
        return int(gr.WORK_CALLED_PRODUCE)


class FrameBlock(QueueBlock):
    """Gathers whole frames from each input, however the scheduler cuts them.

    Each of `inputs` is (items in a frame, values in an item).
    """

    def __init__(
        self, name: str, inputs: Sequence[tuple[int, int]], outputs: Sequence[int]
    ) -> None:
        super().__init__(name, [length for _, length in inputs], outputs)
        self._sizes = [size for size, _ in inputs]
        self._gathered = [Tape((length,), np.complex64) for _, length in inputs]
        self._batch = max(1, BATCH_SLOTS // max(self._sizes))
        self._frame_tags = FrameTags(self._sizes[0])

    def _begin(self, frame: int) -> None:
        super()._begin(frame)
        self._gathered = [Tape(tape.item_shape, np.complex64) for tape in self._gathered]
        self._frame_tags = FrameTags(self._sizes[0], frame)

    def _collect(self, port: int, count: int) -> None:
        """Note the stream tags on the next `count` items of an input."""
        if port == 0:
            self._frame_tags.collect(self, 0, count)

    def _process(self, frames: list[np.ndarray], marks: dict[str, np.ndarray]) -> None:
        """Take (frames, items, values) of each input, and what `FrameTags.take` says of them."""
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        required = [0] * ninputs
        if not self._draining:
            filled = [
                len(tape) / size for tape, size in zip(self._gathered, self._sizes, strict=True)
            ]
            required[filled.index(min(filled))] = 1
        return required

    def _step(self, inputs: list[np.ndarray]) -> bool:
        for port, (items, tape, size) in enumerate(
            zip(inputs, self._gathered, self._sizes, strict=True)
        ):
            count = min(len(items), self._batch * size - len(tape))
            if count:
                self._collect(port, count)
                tape.append(items[:count].reshape(count, -1))
                self.consume(port, count)
        pairs = list(zip(self._gathered, self._sizes, strict=True))
        count = min(len(tape) // size for tape, size in pairs)
        if count:
            frames = [tape.take(count * size).reshape(count, size, -1) for tape, size in pairs]
            self._process(frames, self._frame_tags.take(count))
        return True

    @property
    def partial_slots(self) -> int:
        """The slots of a frame that has begun on the first two inputs, but is not whole."""
        return min(len(tape) for tape in self._gathered[:2]) % self._sizes[0]
