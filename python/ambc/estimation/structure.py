"""The structure of theta: from its physical parts to it, and back.

The physics has an image ratio a for each transmit chain and b for each receive chain, a free A_0
and a rank-one A_k for each tag:  theta = Z + b mirror(Z),  Z = [A_0 .. A_K] T(a),  where T(a)
maps phi to [1, t_1 .. t_K] (x) (x + a x*).
"""

import numpy as np

from ambc.frame.format import FrameFormat
from ambc.frame.linear import mirror, plain_terms, unfold

MAX_IMAGE = 0.95
"""An image ratio of 1 is a chain that has lost one of I and Q, which nothing can undo."""
IMAGE_PRIOR = 2.0
"""Pulls the ratios of chains that carry no signal to zero, in units of the noise."""
MAX_STEP = 0.3
MAX_NEWTON_STEPS = 30


def demirror(fmt: FrameFormat, theta: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Z from theta = Z + b mirror(Z): the channel ahead of the receive chains."""
    b = b[..., None]
    return (theta - b * mirror(fmt, theta)) / (1 - np.abs(b) ** 2)


def lift(fmt: FrameFormat, paths: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Z = [A_0 .. A_K] T(a), from `paths` of shape (..., 1 + K, M + 1)."""
    z = np.zeros((*paths.shape[:-2], fmt.columns), complex)
    unfold(fmt, z)[..., plain_terms(fmt), :, :] = np.stack([paths, paths * a], -2)
    return z


def lift_senders(
    fmt: FrameFormat, paths: np.ndarray, a: np.ndarray, skews: np.ndarray
) -> np.ndarray:
    """Z of each frame, where `a` is (frames, M + 1) and tag k reflects t + skews[:, k] t*."""
    z = lift(fmt, paths, a[:, None, None])
    terms, skews = unfold(fmt, z), skews[:, None, :, None, None]
    if fmt.binary_tags:
        terms[:, :, 1:] *= 1 + skews
    else:
        terms[:, :, 2::2] = skews * terms[:, :, 1::2]
    return z


def fit_images(
    fmt: FrameFormat, theta: np.ndarray, weights: np.ndarray, start: np.ndarray | None = None
) -> np.ndarray:
    """The image ratios, a then b, that best explain a free `theta`, by Gauss-Newton.

    In Z the t* columns should vanish and each x* column should be a times its x column.
    `weights` holds each column's inverse error variance. The fit must converge, since the
    self-interference magnifies any remainder.
    """
    width, plain = fmt.antennas + 1, plain_terms(fmt)
    images = np.zeros(width + fmt.antennas, complex) if start is None else start
    root = np.sqrt(weights)
    size = np.linalg.norm(theta * root)

    def misfit(z: np.ndarray, a: np.ndarray) -> np.ndarray:
        return z - lift(fmt, unfold(fmt, z)[..., plain, 0, :], a)

    for _ in range(MAX_NEWTON_STEPS):
        a, b = images[:width], images[width:]
        z = demirror(fmt, theta, b)
        residual = misfit(z, a)
        by_a = np.array([misfit(z, a + unit) - residual for unit in np.eye(width)])
        rows = np.eye(fmt.antennas)[:, :, None] / (1 - np.abs(b[:, None]) ** 2)
        image = misfit(mirror(fmt, theta), a)
        by_real = rows * (2 * b.real[:, None] * residual - image)
        by_imag = rows * (2 * b.imag[:, None] * residual - 1j * image)
        jacobian = np.concatenate([by_a, by_real, 1j * by_a, by_imag]) * root
        jacobian = jacobian.reshape(len(jacobian), -1).view(float)
        normal = jacobian @ jacobian.T
        normal += np.diag(IMAGE_PRIOR + 1e-14 * np.diag(normal))
        gradient = jacobian @ (residual * root).ravel().view(float)
        gradient += IMAGE_PRIOR * np.concatenate([images.real, images.imag])
        real, imag = np.linalg.solve(normal, -gradient).reshape(2, -1)
        largest = np.abs(real + 1j * imag).max()
        images = images + (real + 1j * imag) * MAX_STEP / max(largest, MAX_STEP)
        images *= MAX_IMAGE / np.maximum(np.abs(images), MAX_IMAGE)
        if largest**2 * size < 0.05:  # what the linearisation missed is below the noise
            break
    return images
