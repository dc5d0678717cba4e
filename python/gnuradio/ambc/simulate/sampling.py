"""What the emulators share: settings that change while they run, and a radio's stream of rx."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
import pmt

from ambc import InputError, Radio, RadioEmulator, RoomEmulator, Scenario
from ambc.reader.path import SPARE_SLOTS
from gnuradio.ambc.runtime.hier import Hier
from gnuradio.ambc.runtime.streams import FrameBlock, keep_buffer_sizes
from gnuradio.ambc.runtime.time_stamps import RX_RATE, RX_TIME, time_tag
from gnuradio.ambc.runtime.upstream import WatchesInputs

Engine = TypeVar("Engine", RadioEmulator, RoomEmulator)


def check_drops(radio: Radio, hold: int) -> None:
    """While rx is dropped, tx piles up in the reader, which holds only so many of its values.

    Each value lasts `hold` samples.
    """
    longest = SPARE_SLOTS // 2 * hold
    if any(count > longest for _, count in radio.drops):
        raise InputError(f"in a flowgraph a drop may have up to {longest:,} samples; shorten it")


class Adjustable:
    """A scenario that can change while the flowgraph runs. The fading stays as it was."""

    _fmt: Any
    scenario: Scenario

    def _check(self, scenario: Scenario) -> None:
        scenario.check(self._fmt)

    def set_scenario(self, scenario: Scenario) -> None:
        """Use `scenario` from the next frame on."""
        if not isinstance(scenario, Scenario):
            raise TypeError(f"scenario is {scenario!r}, but must be an ambc.Scenario")
        self._check(scenario)
        self.scenario = scenario

    def adjust(self, **settings: Any) -> None:
        """Change some of the scenario's settings, such as power_dbm or max_phase_rad."""
        self.set_scenario(replace(self.scenario, **settings))


class SamplingCore(WatchesInputs, FrameBlock, Generic[Engine]):
    """Runs a library emulator, whose samples are the first output."""

    _first = _elapsed = 0  # where this run began and where it is, in samples with dropped ones

    def __init__(
        self,
        name: str,
        inputs: Sequence[tuple[int, int]],
        outputs: Sequence[int],
        emulator: Engine,
        scenario: Scenario,
        sample_rate_hz: float,
    ) -> None:
        super().__init__(name, inputs, outputs)
        self.emulator: Engine = emulator
        self._rate = sample_rate_hz
        self.scenario, self.radio = scenario, emulator.radio

    def set_radio(self, radio: Radio) -> None:
        copy.copy(self.emulator).radio = radio  # so that a refusal reaches the caller
        self.radio = radio

    def start(self) -> bool:
        for feeder in self._feeders.values():
            keep_buffer_sizes(feeder)
        return super().start()

    def _input_ended(self) -> bool:
        return any(
            sent == self.nitems_read(port) and len(self._gathered[port]) < self._sizes[port]
            for port, sent in self._ended_feeders.items()
        )

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0] * ninputs if self._input_ended() else super().forecast(noutput_items, ninputs)

    def _step(self, inputs: list[np.ndarray]) -> bool:
        if not self._input_ended():
            return super()._step(inputs)
        self._finish()
        return False

    def _finish(self) -> None:
        self._deliver(self.emulator.finish())
        self._tell(ended=True)

    def _tell(self, ended: bool) -> None:
        """Hand out the truth about the samples that have been made."""
        raise NotImplementedError

    def _deliver(self, runs: list[tuple[int, np.ndarray]]) -> None:
        for gap, samples in runs:
            if gap or self._elapsed == self._first:  # as gr-uhd's source tags its stream
                self._tag(0, RX_RATE, pmt.from_double(self._rate))
                self._tag(0, RX_TIME, time_tag(self._elapsed + gap, self._rate))
            self._put(0, samples)
            self._elapsed += gap + len(samples)


class SamplingEmulator(Adjustable, Hier):
    """The block around a `SamplingCore`."""

    _core: SamplingCore[Any]

    def set_scenario(self, scenario: Scenario) -> None:
        """Use `scenario` from the next samples on."""
        super().set_scenario(scenario)
        self._core.scenario = scenario

    @property
    def radio(self) -> Radio:
        """The radio's settings as they are now."""
        return self._core.radio

    def adjust_radio(self, **settings: Any) -> None:
        """Change some of the radio's settings, such as amplifier_dbc, from the next samples on."""
        if "drops" in settings:
            raise InputError("drops cannot change in a flowgraph: give them to the Radio at first")
        self._core.set_radio(replace(self.radio, **settings))
