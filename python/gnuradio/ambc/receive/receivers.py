"""The estimators and the detector: the reader's last stages as blocks of their own."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pmt

import ambc
from ambc import Batch, FrameFormat, cpu
from ambc.common import checks
from ambc.estimation.user_method import Estimator
from ambc.frame.format import check_format, check_in_step, check_searchable
from ambc.frame.packets import no_payloads, payloads_of
from ambc.reader import ReaderSettings
from ambc.reader.decode import fit
from ambc.reader.decode.code import Code
from ambc.reader.decode.detection import Detection
from ambc.reader.decode.screen import screen
from ambc.reader.decode.search import detect_slots
from ambc.reader.frames import Frames
from ambc.reader.status.frames.statistics import FrameStatistics
from ambc.reader.status.lock import SlotStatus
from ambc.reader.status.state import State
from gnuradio.ambc.receive.outlets import IMAGE_TAG, Outlets
from gnuradio.ambc.runtime.hier import OpenOutputs
from gnuradio.ambc.runtime.streams import FrameBlock


class ReceiverBlock(OpenOutputs, FrameBlock):
    """What they share: rx and tx come in, and results leave on streams, ports and listeners.

    An estimator gives theta, and a detector takes theta and gives symbols.
    """

    def __init__(
        self,
        name: str,
        fmt: FrameFormat,
        settings: ReaderSettings,
        detects: bool,
        publish_every: int = 1,
    ) -> None:
        entries = check_format(fmt).antennas * fmt.columns
        inputs = [(fmt.frame_len, fmt.antennas)] * 2 + [(1, entries)] * detects
        super().__init__(name, inputs, [1] * (1 + fmt.tags) if detects else [entries])
        checks.integer("threads", settings.threads, 1)
        self._fmt, self._settings = fmt, settings.check(fmt)
        self._statistics = FrameStatistics(
            fmt, Code(fmt, settings.sample_rate_hz) if settings.packets else None
        )
        self._outlets = Outlets(self, fmt, detects, not detects, publish_every)
        self._busy_s, self._lost, self._next_frame, self._partial_slots = 0.0, 0, 0, 0

    @property
    def status(self) -> dict[str, Any]:
        """The counts, the levels and the advice, as on the `status` port."""
        figures = {"busy_s": self._busy_s, "partial_slots": self._partial_slots}
        return State(self._statistics.account, SlotStatus(self._lost), figures).status()

    def listen(self, listener: Callable[[Batch], None]) -> None:
        """Call `listener` with every batch, in the block's thread, so that it misses none."""
        self._outlets.listeners.append(listener)

    def _begin(self, frame: int) -> None:
        super()._begin(frame)
        self._outlets.next_frame = frame
        # Frames that a restart dropped are lost; those from before the block joined are not.
        self._next_frame = min(self._next_frame, frame) if self._restarted else frame

    def _detect(self, frames: Frames, *theta: np.ndarray) -> Detection:
        raise NotImplementedError

    def _process(self, frames: list[np.ndarray], marks: dict[str, np.ndarray]) -> None:
        numbers, offsets, images = marks["frame"], marks["lu_offset"], marks["lu_image"]
        changes = (np.diff(numbers) != 1) | (np.diff(offsets) != 0) | (np.diff(images) != 0)
        for start, stop in pairwise([0, *(np.flatnonzero(changes) + 1), len(numbers)]):
            rx, tx, *theta = (part[start:stop] for part in frames)
            first, started = int(numbers[start]), cpu.busy_seconds()
            run = Frames(first, rx, tx, float(offsets[start]), complex(images[start]))
            batch = self._statistics.add(screen(self._detect(run, *theta)))
            self._busy_s += cpu.busy_seconds() - started
            self._lost += max(0, first - self._next_frame)
            self._next_frame = first + len(run)
            self._outlets.publish(batch)

    def stop(self) -> bool:
        self._partial_slots = self.partial_slots
        self._outlets.status.offer(urgent=True)
        return super().stop()


class estimator(ReceiverBlock):
    """Estimates each frame's channel, by any method or by a function of yours.

    The inputs are rx and tx, an M-vector for each slot. The output is theta, flattened, one item
    for each frame. The arguments are those of `ambc.receive`.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        method: str | Estimator = "ecm",
        iterations: int = ReaderSettings.iterations,
        tolerance: float = ReaderSettings.tolerance,
        noise_var: float | None = None,
        threads: int = 1,
    ) -> None:
        settings = ReaderSettings(method, iterations, tolerance, noise_var, threads)
        name = f"ambc_{method}_estimator" if isinstance(method, str) else "ambc_estimator"
        super().__init__(name, fmt, settings, detects=False)

    def set_method(self, method: str | Estimator) -> None:
        """Use another estimator from the next frame on."""
        self._settings = replace(self._settings, method=method).check(self._fmt)

    def _detect(self, frames: Frames, *theta: np.ndarray) -> Detection:
        return detect_slots(self._fmt, self._settings, frames)


class ls_estimator(estimator):
    """The paper's least squares, from the training alone."""

    def __init__(self, fmt: FrameFormat, **settings: Any) -> None:
        super().__init__(fmt, "ls", **settings)


class amdd_estimator(estimator):
    """The paper's decision-directed estimator."""

    def __init__(self, fmt: FrameFormat, **settings: Any) -> None:
        super().__init__(fmt, "amdd", **settings)


class ecm_estimator(estimator):
    """The paper's expectation conditional maximisation."""

    def __init__(self, fmt: FrameFormat, **settings: Any) -> None:
        super().__init__(fmt, "ecm", **settings)


class structured_estimator(estimator):
    """Ours, which fits the physical parameters."""

    def __init__(self, fmt: FrameFormat, **settings: Any) -> None:
        super().__init__(fmt, "structured", **settings)


class ml_detector(ReceiverBlock):
    """The paper's maximum-likelihood detector.

    The inputs are rx, tx and an estimator's (or the emulator's) theta. The outputs are the LU's,
    then each tag's, decided data symbols. The other arguments are those of `reader`. It allows for
    the receive chains' images if stream tags on theta give them, as the structured estimator's do.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        noise_var: float | None = None,
        threads: int = 1,
        packets: bool = False,
        slot_rate_hz: float | None = None,
        publish_every: int = 1,
    ) -> None:
        check_searchable(check_in_step(fmt), "the ML detector")
        rate_hz = None if slot_rate_hz is None else checks.positive("slot_rate_hz", slot_rate_hz)
        settings = ReaderSettings(
            noise_var=noise_var, threads=threads, sample_rate_hz=rate_hz, packets=packets
        )
        super().__init__("ambc_ml_detector", fmt, settings, True, publish_every)

    def _begin(self, frame: int) -> None:
        super()._begin(frame)
        self._rx_images: dict[int, list[complex]] = {}  # by their place in the stream of theta
        self._detected = 0

    def _collect(self, port: int, count: int) -> None:
        super()._collect(port, count)
        for tag in self.get_tags_in_window(port, 0, count, IMAGE_TAG) if port == 2 else ():
            self._rx_images[tag.offset] = pmt.c64vector_elements(tag.value)

    def _take_rx_images(self, count: int) -> np.ndarray | None:
        first, self._detected = self._detected, self._detected + count
        if not self._rx_images:
            return None
        ideal = [0j] * self._fmt.antennas
        return np.array([self._rx_images.pop(at, ideal) for at in range(first, self._detected)])

    def _detect(self, frames: Frames, *given: np.ndarray) -> Detection:
        fmt, settings, rx = self._fmt, self._settings, frames.rx
        theta = given[0].reshape(-1, fmt.antennas, fmt.columns)
        usable = np.isfinite(theta).all((1, 2)) & theta.any((1, 2))
        if not usable.all():  # an estimator's faulty frame is faulty here too
            theta, rx = (np.where(usable[:, None, None], x, 0) for x in (theta, rx))
        result = ambc.detect(
            *(fmt, theta, rx, frames.tx, settings.noise_var),
            rx_image=self._take_rx_images(len(frames)),
            soft=settings.packets,
            lu_offset=frames.lu_offset,
            lu_image=frames.lu_image,
            threads=settings.threads,
            strict=False,
        )
        llr = result.tag_llr
        payloads = (
            no_payloads(fmt, len(frames))
            if llr is None
            else payloads_of(fmt, llr, settings.thread_count)
        )
        return Detection(frames, result, fit.sample(frames, result), None, payloads)
