"""The two trainings. Tag firmware and recordings depend on every value here."""

from dataclasses import dataclass

import numpy as np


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
    """The paper's training: direct paths, then tags lit by the LU, then each lit by the AP."""
    n1, n2, n3 = lengths

    def block(slots: int, lu: object = 0, ap: object = 0, states: object = 0) -> np.ndarray:
        rows = np.empty((slots, 1 + antennas + tags), complex)
        rows[:, :1], rows[:, 1 : 1 + antennas], rows[:, 1 + antennas :] = lu, ap, states
        return rows

    blocks = [block(n1, lu=tones(n1, np.ones(1)), ap=tones(n1, np.arange(antennas) + 2))]
    blocks += [block(n2, lu=turn, states=tones(n2, np.arange(tags) + 1)) for turn in (1, 1j)]
    blocks += [
        block(n3, ap=tones(n3, np.arange(antennas) + 1), states=turn * alone)
        for alone in np.eye(tags)
        for turn in (1, 1j)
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
