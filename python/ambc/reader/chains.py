"""What the AP's receivers do to each value, and sums for each of them. Signals are (..., M)."""

import numpy as np

from ambc import _kernel


def mirrored(z: np.ndarray, b: np.ndarray) -> np.ndarray:
    """z + b z*, which receivers with these image ratios make of `z`."""
    return _kernel.mirror(z, b)


def unmirrored(
    y: np.ndarray, b: np.ndarray, dc: np.ndarray | None = None, bend: np.ndarray | None = None
) -> np.ndarray:
    """The inverse of `mirrored`, in double precision.

    `dc` is taken off before that, and `bend` times the result's cube after it.
    """
    return _kernel.undo_chains(y, b, dc, bend)


def cube(z: np.ndarray) -> np.ndarray:
    """z |z|^2, by which an amplifier bends."""
    return _kernel.cube(z)


def sum_products(x: np.ndarray, y: np.ndarray, conjugate: bool = False) -> np.ndarray:
    """The sum of x y, or of x* y, over all axes but the last."""
    return _kernel.sum_chains(x, y, conjugate)


def energy_of(signal: np.ndarray) -> np.ndarray:
    """Along the last axis, summed over the others."""
    return sum_products(signal, signal, conjugate=True).real
