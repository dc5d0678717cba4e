"""The receiver's results, and their form in the paper's terms.

The kernel's receiver thinks in senders, each with a path of rank one; include/ambc/receiver.h gives
its model. theta is computed here, for those who ask. On perfect slots this receiver is `structured`
wherever a search of all hypotheses would be slow, or the training is too short for a free theta.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ambc import _kernel
from ambc.estimation.result import Reception, split_llr
from ambc.estimation.structure import demirror, lift_senders
from ambc.frame.format import FrameFormat
from ambc.frame.linear import mirror, plain_terms, unfold, views
from ambc.frame.packets import holds_packets

STEP_TO_GO = 10.0
"""A refit is about this many times the squared distance that is still to go after it."""
STEADY_CARRIER = 0.005
"""Cycles a frame. Below this the LU's image goes into theta; a steady carrier wanders no more."""
LEAST_SPARE = 32
"""Values that the training must have beyond the fit's unknowns, to know the noise to 1 dB."""
ALIKE = 0.5, 4.0
"""The noise is the whole frame's while the training's lies within these ratios to it. Otherwise it
is the training's, which no wrong decision can spoil or hide."""
CLEARLY_HEARD = 10.0
"""Times what noise gives a sender: by chance 5e-5 with one antenna, and far less with more."""


@dataclass(frozen=True, eq=False)
class SceneFit:
    """What the receiver found. The leading axis counts frames, and senders are the LU and the tags.

    Paths lead from tx as it was given to rx's scale. Like the powers, which are those of a slot at
    one antenna, they lie ahead of the receive chains.
    """

    fault: np.ndarray
    noise_var: np.ndarray
    training_noise_var: np.ndarray
    """The same before any data was decided, if the senders are wired."""
    phase_power: np.ndarray
    """Of the phase noise; 0 unless it stands out from chance."""
    interference_power: np.ndarray
    """Of what the metric has weighed down as other transmitters. `noise_var` leaves it out."""
    tx_scale: np.ndarray
    iterations: np.ndarray
    motion_order: np.ndarray
    """Of the highest polynomial in time that stands out from the noise."""
    leak: np.ndarray
    """(M, 2, M): the canceller's, laid out as Q."""
    chain_images: np.ndarray
    """(2M,): the image ratios of the AP's transmitters, then of its receivers."""
    paths: np.ndarray
    """(M, 1 + K, 1 + M): from the LU and from each transmitter. Beside the LU's own path, sender 0
    has what the direct paths differ by from `leak`."""
    start: np.ndarray
    """(1 + K,), in the window's samples; NaN for a sender that was not found."""
    period: np.ndarray
    image: np.ndarray
    """(1 + K,): a sender sends c + image c* for a symbol c."""
    powers: np.ndarray
    """(1 + K,), for illumination of unit power."""
    floors: np.ndarray
    """(1 + K,): what noise adds to `powers`."""
    carrier: np.ndarray
    """The LU's, in cycles a sample."""
    llr: np.ndarray
    """(D, bits): the LU's, then each tag's."""
    labels: np.ndarray
    """(D, 1 + K)"""
    symbols: np.ndarray
    """(D, 1 + K), each sender's with the others taken out; for wired senders, no rows."""
    payloads: np.ndarray
    """(K,) objects: bytes, or None."""

    @classmethod
    def of(cls, arrays: dict[str, Any]) -> "SceneFit":
        """From what the kernel returns."""
        shape = len(arrays["fault"]), arrays["image"].shape[1] - 1
        return cls(**arrays | {"payloads": np.array(arrays["payloads"], object).reshape(shape)})

    def __len__(self) -> int:
        return len(self.fault)

    def __getitem__(self, frames: slice | np.ndarray) -> "SceneFit":
        return SceneFit(**{name: values[frames] for name, values in vars(self).items()})

    @staticmethod
    def joined(parts: "Sequence[SceneFit]") -> "SceneFit":
        """The frames of all `parts`."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return parts[0] if len(parts) == 1 else SceneFit(*map(np.concatenate, columns))

    @property
    def heard(self) -> np.ndarray:
        """(frames, 1 + K): whether a sender clearly stands out from the noise."""
        return self.powers > CLEARLY_HEARD * self.floors

    @property
    def rx_gain(self) -> np.ndarray:
        """What the receive chains make of a power."""
        antennas = self.chain_images.shape[1] // 2
        return 1 + (np.abs(self.chain_images[:, antennas:]) ** 2).sum(1) / antennas


def window_format(
    fmt: FrameFormat, packets: bool, sps: int = 1, slots: int = 0, origin: float = 0.0
) -> _kernel.WindowFormat:
    """The kernel's form of `fmt`. By default a window is one frame, with a sample for each slot."""
    return _kernel.WindowFormat(
        antennas=fmt.antennas,
        frame_len=fmt.frame_len,
        data_len=fmt.data_len,
        sps=sps,
        slots=slots or fmt.frame_len,
        origin=origin,
        pilots=np.vstack([fmt.pilots.lu, fmt.pilots.tags.T]),
        lu_points=fmt.lu_points,
        tag_points=fmt.tag_points,
        packets=packets and holds_packets(fmt),
    )


_slot_format = lru_cache(maxsize=16)(window_format)


def is_steady(fmt: FrameFormat, lu_offset: np.ndarray) -> np.ndarray:
    """Whether theta can hold the image of an LU with this offset, in cycles a slot."""
    return np.abs(lu_offset) * fmt.frame_len <= STEADY_CARRIER


def _spare_values(fmt: FrameFormat) -> int:
    return fmt.antennas * (fmt.training_len - 2 * (fmt.antennas + 1 + fmt.tags))


def _noise_var(fmt: FrameFormat, fit: SceneFit) -> np.ndarray:
    ratio = fit.training_noise_var / (fit.noise_var + 1e-300)
    apart = (_spare_values(fmt) >= LEAST_SPARE) & ((ratio < ALIKE[0]) | (ratio > ALIKE[1]))
    return fit.rx_gain * np.where(apart, fit.training_noise_var, fit.noise_var)


def _power_fit(fmt: FrameFormat, fit: SceneFit) -> np.ndarray:
    m = fmt.antennas
    gains = fit.rx_gain[:, None] * (1 + np.abs(fit.image) ** 2)
    gains[:, 1:] *= 1 + (np.abs(fit.chain_images[:, :m]) ** 2).sum(1, keepdims=True) / m
    figures = np.empty((*gains.shape, 4))
    figures[..., 0], figures[..., 1] = gains * (fit.powers - fit.floors), gains * fit.floors
    figures[:, 0, 2], figures[:, 1:, 2] = 2 * m, 2 * m * m
    figures[..., 3] = 2 * max(_spare_values(fmt), LEAST_SPARE)
    return figures * (fit.fault == 0)[:, None, None]


def reception_of(
    fmt: FrameFormat,
    fit: SceneFit,
    lu_offset: np.ndarray,
    lu_image: np.ndarray,
    soft: bool,
    noise_var: ArrayLike | None = None,
) -> Reception:
    """`fit` in the paper's terms, for an LU whose regressor has this offset and this image.

    Q is that at the frame's middle, and h that at the start of the LU's frame.
    """
    good, b = fit.fault == 0, fit.chain_images[:, fmt.antennas :]
    # The regressor is (s + lu_image s*) on its carrier, so theta holds the remaining image.
    common = 1 - fit.image[:, 0] * lu_image.conj()
    remaining = np.where(good & is_steady(fmt, lu_offset), (fit.image[:, 0] - lu_image) / common, 0)
    paths = fit.paths.copy()
    paths[..., 0] *= (common / (1 - np.abs(lu_image) ** 2))[:, None, None]
    images = np.column_stack([remaining, fit.chain_images])
    z = lift_senders(fmt, paths, images[:, : fmt.antennas + 1], fit.image[:, 1:])
    views(fmt, z).Q[...] += fit.leak
    lu_llr, tag_llr = split_llr(fmt, fit.llr) if soft else (None, None)
    return Reception(
        fmt,
        z + b[..., None] * mirror(fmt, z),
        np.where(good, _noise_var(fmt, fit) if noise_var is None else noise_var, 0.0),
        fit.labels[..., 0],
        fit.labels[..., 1:],
        fit.fault,
        fit.iterations,
        fit.tx_scale,
        images,
        np.zeros(len(fit)),
        lu_llr,
        tag_llr,
        _power_fit(fmt, fit),
        np.isfinite(fit.start) if fmt.beacon else None,
    )


def fit_slots(
    fmt: FrameFormat,
    rx: np.ndarray,
    tx: np.ndarray,
    iterations: int,
    tolerance: float,
    soft: bool = False,
    noise_var: np.ndarray | None = None,
    lu_offset: np.ndarray | None = None,
    lu_image: np.ndarray | None = None,
    threads: int = 1,
    channel: Sequence[np.ndarray] = (),
) -> SceneFit:
    """Run the receiver on (frames, frame_len, M). With `soft`, the code is in its loop."""
    frames = _slot_format(fmt, soft), fmt.pilots.ap, rx, tx
    given = noise_var, lu_offset, lu_image, channel
    return SceneFit.of(
        _kernel.receive_slots(*frames, iterations, STEP_TO_GO * tolerance, *given, threads)
    )


def receive_slots(fmt: FrameFormat, rx: np.ndarray, tx: np.ndarray, **settings: Any) -> Reception:
    """`fit_slots`, in the paper's terms."""
    offset, image = (
        np.zeros(len(rx)) if settings[name] is None else settings[name]
        for name in ("lu_offset", "lu_image")
    )
    fit = fit_slots(fmt, rx, tx, **settings)
    return reception_of(fmt, fit, offset, image, settings["soft"], settings["noise_var"])


def _channel(result: Reception, lu_image: np.ndarray) -> list[np.ndarray]:
    """The way back: the leak, the chains' images, the paths and the senders' images in theta."""
    assert result.images is not None
    fmt, remaining = result.fmt, result.images[:, 0]
    z = demirror(fmt, result.theta, result.images[:, -fmt.antennas :])
    terms = unfold(fmt, z)[..., 0, :]
    paths = terms[:, :, plain_terms(fmt)]
    images = np.zeros((len(z), 1 + fmt.tags), complex)
    if not fmt.binary_tags:
        energy = np.sum(np.abs(paths[:, :, 1:]) ** 2, (1, 3)) + 1e-300
        images[:, 1:] = np.sum(terms[:, :, 2::2] * paths[:, :, 1:].conj(), (1, 3)) / energy
    common = 1 + remaining * lu_image.conj()
    images[:, 0] = (lu_image + remaining) / common
    paths[..., 0] *= common[:, None, None]
    return [views(fmt, z).Q, result.images[:, 1:], paths, images]


def decide_again(
    result: Reception,
    rx: np.ndarray,
    tx: np.ndarray,
    lu_offset: ArrayLike = 0.0,
    lu_image: ArrayLike = 0j,
    iterations: int = 0,
    threads: int = 1,
) -> tuple[Reception, np.ndarray]:
    """A structured `result`, of one axis of frames, with the receiver's decisions and payloads.

    The receiver starts from the result's theta, and holds on to that unless it has `iterations`.
    """
    fmt, soft = result.fmt, result.tag_llr is not None
    offset, image = (np.broadcast_to(x, result.fault.shape) for x in (lu_offset, lu_image))
    given = None, offset, image, threads, _channel(result, image)
    fit = fit_slots(fmt, rx, tx, iterations, 0.02, soft, *given)
    result = replace(result, lu_labels=fit.labels[..., 0], tag_labels=fit.labels[..., 1:])
    lu_llr, tag_llr = split_llr(fmt, fit.llr)
    return replace(result, lu_llr=lu_llr, tag_llr=tag_llr) if soft else result, fit.payloads
