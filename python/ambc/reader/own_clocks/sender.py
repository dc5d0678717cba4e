"""What the LU and a tag have in common while one frame is decoded."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ambc import _kernel
from ambc.reader.own_clocks.window import Window

FALSE_PRESENCE = 1e-4
"""The share of frames in which noise alone passes for a sender."""
MOST_STEP = 0.25
"""Slots by which one refit may move an edge. The slope says nothing of errors beyond that."""
IMAGE_GAIN = 0.3
MAX_IMAGE = 0.9


class Sums(NamedTuple):
    """What the samples say of one sender's symbols and edges, with the others taken out."""

    matched: np.ndarray
    energy: np.ndarray
    means: np.ndarray
    doubts: np.ndarray
    slope: np.ndarray
    curve: np.ndarray

    def noisy(self, noise_var: float) -> np.ndarray:
        """The symbols as a constellation plot shows them. Those in a deep fade lie near zero."""
        return self.matched / (self.energy + 0.1 * noise_var)


@lru_cache(maxsize=64)
def chance_level(terms: int, chance: float) -> float:
    """What the sum of this many unit exponentials exceeds with that chance."""
    from scipy.special import gammainccinv  # slow to import, and most commands do not need it

    return float(gammainccinv(terms, chance))


class Sender:
    """One sender's part of a mixture. Times are in the window's samples."""

    def __init__(
        self, mixture: _kernel.Mixture, window: Window, index: int, image: complex
    ) -> None:
        self._mixture, self._window, self.index, self.image = mixture, window, index, image
        fmt = window.fmt
        self.points = self._mirrored(fmt.tag_points if index else fmt.lu_points)
        self.present = False
        self.start, self.period = 0.0, float(window.sps)
        self.carrier = 0.0
        """In cycles a sample."""
        self.path = np.zeros((fmt.antennas, fmt.antennas if index else 1), complex)
        self.prior: np.ndarray | None = None
        self.llr = np.empty((0, 0), np.float32)
        """(symbols, bits), without the prior."""
        self.sums: Sums
        self.doubt = 1.0
        """The mean variance of its symbols, by their energy."""

    def _mirrored(self, symbols: np.ndarray) -> np.ndarray:
        return symbols + self.image * symbols.conj()

    def _place(self) -> None:
        self._mixture.place(self.index, self.start, self.period, self.carrier)

    def _set_path(self, path: np.ndarray) -> None:
        self.path = path
        self._mixture.set_path(self.index, path)

    def _fit_path(self, steps: int = 1) -> None:
        for _ in range(steps):
            self.path = self._mixture.fit_path(self.index)

    def measure(self) -> Sums:
        """Renew `sums` and `doubt`."""
        self.sums = sums = Sums(*self._mixture.sums(self.index))
        self.doubt = float(sums.doubts @ sums.energy / (sums.energy.sum() + 1e-300))
        return sums

    def leave(self) -> None:
        """Take no part after all."""
        self.present = False
        self._set_path(np.zeros_like(self.path))

    def _score(self, known: np.ndarray | slice, noise_var: float) -> float:
        """The energy that these symbols explain at their best gain, over the noise.

        An unknown sender adds more noise along this one's path than elsewhere, so if the symbols
        scatter by more than `noise_var`, that is taken.
        """
        matched, energy, means = (part[known] for part in self.sums[:3])
        heard = (energy > 0) & (means != 0)
        matched, energy, means = matched[heard], energy[heard], means[heard]
        if len(means) < 2:
            return 0.0
        explained = abs(np.vdot(means, matched)) ** 2 / (energy @ np.abs(means) ** 2)
        scatter = (np.abs(matched) ** 2 @ (1 / energy) - explained) / (len(means) - 1)
        return float(explained / max(noise_var, scatter))

    def better_image(self) -> complex:
        """The image ratio to expect in the next frame."""
        matched, energy, means = self.sums[:3]
        step = means @ (matched - energy * means) / (energy @ (means != 0) + 1e-300)
        image = self.image + IMAGE_GAIN * step
        return complex(image * MAX_IMAGE / max(abs(image), MAX_IMAGE))
