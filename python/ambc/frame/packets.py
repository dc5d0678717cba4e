"""A tag's packet: one in each frame. docs/packets.md gives the format for firmware.

length, payload, zero padding, CRC-32  ->  rate-1/2 K=7 code with its tail  ->  interleaver  ->
whitening  ->  Gray labels. The Viterbi decoder between `soft_bytes` and `parse` is gr-fec's.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.frame.constellations import bits_per_symbol
from ambc.frame.format import FrameFormat, check_format

POLYNOMIALS = (109, 79)
"""Bit i taps the input from i steps ago. These are 133 and 171 in octal, with the bits reversed."""
TAIL_BITS = 6
_CRC_BYTES = 4
# gr-fec's decoder takes bytes and keeps 6 bits of them. This scale delivers the most packets.
_SOFT_GAIN = 12.0
_SOFT_LIMIT = 100.0


@dataclass(frozen=True)
class Packet:
    """A payload that passed its CRC, and how it arrived."""

    payload: bytes
    tag: int
    frame: int
    time_s: float
    """From the start of frame 0 to the start of its frame."""
    rssi_db: float
    snr_db: float
    phase_rad: float


def _whitening(tag: int, count: int) -> np.ndarray:
    """The sequence of x^7 + x^6 + 1, entered 7 bits later for each tag.

    Tags that send equal payloads, or mostly padding, must still look independent to the estimator.
    """
    state, bits = 1, []
    for _ in range(127):
        bits.append((state >> 6 ^ state >> 5) & 1)
        state = (state << 1 | bits[-1]) & 127
    return np.resize(np.roll(np.array(bits, np.uint8), -7 * tag), count)


class PacketCodec:
    """Turns payloads into a format's tag symbols, and decoded bits back into payloads."""

    def __init__(self, fmt: FrameFormat) -> None:
        self._fmt = check_format(fmt)
        self._symbol_bits = bits_per_symbol(fmt.tag_points)
        air_bits = fmt.data_len * self._symbol_bits
        size = (air_bits // 2 - TAIL_BITS) // 8
        self._length_bytes = 1 if size <= 256 + _CRC_BYTES else 3
        self.capacity = size - self._length_bytes - _CRC_BYTES
        """The longest payload, in bytes."""
        if self.capacity < 1:
            least = math.ceil(2 * (8 * (2 + _CRC_BYTES) + TAIL_BITS) / self._symbol_bits)
            raise InputError(
                f"data_len is {fmt.data_len}, but a packet in {fmt.tag_modulation} "
                f"needs at least {least}"
            )
        self.block_bits = 8 * size
        """The bits that enter the code, without its tail."""
        step = math.isqrt(air_bits) + 1
        while math.gcd(step, air_bits) > 1:
            step += 1
        self._carried = np.arange(air_bits) * step % air_bits  # the coded bit in each place
        self._places = np.argsort(self._carried)[: 2 * (self.block_bits + TAIL_BITS)]
        self._whitening = np.array([_whitening(tag, air_bits) for tag in range(fmt.tags)])

    def check(self, payload: bytes, tag: int = 0) -> bytes:
        """Return `payload` as bytes, if it fits and the tag exists."""
        if checks.integer("tag", tag) >= self._fmt.tags:
            raise InputError(f"tag is {tag}, but the tags are numbered 0 to {self._fmt.tags - 1}")
        if not isinstance(payload, (bytes, bytearray, memoryview)):
            raise InputError(f"a payload must be bytes, not {type(payload).__name__}")
        if len(payload := bytes(payload)) > self.capacity:
            raise InputError(
                f"the payload has {len(payload)} bytes, but {self.capacity} fit in a frame: "
                "shorten it, or raise data_len"
            )
        return payload

    def _block(self, payload: bytes) -> bytes:
        body = len(payload).to_bytes(self._length_bytes, "big") + payload.ljust(
            self.capacity, b"\0"
        )
        return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")

    def encode(self, payloads: Sequence[bytes], tag: int) -> np.ndarray:
        """One tag's data symbols for each payload, (payloads, data_len)."""
        blocks = b"".join(self._block(self.check(payload, tag)) for payload in payloads)
        bits = np.unpackbits(np.frombuffer(blocks, np.uint8)).reshape(
            len(payloads), self.block_bits
        )
        coded = np.zeros((len(payloads), len(self._carried)), np.uint8)
        for output, polynomial in enumerate(POLYNOMIALS):
            for delay in range(TAIL_BITS + 1):
                if polynomial >> delay & 1:
                    coded[:, 2 * delay + output :: 2][:, : self.block_bits] ^= bits
        air = coded[:, self._carried] ^ self._whitening[tag]
        air = air.reshape(len(payloads), self._fmt.data_len, self._symbol_bits)
        return self._fmt.tag_points[air @ (1 << np.arange(self._symbol_bits)[::-1])]

    def soft_bytes(self, tag_llr: np.ndarray) -> np.ndarray:
        """The code's symbols from LLRs (frames, D, K, bits), as (frames, K, coded bits).

        128 is no knowledge, and more means that a 1 is likelier.
        """
        llr = tag_llr.swapaxes(1, 2).reshape(len(tag_llr), *self._whitening.shape)
        signs = np.where(self._whitening, np.float32(_SOFT_GAIN), np.float32(-_SOFT_GAIN))
        soft = np.clip(llr * signs, -_SOFT_LIMIT, _SOFT_LIMIT) + np.float32(128)
        return soft.astype(np.uint8).take(self._places, -1)

    def parse(self, block: bytes) -> bytes | None:
        """The payload of a decoded block, or None if its CRC or its length is wrong."""
        length = int.from_bytes(block[: self._length_bytes], "big")
        payload = block[self._length_bytes :][:length]
        return payload if length <= self.capacity and self._block(payload) == block else None
