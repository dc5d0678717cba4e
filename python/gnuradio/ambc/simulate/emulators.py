"""The emulated channel: one perfect sample for each slot, or a radio's samples."""

import contextlib
import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pmt

import ambc
from ambc import Channel, FrameFormat, InputError, Radio, RadioEmulator, Scenario, Symbols
from ambc.common import checks
from ambc.frame.format import check_format
from ambc.reader.path import SPARE_SLOTS
from gnuradio.ambc.runtime.hier import Hier, OpenOutputs
from gnuradio.ambc.runtime.messages import to_dict
from gnuradio.ambc.runtime.streams import FrameBlock, gather, keep_buffer_sizes, signature
from gnuradio.ambc.runtime.time_stamps import RX_RATE, RX_TIME, time_tag
from gnuradio.ambc.runtime.upstream import WatchesInputs
from gnuradio.ambc.simulate.truth import Truth

BOUNDS_TAG = pmt.intern("ambc_bounds")
"""On the true theta where the scenario changes: `power_mw`, and the bounds on the MSE."""

_GROUP = 64  # channels drawn at a time; fixed, so that the batches' sizes change nothing
_MOST_BOUND_ENTRIES = 1500  # of theta; beyond this the structured bound takes seconds


def _inputs(fmt: FrameFormat) -> list[tuple[int, int]]:
    return [(fmt.frame_len, length) for length in (1, check_format(fmt).antennas, fmt.tags)]


def _radio_outputs(fmt: FrameFormat) -> list[int]:
    return [fmt.antennas, fmt.antennas, 1, fmt.tags]


def _symbols(frames: list[np.ndarray]) -> Symbols:
    return Symbols(frames[0][..., 0], frames[1], frames[2])


class _Adjustable:
    """A scenario that can change while the flowgraph runs. The fading stays as it was."""

    _fmt: FrameFormat
    scenario: Scenario

    def set_scenario(self, scenario: Scenario) -> None:
        """Use `scenario` from the next frame on."""
        if not isinstance(scenario, Scenario):
            raise TypeError(f"scenario is {scenario!r}, but must be an ambc.Scenario")
        scenario.check(self._fmt)
        self.scenario = scenario

    def adjust(self, **settings: Any) -> None:
        """Change some of the scenario's settings, such as power_dbm or max_phase_rad."""
        self.set_scenario(replace(self.scenario, **settings))


class channel_emulator(_Adjustable, OpenOutputs, FrameBlock):
    """Block fading, self-interference, I/Q imbalance and noise, by the physical equations.

    The inputs are the frame generator's outputs. The outputs are rx and tx, an M-vector for each
    slot, and the true theta, flattened, one item for each frame.

    Args:
        fmt: The frame format.
        scenario: The paper's if not given.
        coherence_frames: How many frames a channel lasts; 0 keeps one for ever.
        seed: Of the channels and the noise.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        scenario: Scenario | None = None,
        coherence_frames: int = 1,
        seed: int = 0,
    ) -> None:
        inputs = _inputs(check_format(fmt))
        outputs = [fmt.antennas, fmt.antennas, fmt.antennas * fmt.columns]
        FrameBlock.__init__(self, "ambc_channel_emulator", inputs, outputs)
        self._fmt, self._seed = fmt, checks.integer("seed", seed)
        self._coherence = checks.integer("coherence_frames", coherence_frames, 0, 2**62)
        self.set_scenario(Scenario() if scenario is None else scenario)
        self._noise = np.random.default_rng([seed, 1])
        self._announced: Scenario | None = None
        self._drawn: tuple[tuple[int, float], Channel] | None = None

    def _begin(self, frame: int) -> None:
        super()._begin(frame)
        self._announced = None

    def _group(self, group: int, scenario: Scenario) -> Channel:
        key = group, scenario.nakagami_m
        if self._drawn is None or self._drawn[0] != key:
            rng = np.random.default_rng([self._seed, 2, group])
            self._drawn = key, ambc.draw_channel(self._fmt, scenario, rng, _GROUP)
        if self._drawn[1].scenario is not scenario:  # otherwise it keeps its theta
            self._drawn = key, replace(self._drawn[1], scenario=scenario)
        return self._drawn[1]

    def _announce(self, channels: Channel) -> None:
        fmt, power_mw = self._fmt, channels.scenario.power_mw
        noise_var = channels.noise_var.mean() / power_mw
        fields = {"power_mw": power_mw}
        if fmt.hypotheses <= ambc.limits.MAX_HYPOTHESES:  # else no method finds a free theta
            with contextlib.suppress(InputError):  # a short random training has no such bound
                fields["pilot_crb"] = float(ambc.pilot_crb(fmt, noise_var))
            fields["semi_blind_crb"] = float(ambc.semi_blind_crb(fmt, noise_var))
        if fmt.antennas * fmt.columns <= _MOST_BOUND_ENTRIES:
            few = replace(channels, fading=channels.fading[np.arange(4)])
            fields["structured_crb"] = float(
                (ambc.structured_crb(few) / few.noise_var).mean() * noise_var
            )
        self._tag(2, BOUNDS_TAG, to_dict(fields))
        self._announced = channels.scenario

    def _process(self, frames: list[np.ndarray], marks: dict[str, np.ndarray]) -> None:
        scenario, count = self.scenario, len(frames[0])
        numbers = marks["frame"] // self._coherence if self._coherence else 0 * marks["frame"]
        # A few frames at a time, which keeps the arithmetic in cache.
        cuts = np.flatnonzero(np.diff(numbers // _GROUP) | (np.arange(1, count) % 16 == 0)) + 1
        for start, stop in zip([0, *cuts], [*cuts, count], strict=True):
            channels = self._group(int(numbers[start]) // _GROUP, scenario)
            rows = numbers[start:stop] % _GROUP
            channel = replace(channels, fading=channels.fading[rows])
            self._put(
                0, channel.apply(_symbols([part[start:stop] for part in frames]), self._noise)
            )
            if scenario != self._announced:
                self._announce(channels)
            self._put(2, channels.theta[rows])
        self._put(1, frames[1])


class _RadioCore(WatchesInputs, FrameBlock):
    def __init__(
        self,
        channel: Channel,
        radio: Radio,
        rng: np.random.Generator,
        sample_rate_hz: float,
    ) -> None:
        super().__init__("ambc_radio_emulator", _inputs(channel.fmt), _radio_outputs(channel.fmt))
        self._emulator, self._rng = RadioEmulator(channel, radio, rng, sample_rate_hz), rng
        self._rate = sample_rate_hz
        self._batch = max(1, self._batch // radio.sps)
        self.scenario, self.radio = channel.scenario, radio
        self._truth = Truth(channel.fmt)

    def set_radio(self, radio: Radio) -> None:
        copy.copy(self._emulator).radio = radio  # so that a refusal reaches the caller
        self.radio = radio

    def _begin(self, frame: int) -> None:
        super()._begin(frame)
        channel, radio = self._emulator.channel, self._emulator.radio
        if self._restarted:  # as a radio that starts its streams again
            self._emulator = RadioEmulator(channel, radio, self._rng, self._rate)
        self._truth = Truth(channel.fmt)
        self._first = self._elapsed = frame * channel.fmt.frame_len * radio.sps  # with drops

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
        self._deliver(self._emulator.finish())
        self._tell(ended=True)
        return False

    def _process(self, frames: list[np.ndarray], marks: dict[str, np.ndarray]) -> None:
        if (scenario := self.scenario) is not self._emulator.channel.scenario:
            self._emulator.channel = replace(self._emulator.channel, scenario=scenario)
        if (radio := self.radio) is not self._emulator.radio:
            self._emulator.radio = radio
        self._deliver(self._emulator.push(_symbols(frames)))
        self._put(1, np.repeat(frames[1], self._emulator.radio.sps, 1))
        self._truth.add(frames[0], frames[2])
        self._tell(ended=False)

    def _tell(self, ended: bool) -> None:
        for port, sent in enumerate(self._truth.take(self._emulator, ended), 2):
            self._put(port, sent)

    def _deliver(self, runs: list[tuple[int, np.ndarray]]) -> None:
        for gap, samples in runs:
            if gap or self._elapsed == self._first:  # as gr-uhd's source tags its stream
                self._tag(0, RX_RATE, pmt.from_double(self._rate))
                self._tag(0, RX_TIME, time_tag(self._elapsed + gap, self._rate))
            self._put(0, samples)
            self._elapsed += gap + len(samples)


class radio_emulator(_Adjustable, Hier):
    """One channel as a radio delivers it, with filters, delays, an echo, DC and offsets.

    The inputs are the frame generator's outputs. The outputs are rx and tx, an M-vector for each
    sample. rx carries `rx_time` and `rx_rate` stream tags, as a USRP's stream does. Two more
    outputs give the error meter the LU's and the tags' slots as they lie in the AP's frames, with
    zeros for a sender that is absent.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        scenario: Scenario | None = None,
        radio: Radio | None = None,
        sample_rate_hz: float = 1e6,
        seed: int = 0,
    ) -> None:
        lengths = [length for _, length in _inputs(check_format(fmt))]
        Hier.__init__(
            self, "ambc_radio_emulator", signature(lengths), signature(_radio_outputs(fmt))
        )
        radio = Radio() if radio is None else radio
        # While rx is dropped, tx piles up in the front end, which holds only so much of it.
        longest = SPARE_SLOTS // 2 * radio.sps
        if any(count > longest for _, count in radio.drops):
            raise InputError(
                f"in a flowgraph a drop may have up to {longest:,} samples; shorten it"
            )
        self._fmt = fmt
        super().set_scenario(Scenario() if scenario is None else scenario)
        rng = np.random.default_rng([checks.integer("seed", seed), 1])
        channel = ambc.draw_channel(fmt, self.scenario, rng)
        rate_hz = checks.positive("sample_rate_hz", sample_rate_hz)
        self._core = _RadioCore(channel, radio, rng, rate_hz)
        self._core.watch(self, [gather(self, port, 1, n) for port, n in enumerate(lengths)])
        for port in range(4):
            self.expose((self._core, port), port)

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
