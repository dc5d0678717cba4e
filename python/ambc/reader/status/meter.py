"""The status's levels, from what the receiver has measured."""

from typing import Any

import numpy as np

from ambc.reader.decode.adaptive import AdaptiveReceiver
from ambc.reader.status.lock import IMPAIRMENTS, decibels
from ambc.reader.status.strangers import Strangers
from ambc.reader.status.symptoms import Symptoms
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
        found, last = receiver.levels, receiver.last[-SEARCHED_FRAMES:]
        leak, noise = decibels(found.leak), decibels(found.noise)
        if leak is None or noise is None:
            return {}
        least, most = self._best or (noise, leak - noise)
        self._best = min(least, noise), max(most, leak - noise)
        strangers = Strangers(window, last.residuals.error, last.frames.tx)
        return {f"{name}_db": decibels(getattr(found, name)) for name in IMPAIRMENTS} | {
            "self_interference_db": leak,
            "noise_db": noise,
            "cancellation_db": leak - noise,
            "interference_db": decibels(found.tones),
            "carrier_offset": receiver.mixer.offset * window.radio_sps,
            "rise_db": max(0.0, min(noise - least, most - (leak - noise))),
            "antenna_delays": tuple((skews - skews.min()).tolist()),
            "tones": window.fmt.training != "random",
            "symptoms": Symptoms(
                window, last.residuals.error, last.residuals.expected, last.frames.tx
            ),
            "strangers": strangers if window.fmt.beacon else None,
        }
