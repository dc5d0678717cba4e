"""The emulator for an AP that sends any waveform, among tags that send when they please."""

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ambc.common import checks
from ambc.common.blas import one_blas_thread
from ambc.common.errors import InputError
from ambc.common.tape import Tape
from ambc.frame.ambient import MAX_ID, MAX_SEQUENCE, PREAMBLE_LEN, AmbientFormat, Message
from ambc.frame.format import FrameFormat
from ambc.frame.packets import as_payload
from ambc.simulation.bursts import (
    Burst,
    Payloads,
    Place,
    Schedule,
    Sending,
    given_place,
    slot_edges,
)
from ambc.simulation.channel import draw_channel
from ambc.simulation.emulator import Emulator
from ambc.simulation.radio import Radio
from ambc.simulation.room import Room, check_room
from ambc.simulation.room_tags import RoomTags
from ambc.simulation.scenario import Scenario
from ambc.simulation.switches import Trace
from ambc.simulation.world import Draws, World

_MAX_AMPLITUDE = 100  # 40 dB above the scenario's power; far more would overflow the amplifiers


def _hashed_payload(length: int, tag: int, sequence: int) -> bytes:
    return hashlib.shake_128(f"{tag} {sequence}".encode()).digest(length)


def _as_frames(fmt: AmbientFormat) -> FrameFormat:
    """The format of the room's `Channel`, which holds the leak, the LU's path and the chains.

    A frame is as long as a burst, for the settings that count frames. Its one tag never sends, but
    the receivers' gain leaves headroom for it.
    """
    return FrameFormat(
        antennas=fmt.antennas,
        tags=1,
        training="random",
        block_len=PREAMBLE_LEN,
        data_len=fmt.burst_len - PREAMBLE_LEN,
        tag_modulation=fmt.tag_modulation,
    )


def _samples(name: str, values: ArrayLike) -> np.ndarray:
    samples = np.asarray(values)
    if samples.dtype.kind not in "iufc":
        raise InputError(f"{name} holds {samples.dtype}, but must hold complex numbers")
    if not np.isfinite(peak := abs(samples).max(initial=0)):
        raise InputError(f"{name} holds a NaN or an infinity")
    if peak > _MAX_AMPLITUDE:
        raise InputError(
            f"{name} reaches {peak:.3g}, but the limit is {_MAX_AMPLITUDE}: scale it so that its "
            "full power is an RMS of 1"
        )
    return samples


class RoomEmulator(Emulator):
    """Turns the AP's samples into those that its radio delivers in a room of tags.

    It has the radios and the air of `RadioEmulator`, and so the noise of one sample is `sps` times
    the scenario's. `payloads(tag, sequence)` gives each burst's bytes, by default `payload_len`
    that look random. `scenario` and `radio` may be replaced while it runs.
    """

    def __init__(
        self,
        fmt: AmbientFormat,
        scenario: Scenario,
        radio: Radio,
        room: Room,
        rng: np.random.Generator,
        sample_rate_hz: float = 1e6,
        payloads: Payloads | None = None,
    ) -> None:
        check_room(fmt, scenario, radio)
        rate_hz = checks.positive("sample_rate_hz", sample_rate_hz)
        if payloads is None:
            payloads = partial(_hashed_payload, fmt.payload_len)
        elif not callable(payloads):
            raise InputError(f"payloads is {payloads!r}, but must be a function of (tag, sequence)")
        channel = draw_channel(_as_frames(fmt), scenario, rng)
        world = World(channel, radio, Draws.draw(channel, rng), sampled=True)
        self._fmt, self._schedule = fmt, Schedule(fmt, room, world, rate_hz, payloads)
        self._room_tags = RoomTags(room, self._schedule)
        sent = Tape((1 + fmt.antennas,), np.complex64)
        super().__init__(world, sent, self._room_tags, rng, rate_hz)

    @property
    def ids(self) -> np.ndarray:
        """The IDs of the room's tags, read-only."""
        return self._schedule.ids

    @property
    def scenario(self) -> Scenario:
        """The settings of the next samples, and of the bursts that begin in them."""
        return self._world.channel.scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        world = self._world
        check_room(self._fmt, scenario, world.radio)
        channel = replace(world.channel, scenario=scenario)
        self._world = self._checked(replace(world, channel=channel))

    @one_blas_thread
    def push(self, tx: ArrayLike, lu: ArrayLike | None = None) -> list[tuple[int, np.ndarray]]:
        """Send the AP's next samples, (n, M), and the LU's, (n,); without those the LU is silent.

        A column with an RMS of 1 has the scenario's power. Returns runs of (samples dropped before
        it, (n, M) samples).
        """
        tx, antennas = _samples("tx", tx), self._fmt.antennas
        if tx.shape[1:] != (antennas,):
            raise InputError(f"tx has shape {tx.shape}, but must be (samples, {antennas})")
        sent = np.zeros((len(tx), 1 + antennas), np.complex64)
        sent[:, 1:] = tx
        if lu is not None:
            if (lu := _samples("lu", lu)).shape != (len(tx),):
                raise InputError(
                    f"lu has shape {lu.shape}, but must be ({len(tx)},), as long as tx"
                )
            sent[:, 0] = lu * self._lu_sends(len(tx))
        self._slots.append(sent)
        return self._advance()

    def take_bursts(self) -> list[Burst]:
        """The truth about the bursts that have begun since the last call, in order.

        The latest may still be on the air, and the end of tx cuts those off.
        """
        return self._room_tags.take_bursts()

    def add_burst(
        self,
        tag: int,
        states: ArrayLike,
        start_samples: float,
        *,
        clock_ppm: float = 0,
        distance_m: float = 2,
        sequence: int = 0,
        payload: bytes = b"",
    ) -> None:
        """Let one more tag take `states`, one a slot, from that time in rx. At 0 it absorbs.

        A positive `clock_ppm` is slow. Its fading follows from the seed and the ID `tag`.
        `sequence` and `payload` only label it in `take_bursts`.
        """
        tag, states = checks.integer("tag", tag, 0, MAX_ID), _samples("states", states)
        if states.ndim != 1 or not states.size:
            raise InputError(f"states has shape {states.shape}, but must be (slots,)")
        start = checks.number("start_samples", start_samples)
        self._check_ahead("start_samples", start)
        period = self.radio.sps * (1 + 1e-6 * checks.number("clock_ppm", clock_ppm, -5e5, 1e6))
        place = self._place(tag, distance_m)
        sequence = checks.integer("sequence", sequence, 0, MAX_SEQUENCE)
        message = Message(tag, sequence, as_payload(payload))
        edges = slot_edges(start, period, len(states))
        self._room_tags.add(Sending(message, states.astype(complex), edges, place))

    def trace(
        self, tag: int, times_samples: ArrayLike, states: ArrayLike, *, distance_m: float = 2
    ) -> None:
        """Let one more tag take `states[i]` from `times_samples[i]` in rx on, as its pins do.

        At 0, and before the first time, it absorbs and costs no time. Its fading follows from the
        seed and the ID `tag`. `take_bursts` does not list what it sends.
        """
        place = self._place(checks.integer("tag", tag, 0, MAX_ID), distance_m)
        trace = Trace.checked(times_samples, states, "times_samples")
        _samples("states", trace.states)
        for edges, taken in trace.bursts(PREAMBLE_LEN * self.radio.sps):
            self._check_ahead("the first of times_samples", edges[0])
            self._room_tags.add(Sending(None, taken, edges, place))

    def _place(self, tag: int, distance_m: float) -> Place:
        return given_place(self._world, tag, checks.number("distance_m", distance_m, 1e-3, 1e9))

    def _check_ahead(self, name: str, start: float) -> None:
        if start < (made := self._room_tags.made_samples):
            raise InputError(
                f"{name} is {start:.10g}, but rx is made up to {made:.10g}: add the burst before "
                "you push the tx that it reflects"
            )
