"""What the AP's receivers do to each value, and sums for each of them. Signals are (..., M)."""

import numpy as np

from ambc import _kernel


def mirrored(z: np.ndarray, b: np.ndarray) -> np.ndarray:
    """z + b z*, which receivers with these image ratios make of `z`."""
    return _kernel.mirror(z, b)


def unmirrored(
    y: np.ndarray,
    b: np.ndarray,
    dc: np.ndarray | None = None,
    third_order: np.ndarray | None = None,
) -> np.ndarray:
    """The inverse of `mirrored`, in double precision.

    `dc` is taken off before that, and `third_order` times the result's cube after it.
    """
    return _kernel.undo_chains(y, b, dc, third_order)


def cube(z: np.ndarray) -> np.ndarray:
    """z |z|^2, an amplifier's third-order term."""
    return _kernel.cube(z)


def sum_products(x: np.ndarray, y: np.ndarray, conjugate: bool = False) -> np.ndarray:
    """The sum of x y, or of x* y, over all axes but the last."""
    return _kernel.sum_chains(x, y, conjugate)


def energy_of(signal: np.ndarray) -> np.ndarray:
    """Along the last axis, summed over the others."""
    return sum_products(signal, signal, conjugate=True).real


def run_products(x: np.ndarray, y: np.ndarray, size: int = 1) -> np.ndarray:
    """The real part of the sum of x y* over each whole run of `size` samples, in single precision.

    Both are (samples, M).
    """
    shape = len(x) // size, size * x.shape[1]
    return _kernel.row_products(*(z[: shape[0] * size].reshape(shape) for z in (x, y)))


def plain_and_image(taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paths of r and of r*, (receiver, transmitter), from those of its parts, (2M, M)."""
    real, imag = taps[::2].T, taps[1::2].T
    return (real - 1j * imag) / 2, (real + 1j * imag) / 2
