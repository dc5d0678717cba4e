"""`structured` from samples: the field detector, with the code in its loop."""

from dataclasses import replace

import numpy as np

from ambc.estimation.field import Cancelled, FieldFit, detect_field, labels_of, split_llr
from ambc.estimation.field_reference import MAX_OFFSET, Belief
from ambc.estimation.result import Fault, Reception
from ambc.estimation.structure import lift_senders
from ambc.frame.format import FrameFormat
from ambc.frame.linear import mirror, views
from ambc.reader import turbo
from ambc.reader.chains import mirrored
from ambc.reader.correlation import inner
from ambc.reader.detectors.base import Detection, Detector
from ambc.reader.fit import Fit
from ambc.reader.frames import Frames
from ambc.reader.images import plain_and_image
from ambc.reader.settings import ReaderSettings

STEP_TO_GO = 10.0
"""An M-step is about this many times the squared distance that is still to go after it."""
FIRST_ROUNDS = 2
"""M-steps before the packets are first tried. Later ones add little once all have arrived."""
LEAST_TURN = 0.005
"""Cycles a frame. Below this the LU's image goes into theta; a steady carrier wanders no more."""
FAR_GAIN = 1.5
"""How much more an offset beyond the range must explain, since the image can mimic one."""
FAR_FRAMES = 2
"""Enough to find an LU that is strong enough to matter."""
FAR_PROOF = 0.8
"""Such an offset is believed if it leaves less than this share of the noise."""
MOST_ORDERS = 8
"""Polynomials of motion: they follow a path through about one turn in a frame."""
SLOTS_FOR_AN_ORDER = 1000
"""At first, a frame gets a further polynomial for each so many slots."""
LEAST_SPARE = 32
"""Values that the training must have beyond the fit's unknowns, to know the noise to 1 dB."""
ALIKE = 0.5, 4.0
"""The noise is the whole frame's while the training's lies within these ratios to it. Otherwise it
is the training's, which no wrong decision can spoil or hide."""


class Field(Detector):
    """Holds what to expect of the senders. Each frame has its own channel, carrier and noise."""

    def __init__(self, fmt: FrameFormat, settings: ReaderSettings) -> None:
        super().__init__(fmt, settings)
        orders = min(MOST_ORDERS, 2 + fmt.frame_len // SLOTS_FOR_AN_ORDER)
        self._belief = Belief(np.zeros(1 + fmt.tags, complex), orders=orders)

    def fit(self, frames: Cancelled, settings: ReaderSettings, exact: bool = False) -> FieldFit:
        """With `exact`, packets that mend many bits also improve their frames' channel."""
        fmt, threads = self.fmt, settings.thread_count
        belief = replace(self._belief, noise_var=settings.noise_var or 0.0)
        tolerance = STEP_TO_GO * settings.tolerance
        rounds = min(settings.iterations, FIRST_ROUNDS) if settings.packets else settings.iterations
        fit = detect_field(fmt, frames, belief, rounds, tolerance, threads=threads)

        def refit(rows: np.ndarray, earlier: FieldFit, prior_llr: np.ndarray | None) -> FieldFit:
            more = settings.iterations - rounds if prior_llr is None else 1
            new = detect_field(
                fmt, frames[rows], belief, more, tolerance, prior_llr, earlier, threads
            )
            return replace(new, rounds=np.minimum(new.rounds + earlier.rounds, settings.iterations))

        if settings.packets:
            turbo.use_code(fmt, fit, refit, exact, threads)
        return fit

    def detect(self, frames: Frames) -> Detection:
        cancelled, settings, fmt = frames.cancelled, self.settings, self.fmt
        assert cancelled is not None
        fit = self.fit(cancelled, settings)
        turning = np.abs(fit.offset) * fmt.frame_len > LEAST_TURN
        result = _reception(fmt, cancelled, fit, ~turning, settings)
        # The slots as a still room and a steady carrier would have given them.
        plain, image = result.views.Q[:, :, 0], result.views.Q[:, :, 1]
        taps = np.stack([plain + image, 1j * (plain - image)], -1).reshape(*plain.shape[:2], -1)
        tx = np.ascontiguousarray(frames.tx, complex)
        leak = (tx.view(float) @ taps.swapaxes(1, 2).copy().view(float)).view(complex)
        error = mirrored(fit.error, cancelled.b)
        rx = leak + error + mirrored(fit.signal, cancelled.b)
        leak, error = leak[:, fmt.training_len :], error[:, fmt.training_len :]
        late, early = inner(error[:, 1:], leak[:, :-1]), inner(error[:, :-1], leak[:, 1:])
        powers = inner(leak, leak), inner(fit.signal, fit.signal), cancelled.gain * fit.noise_var
        frames = replace(
            frames,
            rx=rx.astype(np.complex64),
            tx=tx.astype(np.complex64),
            lu_offset=fit.offset,
            lu_image=fit.images[:, 0] * turning,
        )
        measured = Fit(*powers, np.maximum(np.abs(late), np.abs(early)))
        return Detection(frames, result, measured, settings.method, field=fit)

    def lu_offset(self, detection: Detection) -> float | None:
        """The LU's carrier offset in the last of these frames; None if it is not heard there."""
        assert detection.field is not None
        return float(detection.field.offset[-1]) if detection.field.heard[-1, 0] else None

    def carrier(self, fit: FieldFit) -> tuple[float, complex] | None:
        """The LU's offset and image over these frames, as the search on slots takes them."""
        if not (heard := fit.heard[:, 0]).any():
            return None
        images = fit.images[heard, 0]
        offset, real, imag = np.median([fit.offset[heard], images.real, images.imag], 1).tolist()
        return offset, complex(real, imag) * (abs(offset) * self.fmt.frame_len > LEAST_TURN)

    def learn(self, frames: Cancelled, fit: FieldFit) -> None:
        """Expect the senders that these frames had, though the carrier may still be anywhere."""
        belief, heard = self._belief, fit.heard[:, 0]
        clear = fit.powers > fit.noise_var[:, None]
        images = ((fit.images * clear).sum(0) + belief.images) / (1 + clear.sum(0))
        offset = float(np.median(fit.offset[heard])) if heard.any() else belief.offset
        far = self._far_offset(frames[-FAR_FRAMES:], fit[-FAR_FRAMES:])
        self._belief = replace(
            belief, images=images, offset=far or offset, offset_spread=MAX_OFFSET
        )

    def settle(self, fit: FieldFit) -> None:
        """After `learn`, expect this carrier closely, and no more motion than these frames had."""
        orders = int(np.quantile(fit.moving, 0.75, method="lower")) + 1
        spread, heard = MAX_OFFSET, fit.heard[:, 0]
        if heard.any() and np.abs(fit.offset[heard] - self._belief.offset).min() < MAX_OFFSET:
            spread = np.sqrt(np.median(fit.offset_var[heard]) / heard.sum())
            spread = max(spread, LEAST_TURN / self.fmt.frame_len)
        self._belief = replace(self._belief, orders=min(MOST_ORDERS, orders), offset_spread=spread)

    def _far_offset(self, frames: Cancelled, fit: FieldFit) -> float | None:
        """Where the LU's training lies, if that is too far from the belief for a frame to find."""
        pilots = self.fmt.pilots.lu
        own = (fit.lu_signal(len(pilots)) + fit.error[:, : len(pilots)]) * pilots.conj()[:, None]
        offsets = np.fft.fftfreq(1 << (4 * len(pilots)).bit_length(), 1.0)
        spectrum = (np.abs(np.fft.fft(own, len(offsets), axis=1)) ** 2).sum((0, 2))
        near = np.minimum(np.abs(offsets), np.abs(offsets - self._belief.offset)) <= MAX_OFFSET
        per_slot = spectrum.max() / (own[:, 0].size * np.vdot(pilots, pilots).real ** 2)
        faint = per_slot < (1 - FAR_PROOF) * fit.noise_var.mean()
        if faint or spectrum.max() < FAR_GAIN * spectrum[near].max():
            return None
        # What the canceller leaves of the training has peaks too, so the data must agree.
        far = replace(self._belief, offset=offsets[spectrum.argmax()], offset_spread=MAX_OFFSET)
        trial = detect_field(self.fmt, frames, far, 2, 0)
        return far.offset if trial.noise_var.mean() < FAR_PROOF * fit.noise_var.mean() else None


def _theta(fmt: FrameFormat, frames: Cancelled, fit: FieldFit, images: np.ndarray) -> np.ndarray:
    """The linear form's matrix at the middle of each frame."""
    paths = fit.blocks / np.append(1, np.full(fmt.antennas, frames.tx_scale))
    z = lift_senders(fmt, paths, images[:, : fmt.antennas + 1], fit.images[:, 1:])
    theta = z + frames.b[:, None] * mirror(fmt, z)
    views(fmt, theta).Q[...] += np.stack(plain_and_image(frames.direct), 1) / frames.tx_scale
    return theta


def _reception(
    fmt: FrameFormat, frames: Cancelled, fit: FieldFit, steady: np.ndarray, settings: ReaderSettings
) -> Reception:
    """The fit in the paper's terms. Where the LU's carrier is `steady`, theta holds its image."""
    m, count = fmt.antennas, len(fit.offset)
    images = np.empty((count, 2 * m + 1), complex)
    images[:, 0], images[:, 1:] = fit.images[:, 0] * steady, np.concatenate([frames.a, frames.b])
    spare = m * (fmt.training_len - m - 1 - 2 * fmt.tags)
    ratio = fit.training_noise_var / (fit.noise_var + 1e-300)
    apart = (spare >= LEAST_SPARE) & ((ratio < ALIKE[0]) | (ratio > ALIKE[1]))
    noise_var = np.where(apart, fit.training_noise_var, fit.noise_var)
    lit = np.append(1, np.full(fmt.tags, 1 + np.mean(np.abs(frames.a) ** 2)))
    gains = frames.gain * lit * (1 + np.abs(fit.images) ** 2)
    power_fit = np.empty((count, 1 + fmt.tags, 4))
    # Phase noise can hide half of a sender's training.
    floors = fit.floors * (noise_var * (1 + (fit.phase_var > 0)))[:, None]
    power_fit[..., 1] = gains * floors
    power_fit[..., 0] = gains * fit.powers - power_fit[..., 1]
    power_fit[..., 2], power_fit[..., 3] = 2 * m * m, 2 * max(spare, LEAST_SPARE)
    power_fit[:, 0, 2] = 2 * m
    lu_llr, tag_llr = split_llr(fmt, fit.llr)
    result = Reception(
        fmt,
        _theta(fmt, frames, fit, images),
        np.full(count, settings.noise_var) if settings.noise_var else frames.gain * noise_var,
        labels_of(lu_llr),
        labels_of(tag_llr),
        np.where(np.isfinite(fit.noise_var), Fault.NONE, Fault.NOT_FINITE).astype(np.uint8),
        fit.rounds,
        np.full(count, frames.tx_scale),
        images,
        np.zeros(count),
        power_fit=power_fit,
    )
    return replace(result, lu_llr=lu_llr, tag_llr=tag_llr) if settings.packets else result
