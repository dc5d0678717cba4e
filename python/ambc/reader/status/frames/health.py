"""What the last few decoded frames say about the senders, the antennas and the format."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from ambc.common.errors import InputError
from ambc.estimation.levels import sender_powers
from ambc.estimation.report import report
from ambc.estimation.result import METHODS
from ambc.frame.format import FrameFormat, slow_to_search
from ambc.frame.linear import sender_slopes
from ambc.frame.training import Symbols
from ambc.reader.decode.detection import Detection
from ambc.reader.decode.fit import sample
from ambc.reader.decode.screen import MISFIT, ROUNDING, misfits
from ambc.reader.decode.search import decode, least_squares
from ambc.reader.settings import ReaderSettings

SIGMAS = 5.0
"""A sender is heard if its power stands this far out from the noise's."""
DEAD = 1e-3
"""An antenna is dead if it has under this share of the self-interference of the strongest, and
no more than the noise."""
OUT_OF_TIME = 0.12
"""The share of a slot by which a sender may be late or early. It costs about 1 dB."""
TO_BLAME = 0.15
"""If the data misfit too, such a delay must explain this share of the training's error beyond the
noise. A wrong modulation distorts the channel, and so feigns a delay that explains a twentieth."""
WEAK_DB = 8.0
"""A tag's SNR over all antennas, below which one symbol in ten is wrong and packets fail."""
UNCLEAR = 0.04
"""A share of wrong bits at which half the packets fail."""


AS_ONE = 0.1
"""The share of the leak's change that a common gain may leave."""


def is_gain_step(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether a real gain for each receiver explains a change of the direct paths, (M, M)."""
    gains = (after * before.conj()).real.sum(1) / ((np.abs(before) ** 2).sum(1) + 1e-300)
    left, change = (np.linalg.norm(after - by * before) ** 2 for by in (gains[:, None], 1))
    return bool(left < AS_ONE * change)


@lru_cache(maxsize=8)
def _with_another_tag(fmt: FrameFormat) -> FrameFormat | None:
    """None if that would change the training."""
    wider = replace(fmt, tags=fmt.tags + 1)
    return wider if np.array_equal(wider.pilots.tags[:, :-1], fmt.pilots.tags) else None


def hears_more_tags(detection: Detection) -> bool:
    """Whether one more tag, in a format with the same training, would be above the noise."""
    try:
        if (wider := _with_another_tag(detection.result.fmt)) is None:
            return False
        method = "structured" if wider.crowd else "ls"
        result = decode(wider, ReaderSettings(method, iterations=0, threads=1), detection.frames)
    except InputError:  # the limits or the training leave no room for another
        return False
    power, deviation = (x[..., -1] for x in sender_powers(result))
    return bool(np.all((power > result.noise_var) & (power > 2 * SIGMAS * deviation)))


def _neighbours(detection: Detection) -> np.ndarray:
    """For each sender, late and then early: the training's error times the change that a slot's
    delay would make, that change's energy, and the error's power. (1 + K, 2, 3)

    The data cannot show this, since the decisions follow whichever neighbour is stronger.
    """
    frames, result = detection.frames, detection.result
    fmt = result.fmt
    rx, tx = (x[:, : fmt.training_len] for x in (frames.rx, frames.tx))
    pilots = np.column_stack([fmt.pilots.lu, fmt.pilots.tags]) * np.ones((len(rx), 1, 1))
    sent, carrier = (
        Symbols(pilots[..., 0], tx, pilots[..., 1:]),
        (frames.lu_offset, frames.lu_image),
    )
    expected, slopes = sender_slopes(fmt, result.theta, sent, *carrier)
    error, sums = (rx - expected)[:, 1:-1], np.empty((1 + fmt.tags, 2, 3))
    for side, shift in enumerate((1, -1)):
        steps = np.roll(pilots, shift, 1) - pilots
        change = (
            slopes[..., 0, :] * steps.real[..., None] + slopes[..., 1, :] * steps.imag[..., None]
        )
        sums[:, side, 0] = np.einsum("fnum,fnm->u", change[:, 1:-1], error.conj()).real
        sums[:, side, 1] = np.sum(np.abs(change[:, 1:-1]) ** 2, (0, 1, 3))
    sums[..., 2] = np.vdot(error, error).real / error[0].size
    return sums


class Health:
    """Figures over some good frames. They are worked out only when asked for."""

    def __init__(self, frames: Sequence[tuple[Detection, int]]) -> None:
        """Each frame is a row of a detection."""
        self._frames, self._fmt = frames, frames[-1][0].result.fmt

    @cached_property
    def _recent(self) -> list[Detection]:
        groups = groupby(self._frames, itemgetter(0))
        return [detection[np.array([row for _, row in rows])] for detection, rows in groups]

    def _mean(self, figure: Any) -> np.ndarray:
        return np.concatenate([figure(each) for each in self._recent]).mean(0)

    @cached_property
    def noise_var(self) -> float:
        """The training's residual."""
        return float(self._mean(lambda each: each.result.noise_var))

    @cached_property
    def snr_db(self) -> np.ndarray:
        """The LU's, then each tag's; NaN for one that is absent."""
        power = self._mean(lambda each: sender_powers(each.result)[0])
        variance = self._mean(lambda each: sender_powers(each.result)[1] ** 2)
        heard = power > SIGMAS * np.sqrt(variance / sum(map(len, self._recent)))
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.where(heard, power, np.nan) / self.noise_var)

    @cached_property
    def levels(self) -> dict[str, Any]:
        """The status's fields."""
        last = self._recent[-1]
        chains = report(last.result[-1], np.ravel(last.frames.lu_image)[-1])
        return {
            "noise_var": self.noise_var,
            "tx_image_rejection_db": chains.tx.image_rejection_db,
            "rx_image_rejection_db": chains.rx.image_rejection_db,
        }

    @cached_property
    def poor_method(self) -> str:
        """Names a user's function whose theta fits the data far worse than least squares does."""
        last = self._recent[-1]
        if last.method in (None, *METHODS):
            return ""
        results = last.result, least_squares(self._fmt, last.frames)
        own, plain = (float(np.median(sample(last.frames, each).residual)) for each in results)
        if not own > MISFIT * plain + ROUNDING * np.median(last.fit.leak):
            return ""
        return (
            f"the method {last.method} leaves {10 * np.log10(own / (plain + 1e-300)):.0f} dB more "
            "than least squares does: check its theta, which must map tx as given to rx as given"
        )

    @cached_property
    def dead_antenna(self) -> str:
        """What is wrong with the antennas, or nothing."""
        leaks = self._mean(
            lambda each: (
                (np.abs(each.result.views.Q) ** 2).sum(2) * each.result.tx_scale[:, None, None] ** 2
            )
        )
        for side, power in (("receive", leaks.sum(1)), ("transmit", leaks.sum(0))):
            dead = np.flatnonzero((power < DEAD * power.max()) & (power < self.noise_var))
            if len(dead) and DEAD * power.max() > self.noise_var:
                return f"{side} antenna {dead[0]} is dead: check its cable, its port and its gain"
        return ""

    def too_weak(self, tag: int, snr_db: float) -> str:
        """The advice for a tag with this SNR, if that is too low for it to be read."""
        if not snr_db + 10 * np.log10(self._fmt.antennas) < WEAK_DB:
            return ""
        return (
            f"tag {tag} is too weak, at an SNR of {snr_db:.0f} dB: bring it nearer, raise the TX "
            "gain, or lower what is left after cancelling"
        )

    def _out_of_time(self, least_share: float) -> int | None:
        """The sender, with 0 for the LU, whose delay explains this much of the training's error."""
        fmt, frames = self._fmt, sum(map(len, self._recent))
        sums = np.sum([_neighbours(each) for each in self._recent], 0)
        product, energy, noise = sums.transpose(2, 0, 1)
        chance = SIGMAS * np.sqrt(energy * noise / frames / 2)
        explained = product**2 / (energy + 1e-300)
        excess = (noise - frames * self.noise_var) * (fmt.training_len - 2) * fmt.antennas
        off = product > np.maximum(OUT_OF_TIME * energy, chance)
        off &= (explained > least_share * excess) & np.isfinite(self.snr_db)[:, None]
        # One sender's error leaks into the others' figures.
        return int((off * explained).max(1).argmax()) if off.any() else None

    def crowded(self, read: Collection[int]) -> str:
        """In a crowd, counts the tags that are heard, but whose soft bits say that they cannot be
        told from the others. Those in `read` can."""
        fmt = self._fmt
        soft = [llr for each in self._recent if (llr := each.result.tag_llr) is not None]
        if not slow_to_search(fmt) or not soft:
            return ""
        wrong = np.mean(1 / (1 + np.exp(np.abs(np.concatenate(soft)))), (0, 1, 3))
        strong = self.snr_db[1:] + 10 * np.log10(fmt.antennas) >= WEAK_DB
        unclear = [tag for tag in np.flatnonzero(strong & (wrong > UNCLEAR)) if tag not in read]
        if not unclear:
            return ""
        return (
            f"too many tags send at once, and {len(unclear)} cannot be told from the others: use "
            "more antennas, fewer tags, or a smaller tag_modulation"
        )

    @cached_property
    def _excess(self) -> float:
        """What the data leave over the training's noise, if they misfit; or 0."""
        residual, leak = (
            np.median(np.concatenate([getattr(each.fit, name) for each in self._recent]))
            for name in ("residual", "leak")
        )
        misfit = bool(misfits(self._fmt, residual, np.array(self.noise_var), leak))
        return misfit * float(residual) / max(self.noise_var, 1e-300)

    @cached_property
    def out_of_time(self) -> str:
        """Names a wired sender that is late or early. A free one's timing is followed."""
        sender = None if self._fmt.beacon else self._out_of_time(TO_BLAME * bool(self._excess))
        if sender is None:
            return ""
        who = f"tag {sender - 1}" if sender else "the LU"
        return f"{who} is off the AP's slots: correct its delay, or give it the AP's clock"

    @property
    def misfit(self) -> str:
        """How the senders' data differ from the format's, or nothing."""
        if not self._excess:
            return ""
        return (
            f"the data leave {10 * np.log10(self._excess):.0f} dB more than the training's noise: "
            "check lu_modulation, tag_modulation, tags and data_len, and that the LU and the tags "
            "keep the AP's timing"
        )
