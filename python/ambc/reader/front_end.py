"""The reader's stages up to the detector, for those who want to do the rest themselves."""

from dataclasses import replace

import numpy as np

from ambc.common.blas import one_blas_thread
from ambc.common.errors import InputError
from ambc.frame.format import FrameFormat, check_format, check_sps
from ambc.reader.decode.detection import Detection
from ambc.reader.frames import Frames
from ambc.reader.path import Samples
from ambc.reader.sample_path import SamplePath
from ambc.reader.settings import ReaderSettings
from ambc.reader.status.frames.statistics import FrameStatistics
from ambc.reader.status.lock import FrontEndStatus


def _of_one_carrier(frames: Frames) -> list[Frames]:
    """The receiver gives each frame a carrier of its own."""
    if not np.ndim(frames.lu_offset):
        return [frames]
    carriers = zip(frames.lu_offset.tolist(), frames.lu_image.tolist(), strict=True)
    return [
        replace(frames[row : row + 1], lu_offset=offset, lu_image=image)
        for row, (offset, image) in enumerate(carriers)
    ]


class FrontEnd:
    """Turns samples into slots, with no calibration.

    It is used as `Reader` is, and like it decodes each frame, to check it and to learn from it. But
    it hands out the clean slots, ready for `ambc.receive` with their `lu_offset` and `lu_image`.
    """

    def __init__(self, fmt: FrameFormat, sps: int) -> None:
        if check_format(fmt).beacon:
            raise InputError(
                "with a beacon, senders switch within the AP's slots, so there are no slots to "
                "hand out: use the reader, or leave beacon off"
            )
        method = "structured" if fmt.crowd else "ecm"
        settings = ReaderSettings(method, threads=1, sps=check_sps(fmt, sps), track=False).check(
            fmt
        )
        self._path = SamplePath(fmt, settings)
        self._statistics = FrameStatistics(fmt, None, from_radio=True)

    @one_blas_thread
    def push(self, rx: Samples = None, tx: Samples = None) -> list[Frames]:
        """Add samples, (n, M), to either stream or both. Returns the frames that are complete."""
        return self._slots(self._path.push(rx, tx))

    def skip(self, count: float) -> None:
        """Say that `count` samples are missing before the next ones of rx. Fractions count."""
        self._path.skip(count)

    @one_blas_thread
    def finish(self, rx: bool = True, tx: bool = True) -> list[Frames]:
        """Say that the streams, or one of them, have ended. Returns the frames held back."""
        return self._slots(self._path.finish(rx, tx))

    def _slots(self, detections: list[Detection]) -> list[Frames]:
        for detection in detections:
            self._statistics.add(detection)
        return [run for detection in detections for run in _of_one_carrier(detection.frames)]

    @property
    def status(self) -> FrontEndStatus:
        """The lock, the levels, the counts and the advice."""
        return self._statistics.account.judged(self._path.status)

    @property
    def locked(self) -> bool:
        """As in `status`, at less cost."""
        return self._path.status.locked

    @property
    def done(self) -> bool:
        """Whether no further frame can come."""
        return self._path.done

    @property
    def cut_short(self) -> bool:
        """After `finish`: whether the input ended inside a frame."""
        return self._path.cut_short

    @property
    def room(self) -> tuple[int, int]:
        """How many more samples of rx and tx to push before the other has caught up."""
        return self._path.room

    @property
    def waits_for_rx(self) -> bool:
        """Whether it is rx, and not tx, that the next step lacks."""
        return self._path.waits_for_rx
