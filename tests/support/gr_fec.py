"""gr-fec's encoder and Viterbi decoder, as an independent check on the kernel's."""

import ctypes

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


def decode(codec, tag_llr):
    """What `codec.decode(tag_llr)` gives, by way of `soft_bytes` and `parse`."""
    coder = fec.cc_decoder.make(codec.block_bits, 7, 2, [109, 79], 0, 0, fec.CC_TERMINATED, False)
    blocks = np.packbits(_each_row(coder, codec.soft_bytes(tag_llr), codec.block_bits), -1)
    return [[codec.parse(block.tobytes()) for block in frame] for frame in blocks]
