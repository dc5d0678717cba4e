"""From soft bits to packets, through gr-fec's Viterbi decoder."""

import ctypes

import numpy as np

from ambc import FrameFormat, Packet, PacketCodec, Reception
from ambc.estimation.report import tag_levels
from ambc.frame.packets import POLYNOMIALS, TAIL_BITS
from gnuradio import fec

_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


class PacketDecoder:
    """Calls the decoder object directly, in the block's own thread.

    Its message block, `fec.async_decoder`, wraps soft values beyond about 2.6 around, and its queue
    would grow without limit behind a fast reader.
    """

    def __init__(self, fmt: FrameFormat, slot_rate_hz: float) -> None:
        self._codec = PacketCodec(fmt)
        self._frame_s = fmt.frame_len / slot_rate_hz
        bits = self._codec.block_bits
        self._viterbi = fec.cc_decoder.make(
            bits, TAIL_BITS + 1, 2, list(POLYNOMIALS), 0, 0, fec.CC_TERMINATED, False
        )
        self._soft = np.zeros(2 * (bits + TAIL_BITS), np.uint8)
        self._bits = np.zeros(bits, np.uint8)
        self._buffers = [
            _capsule(array.ctypes.data, None, None) for array in (self._soft, self._bits)
        ]

    def decode(self, result: Reception, frames: np.ndarray) -> list[Packet]:
        """The packets that pass their CRC in a batch, whose frames have the numbers `frames`."""
        assert result.tag_llr is not None
        soft = self._codec.soft_bytes(result.tag_llr)
        bits = np.empty((*soft.shape[:2], len(self._bits)), np.uint8)
        for source, target in zip(
            soft.reshape(-1, soft.shape[-1]), bits.reshape(-1, bits.shape[-1]), strict=True
        ):
            self._soft[:] = source
            self._viterbi.generic_work(*self._buffers)
            target[:] = self._bits
        levels, packets = tag_levels(result), []
        figures = np.stack([levels.rssi_db, levels.snr_db, levels.phase_rad], -1).tolist()
        for row, (frame, blocks) in enumerate(
            zip(frames.tolist(), np.packbits(bits, -1), strict=True)
        ):
            for tag, block in enumerate(blocks):
                if (payload := self._codec.parse(block.tobytes())) is not None:
                    packets.append(
                        Packet(payload, tag, frame, frame * self._frame_s, *figures[row][tag])
                    )
        return packets
