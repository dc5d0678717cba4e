"""Why there is no lock, by what the searches for the AP's signal have seen."""

from collections import deque

import numpy as np

from ambc.reader.status import lock
from ambc.reader.sync import lags

MOST_OFFSET = 0.1
"""Cycles a slot between the AP's carriers, beyond which a slot's mean loses too much."""
SAME_LEVEL_DB, ONSET_DB = 3.0, 10.0
DRIFT_PPM = 3, 5000
"""The range in which a delay that keeps moving is taken for another sample clock."""


def is_thorough(attempt: int) -> bool:
    """While there is no signal, a thorough search is too slow to be made each time."""
    return attempt.bit_count() < 2 or attempt % 32 == 0


def _level_db(rx: np.ndarray) -> float | None:
    return (
        lock.decibels(float(np.var(rx, 0, dtype=complex).real.mean()))
        if len(rx) and np.isfinite(rx).all()
        else None
    )


class Searches:
    """Remembers where tx was found, and how strong rx was then."""

    def __init__(self, sps: int, sample_rate_hz: float | None) -> None:
        self._sps, self._rate_hz = sps, sample_rate_hz
        self._found: deque[tuple[int, float]] = deque(maxlen=4)  # positions, and the delays there
        self._level_db: float | None = None
        self._searched_db = np.inf
        self.has_risen = False
        """Whether rx was much stronger in the last search than in the one before."""
        self._spoiled = ""
        self.problem = lock.NO_SIGNAL
        """Why the last search failed."""

    def find(self, rx: np.ndarray, sent: np.ndarray, thorough: bool) -> float | None:
        """As `lags.find_lag`. A `thorough` search also tries what may have spoiled rx."""
        lag = lags.find_lag(rx, sent, self._sps)
        if lag is None and thorough:
            lag, offset = lags.find_spoiled_lag(rx, sent, self._sps)
            self._spoiled = ""
            if abs(offset) * self._sps > MOST_OFFSET:
                lag, self._spoiled = None, "no lock: " + lock.carriers_differ(offset, self._rate_hz)
            elif lag is None and lags.holds_envelope(rx, sent, self._sps):
                self._spoiled = lock.SCRAMBLED
        level_db, before_db = _level_db(rx), self._level_db
        now_db = -np.inf if level_db is None else level_db
        self.has_risen, self._searched_db = now_db > self._searched_db + ONSET_DB, now_db
        if lag is not None:
            self._level_db, self._spoiled = level_db, ""
        elif level_db is None:
            self.problem = lock.NOT_FINITE
        elif before_db is not None and abs(level_db - before_db) < SAME_LEVEL_DB:
            self.problem = self._spoiled or lock.PARTED
        elif before_db is not None and level_db > before_db:
            self.problem = self._spoiled or lock.DROWNED.format(level_db - before_db)
        else:
            self.problem = self._spoiled or lock.NO_SIGNAL
        return lag

    @property
    def knows_why(self) -> bool:
        """Whether the last thorough search saw tx in rx, but could not use it."""
        return bool(self._spoiled)

    def note(self, position: int, delay_samples: float) -> None:
        """Take in that tx was found."""
        if not self._found or position > self._found[-1][0]:
            self._found.append((position, delay_samples))

    def drift(self, position: int) -> str:
        """The advice for a delay that has been moving steadily up to `position`, or nothing."""
        if len(self._found) < 3:
            return ""
        spans, changes = np.diff(np.array(self._found), axis=0).T
        rates_ppm = 1e6 * changes / spans
        rate_ppm = float(np.median(rates_ppm))
        steady = np.all(np.abs(rates_ppm - rate_ppm) < abs(rate_ppm) / 2)
        recent = position - self._found[-1][0] < 2 * spans.sum()
        if not (steady and recent and DRIFT_PPM[0] < abs(rate_ppm) < DRIFT_PPM[1]):
            return ""
        return (
            f"the delay from tx to rx keeps moving, by {rate_ppm:+.0f} ppm: give both one sample "
            "clock, and look for dropped samples"
        )
