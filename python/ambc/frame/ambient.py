"""The format of tags that send bursts when they please. docs/ambient.md gives every bit.

One preamble, one code and one interleaver serve all tags. Their starts, clocks and paths tell them
apart, as in spread ALOHA (N. Abramson, 1994), so nothing is assigned but the ID.
"""

import binascii
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ambc import _kernel, limits
from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.settings import check_settings, setting
from ambc.frame.constellations import CONSTELLATIONS, bits_per_symbol
from ambc.frame.packets import TAIL_BITS, as_payload, block_of

PREAMBLE, PREAMBLE_LEN = 0x45A6_0A3B_DE9B_8372, 64
"""It has as many ones as zeros, and correlates with itself by at most 6 at any other lag."""
DATA_PER_PILOT = 8
CLOCK_RANGE = 0.115
"""The share by which a tag's slots may be longer or shorter. A clock 10% slow makes 11.1%."""
DEFAULT_SPS = 32
MAX_ID, MAX_SEQUENCE = 2**32 - 1, 2**16 - 1
_HEADER_BYTES = 8  # the ID, the sequence number and the header's check
_FRAMING_BYTES = 5  # the block's length and CRC-32


class Message(NamedTuple):
    """What one burst says."""

    tag: int
    sequence: int
    payload: bytes


def _check(fields: bytes, payload: bytes) -> bytes:
    """CRC-16/CCITT. With the block's CRC-32, a wrong burst passes once in 2^48."""
    return binascii.crc_hqx(fields + payload, 0xFFFF).to_bytes(2, "big")


def message_in(content: bytes) -> Message | None:
    """From a block's content, or None if that fails its own check."""
    fields, check, payload = content[:6], content[6:_HEADER_BYTES], content[_HEADER_BYTES:]
    if check != _check(fields, payload):
        return None
    return Message(int.from_bytes(fields[:4], "big"), int.from_bytes(fields[4:], "big"), payload)


@dataclass(frozen=True)
class AmbientFormat:
    """The AP sends any waveform, and any number of tags send bursts with their IDs inside.

    A burst is a preamble, and then its packet with a pilot after every 8 slots. What a tag sends
    does not depend on `antennas`. On/off tags use `bpsk`.
    """

    antennas: int = setting(int, 2, "AP antennas, M", low=1, high=limits.MAX_AMBIENT_ANTENNAS)
    tag_modulation: str = setting(str, "bpsk", "the tags' constellation", choices=("bpsk", "qpsk"))
    payload_len: int = setting(
        int, 12, "the longest payload in a burst", "bytes", low=1, high=limits.MAX_AMBIENT_PAYLOAD
    )

    def __post_init__(self) -> None:
        check_settings(self)

    @property
    def tag_points(self) -> np.ndarray:
        """The tags' constellation, indexed by Gray label."""
        return CONSTELLATIONS[self.tag_modulation]

    @property
    def _block_bytes(self) -> int:
        return _FRAMING_BYTES + _HEADER_BYTES + self.payload_len

    @property
    def data_len(self) -> int:
        """The slots that carry the packet."""
        return 2 * (8 * self._block_bytes + TAIL_BITS) // bits_per_symbol(self.tag_points)

    @property
    def burst_len(self) -> int:
        """Slots in a burst."""
        return PREAMBLE_LEN + self.data_len + self.data_len // DATA_PER_PILOT

    @cached_property
    def known(self) -> np.ndarray:
        """The states of the preamble and the pilots, with 0 in the data's slots; read-only."""
        slots = np.arange(self.burst_len) - PREAMBLE_LEN
        places = np.flatnonzero((slots < 0) | (slots % (DATA_PER_PILOT + 1) == DATA_PER_PILOT))
        bits = [PREAMBLE >> (-1 - n) % PREAMBLE_LEN & 1 for n in range(len(places))]
        states = np.zeros(self.burst_len, complex)
        states[places] = self.tag_points[0] * (1 - 2 * np.array(bits))
        states.setflags(write=False)
        return states

    def check_payload(self, payload: bytes) -> bytes:
        """Return `payload` as bytes, if it fits."""
        if len(payload := as_payload(payload)) > self.payload_len:
            raise InputError(
                f"the payload has {len(payload)} bytes, but {self.payload_len} fit in a burst: "
                "shorten it, or raise payload_len"
            )
        return payload

    def encode(self, tag: int, payload: bytes, sequence: int = 0) -> np.ndarray:
        """The states of one burst, (burst_len,), from the tag with the ID `tag`."""
        fields = checks.integer("tag", tag, 0, MAX_ID).to_bytes(4, "big")
        fields += checks.integer("sequence", sequence, 0, MAX_SEQUENCE).to_bytes(2, "big")
        payload = self.check_payload(payload)
        block = block_of(fields + _check(fields, payload) + payload, self._block_bytes)
        code = _kernel.PacketCode(self.data_len, bits_per_symbol(self.tag_points))
        states = self.known.copy()
        states[states == 0] = self.tag_points[
            code.encode(np.frombuffer(block, np.uint8)[None], 0)[0]
        ]
        return states
