"""Tells apart what a canceller leaves. Signals are (slots, M), and results powers, (M,)."""

import numpy as np

_REACH = 4  # slots on each side that a radio's filters spread one slot over
STILL_SLOTS = 256
"""Over 2 ms at the default rate, a person's path changes along a straight line."""
_SLOW_PHASE_NOISE = 0.25
"""The most phase noise that is slow enough to pass for motion, as a share of the rest."""
_CHANCE = 4
"""Noise explains this many times its mean share about once in 10,000 fits of 8 or more terms."""


def power(signal: np.ndarray) -> np.ndarray:
    return (np.abs(signal) ** 2).mean(0)


def linear_part(
    leak: np.ndarray, sent: np.ndarray, left: np.ndarray, reach: int = _REACH
) -> tuple[np.ndarray, np.ndarray]:
    """Each transmitter's power at each receiver, (M, M), and what no linear filter explains.

    `leak` was fitted to a signal of which the power `left` remained.
    """
    lagged = np.stack([np.roll(sent, n, 0) for n in range(-reach, reach + 1)], -1)[reach:-reach]
    # Real and imaginary parts span a signal and its image, with a fraction of the arithmetic.
    terms = np.concatenate([lagged.real, lagged.imag], -1, dtype=float)  # (slots, M, lags)
    flat, leak = terms.reshape(len(terms), -1), leak[reach:-reach]
    flat, parts = (
        flat - flat.mean(0),
        np.ascontiguousarray(leak - leak.mean(0), complex).view(float),
    )
    taps = np.linalg.solve(flat.T @ flat, flat.T @ parts)
    each = zip(*(np.split(x, sent.shape[1]) for x in (flat.T, taps)), strict=True)
    coupling = np.column_stack([power((own.T @ own_taps).view(complex)) for own, own_taps in each])
    chance = _CHANCE * terms.shape[2] / len(leak) * left[:, None]
    return np.where(coupling > chance, coupling, 0), power((parts - flat @ taps).view(complex))


def moving_part(residual: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, float]:
    """What a channel that changes slowly explains, and the share of any noise that it takes too."""
    ramp = np.linspace(-1, 1, STILL_SLOTS)[:, None]
    # Filters spread a path over the neighbouring slots, and the chains add its image.
    lagged = np.hstack([*(np.roll(sent, lag, 0) for lag in (-1, 0, 1)), sent.conj()])
    terms = lagged.astype(complex).reshape(-1, STILL_SLOTS, lagged.shape[1])
    basis = np.linalg.qr(np.concatenate([terms, terms * ramp], -1))[0]
    moving = basis @ (basis.conj().swapaxes(1, 2) @ residual.reshape(len(basis), STILL_SLOTS, -1))
    return moving.reshape(residual.shape), basis.shape[2] / STILL_SLOTS


def _rotating_power(signal: np.ndarray, leak: np.ndarray) -> np.ndarray:
    """By how much the power along j leak, where phase noise lies, exceeds the power across it."""
    rotated = signal * np.exp(-1j * np.angle(leak))
    return np.maximum(power(rotated.imag) - power(rotated.real), 0)


def changes(residual: np.ndarray, leak: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, ...]:
    """The motion, the phase noise, all else, and the phase noise that the reader cannot discount.

    With several antennas, it discounts the part that rotates all their leaks together.
    """
    moving, share = moving_part(residual, sent)
    quick = residual - moving
    total = power(quick) / (1 - share)
    # Taking out the moving part spreads some of the phase noise evenly.
    phase_noise = np.minimum(_rotating_power(quick, leak) / (1 - share) ** 2, total)
    steady = total - phase_noise
    motion = np.maximum(power(moving) - share * total, 0)
    slow = np.minimum(motion, _SLOW_PHASE_NOISE * phase_noise)
    own_phase_noise = phase_noise
    if leak.shape[1] > 1 and leak.any():
        # One antenna's rotation, less the rotation that the others show, is its own.
        angles = (quick * leak.conj()).imag
        weights = np.abs(leak) ** 2
        pairs = angles.T @ angles, weights.T @ weights
        shared, weight = (pair.sum() - pair.trace() for pair in pairs)
        common = max(shared, 0) / max(weight, np.finfo(float).tiny) / (1 - share) ** 2
        own_phase_noise = np.maximum(phase_noise - common * power(leak), 0)
    return motion - slow, phase_noise + slow, steady, own_phase_noise
