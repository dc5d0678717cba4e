"""The mixer on a radio's frames."""

from dataclasses import replace

import numpy as np

from ambc.reader.frames import Aligned
from ambc.reader.sync.mixer import Mixer, mixer_for
from ambc.reader.sync.window import Window


def times_of(window: Window, frames: Aligned) -> np.ndarray:
    """Those of each window's samples, in tx."""
    step = window.radio_sps // window.sps
    return frames.start[:, None] + step * (np.arange(window.samples) - window.lead * window.sps)


def _slot_times(window: Window, frames: Aligned) -> np.ndarray:
    slots = np.arange(window.fmt.frame_len)
    return frames.start[:, None] + window.radio_sps * slots + (window.sps - 1) / 2


def mixed(by: Mixer, window: Window, frames: Aligned) -> Aligned:
    """`frames` on tx's carrier."""
    if not by.offset or not len(frames):
        return frames
    rx = by.apply(frames.rx, _slot_times(window, frames))
    samples = by.apply(frames.samples, times_of(window, frames)) if window.fmt.beacon else rx
    return replace(frames, rx=rx, samples=samples)


def tuned_to(window: Window, frames: Aligned) -> Mixer:
    """A mixer for `frames`, by their slots."""
    return mixer_for(frames.rx, frames.tx, _slot_times(window, frames))
