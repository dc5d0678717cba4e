"""The searches for the AP's own signal in rx: by correlation, against what chance would give."""

import numpy as np

from ambc.reader.sync.correlation import chance_peak, correlate, normalised
from ambc.reader.sync.mixer import coarse_offset

FALSE_LOCK = 1e-10
"""The chance that one delay passes for the AP's signal when that is not there."""
TX_ANTENNAS, RX_ANTENNAS = 8, 4
"""A search correlates every pair of at most this many, which bounds its time."""


MAX_SKEW = 64
"""Samples by which an antenna may be later or earlier than another."""
LEAST_SKEW = 2
"""Less is left to the canceller's filter, since paths that are not flat can feign it."""
CLEAR_LEAK = 0.3
"""The share of an antenna's power that tx must explain, for it to get its own delay."""


def _block_sums(signal: np.ndarray, size: int) -> np.ndarray:
    """(M, blocks), of (M, n)."""
    whole = signal.shape[1] // size * size
    return sum((signal[:, i:whole:size] for i in range(1, size)), signal[:, :whole:size])


def find_lag(rx: np.ndarray, sent: np.ndarray, sps: int) -> float | None:
    """Where `rx` begins among the samples `sent`, or None if it is not there.

    `sent` is zero but for its data slots: the training would match in every frame.
    """
    if (spare := len(sent) - (length := len(rx))) < 2:
        return None
    sent, rx = (normalised(signal.T, np.complex64) for signal in (sent, rx))
    rx -= rx.mean(1, keepdims=True)
    if len(rx) > RX_ANTENNAS:
        rx = rx[np.argsort(-np.linalg.norm(rx, axis=1))[:RX_ANTENNAS]]
    rx_energy, sent_energy = (float(np.vdot(signal, signal).real) for signal in (rx, sent))
    if not rx_energy or not sent_energy:
        return None
    # The peak is two slots wide, so half slots find it, and only its top needs every sample.
    block = max(1, sps // 2)
    rough = correlate(_block_sums(sent, block), _block_sums(rx, block)[:, None])
    real, imag = (np.einsum("rtn,rtn->n", part, part) for part in (rough.real, rough.imag))
    middle = block * int((real + imag).argmax())
    lags = range(max(0, middle - block - 1), min(spare, middle + block + 1) + 1)
    across = rx.conj().T
    sums = np.array([sent[:, lag : lag + length] @ across for lag in lags], complex)
    power = (np.abs(sums) ** 2).sum((1, 2))
    # By chance, a correlation's power is at most this: all of rx's energy in held slots.
    chance = rx_energy * sps * sent_energy / np.count_nonzero((sent != 0).any(0))
    peak, terms = int(power.argmax()), len(sent)
    threshold = chance_peak(terms, FALSE_LOCK) / terms * chance
    if power[peak] < threshold or not 0 < peak < len(power) - 1:
        return None
    before, top, after = np.sqrt(power[peak - 1 : peak + 2])
    return lags[peak] + float((after - before) / (2 * (2 * top - before - after) or 1))


def find_spoiled_lag(rx: np.ndarray, sent: np.ndarray, sps: int) -> tuple[float | None, float]:
    """The same if rx has I and Q swapped, or lies on another carrier; and that carrier's offset,
    in cycles a sample.

    The product of each sample with the conjugate of the one a slot before does not rotate.
    """
    if (lag := find_lag(rx.conj(), sent, sps)) is not None:
        return lag, 0.0
    rx, sent = normalised(rx, np.complex64), normalised(sent, np.complex64)
    rx -= rx.mean(0)
    rx_steps, sent_steps = (x[sps:] * x[:-sps].conj() for x in (rx, sent))
    if (lag := find_lag(rx_steps, sent_steps, sps)) is None:
        return None, 0.0
    return lag, coarse_offset(rx, sent[round(lag) :][: len(rx)])


def holds_envelope(rx: np.ndarray, sent: np.ndarray, sps: int) -> bool:
    """Whether rx's power follows the phases between tx's antennas. It does so even where a tag
    that outweighs the leak scrambles rx's own phase."""
    rx, sent = normalised(rx, np.complex64), normalised(sent, np.complex64)
    phases = sent[:, 1:] * sent[:, :-1].conj()
    return bool(phases.size) and find_lag(np.abs(rx - rx.mean(0)) ** 2, phases, sps) is not None


def find_skews(rx: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many samples later each antenna of `rx` is, and whether its I and Q are swapped.

    `sent` is as for `find_lag`, and reaches MAX_SKEW samples beyond `rx` at each end.
    """
    sent, rx = (normalised(signal.T, np.complex64) for signal in (sent, rx))
    rx -= rx.mean(1, keepdims=True)
    # tx explains its correlation's power over its own energy, in the share of rx where it has data.
    used = (sent != 0).any(0).mean()
    whole = (np.abs(rx) ** 2).sum(1) * (np.abs(sent) ** 2).sum(1).mean() * used
    early, timely, late = (
        (np.abs(sent[:, MAX_SKEW + lag :][:, : rx.shape[1]] @ rx.conj().T) ** 2).sum(0)
        for lag in (-LEAST_SKEW - 1, 0, LEAST_SKEW + 1)
    )
    if np.all(timely > np.maximum(CLEAR_LEAK * whole, np.maximum(early, late))):  # as is usual
        return np.zeros(len(rx), int), np.zeros(len(rx), bool)
    both = np.stack([rx, rx.conj()])
    power = (np.abs(correlate(sent, both[:, :, None])) ** 2).sum(2)  # (2, M, lags)
    swapped = power[1].max(1) > 2 * power[0].max(1)
    power = np.where(swapped[:, None], power[1], power[0])
    clear = power.max(1) > CLEAR_LEAK * whole
    skews = MAX_SKEW - power.argmax(1)
    apart = np.abs(skews[clear]).max(initial=0) >= LEAST_SKEW
    return skews * clear * apart, swapped & clear
