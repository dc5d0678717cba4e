"""From decoded windows to the forms in which the reader hands frames out."""

from dataclasses import dataclass, replace

import numpy as np

from ambc.estimation.result import Reception
from ambc.estimation.structure import lift
from ambc.frame.constellations import bits_per_symbol
from ambc.frame.linear import mirror, unfold, views
from ambc.reader.detectors import Detection
from ambc.reader.fit import Fit
from ambc.reader.frames import Frames
from ambc.reader.images import plain_and_image
from ambc.reader.own_clocks.canceller import WindowCanceller
from ambc.reader.own_clocks.detector import Detector
from ambc.reader.own_clocks.lu import EARLY, Lu
from ambc.reader.own_clocks.window import LEAD, SHORT, Window
from ambc.reader.settings import ReaderSettings
from ambc.reader.timing import Timing


@dataclass(frozen=True, eq=False)
class Chains:
    """What a canceller knew of the AP's radio when a frame passed it."""

    direct: np.ndarray
    a: np.ndarray
    b: np.ndarray
    scale: float
    tx_scale: float

    @classmethod
    def of(cls, canceller: WindowCanceller) -> "Chains":
        """As it is at present."""
        images = canceller.images
        return cls(canceller.direct, images.a, images.b, canceller.scale, canceller.tx_scale)

    @property
    def leak_power(self) -> float:
        """At one antenna, in units of rx's power."""
        return float(np.sum(np.abs(self.direct) ** 2)) / len(self.direct)


@dataclass(frozen=True, eq=False)
class Pair:
    """A decoded window, and the next if there is one. The LU's frame reaches into that."""

    own: Detector
    following: Detector | None


class _Rows:
    """The arrays of some frames, filled one frame at a time. Senders are the LU, then the tags."""

    def __init__(self, window: Window, count: int) -> None:
        self._window, fmt = window, window.fmt
        senders, m = (count, 1 + fmt.tags), fmt.antennas
        self.start, self.period = np.full(senders, np.nan), np.full(senders, np.nan)
        self.images, self.offset = np.zeros(senders, complex), np.zeros(count)
        self.paths = np.zeros((count, m, 1 + fmt.tags, 1 + m), complex)
        self.symbols = np.zeros((count, fmt.data_len, 1 + fmt.tags), np.complex64)
        self.lu_llr = np.zeros((count, fmt.data_len, bits_per_symbol(fmt.lu_points)), np.float32)
        shape = (count, fmt.data_len, fmt.tags, bits_per_symbol(fmt.tag_points))
        self.tag_llr = np.zeros(shape, np.float32)

    def add(self, row: int, pair: Pair) -> None:
        own, data = pair.own, self._window.fmt.data_slots
        self.paths[row, :, 0, 1:] = own.steady
        for tag in own.tags:
            if tag.present:
                at = row, tag.index
                self.start[at], self.period[at], self.images[at] = tag.start, tag.period, tag.image
                self.paths[row, :, tag.index, 1:] = tag.path
                self.tag_llr[row, :, tag.number] = tag.llr[data]
                self.symbols[row, :, tag.index] = tag.sums.noisy(own.noise_var)[data]
        for later, detector in enumerate((own, pair.following)):
            if detector is not None and detector.lu.present:
                self._add_lu(row, detector.lu, later * self._window.step, detector.noise_var)

    def _add_lu(self, row: int, lu: Lu, passed: int, noise_var: float) -> None:
        """Take the LU's frame that begins in ours, from a window that is `passed` samples later."""
        window, fmt = self._window, self._window.fmt
        earliest = window.origin - EARLY * window.sps
        for first in (0, fmt.frame_len):
            start, taken = passed + lu.start + first * lu.period, self.start[row, 0]
            sent = lu.span[0] < first + fmt.training_len < lu.span[1]
            if abs(start - taken) < window.sps:
                # Each window is surer of the half of their overlap that lies further inside it.
                middle = passed + (LEAD - SHORT) / 2 * window.sps
                since = max(0, round((middle - start) / lu.period) - fmt.training_len)
            elif sent and np.isnan(taken) and earliest <= start < earliest + window.step:
                since, self.start[row, 0], self.period[row, 0] = 0, start, lu.period
                self.offset[row], self.images[row, 0] = lu.carrier * window.sps, lu.image
                turn = np.exp(2j * np.pi * lu.carrier * (start - passed))
                self.paths[row, :, 0, :1] = lu.path * turn
            else:
                continue
            data = slice(first + fmt.training_len + since, first + fmt.data_slots.stop)
            self.lu_llr[row, since:] = lu.llr[data]
            self.symbols[row, since:, 0] = lu.sums.noisy(noise_var)[data]


def _labels(llr: np.ndarray) -> np.ndarray:
    return ((llr < 0) @ (1 << np.arange(llr.shape[-1]))[::-1]).astype(np.uint8)


def _theta(window: Window, rows: _Rows, chains: Chains, images: np.ndarray) -> np.ndarray:
    """Q is that at the frame's middle, and h that at the start of the LU's frame."""
    fmt = window.fmt
    paths = rows.paths / np.append(1, np.full(fmt.antennas, chains.tx_scale))
    z = lift(fmt, paths, images[:, None, None, : fmt.antennas + 1])
    if not fmt.binary_tags:
        terms = unfold(fmt, z)
        terms[:, :, 2::2] = rows.images[:, None, 1:, None, None] * terms[:, :, 1::2]
    theta = z + chains.b[:, None] * mirror(fmt, z)
    views(fmt, theta).Q[...] += np.stack(plain_and_image(chains.direct), 1) / chains.tx_scale
    return chains.scale * theta


def detection_of(
    window: Window, frames: Frames, pairs: list[Pair], chains: Chains, settings: ReaderSettings
) -> Detection:
    """The frames of these windows, which passed the canceller in one state."""
    fmt, sps, count, m = window.fmt, window.sps, len(pairs), window.fmt.antennas
    rows = _Rows(window, count)
    for row, pair in enumerate(pairs):
        rows.add(row, pair)
    images = np.zeros((count, 2 * m + 1), complex)
    images[:, 1:] = np.concatenate([chains.a, chains.b])
    gain = chains.scale**2 * (1 + np.mean(np.abs(chains.b) ** 2))
    noise_var = gain / sps * np.array([pair.own.noise_var for pair in pairs])
    powers = (np.abs(rows.paths) ** 2).sum(1) * gain / m
    power_fit = np.empty((count, 1 + fmt.tags, 4))
    power_fit[..., 0] = np.column_stack([powers[:, 0, 0], powers[:, 1:].sum(2)])
    unknowns = np.append(m, np.full(fmt.tags, 2 * m - 1))
    power_fit[..., 1] = noise_var[:, None] * unknowns / (m * fmt.data_slots.stop)
    power_fit[..., 2], power_fit[..., 3] = 2 * unknowns, m * fmt.frame_len
    result = Reception(
        fmt,
        _theta(window, rows, chains, images),
        noise_var,
        _labels(rows.lu_llr),
        _labels(rows.tag_llr),
        np.zeros(count, np.uint8),
        np.array([pair.own.turns for pair in pairs], np.int32),
        np.full(count, chains.tx_scale),
        images,
        np.zeros(count),
        power_fit=power_fit,
        present=np.isfinite(rows.start),
    )
    if settings.packets:
        result = replace(result, lu_llr=rows.lu_llr, tag_llr=rows.tag_llr)
    leak = np.full(count, chains.scale**2 * chains.leak_power)
    fit = Fit(leak, power_fit[..., 0].sum(1), noise_var, np.zeros(count))
    timing = Timing((rows.start - window.origin) / sps, 1e6 * (rows.period / sps - 1), rows.symbols)
    rx, tx = (part[:count].astype(np.complex64) for part in (frames.rx, frames.tx))
    slots = Frames(frames.first_frame, rx, tx, rows.offset, rows.images[:, 0])
    return Detection(slots, result, fit, settings.method, timing=timing)
