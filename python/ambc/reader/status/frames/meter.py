"""The status's levels, from what the receiver has measured."""

from typing import Any

import numpy as np

from ambc.reader.decode.adaptive import AdaptiveReceiver
from ambc.reader.status.frames.strangers import Strangers
from ambc.reader.status.frames.symptoms import Symptoms
from ambc.reader.status.lock import decibels, measured
from ambc.reader.sync.window import Window

SEARCHED_FRAMES = 3
"""Of an update, for tags that the format lacks."""


class Meter:
    """Remembers the best levels, across locks."""

    def __init__(self) -> None:
        self._best: tuple[float, float] | None = None  # the least noise, and most cancellation

    def levels(
        self, receiver: AdaptiveReceiver, window: Window, skews: np.ndarray
    ) -> dict[str, Any]:
        """The changes to a `FrontEndStatus` after an update."""
        levels = measured(receiver.levels, receiver.mixer.offset * window.radio_sps, skews)
        noise_db, cancelled_db = levels["noise_db"], levels["cancellation_db"]
        if cancelled_db is None:
            return {}
        least, most = self._best or (noise_db, cancelled_db)
        self._best = min(least, noise_db), max(most, cancelled_db)
        last = receiver.last[-SEARCHED_FRAMES:]
        strangers = Strangers(window, last.residuals.error, last.frames.tx)
        return levels | {
            # The account adds what is weighed down, as a mean over more frames.
            "interference_db": decibels(receiver.levels.tones),
            "rise_db": max(0.0, min(noise_db - least, most - cancelled_db)),
            "tones": window.fmt.training != "random",
            "symptoms": Symptoms(
                window, last.residuals.error, last.residuals.expected, last.frames.tx
            ),
            "strangers": strangers if window.fmt.beacon else None,
        }
