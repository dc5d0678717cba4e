"""Splits an estimate into the parts that move by themselves, each with the error that it may have.

They are the self-interference, the LU's path, each tag's path from the AP and from the LU, and the
image ratios of the LU and of the AP.
"""

from functools import lru_cache

import numpy as np

from ambc.estimation.memory import Part
from ambc.estimation.result import Reception
from ambc.frame.format import FrameFormat, takes_crowd
from ambc.frame.linear import regressors, unfold, views

_LEAK, _LU = 0, 1
_MOST_OVERLAP = 3.0
"""Under the structure, other columns' overlap with a column costs no more than this factor."""


def _column_errors(fmt: FrameFormat, method: str) -> np.ndarray:
    """About the most variance that `method` gives an entry of each column, at unit noise."""
    phi = regressors(fmt, fmt.pilots)
    alone = 1 / (np.abs(phi) ** 2).sum(0)
    errors = _MOST_OVERLAP * alone
    if not takes_crowd(fmt, method):
        free = np.diag(np.linalg.inv(phi.T @ phi.conj())).real
        errors = np.minimum(free, errors) if method == "structured" else free
    if method in ("ls", "amdd"):
        return errors
    # Midway, in decibels, from the training's error to that with known data.
    return errors / np.sqrt(1 + fmt.data_len * alone)


class ChannelParts:
    """The layout for one format. Values are conjugated where a path's turn would turn them back."""

    def __init__(self, fmt: FrameFormat, method: str) -> None:
        structured = method == "structured"
        self._fmt, self._structured, m = fmt, structured, fmt.antennas
        places = views(fmt, np.arange(m * fmt.columns).reshape(m, -1))
        groups = [places.Q, places.h, *places.U.swapaxes(0, 1), *places.V.swapaxes(0, 1)]
        self._order = np.concatenate([group.ravel() for group in groups])
        self._starts = 2 * np.cumsum([0] + [group.size for group in groups[:-1]])
        self.senders = slice(_LU, 2 + fmt.tags)
        """The parts that carry the LU's symbols, and each tag's."""
        self._by_ap = np.array([True, False] + [True] * fmt.tags + [False] * fmt.tags)
        signs = np.ones((m, fmt.columns))
        unfold(fmt, signs)[..., 1, :] = -1
        if not fmt.binary_tags:
            views(fmt, signs).U[...] = np.array([1, -1])[:, None, None]
        self._signs = np.stack([np.ones(signs.size), signs.ravel()[self._order]], 1).ravel()

        errors = _column_errors(fmt, method)
        self._free = np.array([errors[group % fmt.columns].sum() for group in groups])
        unknowns = [group.size for group in groups]
        self._bounds = self._free
        if structured:
            unknowns = [m * (m + 2), m + 1] + [2 * m + 1] * fmt.tags + [2] * fmt.tags
            unknowns = [min(each, x.size) for each, x in zip(unknowns, groups, strict=True)]
            self._bounds = np.array([errors[x % fmt.columns].mean() for x in groups]) * unknowns
        links = [()] * (2 + fmt.tags) + [(_LU, 2 + tag) for tag in range(fmt.tags)]
        described = zip(groups, unknowns, links, strict=True)
        self.parts = [Part(group.size, each, *link) for group, each, link in described]
        self.parts += [Part(1, 1), Part(2 * m, 2 * m)] * structured

    def values(self, result: Reception) -> np.ndarray:
        """(frames, values), part after part."""
        values = result.theta.reshape(len(result.theta), -1).take(self._order, 1)
        values.view(float)[...] *= self._signs
        return values if result.images is None else np.hstack([values, result.images])

    def estimate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """theta and the image ratios, from `values`."""
        size = len(self._order)
        theta = np.empty((len(values), size), complex)
        theta[:, self._order] = (values[:, :size].view(float) * self._signs).view(complex)
        images = values[:, size:].copy() if self._structured else None
        return theta.reshape(len(values), self._fmt.antennas, -1), images

    def powers(self, values: np.ndarray, tx_scale: np.ndarray) -> np.ndarray:
        """(frames, theta's parts): what `values` give a data slot, summed over the antennas."""
        powers = np.add.reduceat(values.view(float)[:, : len(self._signs)] ** 2, self._starts, 1)
        return powers * np.where(self._by_ap, tx_scale[:, None] ** 2, 1)

    def bounds(self, result: Reception, noise_var: np.ndarray) -> np.ndarray:
        """(frames, parts): the squared errors of a fit to the training, and 0 for no estimate."""
        fmt, bounds = self._fmt, self._bounds * noise_var[:, None]
        if result.fallback is not None and result.fallback.any():
            bounds += (self._free - self._bounds) * (noise_var * result.fallback**2)[:, None]
        bounds[:, self._by_ap] /= result.tx_scale[:, None] ** 2
        if result.present is not None:
            lu, tags = result.present[:, :1], result.present[:, 1:]
            bounds[:, _LU:] *= np.hstack([lu, tags, lu & tags])
        if self._structured:  # a ratio is known as well as the signal that it multiplies
            parts = result.views
            lu, leak = (np.abs(parts.h) ** 2).sum((1, 2)), (np.abs(parts.Q) ** 2).sum(2)
            chains = (1 / leak.sum(1) + 1 / leak.sum(2)).sum(1)
            each = bounds[:, _LEAK] / self.parts[_LEAK].unknowns
            by_lu = bounds[:, _LU] / (fmt.antennas + 1) / lu
            bounds = np.column_stack([bounds, by_lu, each * chains])
        return np.where(np.isfinite(bounds) & (result.fault == 0)[:, None], bounds, 0)


@lru_cache(maxsize=16)
def channel_parts(fmt: FrameFormat, method: str) -> ChannelParts:
    """The layout of this method's estimates."""
    return ChannelParts(fmt, method)
