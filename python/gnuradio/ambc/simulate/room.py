"""The emulated room of ambient tags, under any waveform."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ambc import AmbientFormat, Radio, Room, RoomEmulator, Scenario, room_scenario
from ambc.common import checks
from ambc.simulation.bursts import Burst, Payloads
from ambc.simulation.room import check_room
from gnuradio.ambc.runtime.hier import Hier
from gnuradio.ambc.runtime.streams import gather, signature
from gnuradio.ambc.simulate.sampling import (
    Adjustable,
    SamplingCore,
    SamplingEmulator,
    check_drops,
)

_STEP_SAMPLES = 2**14
"""Emulated in one call, which `stop()` cannot interrupt."""


def _or_default(name: str, given: Any, default: Any) -> Any:
    if given is not None and not isinstance(given, kind := type(default)):
        raise TypeError(f"{name} is {given!r}, but must be an ambc.{kind.__name__}")
    return default if given is None else given


def _as_function(fmt: AmbientFormat, payloads: Payloads | str | bytes | None) -> Payloads | None:
    if payloads is None or callable(payloads):
        return payloads
    text = payloads.encode(errors="surrogateescape") if isinstance(payloads, str) else payloads
    message = fmt.check_payload(text)
    return lambda tag, sequence: message


class _RoomCore(SamplingCore[RoomEmulator]):
    def __init__(
        self,
        make: Callable[[Scenario, Radio], RoomEmulator],
        scenario: Scenario,
        radio: Radio,
        lengths: list[int],
        sample_rate_hz: float,
    ) -> None:
        inputs, outputs = [(1, length) for length in lengths], lengths[:1] * 2
        emulator = make(scenario, radio)
        super().__init__("ambc_room_emulator", inputs, outputs, emulator, scenario, sample_rate_hz)
        self._make, self._batch, self._finished = make, _STEP_SAMPLES, False
        self._held: deque[tuple[int, np.ndarray]] = deque()
        self._sent = 0  # samples of tx
        self.listeners: list[Callable[[list[Burst]], None]] = []

    def _first_frame(self, inputs: list[np.ndarray]) -> int:
        return 0  # any samples will do, whatever a restart has dropped

    def _begin(self, frame: int) -> None:
        super()._begin(frame)
        if self._finished:
            self.emulator, self._elapsed, self._sent = self._make(self.scenario, self.radio), 0, 0
        self._first, self._finished = self._elapsed, False

    def _process(self, frames: list[np.ndarray], marks: dict[str, np.ndarray]) -> None:
        if (radio := self.radio) is not self.emulator.radio:
            self.emulator.radio = radio
        if (scenario := self.scenario) is not self.emulator.scenario:
            self.emulator.scenario = scenario
        tx, lu = frames[0][:, 0], frames[1].ravel() if len(frames) > 1 else None
        self._held.extend(self.emulator.push(tx, lu))
        self._sent += len(tx)
        # With a long delay the emulator runs ahead of tx, as no radio does.
        while self._held and self._elapsed + self._held[0][0] < self._sent:
            self._deliver([self._held.popleft()])
        self._put(1, tx)
        self._tell(ended=False)

    def _finish(self) -> None:
        self._deliver(list(self._held))
        self._held.clear()
        super()._finish()
        # A reader learns of tx's end only with rx's, so until then tx has the AP's silence.
        silence = max(0, self._elapsed - self._sent), self._output_lengths[1]
        self._put(1, np.zeros(silence, np.complex64))
        self._finished = True

    def _tell(self, ended: bool) -> None:
        if bursts := self.emulator.take_bursts():
            for listener in self.listeners:
                listener(bursts)


class room_emulator(SamplingEmulator):
    """A room of tags that send when they please, lit by whatever the AP sends.

    The inputs are the AP's M streams, and then the LU's. A stream with an RMS of 1 has the
    scenario's power. The outputs are rx and tx, an M-vector for each sample. rx carries `rx_time`
    and `rx_rate` stream tags, as a USRP's stream does.

    Args:
        fmt: The ambient format.
        scenario, radio, room: Those of `ambc.room_scenario` if not given.
        sample_rate_hz: It gives seconds and hertz their scale, and does not throttle.
        seed: Of the tags, the channel and the noise.
        payloads: What every tag sends, as text or bytes; or a function of a tag's ID and a sequence
            number. None sends bytes that look random.
        lu_input: Add the LU's input. Without it the LU is silent.
        vectors: Take one input of M-vectors from the AP, in place of M streams.
    """

    _core: _RoomCore

    def __init__(
        self,
        fmt: AmbientFormat,
        scenario: Scenario | None = None,
        radio: Radio | None = None,
        room: Room | None = None,
        sample_rate_hz: float = 1e6,
        seed: int = 0,
        *,
        payloads: Payloads | str | bytes | None = None,
        lu_input: bool = False,
        vectors: bool = False,
    ) -> None:
        self._first_radio = radio = _or_default("radio", radio, room_scenario()[2])
        _, usual_scenario, _, usual_room = room_scenario(sps=radio.sps)
        self._fmt, self._room = fmt, _or_default("room", room, usual_room)
        Adjustable.set_scenario(self, usual_scenario if scenario is None else scenario)
        check_drops(radio, 1)
        streams, length = (1, fmt.antennas) if vectors else (fmt.antennas, 1)
        lu = [1] * bool(lu_input)
        inputs, outputs = [length] * streams + lu, [fmt.antennas] * 2
        Hier.__init__(self, "ambc_room_emulator", signature(inputs), signature(outputs))
        rate_hz = checks.positive("sample_rate_hz", sample_rate_hz)
        seed, tags, sent = checks.integer("seed", seed), self._room, _as_function(fmt, payloads)

        def make(scenario: Scenario, radio: Radio) -> RoomEmulator:
            rng = np.random.default_rng([seed, 1])
            return RoomEmulator(fmt, scenario, radio, tags, rng, rate_hz, sent)

        self._core = _RoomCore(make, self.scenario, radio, [fmt.antennas, *lu], rate_hz)
        feeders = [gather(self, 0, streams, length)] + [gather(self, streams, 1) for _ in lu]
        self._core.watch(self, feeders)
        for port in range(len(outputs)):
            self.expose((self._core, port), port)

    def _check(self, scenario: Scenario) -> None:
        check_room(self._fmt, scenario, self._first_radio)

    @property
    def ids(self) -> np.ndarray:
        """The IDs of the room's tags, read-only."""
        return self._core.emulator.ids

    def listen(self, listener: Callable[[list[Burst]], None]) -> None:
        """Call `listener` with the truth about each few bursts, before their samples leave."""
        self._core.listeners.append(listener)
