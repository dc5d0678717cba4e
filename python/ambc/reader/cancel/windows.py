"""The canceller as the reader uses it: on frames, with the chains' images and the illumination.

The receiver works ahead of the receive chains, and needs what each transmitter radiates, which is
what illuminates the tags. That is the factor which the transmitter's taps have in common.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from ambc import _kernel
from ambc.reader.cancel.amplifiers import distortion_of
from ambc.reader.cancel.canceller import AMPLIFIER_SAMPLES, MEMORY, AdaptiveCanceller, Evidence
from ambc.reader.cancel.chains import (
    cube,
    energy_of,
    mirrored,
    plain_and_image,
    sum_products,
    unmirrored,
)
from ambc.reader.cancel.frames import DataSlots, check_independence
from ambc.reader.frames import Aligned, Frames
from ambc.reader.sync.window import Window

EDGE_SLOTS = 3
"""On each side of a beacon's gap, where amplifiers distort steps that the data never takes."""
LEAST_EDGE_GAIN = 0.2
HELD_ERROR = 0.03
"""Of a transmitter's power: how far its held slots lie from what it radiates. They stand in for a
leak that is too weak to show that better."""
WEIGHTS = 0.1, 2.0
"""The range of a sample's weight, which is the usual noise over that at its place in the slot."""
TRAINING_EXCESS = 1.5
"""A distorted training of tones loses weight once it leaves this many times what the data leave."""
UNDECODED_REMAINDER = 0.01
"""A leak of one level has a cube that is all but linear. Its remainder then comes from the senders,
so it shows a receiver's amplifier only once they are decoded."""
FAINT = 0.05
"""Of the noise. Terms that are kept by chance can hold nearly this much."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the receiver made of some windows, ahead of the receive chains and at the canceller's
    scale. The signals are (frames, samples, M)."""

    error: np.ndarray
    """What neither the senders, nor motion, nor the phase noise explain."""
    senders: np.ndarray
    expected: np.ndarray
    """The leak, motion and the senders."""
    information: np.ndarray
    """(frames, 2M, 2M) and (frames, 2M): what the tags say of a step in the chains' images."""
    slope: np.ndarray

    def __getitem__(self, frames: slice) -> "Residuals":
        return Residuals(*(values[frames] for values in vars(self).values()))

    @staticmethod
    def joined(parts: "Sequence[Residuals]") -> "Residuals":
        """The frames of all `parts`."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return parts[0] if len(parts) == 1 else Residuals(*map(np.concatenate, columns))


class WindowCanceller(AdaptiveCanceller):
    """The kernel's receiver applies its `filter`."""

    def __init__(self, window: Window, frames: Aligned, threads: int) -> None:
        """Fit to `frames`, with everyone else as noise."""
        self._window, self._data, antennas = window, DataSlots(window, frames), window.fmt.antennas
        sent, rx = self._data.sent(frames), self._data.of_windows(frames.samples)
        slots = int(sent.used.sum())
        power = energy_of(rx) / slots - np.abs(rx.sum(0) / slots) ** 2
        self.rx_scale, self.tx_scale = float(np.sqrt(power.mean())), self._data.tx_scale
        """The amplitudes of rx and tx."""
        rx.view(float)[...] *= 1 / self.rx_scale
        super().__init__(self._data.model, sent, rx, antennas, threads)
        check_independence(self.leak)
        left = energy_of(rx) / slots - self.first_explained
        self.noise_var = np.maximum(left, 1e-15) / (1 - len(self.leak.taps) / 2 / slots)
        self.prune()

        self.tx_images = np.zeros(antennas, complex)
        self._information = np.zeros((2 * antennas, 2 * antennas), complex)
        self._edges, self._edge_frames = np.zeros((window.slots, rx.shape[1]), complex), 0
        self._weights, self._training_weight, self._edge_gain = np.ones(window.sps), 1.0, 1.0
        self._fit_images(np.zeros(2 * antennas, complex))
        self._derive()

    def _by_antenna(self, values: np.ndarray) -> np.ndarray:
        """(..., outputs) as (..., sps, M)."""
        return values.reshape(*values.shape[:-1], self._window.sps, -1)

    @property
    def _direct_lags(self) -> int:
        # The paper's model has the slot's own lag. A free sender sees the slots' edges too.
        return 2 * self.model.margin + 1 if self._window.fmt.beacon else 1

    @property
    def direct(self) -> np.ndarray:
        """The leak without its memory, (2M, M): from the real and imaginary parts of tx."""
        width = 2 * len(self.tx_images)
        linear = self.leak.taps[: width * self._direct_lags].view(complex)
        by_lag = self._by_antenna(linear.reshape(-1, width, linear.shape[1]))
        return by_lag.sum((0, 2)) / self._window.sps

    @property
    def steady(self) -> np.ndarray:
        """The direct paths from what is radiated to what arrives, (M, M)."""
        return plain_and_image(unmirrored(self.direct, self.rx_images))[0]

    @property
    def leak_power(self) -> float:
        """At one antenna, at rx's scale."""
        return self.rx_scale**2 * float(energy_of(self.direct).mean()) / 2

    @property
    def leaves_tones(self) -> bool:
        """Whether amplifiers distort a training of tones, which no fit to the data foresees."""
        return self._window.fmt.training != "random" and self.distorts

    def _sent_distortion(self, taps: np.ndarray) -> float:
        """What the transmitters add to a slot at one antenna, and no linear filter explains."""
        leak = self.leak
        linear = leak.nearest(leak.kept & (leak.terms[:, 1] == 1), taps)
        return float(leak.power(self._by_antenna(taps - linear).mean(1)).sum()) / len(
            self.tx_images
        )

    @property
    def distortion_power(self) -> float:
        """That of all amplifiers in a slot at one antenna, at rx's scale; 0 if next to none."""
        sent, received = self._sent_distortion(self.leak.taps), self.amplifiers.power
        if sent + received < FAINT * self.noise_var.mean() / self._window.sps:
            return 0.0
        return self.rx_scale**2 * (self._edge_gain * sent + received)

    def weigh_edges(self, edges: np.ndarray) -> None:
        """Measure how the first frames' distortion changes with their slots' `edges` put back."""
        leak, data = self.leak, self._data.of_windows(edges / self.rx_scale)
        if inside := self._sent_distortion(leak.taps):
            more = leak.nearest(leak.kept, leak.solve(self.first.slots, data, leak.slots))
            self._edge_gain = self._sent_distortion(leak.taps + more) / inside

    def absorb(self, change: np.ndarray) -> None:
        """Refit the first frames, whose windows have gained `change`."""
        self.leak.refit(self.first.slots, self._data.of_windows(change / self.rx_scale))
        self.prune()
        self._derive()

    def residual_power(self, frames: Aligned) -> float:
        """What the AP's own signal and DC do not explain, without decoding anything."""
        sent, rx = self._data.sent(frames), self._data.of_windows(frames.samples / self.rx_scale)
        return float(energy_of(self.residual(self.leak.predict(sent.slots), rx)[sent.used]).sum())

    def update(
        self, frames: Aligned, found: Residuals, change: np.ndarray, moves: bool, afresh: bool
    ) -> float:
        """`adapt` on what the receiver `found` in some frames.

        `change`, (M, M) in the units of `steady`, becomes part of the steady paths. `moves` says
        whether the frames' own differ from those.
        """
        leak, data = self.leak, self._data
        radiated = self._by_antenna(np.zeros((len(leak.taps), leak.taps.shape[1] // 2), complex))
        streams = np.repeat(leak.terms[:, 0], 2)
        radiated[:-1] = self._radiated[:-1, :, None] * change.T[streams, None]
        leak.shift(mirrored(radiated, self.rx_images).reshape(len(radiated), -1).view(float))

        before = leak.taps.copy(), self.amplifiers.gains
        error, arrived = data.of_windows(found.error), data.of_windows(found.expected)
        some = slice(-(-AMPLIFIER_SAMPLES // found.error.shape[1]))
        senders = data.of_windows(found.senders[some])

        def absorbed(signal: np.ndarray) -> np.ndarray:
            gains = sum_products(senders, signal, True) / (energy_of(senders) + 1e-300)
            return gains * senders + (data.moving_part(frames[some], signal) if moves else 0)

        least = 0.0 if senders.any() else UNDECODED_REMAINDER
        moved = self.adapt(
            data.sent(frames), Evidence(error, arrived, len(senders), absorbed, least), afresh
        )
        if self._window.fmt.beacon or (self.leaves_tones and senders.any()):
            self._update_repeats(frames, found, *before, afresh)
        by_place = self._by_antenna(self.noise_var).mean(1)
        self._weights = np.clip(median(by_place.tolist()) / by_place, *WEIGHTS)
        self._training_weight = 1.0
        if self.leaves_tones:
            training = np.mean(np.abs(found.error[:, : self._window.fmt.training_len]) ** 2)
            self._training_weight = min(
                1, TRAINING_EXCESS * self.noise_var.mean() / (training + 1e-300)
            )
        self._information = MEMORY * (not afresh) * self._information + found.information.sum(0)
        step = self._fit_images(found.slope.sum(0))
        self._derive()
        if afresh:
            values = len(frames) * self._window.slots * len(self.tx_images)
            moved += np.vdot(step, self._information @ step).real / values
        return moved

    def _update_repeats(
        self, frames: Aligned, found: Residuals, taps: np.ndarray, gains: np.ndarray, afresh: bool
    ) -> None:
        """Follow the mean of what the filter leaves where every frame is the same, and unlike the
        data: around a beacon's gap, or in a training of tones.

        The error was found under these `taps` and the amplifiers' `gains`.
        """
        window, leak, fmt = self._window, self.leak, self._window.fmt
        step = leak.taps.copy()
        step[: len(taps) - 1] -= taps[:-1]
        step[-1] -= taps[-1]
        sent = frames.sent[-1, : window.slots + 2 * leak.margin] / self.tx_scale
        predicted = leak.output(sent.astype(complex), step)
        change = unmirrored(self._by_antenna(predicted), self.rx_images).reshape(window.slots, -1)
        cubes = self._cubes(found.expected[-1].reshape(window.slots, -1))
        change += distortion_of(cubes, self.amplifiers.gains - gains)

        place = np.arange(window.slots) - window.lead
        edge = (place < EDGE_SLOTS) | (place >= fmt.frame_len - fmt.gap_len - EDGE_SLOTS)
        if not fmt.beacon:
            edge = place < fmt.training_len
        errors = found.error.reshape(len(frames), window.slots, -1)[:, edge]
        self._edge_frames = len(frames) + self._edge_frames * (not afresh)
        gain = max(LEAST_EDGE_GAIN, len(frames) / self._edge_frames)
        self._edges[edge] += gain * (errors.mean(0) - change[edge])

    @property
    def _tap_var(self) -> float:
        return float(self.noise_var.mean()) / self.leak.slots + 1e-300

    def _fit_images(self, slope: np.ndarray) -> np.ndarray:
        """Fit the chains' images to the leak, and to the senders' `slope`. Returns their step."""
        before = np.append(self.tx_images, self.rx_images)
        received = np.stack(plain_and_image(self.direct), 1)
        direct_var = self._tap_var * -(-self._direct_lags // 2)
        self.tx_images, self.rx_images = _kernel.fit_images(
            received, direct_var, self._information, slope, self.tx_images, self.rx_images
        )
        return np.append(self.tx_images, self.rx_images) - before

    def _derive(self) -> None:
        """Find from the taps what each transmitter radiates."""
        leak, antennas, a, b = self.leak, len(self.tx_images), self.tx_images, self.rx_images
        taps = unmirrored(self._by_antenna(leak.taps.view(complex)), b)
        plain = self.steady
        uncertain = self._tap_var * leak.kept.sum() / antennas / HELD_ERROR
        energy = energy_of(plain) + uncertain
        streams = np.append(np.repeat(leak.terms[:, 0], 2), 0)
        self._radiated = np.einsum("tsm,mt->ts", taps, (plain.conj() / energy)[:, streams])
        """(2 terms + 1, sps): what each term's part adds to its own transmitter's illumination."""
        self._radiated[: 2 * antennas : 2] += (uncertain / energy * (1 + a))[:, None]
        self._radiated[1 : 2 * antennas : 2] += (uncertain / energy * 1j * (1 - a))[:, None]
        self._both = np.concatenate([taps, self._radiated[..., None]], 2)
        self._spill = leak.packed(self.rx_scale * leak.taps)
        self._spill[2][: 2 * antennas] = 0

    @property
    def filter(self) -> dict[str, Any]:
        """The arguments of the receiver's `set_filter`."""
        window, leak, antennas = self._window, self.leak, len(self.tx_images)
        kept = np.flatnonzero(leak.kept)
        kept = kept[np.argsort(leak.terms[kept, 0], kind="stable")]
        taps = self._both[:-1].reshape(len(leak.terms), 2, window.sps, -1)[kept]
        weights = np.tile(self._weights, window.slots)
        weights[: window.fmt.training_len] *= self._training_weight
        return {
            "terms": leak.terms[kept],
            "margin": leak.margin,
            "taps": taps.view(float).swapaxes(2, 3),
            "dc": np.tile(self._by_antenna(leak.dc).T, window.slots),
            "edges": self._edges.reshape(-1, antennas).T,
            "weights": weights,
            "third_order": self.amplifiers.gains[:, 0],
            "leak": np.stack(plain_and_image(self.direct), 1),
            "a": self.tx_images,
            "b": self.rx_images,
            "rx_scale": self.rx_scale,
            "tx_scale": self.tx_scale,
        }

    def clean(self, frames: Aligned, threads: int | _kernel.Pass = 1) -> Frames:
        """Wired frames as perfect slots in single precision, for the paper's estimators.

        The leak at lag 0 stays in them, because it is Q, the best evidence of the AP's imbalance.
        """
        rx, b, gains = frames.rx, self.rx_images, self.amplifiers.gains[:, 0]
        if gains.any():
            arrived = unmirrored(rx, b, self.rx_scale * self.leak.dc)
            rx = rx - mirrored(gains / self.rx_scale**2 * cube(arrived), b)
        rx = _kernel.subtract_terms(rx, frames.sent, 1 / self.tx_scale, *self._spill, threads)
        return Frames(frames.first_frame, rx, np.ascontiguousarray(frames.tx, np.complex64))
