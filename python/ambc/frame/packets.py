"""A tag's packet: one in each frame. docs/packets.md gives the format for firmware.

length, payload, zero padding, CRC-32  ->  rate-1/2 K=7 code with its tail  ->  interleaver  ->
whitening  ->  Gray labels. The kernel does all that follows the CRC, and the whole way back.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ambc import _kernel
from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.text import payload_text
from ambc.frame.constellations import bits_per_symbol
from ambc.frame.format import FrameFormat, check_format

RECORD_VERSION = 1
TAIL_BITS = 6
SURE_LLR = 60.0
"""LLRs are clipped to this size going in and coming out, as the detectors' are."""
_CRC_BYTES = 4


@dataclass(frozen=True)
class Packet:
    """A payload that passed its CRC, and how it arrived."""

    payload: bytes
    tag: int
    frame: int | None
    """None for an ambient tag's, whose `tag` is its ID."""
    time_s: float | None
    """From the start of frame 0 to the start of its frame, or from rx's first sample to the start
    of its burst; None if the sample rate is not known."""
    rssi_db: float
    snr_db: float
    phase_rad: float
    start_slots: float | None = None
    """With a beacon: from its frame's start to its own, at the antennas."""
    clock_ppm: float | None = None
    """On its own clock: how much longer than the reader's its slots are."""
    sequence: int | None = None
    """An ambient tag's count of its bursts."""
    time_utc: str | None = None
    """The clock time at `time_s`, in ISO 8601; None if the run's start is not known."""

    def fields(self) -> dict[str, Any]:
        """What was measured of it, by name, as messages and logs hold it beside the payload."""
        return {k: value for k, value in vars(self).items() if k != "payload" and value is not None}


def packet_record(fields: dict[str, Any], payload: bytes) -> dict[str, Any]:
    """A packet's `fields` and its payload, as a log's line or an MQTT message holds them."""
    shown = {"text": payload_text(payload), "payload_hex": payload.hex()}
    return {"version": RECORD_VERSION, **fields, **shown}


@lru_cache(maxsize=16)
def _code(fmt: FrameFormat) -> _kernel.PacketCode:
    return _kernel.PacketCode(fmt.data_len, bits_per_symbol(fmt.tag_points))


def holds_packets(fmt: FrameFormat) -> bool:
    """Whether a packet fits in a frame."""
    return fmt.data_len >= _least_slots(fmt)


def _least_slots(fmt: FrameFormat) -> int:
    return math.ceil(2 * (8 * (2 + _CRC_BYTES) + TAIL_BITS) / bits_per_symbol(fmt.tag_points))


def _check_tag(fmt: FrameFormat, tag: int) -> int:
    if checks.integer("tag", tag) >= fmt.tags:
        raise InputError(f"tag is {tag}, but the tags are numbered 0 to {fmt.tags - 1}")
    return int(tag)


def sane(llr: np.ndarray) -> np.ndarray:
    """LLRs as the decoders take them: clipped, and 0 where they are not finite."""
    return np.clip(np.where(np.isfinite(llr), llr, 0), -SURE_LLR, SURE_LLR).astype(np.float32)


def _soft_bits(fmt: FrameFormat, llr: ArrayLike, tag: int | None) -> tuple[np.ndarray, int, bool]:
    """`llr` as (frames, D, tags, bits), the first of those tags, and whether it was one frame."""
    if llr is None:
        raise InputError("llr is None; pass soft=True to receive or detect, and give its tag_llr")
    first, array = 0 if tag is None else _check_tag(fmt, tag), np.asarray(llr)
    if array.dtype.kind not in "iuf":
        raise InputError(f"llr holds {array.dtype} values, but must hold real numbers")
    bits = bits_per_symbol(fmt.tag_points)
    frame = (fmt.data_len, fmt.tags, bits) if tag is None else (fmt.data_len, bits)
    if frame not in (array.shape, array.shape[1:]):
        axes = "tags, bits; for one tag's, pass tag" if tag is None else "bits of this tag alone"
        raise InputError(
            f"llr has shape {array.shape}, but must be {frame}, or frames of that: slots, {axes}"
        )
    if array.dtype != np.float32:  # a large value must not become an infinity
        array = sane(array)
    blocks = array.reshape(-1, fmt.data_len, fmt.tags if tag is None else 1, bits)
    return blocks, first, array.shape == frame


def decode_blocks(
    fmt: FrameFormat, llr: np.ndarray, threads: int | _kernel.Pass = 1
) -> tuple[np.ndarray, np.ndarray]:
    """For `payloads_in`, from a detector's own `llr`, (frames, D, K, bits)."""
    return _code(fmt).decode(llr, 0, threads)


def payloads_in(fmt: FrameFormat, blocks: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """(frames, K) objects: bytes, or None where the CRC fails."""
    return np.array(_code(fmt).payloads(*blocks), object).reshape(-1, fmt.tags)


def payloads_of(fmt: FrameFormat, llr: np.ndarray, threads: int = 1) -> np.ndarray:
    """Both at once."""
    return payloads_in(fmt, decode_blocks(fmt, llr, threads))


def no_payloads(fmt: FrameFormat, frames: int) -> np.ndarray:
    """The same for frames in which no packet was tried."""
    return np.full((frames, fmt.tags), None)


def missing(payloads: np.ndarray) -> np.ndarray:
    """Which of them are None."""
    return np.equal(payloads, np.array(None))


def as_payload(payload: object) -> bytes:
    """Return `payload` as bytes, if it is of their kind."""
    if not isinstance(payload, (bytes, bytearray, memoryview)):
        raise InputError(f"a payload must be bytes, not {type(payload).__name__}")
    return bytes(payload)


def _length_bytes(size: int) -> int:
    return 1 if size <= 256 + _CRC_BYTES else 3


def block_of(content: bytes, size: int) -> bytes:
    """The `size` bytes that enter the code: the length of `content`, that, zeros and the CRC."""
    body = len(content).to_bytes(_length_bytes(size), "big") + content
    body = body.ljust(size - _CRC_BYTES, b"\0")
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")


class PacketCodec:
    """Turns payloads into a format's tag symbols, and soft bits back into payloads."""

    def __init__(self, fmt: FrameFormat) -> None:
        self._fmt = check_format(fmt)
        air_bits = fmt.data_len * bits_per_symbol(fmt.tag_points)
        size = (air_bits // 2 - TAIL_BITS) // 8
        self.capacity = size - _length_bytes(size) - _CRC_BYTES
        """The longest payload, in bytes."""
        if self.capacity < 1:
            raise InputError(
                f"data_len is {fmt.data_len}, but a packet in {fmt.tag_modulation} "
                f"needs at least {_least_slots(fmt)}"
            )
        self.block_bits = 8 * size
        """The bits that enter the code, without its tail."""

    def check(self, payload: bytes, tag: int = 0) -> bytes:
        """Return `payload` as bytes, if it fits and the tag exists."""
        _check_tag(self._fmt, tag)
        if len(payload := as_payload(payload)) > self.capacity:
            raise InputError(
                f"the payload has {len(payload)} bytes, but {self.capacity} fit in a frame: "
                "shorten it, or raise data_len"
            )
        return payload

    def encode(self, payloads: Sequence[bytes], tag: int) -> np.ndarray:
        """One tag's data symbols for each payload, (payloads, data_len)."""
        blocks = b"".join(
            block_of(self.check(each, tag), self.block_bits // 8) for each in payloads
        )
        rows = np.frombuffer(blocks, np.uint8).reshape(len(payloads), self.block_bits // 8)
        return self._fmt.tag_points[_code(self._fmt).encode(rows, _check_tag(self._fmt, tag))]

    def decode(self, llr: ArrayLike, tag: int | None = None) -> Any:
        """The payloads in soft bits: bytes, or None where the CRC fails.

        Args:
            llr: log P(bit is 0) / P(bit is 1); a NaN or an infinity says nothing about its bit.
                Without `tag`, a Reception's `tag_llr`, (frames, D, K, bits). With it, that tag's
                alone, (frames, D, bits).
            tag: The tag's number, as in `encode`.

        Returns:
            A list with an entry for each frame: its K payloads as a list, or with `tag` its one.
            If `llr` is a single frame without the leading axis, that frame's entry alone.
        """
        blocks, first, single = _soft_bits(self._fmt, llr, tag)
        code = _code(self._fmt)
        frames = code.payloads(*code.decode(blocks, first))
        entries = frames if tag is None else [payload for (payload,) in frames]
        return entries[0] if single else entries
