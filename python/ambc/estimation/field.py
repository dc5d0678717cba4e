"""The field detector: a frame's channel and soft bits under phase noise and motion.

`ambc.estimation.field_reference` gives the model, and is the kernel's plain twin.
"""

from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np

from ambc import _kernel
from ambc.estimation.field_reference import Belief
from ambc.frame.constellations import bits_per_symbol
from ambc.frame.format import FrameFormat, slow_to_search

_HEARD = 10.0  # times what noise gives: by chance 5e-5 with one antenna, and far less with more
_SIGNALS = ("rest", "x", "total")


@dataclass(frozen=True, eq=False)
class Cancelled:
    """Frames behind the canceller, with the receive chains undone: (frames, slots, M)."""

    rest: np.ndarray
    """What the steady self-interference leaves."""
    x: np.ndarray
    """What each transmitter radiates, at unit power."""
    total: np.ndarray
    """All that arrives."""

    direct: np.ndarray
    """(2M, M): the steady leak at lag 0, from each transmitter's real and imaginary part."""
    a: np.ndarray
    """(M,), the transmitters' image ratios."""
    b: np.ndarray
    """(M,), the receivers'."""
    tx_scale: float = 1.0
    """The amplitude of tx."""

    def __getitem__(self, frames: slice | np.ndarray) -> "Cancelled":
        return replace(self, **{name: getattr(self, name)[frames] for name in _SIGNALS})

    @property
    def gain(self) -> float:
        """What the receive chains make of a power."""
        return float(1 + np.mean(np.abs(self.b) ** 2))


@dataclass(frozen=True, eq=False)
class FieldFit:
    """What the detector found. The leading axis counts frames, and senders are the LU and tags."""

    paths: np.ndarray
    """(M, (1 + K)(M + 1) + orders M): A_0 less the steady leak, each tag's A_k, then motion."""
    images: np.ndarray
    """(1 + K,), each sender's image ratio."""
    offset: np.ndarray
    """The LU's carrier offset, in cycles a slot."""
    offset_var: np.ndarray
    noise_var: np.ndarray
    training_noise_var: np.ndarray
    """The same before any data was decided."""
    powers: np.ndarray
    """(1 + K,), each sender's mean power at an antenna by the training alone."""
    floors: np.ndarray
    """(1 + K,), what noise of unit variance adds to `powers`."""
    phase_var: np.ndarray
    """In square radians; 0 unless it stands out from the noise."""
    training_weight: np.ndarray
    """Below 1 where the training fits worse than the data, by the ratio of their noise."""
    moving: np.ndarray
    """The highest polynomial of motion that stands out from the noise."""
    llr: np.ndarray
    """(D, bits): the LU's, then each tag's, with what the code said of them."""
    sent: np.ndarray
    """(slots, 1 + K), the expected symbols, with their images."""
    signal: np.ndarray
    """(slots, M), the senders' expected part of `rest`."""
    error: np.ndarray
    """(slots, M), what neither they, nor motion, nor the phase noise explain."""
    rounds: np.ndarray

    def __getitem__(self, frames: slice | np.ndarray) -> "FieldFit":
        return FieldFit(**{name: values[frames] for name, values in vars(self).items()})

    def __setitem__(self, frames: slice | np.ndarray, other: "FieldFit") -> None:
        for name, values in vars(self).items():
            values[frames] = getattr(other, name)

    @staticmethod
    def joined(parts: "list[FieldFit]") -> "FieldFit":
        """The frames of `parts`, which tried as many polynomials, as one."""
        names = [field.name for field in fields(FieldFit)]
        return FieldFit(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    @property
    def blocks(self) -> np.ndarray:
        """(frames, M, 1 + K, M + 1), a view of A_0 .. A_K. The LU is transmitter 0."""
        (frames, antennas, _), senders = self.paths.shape, self.images.shape[1]
        fixed = self.paths[..., : senders * (antennas + 1)]
        return fixed.reshape(frames, antennas, senders, antennas + 1)

    @property
    def heard(self) -> np.ndarray:
        """(frames, 1 + K): whether a sender's training stands out from the noise."""
        return self.powers > _HEARD * self.floors * self.noise_var[:, None]

    @property
    def orders(self) -> int:
        """How many polynomials of motion were tried."""
        (_, antennas, columns), senders = self.paths.shape, self.images.shape[1]
        return (columns - senders) // antennas - senders

    def lu_signal(self, slots: int | None = None) -> np.ndarray:
        """The LU's part of `signal`, or of its first `slots`."""
        sent = self.sent[:, :slots, 0]
        carrier = np.exp(2j * np.pi * np.outer(self.offset, np.arange(sent.shape[1])))
        return (sent * carrier)[..., None] * self.paths[:, None, :, 0]


def split_llr(fmt: FrameFormat, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views of a fit's `llr`: the LU's, (frames, D, bits), and the tags', (frames, D, K, bits)."""
    first = bits_per_symbol(fmt.lu_points)
    shape = (len(llr), fmt.data_len, fmt.tags, bits_per_symbol(fmt.tag_points))
    return llr[..., :first], llr[..., first:].reshape(shape)


def labels_of(llr: np.ndarray) -> np.ndarray:
    """The Gray labels that the bits along the last axis spell."""
    labels = np.zeros(llr.shape[:-1], np.uint8)
    for bit in range(llr.shape[-1]):
        labels += labels + (llr[..., bit] < 0)
    return labels


@lru_cache(maxsize=16)
def _detector(fmt: FrameFormat) -> "_kernel.FieldDetector":
    pilots = np.column_stack([fmt.pilots.lu, fmt.pilots.tags])
    points = fmt.lu_points, fmt.tag_points
    return _kernel.FieldDetector(fmt.antennas, fmt.data_len, pilots, *points, slow_to_search(fmt))


def detect_field(
    fmt: FrameFormat,
    frames: Cancelled,
    belief: Belief,
    rounds: int,
    tolerance: float,
    prior_llr: np.ndarray | None = None,
    earlier: FieldFit | None = None,
    threads: int = 1,
) -> FieldFit:
    """Fit each frame, from its training or on from an `earlier` fit.

    It runs up to `rounds` M-steps, until one is below `tolerance` beside the fit's own error.
    `prior_llr`, (frames, D, K, bits), is what the code says of the tags' bits.
    """
    return FieldFit(
        **_detector(fmt).run(
            *(frames.rest, frames.x, frames.total),
            **vars(belief),
            rounds=rounds,
            tolerance=tolerance,
            prior_llr=prior_llr,
            earlier=None if earlier is None else vars(earlier),
            threads=threads,
        )
    )
