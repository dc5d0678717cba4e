"""The physical model's types, which simulations make and estimators report on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ambc.frame.format import FrameFormat


@dataclass(frozen=True, eq=False)
class Imbalance:
    """The I/Q imbalance of some chains; both arrays are (..., chains)."""

    gain: np.ndarray
    phase_rad: np.ndarray

    @property
    def mu(self) -> np.ndarray:
        """What a chain multiplies its signal by."""
        return (1 + self.gain * np.exp(1j * self.phase_rad)) / 2

    @property
    def nu(self) -> np.ndarray:
        """What a chain multiplies its signal's conjugate by."""
        return (1 - self.gain * np.exp(-1j * self.phase_rad)) / 2

    @property
    def image_rejection_db(self) -> np.ndarray:
        """How far the image lies below the signal; infinite for an ideal chain."""
        with np.errstate(divide="ignore"):
            return 20 * np.log10(np.abs(self.mu) / np.abs(self.nu))

    @cached_property
    def factors(self) -> np.ndarray:
        """`mu` and `nu`, (..., 2, chains)."""
        return np.stack([self.mu, self.nu], -2)

    @cached_property
    def _on_parts(self) -> np.ndarray:
        """The matrix that acts on each chain's real and imaginary part."""
        by_part = np.stack([self.mu + self.nu, 1j * (self.mu - self.nu)], -1)
        rows = by_part[..., None] * np.eye(by_part.shape[-2])[:, None]
        return rows.reshape(*rows.shape[:-3], -1, rows.shape[-1]).view(float)

    def apply(self, signal: np.ndarray) -> np.ndarray:
        """Pass (..., slots, chains) through the chains."""
        return (np.ascontiguousarray(signal, complex).view(float) @ self._on_parts).view(complex)


class KnownChannel(Protocol):
    """A true channel, or a batch of them, as the bounds need it. `ambc.Channel` is one."""

    @property
    def fmt(self) -> FrameFormat:
        """The format that theta is laid out for."""

    @property
    def theta(self) -> np.ndarray:
        """(..., M, P)"""

    @property
    def tx_imbalance(self) -> Imbalance:
        """The LU's chain, then the AP's M transmit chains."""

    @property
    def rx_imbalance(self) -> Imbalance:
        """The AP's M receive chains."""

    @property
    def input_noise_var(self) -> float:
        """The variance of the circular noise that enters each receive chain."""
