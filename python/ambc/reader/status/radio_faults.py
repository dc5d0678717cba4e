"""What a receiver or another transmitter may have done to rx, whatever the format."""

from collections import deque

import numpy as np

DC_BLOCKED = "rx has passed a filter that takes out DC: turn the DC blocker or DC tracking off"
GAIN_STEPS = "the receiver's gain keeps changing: turn its automatic gain control off"
TAIL_SLOTS = 16, 64, 256
TAIL_SHARE = 0.15
"""Of the error, that the leak's running means over so many slots must explain. Beside a frame's
own mean, chance gives 3 / slots."""


def lingers(leak: np.ndarray, error: np.ndarray) -> bool:
    """Whether the leak's running means, along the last axis, explain much of the error."""
    sums, places = leak.cumsum(-1), np.arange(leak.shape[-1])
    tails = np.stack([sums - sums[..., np.maximum(0, places - n)] for n in TAIL_SLOTS], -1)
    tails = (tails - tails.mean(-2, keepdims=True)).reshape(-1, len(TAIL_SLOTS))
    error = (error - error.mean(-1, keepdims=True)).ravel()
    explained = tails @ np.linalg.lstsq(tails, error, None)[0]
    return bool(np.vdot(explained, explained).real > TAIL_SHARE * np.vdot(error, error).real)


def lone_antenna(leak: np.ndarray, error: np.ndarray) -> str:
    """By each antenna's powers: names one at which tx explains little, while it explains others."""
    shares = (error + 1e-300) / (leak + 1e-300)
    if not shares.max() > 0.1 > 100 * shares.min():
        return ""
    return (
        f"receive antenna {shares.argmax()} does not hold the AP's signal with the others: check "
        "its cable and its frequency, and that the antennas lie within 64 samples"
    )


def unknown_signal(above_db: float, tone: bool = False) -> str:
    """The advice for interference that is so far above the noise."""
    kind = "tone" if tone else "signal"
    return f"an unknown {kind} is {above_db:.0f} dB above the noise: look for another transmitter"


class GainSteps:
    """Tells automatic gain control from a user's change of gain, by how often the gain steps.

    Places are the numbers of frames, or of hops.
    """

    def __init__(self, steps: int, within: int) -> None:
        self._places: deque[int] = deque(maxlen=steps)
        self._within = within

    def add(self, place: int) -> None:
        """Note a step. One step may show in two neighbouring places."""
        if self._places and place < self._places[-1]:  # the reader has restarted
            self._places.clear()
        if not self._places or place != self._places[-1] + 1:
            self._places.append(place)

    def keep_coming(self, place: int) -> bool:
        """Whether so many steps lie within that distance before `place`."""
        places = self._places
        return len(places) == places.maxlen and places[-1] <= place < places[0] + self._within
