"""gr-fec's encoder and Viterbi decoder, as an independent check on the kernel's."""

import binascii
import ctypes
import itertools
import math

import numpy as np

from gnuradio import fec

_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


def _each_row(coder, rows, length):
    source, target = np.zeros(rows.shape[-1], np.uint8), np.zeros(length, np.uint8)
    buffers = [_capsule(array.ctypes.data, None, None) for array in (source, target)]
    out = np.empty((*rows.shape[:-1], length), np.uint8)
    for index in np.ndindex(rows.shape[:-1]):
        source[:] = rows[index]
        coder.generic_work(*buffers)
        out[index] = target
    return out


def encode(bits):
    """The coded bits, with the tail, of (..., bits)."""
    count = bits.shape[-1]
    coder = fec.cc_encoder.make(count, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)
    return _each_row(coder, bits, 2 * (count + 6))


def whitening(tag, count):
    """As docs/packets.md gives it."""
    state, bits = 1, []
    for _ in range(7 * tag + count):
        bits.append((state >> 6 ^ state >> 5) & 1)
        state = state << 1 & 127 | bits[-1]
    return np.array(bits[7 * tag :])


def _payload(block):
    body, start = block[:-4], 1 if len(block) <= 260 else 3
    if binascii.crc32(body) != int.from_bytes(block[-4:], "little"):
        return None
    return body[start:][: int.from_bytes(body[:start], "big")]


def decode(tag_llr):
    """Each frame's payloads from (frames, D, K, bits), by the format in docs/packets.md."""
    llr = tag_llr.swapaxes(1, 2).reshape(len(tag_llr), tag_llr.shape[2], -1)
    count = llr.shape[2]
    bits = (count // 2 - 6) // 8 * 8
    step = next(n for n in itertools.count(math.isqrt(count) + 1) if math.gcd(n, count) == 1)
    signs = 2 * np.array([whitening(tag, count) for tag in range(llr.shape[1])]) - 1
    # gr-fec takes bytes in which 128 says nothing, and keeps 6 bits. This scale suits it best.
    soft = np.empty(llr.shape, np.uint8)
    soft[..., np.arange(count) * step % count] = np.clip(12 * llr * signs, -100, 100) + 128
    coder = fec.cc_decoder.make(bits, 7, 2, [109, 79], 0, 0, fec.CC_TERMINATED, False)
    blocks = np.packbits(_each_row(coder, soft[..., : 2 * (bits + 6)], bits), -1)
    return [[_payload(block.tobytes()) for block in frame] for frame in blocks]
