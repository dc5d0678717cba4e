"""Unit-power constellations. A point's index is its Gray label, first bit most significant."""

import numpy as np
from numpy.typing import NDArray

TAG_MODULATIONS = ("bpsk", "qpsk", "8psk")
LU_MODULATIONS = (*TAG_MODULATIONS, "16qam")


def _square(levels: list[int]) -> NDArray[np.complex128]:
    """The first half of a label chooses the real level, the second half the imaginary one."""
    points = np.array([complex(real, imag) for real in levels for imag in levels])
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


def _psk8() -> NDArray[np.complex128]:
    step = np.arange(8)
    points = np.empty(8, complex)
    points[step ^ (step >> 1)] = np.exp(2j * np.pi * step / 8)
    return points


CONSTELLATIONS = {
    "bpsk": np.array([1, -1], complex),
    "qpsk": _square([1, -1]),
    "8psk": _psk8(),
    "16qam": _square([3, 1, -3, -1]),
}
for _points in CONSTELLATIONS.values():
    _points.setflags(write=False)


def bits_per_symbol(points: np.ndarray) -> int:
    """The number of bits in a label of this constellation."""
    return len(points).bit_length() - 1
