"""The filter from what the AP sent to what leaks into its receivers, and DC.

It is a least-squares fit of `terms`' real and imaginary parts, so it covers I/Q images too. Terms
that explain no more than chance are left out, and are taken up again when they do.
"""

import numpy as np

from ambc import _kernel
from ambc.reader.cancel.chains import energy_of

SLOTS_FOR_A_TAP = 5
"""The fewest to fit on: the fit's own error then adds a quarter to the noise."""
_RIDGE = 1e-10  # of a term's energy: keeps terms that repeat each other solvable
_LEAST_GAIN = 0.1  # of a refit, so that the filter remembers about ten
_MOST_GAIN = 0.8  # the sums are those of other slots, so a full step could overshoot
_PRECISION = 1e-15  # of the leak's power: single-precision samples hold no less noise


def chance_limit(values: int) -> float:
    """What a sum of this many squared unit normals exceeds about once in 500 times."""
    return values + 3 * (2 * values) ** 0.5 + 4


class LeakFilter:
    """`sent` is always (n + 2 margin, streams), and signals are (n, outputs) and complex."""

    def __init__(
        self,
        terms: np.ndarray,
        margin: int,
        sent: np.ndarray,
        used: np.ndarray,
        outputs: int,
        threads: int = 1,
    ) -> None:
        """A filter of zeros that is ready to be fitted on the slots where `used` is true."""
        self.margin, self.threads = margin, threads
        self.slots = self._first_slots = float(used.sum())
        """How many slots of noise the taps have averaged."""
        self._free = np.zeros((1, 2 * outputs))  # the fit with every term
        self.taps = self._free.copy()
        """(2 terms + 1, 2 outputs), with zeros for the terms that are left out. DC is the last."""
        self.terms, self.kept = terms[:0], np.ones(0, bool)
        self.add_terms(terms, sent, used)

    def add_terms(self, terms: np.ndarray, sent: np.ndarray, used: np.ndarray) -> None:
        """Give it more, with taps of zero. `sent` and `used` are those that it was made with."""
        self.terms = np.concatenate([self.terms, terms])
        self.kept = np.append(self.kept, np.ones(len(terms), bool))
        zeros = np.zeros((2 * len(terms), self.taps.shape[1]))
        self._free, self.taps = (np.vstack([x[:-1], zeros, x[-1]]) for x in (self._free, self.taps))
        sums = _kernel.square_terms(sent, self.terms, self.margin, used, self.threads)
        self.gram = sums / self._first_slots
        """The mean products of the real regressors."""
        energies = np.append(np.repeat(self._by_term(np.diag(self.gram)), 2), 1)
        self.gram += np.diag(_RIDGE * np.where(energies > 0, energies, 1))
        self._inverse = np.linalg.inv(self.gram)

    @staticmethod
    def _by_term(values: np.ndarray) -> np.ndarray:
        return values[:-1].reshape(-1, 2).sum(1)

    @staticmethod
    def _rows(kept: np.ndarray) -> np.ndarray:
        return np.concatenate([kept.repeat(2), [True]])

    @property
    def dc(self) -> np.ndarray:
        """(outputs,)"""
        return self.taps[-1].view(complex)

    def _combined(
        self, sent: np.ndarray, terms: np.ndarray, margin: int, taps: np.ndarray
    ) -> np.ndarray:
        parts = _kernel.combine_terms(sent, terms, margin, taps[:-1], self.threads)
        parts += taps[-1]
        return parts.view(complex)

    def predict(self, sent: np.ndarray) -> np.ndarray:
        """The leak and DC."""
        return self._combined(sent, *self.packed(self.taps))

    def output(self, sent: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """What other `taps` make of all terms."""
        return self._combined(sent, self.terms, self.margin, taps)

    def packed(self, taps: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
        """The terms that are kept, the margin and their `taps`, as the kernel takes a filter."""
        return self.terms[self.kept], self.margin, taps[self._rows(self.kept)]

    def _means(self, sent: np.ndarray, signal: np.ndarray, slots: float, exact: bool) -> np.ndarray:
        """The regressors' mean products with a signal. A small one needs no `exact` sums."""
        parts = np.ascontiguousarray(signal).view(float)
        sums = _kernel.correlate_terms(sent, self.terms, self.margin, parts, self.threads, exact)
        return np.vstack([sums, parts.sum(0)]) / slots

    def solve(
        self, sent: np.ndarray, signal: np.ndarray, slots: float, exact: bool = True
    ) -> np.ndarray:
        """The taps of all terms that explain `signal`, which is zero in all but `slots` slots.

        They are right on the slots that the filter was made with, and near on others like them.
        """
        return self._inverse @ self._means(sent, signal, slots, exact)

    def power(self, taps: np.ndarray) -> np.ndarray:
        """The mean square of each real output of `taps`."""
        return (taps * (self.gram @ taps)).sum(0)

    def refit(self, sent: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Fit all terms to the slots that the filter was made with, given its `error` there.

        Returns the power that this takes out of each complex output.
        """
        self.slots = self._first_slots
        means = self._means(sent, error, self.slots, exact=not self.taps.any())
        step = self._inverse @ means
        self._free = self.taps + step
        self.taps, self.kept = self._free.copy(), np.ones(len(self.terms), bool)
        return (step * means).sum(0).reshape(-1, 2).sum(1)

    def follow(self, sent: np.ndarray, error: np.ndarray, slots: int) -> float:
        """Weigh the `error` of `slots` new slots against the old; `prune` then applies it.

        A step that stands out from the noise means that the leak has changed, and counts more.
        Returns how far it does, from 0 to 1.
        """
        step = self.taps + self.solve(sent, error, slots, exact=False) - self._free
        chance = energy_of(error).sum() / slots * len(step) * (1 / slots + 1 / self.slots)
        moved = 1 - 1.5 * chance / max(self.power(step).sum(), 1e-300)
        gain = max(_LEAST_GAIN, min(_MOST_GAIN, max(moved, slots / (slots + self.slots))))
        self._free += gain * step
        self.slots = 1 / ((1 - gain) ** 2 / self.slots + gain**2 / slots)
        return max(0.0, moved)

    def shift(self, taps: np.ndarray) -> None:
        """Add `taps`. Those of terms that are left out count from the next `prune` on."""
        self._free += taps
        self.taps += taps

    def nearest(self, kept: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """The taps of the terms `kept` whose output is nearest to that of `taps`."""
        return _kernel.nearest_taps(self.gram, self._rows(kept), taps)

    def simplified(self, taps: np.ndarray, share: float) -> np.ndarray:
        """The nearest taps that lack DC, and the weakest terms up to this `share` of the power."""
        powers = self._by_term((taps**2).sum(1) * np.diag(self.gram))
        order = np.argsort(powers, kind="stable")
        kept = np.empty(len(order), bool)
        kept[order] = np.cumsum(powers[order]) > share * powers.sum()
        near = self.nearest(kept, taps)
        near[-1] = 0
        return near

    def prune(self, noise_var: np.ndarray, always: int = 0, most_slots: float = np.inf) -> None:
        """Keep the first `always` terms, and those that stand out from each output's noise.

        They must do so within `most_slots`.
        """
        floor = _PRECISION * (np.diag(self.gram) @ self._free**2).max() + 1e-300
        weights = min(self.slots, most_slots) / np.maximum(np.repeat(noise_var, 2) / 2, floor)
        worth = self._by_term(self._free**2 @ weights / np.diag(self._inverse))
        worth[:always] = np.inf
        limit = chance_limit(2 * len(weights))
        order, count = np.argsort(worth, kind="stable"), int((worth < limit).sum())
        # Terms that resemble each other are each worth little, but may be needed together.
        while True:
            self.kept = np.ones(len(self.terms), bool)
            self.kept[order[:count]] = False
            self.taps = self.nearest(self.kept, self._free)
            if self.power(self._free - self.taps) @ weights <= limit * count or not count:
                return
            count = count * 3 // 4
