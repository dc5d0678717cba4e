"""The trainings. Tag firmware and recordings depend on every value here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ambc.frame.constellations import CONSTELLATIONS, bits_per_symbol

_FIRST_ANTENNA, _FIRST_TAG = 1, 256  # senders' numbers in the random training; the LU is 0
_SLOT_BITS = 21  # enough for the longest frame
_LEAST_EIGENVALUE = 1e-6
"""Of a training's Gram matrix, in slots. Rounding leaves a singular one's far below this."""


@dataclass(frozen=True, eq=False)
class Symbols:
    """What everyone sends over some slots. Leading axes, if any, count frames."""

    lu: np.ndarray
    """(..., slots)"""
    ap: np.ndarray
    """(..., slots, M)"""
    tags: np.ndarray
    """(..., slots, K); 0 is the absorbing state."""


def tones(length: int, bins: np.ndarray) -> np.ndarray:
    """Column i is exp(-2 pi j bins[i] n / length) for n = 0 .. length - 1."""
    return np.exp(-2j * np.pi * np.outer(np.arange(length), bins) / length)


def three_phase_pilots(antennas: int, tags: int, lengths: tuple[int, ...]) -> Symbols:
    """The paper's training: direct paths, then tags under the LU, then each under the AP."""
    n1, n2, n3 = lengths

    def block(slots: int, lu: object = 0, ap: object = 0, states: object = 0) -> np.ndarray:
        rows = np.empty((slots, 1 + antennas + tags), complex)
        rows[:, :1], rows[:, 1 : 1 + antennas], rows[:, 1 + antennas :] = lu, ap, states
        return rows

    blocks = [block(n1, lu=tones(n1, np.ones(1)), ap=tones(n1, np.arange(antennas) + 2))]
    blocks += [block(n2, lu=phase, states=tones(n2, np.arange(tags) + 1)) for phase in (1, 1j)]
    blocks += [
        block(n3, ap=tones(n3, np.arange(antennas) + 1), states=phase * alone)
        for alone in np.eye(tags)
        for phase in (1, 1j)
    ]
    rows = np.concatenate(blocks)
    return Symbols(rows[:, 0].copy(), rows[:, 1 : 1 + antennas].copy(), rows[:, -tags:].copy())


def orthogonal_blocks(tags: int, binary: bool) -> int:
    """The smallest power of two with a Hadamard column for the constant and each tag axis."""
    return 1 << (tags if binary else 2 * tags).bit_length()


def orthogonal_pilots(antennas: int, tags: int, block_len: int, binary: bool) -> Symbols:
    """Everyone sends all the time: tags hold Walsh codes, transmitters send half-bin tones.

    The half bin keeps each tone orthogonal to every conjugate, so the Gram matrix is a multiple
    of the identity.
    """
    walsh = np.ones((1, 1), complex)
    while len(walsh) < orthogonal_blocks(tags, binary):
        walsh = np.kron([[1, 1], [1, -1]], walsh)
    if binary:
        states = walsh[:, 1 : tags + 1]
    else:
        states = (walsh[:, 1 : 2 * tags : 2] + 1j * walsh[:, 2 : 2 * tags + 1 : 2]) / np.sqrt(2)
    sent = np.tile(tones(block_len, np.arange(antennas + 1) + 0.5), (len(walsh), 1))
    return Symbols(sent[:, 0].copy(), sent[:, 1:].copy(), np.repeat(states, block_len, axis=0))


def random_labels(senders: np.ndarray, slots: int, bits: int) -> np.ndarray:
    """The Gray labels of the random training, (slots, senders): a hash of sender and slot.

    A shift register would not do: the product of two of its sequences is a third, and theta's
    regressors are such products.
    """
    word = (senders << _SLOT_BITS | np.arange(slots)[:, None]).astype(np.uint32)
    for _ in range(3):
        word = (word ^ word >> 16) * np.uint32(0x9E3779B1)  # a prime near 2^32 / golden ratio
    return word >> (32 - bits)


def random_pilots(
    antennas: int, tags: int, slots: int, lu_modulation: str, tag_modulation: str
) -> Symbols:
    """Everyone sends a fixed sequence of its own data constellation.

    A BPSK LU sends QPSK, since real symbols cannot tell the columns of s from those of s*.
    """

    def sequences(modulation: str, first: int, count: int) -> np.ndarray:
        points = CONSTELLATIONS[modulation]
        return points[random_labels(first + np.arange(count), slots, bits_per_symbol(points))]

    return Symbols(
        sequences("qpsk" if lu_modulation == "bpsk" else lu_modulation, 0, 1)[:, 0],
        sequences("qpsk", _FIRST_ANTENNA, antennas),
        sequences(tag_modulation, _FIRST_TAG, tags),
    )


def slots_to_determine(pilots: Callable[[int], Symbols], binary: bool, least: int) -> int:
    """The fewest slots, from `least` up, for which `pilots(slots)` determines a free theta."""
    slots = least
    while True:
        sent = pilots(slots)
        # Real and imaginary parts span the same space as values and their conjugates.
        signals = np.column_stack([sent.lu, sent.ap]).view(float)
        terms = np.column_stack(
            [np.ones(slots), sent.tags.real if binary else sent.tags.view(float)]
        )
        phi = (terms[:, :, None] * signals[:, None]).reshape(slots, -1)
        missing = int((np.linalg.eigvalsh(phi.T @ phi) < _LEAST_EIGENVALUE).sum())
        if not missing:
            return slots
        slots += missing  # a slot adds at most one to the rank
