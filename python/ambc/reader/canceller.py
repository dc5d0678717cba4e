"""The third stage: takes the AP's own signal, its distortion and DC out of the slots.

A slot is the mean of its samples, so the filter of `ambc.Canceller` has one output for it where
it has one for each sample, on the same terms. It is fitted on data slots only: the training
repeats in every frame and would bias it.
"""

from dataclasses import replace

import numpy as np

from ambc import _kernel
from ambc.estimation.field import Cancelled, FieldFit
from ambc.frame.format import FrameFormat
from ambc.reader import terms
from ambc.reader.chains import cube, energy_of, mirrored, sum_products, unmirrored
from ambc.reader.frames import Frames
from ambc.reader.images import Images, plain_and_image
from ambc.reader.impairments import moving_part
from ambc.reader.leak import SLOTS_FOR_A_TAP, LeakFilter, chance_limit

LEAST_SPREAD = 0.02
"""The least eigenvalue of the AP's data's correlations, as a share of independent data's."""
REPEATED = 0.9
"""The correlation of the AP's data between frames, beyond which it counts as the same."""
MEMORY = 0.9
"""Of the evidence on the receivers' amplifiers and on the images, from one refit to the next."""
IMAGE_SLOTS = 1000
"""Of a refit, for the images: their few unknowns need no more."""
MOST_COMPRESSION = 0.1
"""How far a receiver's gain is expected to bend at its mean power."""
LEAST_LEAK = 100.0
"""Times the noise. A weaker leak says nothing of what its transmitter radiates."""
FAINT = 0.05
"""Of the noise. Terms that are kept by chance can hold nearly this much."""
BENT_SLOTS = 1500
"""Enough to see distortion that is `FAINT`."""
ROUGH_ROUNDS = 2
"""Before anything is decided. In each, the filter, motion and the amplifiers take a turn."""
BENT_SIGMAS = 5.0
"""How far it must stand out from chance. A false alarm costs only time."""


class DependentDataError(Exception):
    """The AP's data cannot tell the filter's taps apart."""


def unknowns(fmt: FrameFormat, sps: int, linear: bool = True) -> int:
    """Real regressors of the filter: the least, or with those for distortion."""
    bent = 0 if linear else len(terms.amplifier_terms(fmt.antennas, sps, one_level=True))
    return 2 * (len(terms.linear_terms(fmt.antennas, terms.span(sps))) + bent) + 1


def _regress(signal: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The taps from the real and imaginary parts of `sent` to `signal`, and what they leave."""
    parts = np.ascontiguousarray(sent).view(float).reshape(-1, 2 * sent.shape[-1])
    gram = parts.T @ parts + 1e-9 * np.eye(parts.shape[1])
    taps = np.linalg.solve(gram, parts.T @ signal.reshape(len(parts), -1).view(float))
    return taps.view(complex), signal - (parts @ taps).view(complex).reshape(signal.shape)


class FrameFilter:
    """A `LeakFilter` for frames whose `sent` has a margin of `terms.span` slots."""

    def __init__(
        self, fmt: FrameFormat, sps: int, frames: Frames, linear: bool = False, threads: int = 1
    ) -> None:
        """Fit to `frames`, with everyone else as noise. If `linear`, without distortion's terms."""
        self._fmt, self._margin, antennas = fmt, terms.span(sps), fmt.antennas
        data = frames.tx[:, fmt.training_len :].astype(complex)
        self.tx_scale = float(np.sqrt(np.vdot(data, data).real / data.size))
        """The amplitude of tx."""
        repeats = abs(np.vdot(data[1:], data[:-1])) > REPEATED * np.vdot(data[1:], data[1:]).real
        if repeats or not self.tx_scale:
            raise DependentDataError
        table = terms.linear_terms(antennas, self._margin)
        self._one_level = terms.has_one_level(data.reshape(-1, antennas))
        bent = terms.amplifier_terms(antennas, sps, self._one_level)
        if 2 * SLOTS_FOR_A_TAP * (len(table) + len(bent)) >= data[..., 0].size:
            bent = bent[:0]
        self._unused = bent if linear else bent[:0]
        table = table if linear else np.concatenate([table, bent])
        used = self._spaced(np.ones((*data.shape[:2], 1), bool))[:, 0]
        self._first = self._data_stream(frames), used
        self.leak = LeakFilter(table, self._margin, *self._first, frames.rx.shape[2], threads)
        self._check_independence(unknowns(fmt, sps) - 1)
        self.leak.refit(self._first[0], self._spaced(frames.rx[:, fmt.training_len :]))

    def _check_independence(self, linear: int) -> None:
        gram = self.leak.gram[:linear, :linear]
        # Independent data gives about (1 - sqrt(unknowns / slots))^2.
        least = LEAST_SPREAD * (1 - np.sqrt(min(0.9, linear / self.leak.slots))) ** 2
        try:
            np.linalg.cholesky(gram - least * np.diag(np.diag(gram) + 1e-6))
        except np.linalg.LinAlgError:
            raise DependentDataError from None

    def _data_stream(self, frames: Frames) -> np.ndarray:
        """Each frame's data slots with their margins, end to end, at unit power."""
        assert frames.sent is not None
        sent = frames.sent[:, self._fmt.training_len :].astype(complex)
        sent.view(float)[...] *= 1 / self.tx_scale
        return sent.reshape(-1, self._fmt.antennas)

    def _spaced(self, data: np.ndarray) -> np.ndarray:
        """Data slots as the filter gives them for `_data_stream`, with zeros between the frames."""
        gap = 2 * self._margin
        frames, slots, width = data.shape
        spaced = np.zeros((frames, slots + gap, width), bool if data.dtype == bool else complex)
        spaced[:, :slots] = data
        return spaced.reshape(-1, width)[:-gap]

    def subtract(self, frames: Frames) -> np.ndarray:
        """rx less the leak and DC, in single precision."""
        packed, scale = self.leak.packed(self.leak.taps), 1 / self.tx_scale
        assert frames.sent is not None
        return _kernel.subtract_terms(frames.rx, frames.sent, scale, *packed, self.leak.threads)

    @property
    def direct(self) -> np.ndarray:
        """The leak at lag 0, (2M, M): from the real and imaginary parts of tx at unit power."""
        return self.leak.taps[: 2 * self._fmt.antennas].view(complex)

    def leaked(self, frames: Frames) -> np.ndarray:
        """What lag 0 makes of the frames' tx."""
        parts = np.ascontiguousarray(frames.tx, complex).view(float)
        return (parts @ (self.direct.view(float) / self.tx_scale)).view(complex)


class SlotCanceller(FrameFilter):
    """The filter, with the receivers' amplifiers and each chain's image.

    It takes on the transmitters' distortion once that shows, so a linear radio never pays for it.
    """

    def __init__(self, fmt: FrameFormat, sps: int, frames: Frames, threads: int = 1) -> None:
        super().__init__(fmt, sps, frames, linear=True, threads=threads)
        antennas = fmt.antennas
        self._images, self._edge_gain = Images(antennas), 1.0
        self._bend, self._free_bend = np.zeros(antennas, complex), np.zeros(antennas, complex)
        self._bend_energy, self._bend_power = np.zeros(antennas), np.zeros(antennas)
        error = self._fit_undecided(frames)
        self._finish(energy_of(error) / (self.leak.slots - len(self.leak.taps) / 2))

    def _fit_undecided(self, frames: Frames) -> np.ndarray:
        """Take motion and the amplifiers out of the first fit. Returns the data slots' error.

        The detector would take them for senders, and then hide them from every refit.
        """
        data, stream = slice(self._fmt.training_len, None), self._first[0]
        sent = frames.tx[:, data].astype(complex) * (1 / self.tx_scale)
        rx, some = frames.rx[:, data] - self.leak.dc, slice(-(-BENT_SLOTS // sent.shape[1]))
        for done in range(ROUGH_ROUNDS + 1):
            error = self.subtract(frames)[:, data].astype(complex)
            if self._bend.any():
                error -= self._bend * cube(rx - error)
            if (moved := moving_part(sent, error)) is not None:
                error -= moved
            if done == ROUGH_ROUNDS:
                break
            self._learn_bend(sent[some], cube(rx[some] - error[some]), error[some], memory=0.0)
            widened = self._widen(stream, spaced := self._spaced(error))
            if not (done or widened or self._bend.any() or moved is not None):
                break
            self.leak.refit(stream, spaced)
        return error

    def _widen(self, sent: np.ndarray, error: np.ndarray) -> bool:
        """Add the terms for distortion if the filter lacks them, and they explain some `error`."""
        if not len(bent := self._unused):
            return False
        if self._one_level:  # the terms are then orthogonal, so each can be weighed alone
            sent, error = sent[: BENT_SLOTS + 2 * self._margin], error[:BENT_SLOTS]
            sums = _kernel.correlate_terms(
                sent, bent, self._margin, error.view(float), self.leak.threads
            )
            powers = (energy_of(sent) / len(sent))[bent[:, 0]] ** bent[:, 1]
            chance = np.outer(powers, energy_of(error)) + 1e-300
            worth = (sums**2).reshape(len(bent), 2, -1, 2).sum((1, 3)) / chance
            # What the senders leave may be the same at every antenna.
            if worth.mean() < 1 + BENT_SIGMAS / np.sqrt(2 * len(bent)):
                return False
        self.leak.add_terms(bent, *self._first)
        self._unused = bent[:0]
        return True

    @property
    def distortion_power(self) -> float:
        """What amplifiers add to a whole slot and no linear filter explains; 0 if next to none."""
        sent = float(self.leak.distortion().mean())
        received = float(np.mean(np.abs(self._bend) ** 2 * self._bend_power))
        if sent + received < FAINT * self._noise_var.mean():
            return 0.0
        return self._edge_gain * sent + received

    def weigh_edges(self, edges: np.ndarray) -> None:
        """Measure how the first frames' distortion changes with their slots' `edges` put back."""
        leak, data = self.leak, self._spaced(edges[:, self._fmt.training_len :])
        if inside := leak.distortion().sum():
            more = leak.nearest(leak.kept, leak.solve(self._first[0], data, leak.slots))
            self._edge_gain = float(leak.distortion(leak.taps + more).sum() / inside)

    def absorb(self, change: np.ndarray) -> None:
        """Refit the first frames, whose slots have gained `change`."""
        self.leak.refit(self._first[0], self._spaced(change[:, self._fmt.training_len :]))
        self._finish(self._noise_var)

    @property
    def steady(self) -> np.ndarray:
        """The direct paths from what is radiated to what arrives, (M, M)."""
        return plain_and_image(unmirrored(self.direct, self._images.b))[0]

    def _finish(self, noise_var: np.ndarray) -> None:
        """Choose the terms, and derive from the taps what the detector needs."""
        leak, antennas = self.leak, self._fmt.antennas
        self._noise_var = noise_var
        leak.prune(noise_var, always=antennas)
        self._images.fit(self.direct, noise_var.mean() / leak.slots + 1e-300)
        a, taps = self._images.a, unmirrored(leak.taps.view(complex), self._images.b)
        taps[-1] = 0
        # What a transmitter radiates is the factor that its taps have in common.
        plain, _ = plain_and_image(taps[: 2 * antennas])
        combiner = plain.conj() / (energy_of(plain) + LEAST_LEAK * noise_var.mean() + 1e-300)
        streams = np.append(np.repeat(leak.terms[:, 0], 2), -1)
        self._radiated = (taps @ combiner) * (streams[:, None] == np.arange(antennas))
        self._radiated[: 2 * antennas : 2] = np.diag(1 + a)
        self._radiated[1 : 2 * antennas : 2] = np.diag(1j * (1 - a))
        self._both = np.hstack([taps, self._radiated]).view(float)
        self._spill = leak.packed(leak.taps)
        self._spill[2][: 2 * antennas] = 0

    def cancel(self, frames: Frames) -> Frames:
        """`frames` with what the field detector takes."""
        assert frames.sent is not None
        images, leak = self._images, self.leak
        total = unmirrored(frames.rx, images.b, leak.dc, self._bend)
        both = frames.sent, 1 / self.tx_scale, *leak.packed(self._both)
        signals = *_kernel.cancel_terms(total, *both, leak.threads), total
        cancelled = Cancelled(*signals, self.direct.copy(), images.a, images.b, self.tx_scale)
        return replace(frames, cancelled=cancelled)

    def clean(self, frames: Frames, threads: int | _kernel.Pass = 1) -> Frames:
        """`frames` as perfect slots in single precision, for the paper's estimators.

        The leak at lag 0 stays in them, because it is Q, the best evidence of the AP's imbalance.
        """
        assert frames.sent is not None
        rx, b = frames.rx, self._images.b
        if self._bend.any():
            rx = rx - mirrored(self._bend * cube(unmirrored(rx, b, self.leak.dc)), b)
        rx = _kernel.subtract_terms(rx, frames.sent, 1 / self.tx_scale, *self._spill, threads)
        return replace(frames, rx=rx, tx=np.ascontiguousarray(frames.tx, np.complex64))

    def learn(
        self, frames: Frames, fit: FieldFit, change: np.ndarray, afresh: bool = False
    ) -> float:
        """Refit with the detector's error: `afresh` on the first frames, or else with new ones.

        `change`, (M, M), becomes part of the steady paths. Returns how far the rest of the filter
        has moved: `afresh`, as a share of the error, and else beyond chance, from 0 to 1.
        """
        assert frames.cancelled is not None
        data, slots = slice(self._fmt.training_len, None), len(frames) * self._fmt.data_len
        memory, sent = 0.0 if afresh else MEMORY, frames.tx.astype(complex) / self.tx_scale
        some = slice(-(-IMAGE_SLOTS // self._fmt.frame_len))
        self._images.weigh(fit[some], sent[some], memory)
        # The received slots' own cube would hold the noise that it is fitted to.
        cubes, error = cube((frames.cancelled.total - fit.error)[:, data]), fit.error[:, data]
        bent = self._learn_bend(sent[:, data], cubes, error, memory)
        error = self._spaced(mirrored(error - bent, self._images.b))
        self.leak.shift(mirrored(self._radiated @ change.T, self._images.b).view(float))
        self._widen(stream := self._data_stream(frames), error)
        noise_var, before = energy_of(error) / slots, self.leak.taps
        if not afresh:
            moved = self.leak.follow(stream, error, slots)
            self._finish(noise_var)
            return moved
        self.leak.refit(stream, error)
        self._finish(noise_var)
        step = self.leak.power(self.leak.taps - before).sum() + energy_of(bent).sum() / slots
        return float(step / (noise_var.sum() + 1e-300))

    def _learn_bend(
        self, sent: np.ndarray, cubes: np.ndarray, error: np.ndarray, memory: float
    ) -> np.ndarray:
        """Refit the receivers' amplifiers. Returns how much more they explain."""
        # Most of a cube is linear in what was sent, and that part is the filter's.
        antennas = self._fmt.antennas
        linear, new = _regress(cubes, sent)
        if (moved := moving_part(sent, new)) is not None:
            new -= moved
        energy, slots = energy_of(new), new[..., 0].size
        noise_var = energy_of(error) / slots
        self._bend_energy = memory * self._bend_energy + energy
        power = energy_of(self.direct) / 2
        prior = noise_var * (power / MOST_COMPRESSION) ** 2 + 1e-300
        slope = sum_products(new, error, True) + energy * (self._bend - self._free_bend)
        self._free_bend += (slope - prior * self._free_bend) / (self._bend_energy + prior)
        worth = np.abs(self._free_bend) ** 2 * self._bend_energy
        step = self._free_bend * (worth > chance_limit(2) * noise_var / 2) - self._bend
        self._bend = self._bend + step
        if self._bend.any():  # what follows the neighbours linearly is no distortion either
            near = np.concatenate([np.roll(sent, lag, 1) for lag in (-1, 0, 1)], 2)
            kept = memory * self._bend_power.any()
            own = energy_of(_regress(new, near)[1]) / slots
            self._bend_power = kept * self._bend_power + (1 - kept) * own
        taps = np.zeros_like(self.leak.taps)
        taps[: 2 * antennas] = mirrored(-step * linear, self._images.b).view(float)
        self.leak.shift(taps)
        return step * new
