"""The simulated link that `ambc demo` runs: a generator, an emulator, receivers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ambc import FrameFormat, Radio, Scenario
from ambc_apps.flowgraph import throttle
from gnuradio import ambc as blocks
from gnuradio import gr


@dataclass(frozen=True)
class Branch:
    """One method's blocks. The last of `receivers` gives the symbols."""

    method: str
    receivers: list[Any]
    meter: Any


class Loopback(gr.top_block):
    """Every receiver added sees the same frames, channels and noise.

    With `radio` the emulator gives samples, and the true theta is not known. `slot_rate_hz` is the
    rate that times and recordings refer to; `paced` holds the flowgraph to it.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        scenario: Scenario,
        *,
        frames: int = 0,
        seed: int = 0,
        coherence_frames: int = 1,
        messages: Sequence[bytes] = (),
        radio: Radio | None = None,
        slot_rate_hz: float = 125e3,
        paced: bool = False,
    ) -> None:
        super().__init__("ambc loopback")
        self.fmt, self.sps = fmt, radio.sps if radio else 1
        self.sample_rate_hz = slot_rate_hz * self.sps
        self.generator = blocks.frame_generator(fmt, frames, seed, messages=messages)
        self.emulator: Any
        if radio is None:
            self.emulator = blocks.channel_emulator(fmt, scenario, coherence_frames, seed)
        else:
            self.emulator = blocks.radio_emulator(fmt, scenario, radio, self.sample_rate_hz, seed)
        self._pace = [throttle(1, slot_rate_hz)] if paced else []
        self.connect((self.generator, 0), *self._pace, (self.emulator, 0))
        for port in (1, 2):
            self.connect((self.generator, port), (self.emulator, port))
        self.signals = [(self.emulator, 0), (self.emulator, 1)]
        self.branches: list[Branch] = []

    def set_pace(self, slot_rate_hz: float) -> None:
        """Hold a paced flowgraph to another rate."""
        self._pace[0].set_sample_rate(slot_rate_hz)

    def add_reader(self, method: str, **settings: Any) -> Branch:
        """Add the one-block reader."""
        reader = blocks.reader(
            self.fmt,
            method,
            sps=self.sps,
            sample_rate_hz=self.sample_rate_hz,
            vectors=True,
            theta_output=self.sps == 1,
            **settings,
        )
        return self._add(method, [reader], (reader, 1 + self.fmt.tags))

    def add_parts(self, method: str, **settings: Any) -> Branch:
        """Add an estimator block and a detector."""
        estimator = getattr(blocks, f"{method}_estimator")(self.fmt, **settings)
        detector = blocks.ml_detector(self.fmt)
        self.connect(estimator, (detector, 2))
        return self._add(method, [estimator, detector], estimator)

    def _add(self, method: str, receivers: list[Any], theta: Any) -> Branch:
        meter = blocks.error_meter(self.fmt, theta=self.sps == 1)
        for receiver in receivers:
            for port, signal in enumerate(self.signals):
                self.connect(signal, (receiver, port))
        measured = [(self.generator, 0), (self.generator, 2)]
        if self.sps > 1:
            measured = [(self.emulator, 2), (self.emulator, 3)]
        measured += [(receivers[-1], port) for port in range(1 + self.fmt.tags)]
        measured += [(self.emulator, 2), theta] if self.sps == 1 else []
        for port, source in enumerate(measured):
            self.connect(source, (meter, port))
        self.branches.append(Branch(method, receivers, meter))
        return self.branches[-1]
