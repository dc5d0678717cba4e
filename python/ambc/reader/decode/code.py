"""From payloads to packets. It holds nothing from frame to frame."""

import numpy as np

from ambc.estimation.levels import tag_phases
from ambc.frame.format import FrameFormat
from ambc.frame.packets import Packet, PacketCodec
from ambc.reader.decode.detection import Detection


class Code:
    """Gives each payload that passes its CRC its time and its tag's levels."""

    def __init__(self, fmt: FrameFormat, slot_rate_hz: float | None) -> None:
        PacketCodec(fmt)  # refuses a format in which no packet fits
        self._frame_s = slot_rate_hz and fmt.frame_len / slot_rate_hz

    def _time_s(self, frame: int) -> float | None:
        return self._frame_s and frame * self._frame_s

    def packets(self, detection: Detection, powers: tuple[np.ndarray, np.ndarray]) -> list[Packet]:
        """By frame and then by tag. `powers` are the result's `sender_powers`."""
        result, timing = detection.result, detection.timing
        # The levels are those of `tag_levels` for a tag that is known to have sent.
        with np.errstate(divide="ignore", invalid="ignore"):
            rssi_db = 10 * np.log10(np.maximum(*powers)[:, 1:])
            snr_db = rssi_db - 10 * np.log10(result.noise_var)[:, None]
        clocks = [timing.start_slots[:, 1:], timing.clock_ppm[:, 1:]] if timing else []
        figures = np.array([rssi_db, snr_db, tag_phases(result), *clocks]).T.tolist()
        first = detection.frames.first_frame
        return [
            Packet(payload, tag, first + row, self._time_s(first + row), *figures[tag][row])
            for row, own in enumerate(detection.payloads.tolist())
            for tag, payload in enumerate(own)
            if payload is not None
        ]
