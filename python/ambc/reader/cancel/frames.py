"""A radio's frames, as the canceller is fitted on them: their data slots, end to end.

The training is left out, since it repeats in every frame and would bias the fit.
"""

from dataclasses import dataclass

import numpy as np

from ambc.reader.cancel import terms
from ambc.reader.cancel.canceller import Model, Sent
from ambc.reader.cancel.leak import SLOTS_FOR_A_TAP, LeakFilter
from ambc.reader.frames import Aligned
from ambc.reader.sync.window import Window

LEAST_SPREAD = 0.02
"""The least eigenvalue of the AP's data's correlations, as a share of independent data's."""
REPEATED = 0.9
"""The correlation of the AP's data between frames, beyond which it counts as the same."""
SLOTS_FOR_A_PATH = 8
"""In a shorter frame, paths of its own would take up a quarter of any signal."""
MOST_HELD = 30
"""Frames that a warm-up holds back, unless the filter cannot be fitted on so few."""


class DependentDataError(Exception):
    """The AP's data cannot tell the filter's taps apart."""


@dataclass(frozen=True)
class Sizes:
    """How many frames the canceller needs, by the data slots for each of its unknowns."""

    group: int
    """For a rough fit."""
    fewest: int
    """For a run that is over sooner."""
    update: int
    warm_up: int

    @classmethod
    def of(cls, window: Window) -> "Sizes":
        """A fit to n slots for each unknown leaves 1/n of the power that it took as noise."""
        fmt = window.fmt
        linear = 2 * len(terms.linear_terms(fmt.antennas, window.reach)) + 1
        every = linear + 2 * len(terms.amplifier_terms(fmt.antennas, window.radio_sps, True))
        slots = 3 * linear, 5 * linear, 4 * every, max(4000, 30 * linear)
        group, fewest, update, warm_up = (-(-count // fmt.data_len) for count in slots)
        warm_up = min(warm_up, max(MOST_HELD, fewest))
        # Two groups are compared, unless one frame is a warm-up on its own.
        whole = warm_up if warm_up == 1 else max(warm_up, 2 * group)
        return cls(group, fewest, min(update, warm_up), whole)


class DataSlots:
    """Lays frames out for the canceller. Each keeps its margins, which are not used."""

    def __init__(self, window: Window, frames: Aligned) -> None:
        """`frames` give tx's scale, and the terms that it calls for."""
        self._window, fmt = window, window.fmt
        data = frames.tx[:, fmt.data_slots].astype(complex)
        self.tx_scale = float(np.sqrt(np.vdot(data, data).real / data.size))
        """The amplitude of tx."""
        repeats = abs(np.vdot(data[1:], data[:-1])) > REPEATED * np.vdot(data[1:], data[1:]).real
        if repeats or not self.tx_scale:
            raise DependentDataError
        self._one_level = terms.has_one_level(data.reshape(-1, fmt.antennas))
        self._slots = data[..., 0].size

    @property
    def model(self) -> Model:
        """With the terms for distortion, if the frames are enough to fit those."""
        window = self._window
        linear = terms.linear_terms(window.fmt.antennas, window.reach)
        distortion = terms.amplifier_terms(window.fmt.antennas, window.radio_sps, self._one_level)
        if 2 * SLOTS_FOR_A_TAP * (len(linear) + len(distortion)) >= self._slots:
            distortion = distortion[:0]
        return Model(linear, distortion, self._one_level, window.reach)

    def sent(self, frames: Aligned) -> Sent:
        """What the AP sent."""
        window, data = self._window, self._window.data_slots
        slots = frames.sent[:, data.start : data.stop + 2 * window.reach].astype(complex)
        slots.view(float)[...] *= 1 / self.tx_scale
        used = np.arange(slots.shape[1]) < window.fmt.data_len
        whole = np.tile(used, len(frames))[: -2 * window.reach]
        return Sent(slots.reshape(-1, slots.shape[2]), whole)

    def moving_part(self, frames: Aligned, signal: np.ndarray) -> np.ndarray:
        """What each frame's own direct paths, and their trend, explain of `signal`."""
        sent = frames.tx[:, self._window.fmt.data_slots].astype(complex) / self.tx_scale
        count, slots, antennas = sent.shape
        if slots < SLOTS_FOR_A_PATH * antennas:
            return np.zeros_like(signal)
        starts = np.arange(count) * (slots + 2 * self._window.reach)
        by_frame = signal[starts[:, None] + np.arange(slots)]
        trends = np.concatenate([sent, sent * np.linspace(-1, 1, slots)[:, None]], 2)
        across = trends.conj().swapaxes(1, 2)
        paths = np.linalg.solve(across @ trends + 1e-6 * np.eye(2 * antennas), across @ by_frame)
        return self.spaced(trends @ paths)

    def spaced(self, data: np.ndarray) -> np.ndarray:
        """(frames, D, outputs) as a signal that goes with `sent`."""
        (frames, slots, outputs), gap = data.shape, 2 * self._window.reach
        signal = np.empty((frames, slots + gap, outputs), complex)
        signal[:, :slots], signal[:, slots:] = data, 0
        return signal.reshape(-1, outputs)[:-gap]

    def of_windows(self, samples: np.ndarray) -> np.ndarray:
        """The same from the frames' windows, (frames, samples, M)."""
        by_slot = samples.reshape(len(samples), self._window.slots, -1)
        return self.spaced(by_slot[:, self._window.data_slots])


def check_independence(leak: LeakFilter) -> None:
    """Refuse the data that a filter of linear terms was made with, if it cannot be fitted on it."""
    gram = leak.gram[:-1, :-1]
    # Independent data gives about (1 - sqrt(unknowns / slots))^2.
    least = LEAST_SPREAD * (1 - np.sqrt(min(0.9, len(gram) / leak.slots))) ** 2
    try:
        np.linalg.cholesky(gram - least * np.diag(np.diag(gram) + 1e-6))
    except np.linalg.LinAlgError:
        raise DependentDataError from None
