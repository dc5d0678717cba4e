"""Whole frames of symbols: the training, the data, and a beacon's guard and gap."""

import numpy as np

from ambc.common.errors import InputError
from ambc.frame.constellations import CONSTELLATIONS
from ambc.frame.format import FrameFormat
from ambc.frame.training import Symbols


def with_training(fmt: FrameFormat, data: Symbols) -> Symbols:
    """Put the training before each frame's `data_len` data slots, and any guard and gap after."""

    def join(name: str) -> np.ndarray:
        pilots, part, ending = (
            getattr(symbols, name) for symbols in (fmt.pilots, data, fmt.ending)
        )
        shape = (fmt.data_len, *pilots.shape[1:])
        if np.shape(part)[-pilots.ndim :] != shape:
            raise InputError(f"{name} has shape {np.shape(part)}, but must end in {shape}")
        frames = np.shape(part)[: -pilots.ndim]
        before, after = (np.broadcast_to(same, frames + same.shape) for same in (pilots, ending))
        return np.concatenate([before, part, after], len(frames))

    return Symbols(join("lu"), join("ap"), join("tags"))


def random_data(fmt: FrameFormat, rng: np.random.Generator, frames: int | None = None) -> Symbols:
    """Independent, uniform data symbols; the AP's are QPSK.

    Frames take consecutive draws, so how a run is split into calls does not change them.
    """
    shape = () if frames is None else (frames,)
    draws = rng.random((*shape, fmt.data_len, 1 + fmt.antennas + fmt.tags))

    def pick(points: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        return points.take((uniform * len(points)).astype(np.intp))

    return Symbols(
        pick(fmt.lu_points, draws[..., 0]),
        pick(CONSTELLATIONS["qpsk"], draws[..., 1 : 1 + fmt.antennas]),
        pick(fmt.tag_points, draws[..., 1 + fmt.antennas :]),
    )
