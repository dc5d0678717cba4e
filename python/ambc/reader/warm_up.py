"""The start of a lock: which frames can be learnt from, and which of a slot's samples to use."""

import numpy as np

from ambc.estimation.field import FieldFit
from ambc.frame.format import FrameFormat
from ambc.reader.canceller import FrameFilter
from ambc.reader.correlation import inner
from ambc.reader.frames import Frames
from ambc.reader.teacher import FLOOR
from ambc.reader.tracker import ALARM, SIGMAS, SLIP, Sizes

HEARD = 10.0
"""The AP hears itself if lag 0 explains this many times what it would by chance."""
WORSE = 4.0
"""The first frames are spoiled if their fit leaves this many times what the next ones' does."""
LOST = 0.3
"""The share of the leak that may be missing from a frame. Where the leak is not far above the
senders, a wrong delay shows in this way."""
BLUR = 0.7
"""Samples by which the filters blur the edge of the LU's slot."""
WORTH = 0.95
"""A narrower window must leave less than this share of the noise and spill."""
MOST_TRIMS = 2
"""The first may fall short, since the spill misleads the detector that measures it."""


def usable(frames: Frames) -> np.ndarray:
    """Which frames hold neither a NaN nor silence."""
    power = inner(frames.rx, frames.rx)
    return np.isfinite(power + inner(frames.tx, frames.tx)) & (power > 0)


def _split(fmt: FrameFormat, sps: int, fitted: Frames, frames: Frames) -> tuple[np.ndarray, ...]:
    """Under a linear filter for `fitted`: the leak at lag 0 in `frames`, the rest, and the power
    that is left of that once each frame has its own direct paths, since they may move."""
    rough = FrameFilter(fmt, sps, fitted, linear=True)
    rest, sent = rough.subtract(frames).astype(complex), frames.tx.astype(complex) / rough.tx_scale
    across = sent.conj().swapaxes(1, 2)
    left = rest - sent @ np.linalg.solve(across @ sent + 1e-6 * np.eye(fmt.antennas), across @ rest)
    return rough.leaked(frames), rest, inner(left, left)


def steady_frames(fmt: FrameFormat, sps: int, frames: Frames) -> int:
    """How many leading frames hold the AP's signal as the first few do.

    Nothing can be decoded yet, so the LU and the tags count as noise here.
    """
    group, data = Sizes.of(fmt, sps).group, slice(fmt.training_len, None)
    leak, rest, powers = _split(fmt, sps, frames[:group], frames)
    leak_power = inner(leak[:group], leak[:group]).mean()
    usual = powers[:group].mean() + FLOOR * leak_power
    chance = 2 * fmt.antennas / (group * fmt.data_len) * frames.rx[:group, data].var((0, 1)).mean()
    if not leak_power > HEARD * chance:
        return 0
    if len(frames) >= 2 * group:
        later = frames[group : 2 * group]
        if usual > WORSE * (_split(fmt, sps, later, later)[2].mean() + FLOOR * leak_power):
            return 0
    chance = SIGMAS * np.sqrt(usual * leak_power / fmt.data_len)
    fits = (powers < ALARM * usual) & (np.abs(inner(rest, leak)) < LOST * leak_power + chance)
    for late, early in ((rest, leak), (leak, rest)):
        spill = inner(late[:, data], early[:, fmt.training_len - 1 : -1])
        fits &= np.abs(spill) < SLIP / sps * leak_power + chance
    return int(np.append(fits, False).argmin())


def trims(fit: FieldFit, length: float) -> tuple[float, float]:
    """Samples to cut from the start and the end of a slot's mean, where the LU's neighbouring
    slots reach into it. `length` is the mean's, in samples."""
    lu, error = (part[:, -fit.llr.shape[1] :] for part in (fit.lu_signal(), fit.error))
    pairs = (lu[:, :-1], error[:, 1:]), (lu[:, 1:], error[:, :-1]), (lu, lu), (error, error)
    before, after, lu_power, noise_var = (np.vdot(*pair).real / lu.size for pair in pairs)
    spill = max(1e-9, max(before, after) / (lu_power or 1))
    inside = length * spill / (1 + spill)
    inside += min(inside, BLUR)
    cuts = np.linspace(0, min(inside, length / 2), 9)
    floor = max(noise_var - lu_power * spill**2, (1 - WORTH) * noise_var)
    costs = floor * length / (length - cuts) + lu_power * (spill * (1 - cuts / inside)) ** 2
    cut = float(cuts[costs.argmin()]) if costs.min() < WORTH * costs[0] else 0.0
    return (cut, 0.0) if before >= after else (0.0, cut)
