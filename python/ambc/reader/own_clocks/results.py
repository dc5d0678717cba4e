"""From decoded windows to the forms in which the reader hands frames out."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from ambc.estimation.result import Reception
from ambc.estimation.structure import lift_senders
from ambc.frame.linear import mirror, views
from ambc.reader.detectors import Detection
from ambc.reader.fit import Fit
from ambc.reader.frames import Frames
from ambc.reader.images import plain_and_image
from ambc.reader.own_clocks.canceller import WindowCanceller
from ambc.reader.own_clocks.window import Window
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

    @cached_property
    def leak_power(self) -> float:
        """At one antenna, in units of rx's power."""
        return float(np.sum(np.abs(self.direct) ** 2)) / len(self.direct)


def _theta(window: Window, rows: SimpleNamespace, chains: Chains, images: np.ndarray) -> np.ndarray:
    """Q is that at the frame's middle, and h that at the start of the LU's frame."""
    fmt = window.fmt
    paths = rows.paths / np.append(1, np.full(fmt.antennas, chains.tx_scale))
    z = lift_senders(fmt, paths, images[:, : fmt.antennas + 1], rows.image[:, 1:])
    theta = z + chains.b[:, None] * mirror(fmt, z)
    views(fmt, theta).Q[...] += np.stack(plain_and_image(chains.direct), 1) / chains.tx_scale
    return chains.scale * theta


def detection_of(
    window: Window, frames: Frames, rows: SimpleNamespace, chains: Chains, settings: ReaderSettings
) -> Detection:
    """The leading `frames`, from the `rows` that the kernel's receiver handed out."""
    fmt, sps, count, m = window.fmt, window.sps, len(rows.start), window.fmt.antennas
    images = np.zeros((count, 2 * m + 1), complex)
    images[:, 1:] = np.concatenate([chains.a, chains.b])
    gain = chains.scale**2 * (1 + np.mean(np.abs(chains.b) ** 2))
    noise_var = gain / sps * rows.noise_var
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
        rows.lu_labels,
        rows.tag_labels,
        np.zeros(count, np.uint8),
        rows.turns,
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
    slots = Frames(frames.first_frame, rx, tx, sps * rows.carrier, rows.image[:, 0])
    payloads = np.array(rows.payloads, object).reshape(count, fmt.tags)
    return Detection(slots, result, fit, settings.method, timing=timing, payloads=payloads)
