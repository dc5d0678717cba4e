"""The mixer on a radio's frames."""

from dataclasses import replace

import numpy as np

from ambc.reader.frames import Aligned
from ambc.reader.sync import mixer
from ambc.reader.sync.mixer import Mixer
from ambc.reader.sync.window import Window

COARSE_SLOTS = 512
"""The fewest in which the offset is searched. What remains is far under a cycle a frame."""
SEPARATIONS = 2
"""Steps in the DC and the image before anything is decoded. Each is noise to the other's first."""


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


def _direct_fit(frames: Aligned) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's direct paths, (frames, M, M), and the leak through them."""
    tx = frames.tx.astype(complex)
    terms = np.concatenate([tx, np.ones((*tx.shape[:2], 1))], 2)
    across = terms.conj().swapaxes(1, 2)
    gram = across @ terms
    gram += (1e-9 * np.einsum("fii->fi", gram) + 1e-300)[..., None] * np.eye(terms.shape[2])
    paths = np.linalg.solve(gram, across @ frames.rx)[:, :-1]
    return paths, tx @ paths


def mixer_for(window: Window, frames: Aligned) -> Mixer:
    """One that is tuned to `frames`, with all but the AP's own signal as noise."""
    fmt, some = window.fmt, frames[: max(2, -(-COARSE_SLOTS // window.fmt.frame_len))]
    rx, tx = (x.reshape(-1, fmt.antennas) for x in (some.rx, some.tx))
    found = Mixer(fmt.antennas, mixer.coarse_offset(rx, tx) / window.radio_sps)
    found.follow(frames.start, _direct_fit(mixed(found, window, frames))[0])
    for _ in range(SEPARATIONS if found.offset else 0):
        rotated = mixed(found, window, frames)
        leak = _direct_fit(rotated)[1]
        error = rotated.rx - leak
        found.separate(_slot_times(window, frames), error - error.mean((0, 1)), leak)
        found.forget()
    found.forget()
    return found
