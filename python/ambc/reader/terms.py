"""What a transmitter's filters and amplifier can make of the slots that it is given.

A term is a product of one stream's slots at some lags, the last few conjugated. A table has one
row for each: the stream, the number of factors, how many are plain, then their lags.
`expand` and the functions after it are the plain twins of lib/canceller/terms.cc.
"""

from functools import cache, reduce

import numpy as np

MOST_FACTORS = 7
_RING_SAMPLES = 40  # how long radios' filters ring
_BEND_SAMPLES = 16  # the same for distortion, which starts some 30 dB lower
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


def _bent_steps(sps: int) -> list[Shape]:
    """With the linear terms, nearly every function of three QPSK slots that turns with them,
    and what the ringing of further slots does to the gain."""
    edges = max(2, -(-_BEND_SAMPLES // sps))
    return [
        *_shifted(_PAIRS, 1 - edges, edges),
        *_shifted([((0, 1), (-1,)), ((-1, 1), (0,)), ((-1, 0), (1,))], -1, 1),
        *[((-1, -1), (1,)), ((1, 1), (-1,)), ((0, 0, 0), (-1, 1))],
        *[((-1, -1, 1), (0, 0)), ((1, 1, -1), (0, 0))],
        *[((0, 0), (lag,)) for far in range(2, 2 + edges // 2) for lag in (-far, far)],
    ]


def _bent_levels(reach: int) -> list[Shape]:
    """A memory polynomial, the envelope's effect on its neighbours, and I and Q bent apart."""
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
    """A transmitter's distortion. Slots of `one_level` are bent only where they change."""
    shapes = _bent_steps(sps) if sps > 1 else _shifted(_PAIRS, -3, 4)
    return _table(streams, shapes if one_level else shapes + _bent_levels(1 if sps > 1 else 4))


def has_one_level(slots: np.ndarray) -> bool:
    """Whether each column of `slots` keeps its magnitude, to a percent."""
    levels = np.abs(slots.T, order="C")
    return bool((levels.std(1) <= 0.01 * levels.mean(1)).all())


def expand(sent: np.ndarray, terms: np.ndarray, margin: int) -> np.ndarray:
    """Each term's real and imaginary part, (n, 2 terms), from `sent`, (n + 2 margin, streams)."""
    count, streams = len(sent) - 2 * margin, np.ascontiguousarray(sent.T)
    sides = streams, streams.conj()
    parts = np.empty((len(terms), 2, count))
    for (real, imag), (stream, factors, plain, *lags) in zip(parts, terms.tolist(), strict=True):
        slots = (
            sides[place >= plain][stream, margin + lag :][:count]
            for place, lag in enumerate(lags[:factors])
        )
        value = reduce(np.multiply, slots)
        real[:], imag[:] = value.real, value.imag
    return parts.reshape(2 * len(terms), count).T


def combine(sent: np.ndarray, terms: np.ndarray, margin: int, taps: np.ndarray) -> np.ndarray:
    """The terms through real `taps`, (2 terms, outputs): (n, outputs)."""
    return expand(sent, terms, margin) @ taps


def correlate(sent: np.ndarray, terms: np.ndarray, margin: int, error: np.ndarray) -> np.ndarray:
    """The terms' sums with a real `error`, (n, outputs): (2 terms, outputs)."""
    return expand(sent, terms, margin).T @ error


def square(sent: np.ndarray, terms: np.ndarray, margin: int, used: np.ndarray) -> np.ndarray:
    """The sums over the slots `used` of the products of the terms' parts and of a last, 1."""
    parts = np.column_stack([expand(sent, terms, margin), np.ones(len(used))])[used]
    return parts.T @ parts
