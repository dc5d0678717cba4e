"""The canceller's filter, from `ambc.reader.cancel.terms`. Its tuned twin is lib/cancel."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np


def expand(sent: np.ndarray, terms: np.ndarray, margin: int) -> np.ndarray:
    """Each term's real and imaginary part, (n, 2 terms), from `sent`, (n + 2 margin, streams)."""
    count, streams = len(sent) - 2 * margin, np.ascontiguousarray(sent.T)
    sides = streams, streams.conj()
    parts = np.empty((len(terms), 2, count))
    for (real, imag), (stream, factors, plain, *lags) in zip(parts, terms.tolist(), strict=True):
        slots = (
            sides[place >= plain][stream, margin + lag :][:count]
            for place, lag in enumerate(lags[:factors])
        )
        value = reduce(np.multiply, slots)
        real[:], imag[:] = value.real, value.imag
    return parts.reshape(2 * len(terms), count).T


def combine(sent: np.ndarray, terms: np.ndarray, margin: int, taps: np.ndarray) -> np.ndarray:
    """The terms through real `taps`, (2 terms, outputs): (n, outputs)."""
    return expand(sent, terms, margin) @ taps


def correlate(sent: np.ndarray, terms: np.ndarray, margin: int, error: np.ndarray) -> np.ndarray:
    """The terms' sums with a real `error`, (n, outputs): (2 terms, outputs)."""
    return expand(sent, terms, margin).T @ error


def square(sent: np.ndarray, terms: np.ndarray, margin: int, used: np.ndarray) -> np.ndarray:
    """The sums over the slots `used` of the products of the terms' parts and of a last, 1."""
    parts = np.column_stack([expand(sent, terms, margin), np.ones(len(used))])[used]
    return parts.T @ parts


def cancel_window(
    rx: np.ndarray, sent: np.ndarray, filter: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the receiver's `filter` leaves of a window, the illumination, and all that arrives."""
    terms, taps, b, antennas = filter["terms"], filter["taps"], filter["b"], rx.shape[1]
    parts = expand(sent / filter["tx_scale"], terms, filter["margin"])
    # The last output is what each term adds to its own transmitter's illumination.
    taps = (taps[:, :, ::2] + 1j * taps[:, :, 1::2]).reshape(2 * len(terms), antennas + 1, -1)
    leak = np.einsum("nt,tis->nsi", parts, taps[:, :-1]).reshape(rx.shape)
    own = np.repeat(terms[:, 0], 2)[:, None] == np.arange(antennas)
    illumination = np.einsum("nt,ts,tm->nsm", parts, taps[:, -1], own).reshape(rx.shape)
    received = rx / filter["rx_scale"] - filter["dc"].T
    amplified = (received - b * received.conj()) / (1 - np.abs(b) ** 2)
    total = amplified - filter["third_order"] * amplified * np.abs(amplified) ** 2
    return total - leak - filter["edges"].T, illumination, total
