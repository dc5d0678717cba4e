"""What the receiver returns."""

import enum
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ambc import _kernel
from ambc.frame.constellations import bits_per_symbol
from ambc.frame.format import FrameFormat
from ambc.frame.linear import ThetaViews, views
from ambc.frame.symbols import with_training
from ambc.frame.training import Symbols

METHODS = tuple(_kernel.methods())


class Fault(enum.IntEnum):
    """Why a frame could not be decoded."""

    NONE = 0
    NOT_FINITE = 1
    SILENT = 2
    WRONG_TRAINING = 3
    UNEXPLAINED = 4
    """This and the next are found by `Reader` and the blocks, not by `receive`."""
    WRONG_LENGTH = 5

    def __str__(self) -> str:
        return (
            "decoded",
            "rx or tx holds a NaN, an infinity or a value out of range; check its source",
            "rx or tx is all zeros during the training; check its source",
            "tx does not start with this format's training on every antenna; check the format, "
            "and that the data begins at a frame's start",
            "tx explains nothing of rx, which is noise or out of step; check that they are of one "
            "run and begin at the same slot, and for a radio's samples set sps",
            "tx's data holds another training; check the format's data_len, tags and block_len",
        )[self]


@dataclass(frozen=True, eq=False)
class Reception:
    """Estimates and decisions. Leading axes count frames; a faulty frame's values are zeros."""

    fmt: FrameFormat
    theta: np.ndarray
    """(..., M, P); maps tx as given to rx as given."""
    noise_var: np.ndarray
    """(...), the mean over the antennas."""
    lu_labels: np.ndarray
    """(..., D), indices into `fmt.lu_points`."""
    tag_labels: np.ndarray
    """(..., D, K), indices into `fmt.tag_points`."""
    fault: np.ndarray
    """(...), values of `Fault`."""
    iterations: np.ndarray
    """(...), how many were run."""
    tx_scale: np.ndarray
    """(...), the amplitude of tx's training."""
    images: np.ndarray | None = None
    """Structured only, (..., 2M + 1): the image ratios of the LU and the AP's transmit chains,
    then of its receive chains. `ambc.report` turns them into gains and phases."""
    fallback: np.ndarray | None = None
    """Structured only, (...): 0 where the structure fits, up to 1 where theta is left free."""
    lu_llr: np.ndarray | None = None
    """With soft=True, (..., D, bits): log P(bit is 0) / P(bit is 1), within +-60."""
    tag_llr: np.ndarray | None = None
    """With soft=True, (..., D, K, bits)."""
    power_fit: np.ndarray | None = None
    """(..., 1 + K, 4), which `ambc.report` turns into levels. For the LU and each tag: its power in
    the training's LS fit less the floor that noise adds, that floor, and the degrees of freedom
    of the fit's noise and of the floor."""
    present: np.ndarray | None = None
    """With a beacon, (..., 1 + K): whether the LU and each tag took part. If not, its symbols and
    LLRs are zeros."""

    def __getitem__(self, frames: int | slice | np.ndarray) -> "Reception":
        """Some of the frames."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return Reception(
            self.fmt, **{k: np.asarray(v[frames]) for k, v in arrays.items() if v is not None}
        )

    def _symbols(self, points: np.ndarray, labels: np.ndarray, senders: int | slice) -> np.ndarray:
        symbols = points.take(labels)
        symbols[self.fault != Fault.NONE] = 0
        return symbols if self.present is None else symbols * self.present[..., None, senders]

    @cached_property
    def lu_symbols(self) -> np.ndarray:
        """(..., D), the decided constellation points."""
        return self._symbols(self.fmt.lu_points, self.lu_labels, 0)

    @cached_property
    def tag_symbols(self) -> np.ndarray:
        """(..., D, K), the decided constellation points."""
        return self._symbols(self.fmt.tag_points, self.tag_labels, slice(1, None))

    def frames(self, tx: np.ndarray) -> Symbols:
        """Whole frames as decided: the training, then the decisions and the AP's data in `tx`."""
        data = tx[..., self.fmt.data_slots, :]
        return with_training(self.fmt, Symbols(self.lu_symbols, data, self.tag_symbols))

    @property
    def views(self) -> ThetaViews:
        """`h`, `Q`, `V` and `U`, as slices of theta."""
        return views(self.fmt, self.theta)


def split_llr(fmt: FrameFormat, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The LU's, (frames, D, bits), and the tags', (frames, D, K, bits), of the kernel's `llr`."""
    first = bits_per_symbol(fmt.lu_points)
    shape = (len(llr), fmt.data_len, fmt.tags, bits_per_symbol(fmt.tag_points))
    return llr[..., :first], llr[..., first:].reshape(shape)
