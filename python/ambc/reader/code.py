"""The last stage: soft bits to packets. It holds nothing from frame to frame."""

import numpy as np

from ambc.estimation.levels import tag_levels
from ambc.estimation.result import Reception
from ambc.frame.format import FrameFormat
from ambc.frame.packets import Packet, PacketCodec
from ambc.reader.timing import Timing


class Code:
    """Gives each payload that passes its CRC its time and its tag's levels."""

    def __init__(self, fmt: FrameFormat, slot_rate_hz: float) -> None:
        self._codec = PacketCodec(fmt)
        self._frame_s = fmt.frame_len / slot_rate_hz

    def packets(
        self, result: Reception, numbers: np.ndarray, timing: Timing | None = None
    ) -> list[Packet]:
        """Those in the frames with these numbers, by frame and then by tag."""
        assert result.tag_llr is not None
        payloads = self._codec.decode(result.tag_llr)
        passed = np.array([[payload is not None for payload in row] for row in payloads])
        if not passed.any():
            return []
        levels = tag_levels(result, passed)
        clocks = [timing.start_slots[:, 1:], timing.clock_ppm[:, 1:]] if timing else []
        figures = np.stack([levels.rssi_db, levels.snr_db, levels.phase_rad, *clocks], -1).tolist()
        return [
            Packet(payload, tag, frame, frame * self._frame_s, *figures[row][tag])
            for row, frame in enumerate(numbers.tolist())
            for tag, payload in enumerate(payloads[row])
            if payload is not None
        ]
