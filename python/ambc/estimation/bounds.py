"""Cramer-Rao bounds on sum |theta error|^2. Divide by the power in mW to compare with the MSE."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ambc.common.errors import InputError
from ambc.estimation.structure import demirror, lift
from ambc.frame.format import FrameFormat, check_free_theta
from ambc.frame.linear import mirror, plain_terms, regressors, unfold
from ambc.frame.physical import KnownChannel


@lru_cache(maxsize=8)
def _training_gram(fmt: FrameFormat) -> np.ndarray:
    phi = regressors(fmt, fmt.pilots)
    return phi.T @ phi.conj()


def _frame_gram(fmt: FrameFormat, tx: np.ndarray | None) -> np.ndarray:
    """The training's G plus the mean of phi phi^H over all hypotheses in each data slot."""

    def second_moments(points: np.ndarray) -> np.ndarray:
        pair = np.stack([points, points.conj()])
        return pair @ pair.conj().T / len(points)

    # Symbols are independent with zero mean, so the mean is a Kronecker product.
    tags = np.eye(fmt.columns // (2 * fmt.antennas + 2), dtype=complex)
    if not fmt.binary_tags:
        tags[1:, 1:] = np.kron(np.eye(fmt.tags), second_moments(fmt.tag_points))
    width = fmt.antennas + 1
    if tx is None:
        sent = fmt.data_len * np.eye(2 * width, dtype=complex)
    else:
        if np.shape(tx)[-2:] != (fmt.frame_len, fmt.antennas):
            raise InputError(
                f"tx has shape {np.shape(tx)}, but must be (..., {fmt.frame_len}, {fmt.antennas})"
            )
        r = np.insert(np.asarray(tx, complex)[..., fmt.data_slots, :], 0, 0, axis=-1)
        r = np.concatenate([r, r.conj()], -1)
        sent = r.swapaxes(-1, -2) @ r.conj()
    sent[..., ::width, ::width] = fmt.data_len * second_moments(fmt.lu_points)
    data = np.einsum("ab,...ij->...aibj", tags, sent)
    return _training_gram(fmt) + data.reshape(*sent.shape[:-2], fmt.columns, fmt.columns)


def _free_bound(fmt: FrameFormat, gram: np.ndarray, noise_var: ArrayLike) -> np.ndarray:
    return np.asarray(noise_var) * fmt.antennas * (1 / np.linalg.eigvalsh(gram)).sum(-1)


def pilot_crb(fmt: FrameFormat, noise_var: ArrayLike) -> np.ndarray:
    """noise_var M tr(G^-1) over the training: the bound for a free theta, which LS attains."""
    return _free_bound(fmt, _training_gram(check_free_theta(fmt)), noise_var)


def semi_blind_crb(
    fmt: FrameFormat, noise_var: ArrayLike, tx: np.ndarray | None = None
) -> np.ndarray:
    """The modified bound for a free theta, from training and data.

    `tx` is what the AP sent at unit scale, (..., frame_len, M). None stands for the mean over
    white, circular data of unit power.
    """
    return _free_bound(fmt, _frame_gram(fmt, tx), noise_var)


def _structure_jacobian(
    fmt: FrameFormat, theta: np.ndarray, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """The change of one channel's theta with each real physical parameter, (parameters, M, P).

    theta = Z + b mirror(Z) with Z = [A_0, u_1 w_1^T, ...] T(a). Z is analytic in all but b, so
    each complex parameter gives a direction dZ and j dZ.
    """
    antennas, width = fmt.antennas, fmt.antennas + 1
    z = demirror(fmt, theta, b)
    paths = unfold(fmt, z)[:, plain_terms(fmt), 0, :]

    blocks = [(0, unit.reshape(antennas, width)) for unit in np.eye(antennas * width)]
    for k in range(1, fmt.tags + 1):
        left, _, right = np.linalg.svd(paths[:, k])
        # The tangents of a rank-one matrix, without the change that u and w could trade.
        blocks += [(k, np.outer(u, right[0])) for u in left.T]
        blocks += [(k, np.outer(left[:, 0], w)) for w in right[1:]]
    steps = np.zeros((len(blocks), *paths.shape), complex)
    for step, (k, block) in zip(steps, blocks, strict=True):
        step[:, k] = block
    dz = list(lift(fmt, steps, a))
    dz += [lift(fmt, paths, a + unit) - lift(fmt, paths, a) for unit in np.eye(width)]
    both_parts = np.concatenate([dz, 1j * np.array(dz)])
    by_b = np.eye(antennas)[:, :, None] * mirror(fmt, z)
    return np.concatenate([both_parts + b[:, None] * mirror(fmt, both_parts), by_b, 1j * by_b])


def structured_crb(channel: KnownChannel, tx: np.ndarray | None = None) -> np.ndarray:
    """The modified bound of the physical parameters, mapped to theta; one value a channel.

    It uses the true, non-circular noise, and assumes tags without skew. `tx` is as in
    `semi_blind_crb`.

    Let J_i be the derivative of theta by the real parameter p_i. Undoing the receive chains leaves
    circular noise of variance sigma^2 |mu_R|^2 on each row, so with

        W_i  = (J_i - b mirror(J_i)) / ((1 - |b|^2) sigma |mu_R|)      row by row
        F_ij = 2 Re tr(W_i G W_j^H)

    the bound is the sum of pinv(F)_ij Re tr(J_i J_j^H). The pseudo-inverse drops the scale that a
    tag's two factors can trade. What the noise's own shape says about b is tiny, and left out.
    """
    fmt, sending, receiving = channel.fmt, channel.tx_imbalance, channel.rx_imbalance
    batch = channel.theta.shape[:-2]
    a, b = sending.nu / sending.mu, receiving.nu / receiving.mu.conj()
    deviations = np.sqrt(channel.input_noise_var) * np.abs(receiving.mu)[..., None]
    roots = np.linalg.cholesky(_frame_gram(fmt, tx))
    roots = np.broadcast_to(roots, (*batch, fmt.columns, fmt.columns))
    bounds = np.empty(batch)
    for index in np.ndindex(batch):
        jacobian = _structure_jacobian(fmt, channel.theta[index], a[index], b[index])
        # The bound depends only on the span of the Jacobian. An orthonormal basis of it drops
        # parameters that change nothing, and undoes the self-interference's huge scale.
        flat = jacobian.reshape(len(jacobian), -1).view(float)
        norms = np.linalg.norm(flat, axis=1, keepdims=True)
        _, values, basis = np.linalg.svd(flat / np.where(norms > 0, norms, 1), full_matrices=False)
        basis = np.ascontiguousarray(basis[values > 1e-11 * values[0]])
        basis = basis.view(complex).reshape(-1, fmt.antennas, fmt.columns)
        white = demirror(fmt, basis, b[index]) / deviations[index] @ roots[index]
        white = white.reshape(len(basis), -1).view(float)
        bounds[index] = (1 / np.linalg.eigvalsh(2 * white @ white.T)).sum()
    return bounds
