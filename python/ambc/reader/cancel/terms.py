"""What a transmitter's filters and amplifier can make of the slots that it is given.

A term is a product of one stream's slots at some lags, the last few conjugated. A table has one
row for each: the stream, the number of factors, how many are plain, then their lags.
"""

from functools import cache

import numpy as np

MOST_FACTORS = 7
WAVEFORM_REACH = 24
"""Samples on each side. A waveform that fills the band makes the filters ring for so long."""
_RING_SAMPLES = 40  # how long radios' filters ring
_DISTORTION_SAMPLES = 16  # the same for distortion, which starts some 30 dB lower
_ECHO_SAMPLES = 20  # for a waveform that is not held, whose taps each take one sample

Shape = tuple[tuple[int, ...], tuple[int, ...]]
"""The lags of a term's plain factors, and those of its conjugated ones."""
_PAIRS: list[Shape] = [((0, 0), (-1,)), ((-1, -1), (0,))]


def span(sps: int) -> int:
    """The slots that terms reach on each side."""
    return _ECHO_SAMPLES if sps == 1 else max(6, -(-_RING_SAMPLES // sps))


def _shifted(shapes: list[Shape], first: int, last: int) -> list[Shape]:
    return [
        (tuple(lag + by for lag in plain), tuple(lag + by for lag in conjugated))
        for plain, conjugated in shapes
        for by in range(first, last + 1)
    ]


def _distorted_steps(sps: int) -> list[Shape]:
    """With the linear terms, nearly every function of three QPSK slots that rotates with them,
    and what the ringing of further slots does to the gain."""
    edges = max(2, -(-_DISTORTION_SAMPLES // sps))
    return [
        *_shifted(_PAIRS, 1 - edges, edges),
        *_shifted([((0, 1), (-1,)), ((-1, 1), (0,)), ((-1, 0), (1,))], -1, 1),
        *[((-1, -1), (1,)), ((1, 1), (-1,)), ((0, 0, 0), (-1, 1))],
        *[((-1, -1, 1), (0, 0)), ((1, 1, -1), (0, 0))],
        *[((0, 0), (lag,)) for far in range(2, 2 + edges // 2) for lag in (-far, far)],
    ]


def _distorted_levels(reach: int) -> list[Shape]:
    """A memory polynomial, the envelope's effect on its neighbours, and I and Q distorted apart."""
    powers = [((0,) * plain, (0,) * other) for plain, other in ((3, 2), (4, 3), (4, 1), (2, 0))]
    return [
        *_shifted([((0, 0), (0,)), ((0, 0, 0), ())], -2 * reach, 2 * reach),
        *_shifted([*powers, ((-1, 0), (0,)), ((0, -1), (-1,)), ((0,), (0,))], -reach, reach),
    ]


def _table(streams: int, shapes: list[Shape]) -> np.ndarray:
    rows = np.zeros((len(shapes), streams, 3 + MOST_FACTORS), np.int32)
    for row, (plain, conjugated) in zip(rows, shapes, strict=True):
        values = (len(plain + conjugated), len(plain), *plain, *conjugated)
        row[:, 0], row[:, 1 : 1 + len(values)] = np.arange(streams), values
    rows.setflags(write=False)
    return rows.reshape(-1, 3 + MOST_FACTORS)


@cache
def linear_terms(streams: int, reach: int) -> np.ndarray:
    """A filter's terms. Row m is stream m at lag 0."""
    return _table(streams, [((lag,), ()) for lag in sorted(range(-reach, reach + 1), key=abs)])


@cache
def amplifier_terms(streams: int, sps: int, one_level: bool) -> np.ndarray:
    """A transmitter's distortion. Slots of `one_level` are distorted only where they change."""
    shapes = _distorted_steps(sps) if sps > 1 else _shifted(_PAIRS, -3, 4)
    return _table(streams, shapes if one_level else shapes + _distorted_levels(1 if sps > 1 else 4))


def has_one_level(slots: np.ndarray) -> bool:
    """Whether each column of `slots` keeps its magnitude, to a percent."""
    levels = np.abs(slots.T, order="C")
    return bool((levels.std(1) <= 0.01 * levels.mean(1)).all())


@cache
def waveform_terms(transmitters: int) -> np.ndarray:
    """For any waveform: the filter's terms, and then those of the amplifiers.

    Transmitter m has three streams from 3m on: its samples, and what reaches its amplifier at those
    and halfway between them. Odd powers at twice the rate do not alias.
    """
    linear = linear_terms(transmitters, WAVEFORM_REACH).copy()
    linear[:, 0] *= 3
    shapes = [*_shifted([((0, 0), (0,))], -6, 6), *_shifted([((0, 0, 0), (0, 0))], -3, 3)]
    powers = _table(3 * transmitters, shapes)
    return np.concatenate([linear, powers[powers[:, 0] % 3 > 0]])
