"""The structured estimator's fit. Its tuned twin is structure.cc in lib/paper, with paths.cc."""

from dataclasses import dataclass

import numpy as np

from ambc.estimation.structure import demirror, fit_images, lift
from ambc.frame.format import FrameFormat
from ambc.frame.linear import mirror

SWEEPS = 2


def fit_paths(fmt: FrameFormat, z: np.ndarray, gram: np.ndarray, a: np.ndarray) -> np.ndarray:
    """The Z of a free A_0 and rank-one A_k that lies nearest to `z`, measured by `gram`."""
    width, size = fmt.antennas + 1, (fmt.tags + 1) * (fmt.antennas + 1)
    reduce = lift(fmt, np.eye(size).reshape(size, -1, width), a)  # T(a)
    small_gram = reduce @ gram @ reduce.conj().T
    small_cross = z @ gram @ reduce.conj().T
    paths = np.linalg.solve(small_gram.T, small_cross.T).T
    for k in [*range(1, fmt.tags + 1), 0] * SWEEPS:
        own = slice(k * width, (k + 1) * width)
        error = small_cross[:, own] - paths @ small_gram[:, own]
        block = paths[:, own] + np.linalg.solve(small_gram[own, own].T, error.T).T
        if k > 0:
            u = np.linalg.eigh(block @ small_gram[own, own] @ block.conj().T)[1][:, -1:]
            block = u @ (u.conj().T @ block)
        paths[:, own] = block
    return paths @ reduce


def misfit_allowance(fmt: FrameFormat) -> float:
    """The misfit, in units of the noise, up to which the structure is believed outright."""
    m = fmt.antennas
    spare = m * fmt.columns - (m * (m + 1) + 2 * m * fmt.tags + 2 * m + 1)
    return spare * min(1.5, 1 + 3 / np.sqrt(spare))


@dataclass(frozen=True, eq=False)
class StructureFit:
    """One M-step of the structured estimator."""

    theta: np.ndarray
    images: np.ndarray
    """a for the LU and the AP's transmit chains, then b for its receive chains."""
    fallback: float
    """The weight of the free solution in `theta`: 0 while the structure fits."""


def fit_structure(
    fmt: FrameFormat,
    gram: np.ndarray,
    cross: np.ndarray,
    noise_var: float,
    start: np.ndarray | None = None,
) -> StructureFit:
    """Fit the structure to the sums G and B, and fall back as far as it misfits.

    Under the model, the distance from the free solution is noise with a known mean. Any excess
    is bias, from skewed tags for instance, and the James-Stein weight trades it against the free
    solution's variance. So the result is never much worse than the free solution.
    """
    free = np.linalg.solve(gram.T, cross.T).T
    images = fit_images(fmt, free, np.diag(gram).real / noise_var, start)
    a, b = np.split(images, [fmt.antennas + 1])
    z_free = demirror(fmt, free, b)
    z = fit_paths(fmt, z_free, gram, a)
    gap = z_free - z
    misfit = ((gap @ gram) * gap.conj()).real.sum(1) @ (1 + np.abs(b) ** 2) / noise_var
    allowance = misfit_allowance(fmt)
    fallback = 1 - allowance / max(misfit, allowance)
    z += fallback * gap
    return StructureFit(z + b[:, None] * mirror(fmt, z), images, fallback)
