"""Tags that follow the beacon, but that the format has no place for.

The receiver leaves such a tag in its error. There its training shows in the correlation with the
error times the conjugate of tx, for every pair of antennas, as in the receiver's own search.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ambc.common.errors import InputError
from ambc.frame.format import FrameFormat
from ambc.reader.sync.window import Window

MORE_TAGS = "rx holds more tags than the format has: raise tags"
STARTS_SLOTS, CLOCKS = np.arange(-1, 4.1, 1 / 3), np.linspace(0.98, 1.02, 5)
SEARCHED_SLOTS, ANTENNAS = 64, 2
"""The most of a training, and of the antennas on each side, that the search takes."""
SEARCHED_TAGS = 6
"""The tags' numbers that it tries, unless the format has more."""
FURTHER_SCORE, OWN_SCORE = 10.0, 16.0
"""Times what chance gives a pair of antennas. A sender that is left in the error gives all pairs
the same score, which exceeds the first in about one frame of 300. What the fit leaves of a strong
tag can resemble its own training, so that must stand out further."""


@lru_cache(maxsize=8)
def _trainings(fmt: FrameFormat) -> np.ndarray:
    """Those of the format's tags, and of further ones with a training as long."""
    try:
        wider = replace(fmt, tags=max(fmt.tags + 1, SEARCHED_TAGS)).pilots.tags
    except InputError:
        return fmt.pilots.tags
    return wider if np.array_equal(wider[:, : fmt.tags], fmt.pilots.tags) else fmt.pilots.tags


@dataclass(frozen=True, eq=False)
class Strangers:
    """Some windows' error, (frames, samples, M), and their tx, to be searched when asked."""

    window: Window
    error: np.ndarray
    tx: np.ndarray

    def _scores(self) -> np.ndarray:
        """Each training's best in each frame, (frames, tags), where noise gives each pair 1."""
        window, sps = self.window, self.window.sps
        pilots = _trainings(window.fmt)[:SEARCHED_SLOTS]
        times = STARTS_SLOTS[:, None, None] + CLOCKS[:, None] * np.arange(len(pilots) + 1)
        edges = np.minimum(np.rint(window.origin + sps * times).astype(int), window.samples - 1)
        count = edges.max() + 1
        sent = np.pad(self.tx[..., :ANTENNAS], ((0, 0), (window.lead, 0), (0, 0)))
        sent = np.repeat(sent, sps, 1)[:, :count, None]
        pairs = self.error[:, :count, :ANTENNAS, None].astype(complex) * sent.conj()
        # (frames, starts, clocks, slots, M, M)
        sums = np.diff(np.cumsum(pairs, 1)[:, edges], axis=3)
        sums = np.moveaxis(sums.reshape(*sums.shape[:4], -1), 3, -1)
        chance = (np.abs(sums) ** 2).sum(-1).mean(-1) + 1e-300
        return ((np.abs(sums @ pilots.conj()) ** 2).sum(3) / chance[..., None]).max((1, 2))

    def advice(self, read: Collection[int]) -> str:
        """Names a tag that is there in most of the frames, or is empty. Packets of the tags in
        `read` arrive."""
        if (self._usual[self.window.fmt.tags :] > FURTHER_SCORE).any():
            return MORE_TAGS
        if self._usual.max() <= OWN_SCORE:
            return ""
        tag = int(self._usual.argmax())
        doubt = "" if tag in read else ", unless its data are not of this format"
        return f"two tags send as tag {tag}{doubt}: give each its own number"

    @cached_property
    def _usual(self) -> np.ndarray:
        return np.median(self._scores(), 0) / min(self.window.fmt.antennas, ANTENNAS) ** 2
