"""The estimators and the detector: thin blocks over `ambc.receive` and `ambc.detect`."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import ambc
from ambc import METHODS, Fault, FrameFormat, Packet, Reception
from ambc.common import checks
from ambc.estimation.settings import EstimatorSettings
from ambc.frame.format import check_format
from gnuradio.ambc.receive.outlets import Batch, Outlets
from gnuradio.ambc.receive.packets import PacketDecoder
from gnuradio.ambc.runtime.messages import to_dict
from gnuradio.ambc.runtime.streams import FRAME_TAG, FrameBlock


class ReceiverBlock(FrameBlock):
    """What they share: rx and tx come in, and results leave on streams, ports and listeners."""

    def __init__(
        self,
        name: str,
        fmt: FrameFormat,
        settings: dict[str, Any],
        *,
        theta_input: bool = False,
        symbol_outputs: bool = False,
        theta_output: bool = False,
        packets: bool = False,
        slot_rate_hz: float = 125e3,
        publish_every: int = 1,
    ) -> None:
        entries = check_format(fmt).antennas * fmt.columns
        inputs = [(fmt.frame_len, fmt.antennas)] * 2 + [(1, entries)] * theta_input
        self._symbol_outputs = (1 + fmt.tags) * symbol_outputs
        super().__init__(name, inputs, [1] * self._symbol_outputs + [entries] * theta_output)
        self._fmt = fmt
        self._settings: dict[str, Any] = settings | {"soft": bool(packets), "strict": False}
        no_frames = np.empty((0, fmt.frame_len, fmt.antennas))
        ambc.receive(fmt, no_frames, no_frames, **self._settings)  # checks the settings now
        checks.positive("slot_rate_hz", slot_rate_hz)
        self._packets = PacketDecoder(fmt, slot_rate_hz) if packets else None
        self.outlets = Outlets(self, fmt, packets, publish_every)
        self._next_frame = 0
        self._theta_output = theta_output

    @property
    def status(self) -> dict[str, Any]:
        """The counts so far, as on the `status` port."""
        return self.outlets.status

    def listen(self, listener: Callable[[Batch], None]) -> None:
        """Call `listener` with every batch, in the block's thread, so that it misses none."""
        self.outlets.listeners.append(listener)

    def _process(self, frames: list[np.ndarray], marks: dict[str, np.ndarray]) -> None:
        fmt, (rx, tx), numbers = self._fmt, frames[:2], marks.pop("frame")
        started = time.thread_time()
        settings: dict[str, Any] = {**self._settings, **marks}
        if len(frames) > 2:
            theta = frames[2].reshape(-1, fmt.antennas, fmt.columns)
            usable = np.isfinite(theta).all((1, 2)) & theta.any((1, 2))
            if not usable.all():  # an estimator's faulty frame is faulty here too
                theta, rx = (np.where(usable[:, None, None], x, 0) for x in (theta, rx))
            result = ambc.detect(fmt, theta, rx, tx, **settings)
        else:
            result = ambc.receive(fmt, rx, tx, **settings)
        packets: list[Packet] = self._packets.decode(result, numbers) if self._packets else []
        batch = Batch(numbers, result, packets, settings.get("method"), rx, tx, **marks)
        self.outlets.add(batch, time.thread_time() - started)
        self._queue_results(result, numbers)

    def _queue_results(self, result: Reception, numbers: np.ndarray) -> None:
        outputs = []
        if self._symbol_outputs:
            points = [self._fmt.lu_points] + [self._fmt.tag_points] * self._fmt.tags
            labels = [result.lu_labels, *np.moveaxis(result.tag_labels, -1, 0)]
            outputs = [p.astype(np.complex64).take(x) for p, x in zip(points, labels, strict=True)]
            for symbols in outputs:
                symbols[result.fault != Fault.NONE] = 0
        outputs += [result.theta] * self._theta_output
        jumps = np.flatnonzero(np.diff(numbers, prepend=self._next_frame - 1) != 1).tolist()
        self._next_frame = int(numbers[-1]) + 1
        for port, items in enumerate(outputs):
            start = 0
            for jump in jumps:
                self._put(port, items[start:jump])
                self._tag(port, FRAME_TAG, to_dict({"frame": numbers[jump]}))
                start = jump
            self._put(port, items[start:])

    def stop(self) -> bool:
        self.outlets.finish(self.partial_slots)
        return super().stop()


class Estimating(ReceiverBlock):
    """A receiver that makes its own estimate."""

    def set_method(self, method: str) -> None:
        """Use another estimator from the next frame on."""
        self._settings = self._settings | {"method": checks.choice("method", method, METHODS)}


class estimator(Estimating):
    """Estimates each frame's channel.

    The inputs are rx and tx, an M-vector for each slot. The output is theta, flattened, one item
    for each frame. The arguments are those of `ambc.receive`.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        method: str = "ecm",
        iterations: int = 10,
        tolerance: float = EstimatorSettings.tolerance,
        noise_var: float | None = None,
        threads: int = 1,
    ) -> None:
        settings = {"method": method, "iterations": iterations, "tolerance": tolerance}
        settings |= {"noise_var": noise_var, "threads": threads}
        super().__init__(f"ambc_{method}_estimator", fmt, settings, theta_output=True)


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
    then each tag's, decided data symbols. The other arguments are those of `reader`.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        noise_var: float | None = None,
        threads: int = 1,
        packets: bool = False,
        slot_rate_hz: float = 125e3,
        publish_every: int = 1,
    ) -> None:
        super().__init__(
            "ambc_ml_detector",
            fmt,
            {"noise_var": noise_var, "threads": threads},
            theta_input=True,
            symbol_outputs=True,
            packets=packets,
            slot_rate_hz=slot_rate_hz,
            publish_every=publish_every,
        )
