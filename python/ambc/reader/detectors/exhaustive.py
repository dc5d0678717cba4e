"""Weighs every hypothesis in every slot, under the carrier that the frames come with.

In a crowd, `ambc.receive` takes the crowd detector in place of that search.
"""

import numpy as np

from ambc.estimation.receiver import receive_frames
from ambc.estimation.result import Reception
from ambc.frame.format import FrameFormat, check_in_step, check_method
from ambc.reader import fit
from ambc.reader.detectors.base import Detection, Detector
from ambc.reader.frames import Frames
from ambc.reader.settings import ReaderSettings


def decode(fmt: FrameFormat, settings: ReaderSettings, frames: Frames) -> Reception:
    """`ambc.receive` with a reader's settings."""
    count, noise_var = len(frames), settings.noise_var
    return receive_frames(
        *(check_method(check_in_step(fmt), settings.method), frames.rx, frames.tx),
        method=settings.method,
        iterations=settings.iterations,
        tolerance=settings.tolerance,
        noise_var=None if noise_var is None else np.full(count, noise_var),
        soft=settings.packets,
        lu_offset=np.full(count, frames.lu_offset, float),
        lu_image=np.full(count, frames.lu_image, complex),
        threads=settings.thread_count,
    )


def least_squares(fmt: FrameFormat, frames: Frames) -> Reception:
    """The training's own fit, whose errors are known."""
    return decode(fmt, ReaderSettings("ls", threads=1), frames)


class Exhaustive(Detector):
    """Holds nothing, so each frame stands alone."""

    def detect(self, frames: Frames) -> Detection:
        settings = self.settings
        result = decode(self.fmt, settings, frames)
        measured = fit.sample(frames, result, settings.thread_count)
        return Detection(frames, result, measured, settings.method)
