"""The crowd detector in plain NumPy, for one frame; lib/crowd is its tuned twin.

It fits the channel of `crowd_channel` on the training, and then takes turns: `propagation` gives
each sender's soft bits, each tag's code gives its opinion of them, and the channel is fitted again
on what is sure. A packet that passes its CRC becomes known symbols, which frees the others.
"""

from copy import deepcopy

import numpy as np

from ambc.estimation import propagation
from ambc.estimation.crowd_channel import AP, CARRIER, LU, Fit
from ambc.estimation.propagation import MAX_LLR, Pace, axis_unit, moments, slopes_of
from ambc.frame.constellations import bits_per_symbol
from ambc.frame.packets import confirmed_bits, extrinsic_llr

HEARD = 3.0
"""Deviations by which a sender's training must stand out, as noise does in 1 or 2% of frames.
Weaker senders are left undecided, so that no CRC is tried on them."""
FIT_ERROR = 2.0
"""The channel's error counts as noise, at this many times what least squares would leave."""
MOST_TURNS = 40
"""No setting changes this, so it bounds how often a tag's CRC is tried."""
PATIENCE, PROGRESS = 6, 0.98
"""The turns end after so many with neither a packet nor a fall of the doubts to this share."""
CLEAR = 0.03
"""Symbols with less variance would have passed, had they been a packet's."""
FEEDBACK, MOST_OPINION = 0.6, 20.0
"""Max-log decoding overstates what the code knows."""
MEMORY = 0.35
"""The share of its last opinion that the code keeps, since all tags change theirs at once."""


class Loop:
    """The senders' soft bits under a `fit` that has been trained."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.fmt = fit, (fmt := fit.fmt)
        self.points = [fmt.lu_points] + [fmt.tag_points] * fmt.tags
        self.prior = [np.zeros((fmt.data_len, bits_per_symbol(each))) for each in self.points]
        self.powers, self.floors = np.transpose([fit.trained_power(u) for u in range(1 + fmt.tags)])
        self.training_noise_var = fit.channel.noise_var
        self.heard = self.powers > (1 + HEARD / fmt.antennas) * self.floors * fit.channel.noise_var
        self.confirmed = np.zeros(1 + fmt.tags, bool)
        self._forget_data()

    @property
    def _waiting(self) -> list[int]:
        return [u for u in np.flatnonzero(self.heard & ~self.confirmed).tolist() if u]

    def _forget_data(self) -> None:
        self.llr, self.refits = [np.zeros_like(prior) for prior in self.prior], 0
        self.prior = [prior * sure for prior, sure in zip(self.prior, self.confirmed, strict=True)]
        self._soften()
        self.fit.model()

    def _soften(self) -> None:
        """The expected symbols, and the slots' weights by the power that is still unknown."""
        fit, data, doubts = self.fit, self.fmt.data_slots, []
        for u, points in enumerate(self.points):
            mean, doubt = moments(points, self.llr[u] + self.prior[u])
            fit.sent[data, u] = mean @ axis_unit(points)
            doubts.append(doubt.mean(1))
        self.lu_doubt, noise = doubts[0], fit.assumed_noise * self.fmt.antennas
        unknown = np.sum(np.transpose(doubts) * np.abs(fit.gains[data]) ** 2, 1)
        fit.weights[data] = noise / (noise + unknown)

    def _refit(self) -> float:
        self._soften()
        self.fit.model()
        self.refits += 1
        return self.fit.sweep()

    def _decide(self, pace: Pace) -> None:
        fit, channel, data = self.fit, self.fit.channel, self.fmt.data_slots
        if not len(unknown := np.flatnonzero(self.heard & ~self.confirmed)):
            return
        symbols = (fit.sent + channel.images * fit.sent.conj())[data] * self.confirmed
        observed = fit.rest[data] - (fit.gains[data] * symbols) @ channel.back
        noise_var = fit.assumed_noise * (1 + FIT_ERROR * fit.unknowns / channel.known)
        noise_var += np.sum(np.abs(channel.to[:, LU]) ** 2) / self.fmt.antennas * self.lu_doubt
        ways = fit.gains[data, :, None] * channel.back
        slopes = np.hstack(
            [slopes_of(self.points[u], ways[:, u], channel.images[u]) for u in unknown]
        )
        senders = [(self.points[u], self.prior[u]) for u in unknown]
        found = propagation.propagate(observed.view(float), slopes, senders, noise_var, pace)
        for u, llr in zip(unknown, found.llr, strict=True):
            self.llr[u] = llr

    def _read_packets(self) -> bool:
        self._decide(propagation.WITH_CODE)
        signs = confirmed_bits(self.fmt, np.stack(self.llr[1:], 1)[None].astype(np.float32))[0]
        passed = [u for u in self._waiting if signs[0, u - 1, 0]]
        for u in passed:
            self.confirmed[u], self.prior[u], self.llr[u][:] = True, MAX_LLR * signs[:, u - 1], 0
        return bool(passed)

    def _ask_code(self) -> float:
        """Returns the sum of the doubts of the tags that the code may yet help."""
        doubts = 0.0
        for u in self._waiting:
            doubt = moments(self.points[u], self.llr[u])[1].mean()
            opinion = FEEDBACK * extrinsic_llr(self.fmt, self.llr[u], u - 1) * (doubt >= CLEAR)
            opinion = np.clip(opinion, -MOST_OPINION, MOST_OPINION)
            self.prior[u] = MEMORY * self.prior[u] + (1 - MEMORY) * opinion
            doubts += doubt * (doubt >= CLEAR)
        return doubts

    def use_code(self) -> None:
        """Take turns with the tags' code, for as long as that gains."""
        trained, least, waited = deepcopy(self.fit.channel), 1.0 + self.fmt.tags, 0
        self._read_packets()
        for _ in range(MOST_TURNS):
            if waited == PATIENCE or not (doubts := self._ask_code()):
                break
            self._refit()
            waited = 0 if self._read_packets() or doubts < PROGRESS * least else waited + 1
            least = min(least, doubts)
        if self._waiting:  # they may be sending plain symbols, so nothing of the opinions stays
            self.fit.channel = trained
            self._forget_data()
        else:
            self._soften()

    def finish(self, iterations: int, tolerance: float) -> dict[str, np.ndarray]:
        """Refit on the decisions without the code. Returns the kernel's results for this frame."""
        self._decide(propagation.ALONE)
        for _ in range(iterations):
            size = self._refit()
            self._decide(propagation.ALONE)
            if size < tolerance:
                break
        channel, unit = self.fit.channel, self.fit.unit
        to = np.column_stack([channel.to[:, CARRIER] + channel.to[:, LU], channel.to[:, AP:]])
        results = {
            "leak": channel.leak * unit,
            "from": channel.back,
            "to": to * unit,
            "sender_images": channel.images,
            "chain_images": np.append(channel.a, channel.b),
            "noise_var": channel.noise_var * unit**2,
            "training_noise_var": self.training_noise_var * unit**2,
            "tx_scale": self.fit.tx_scale,
            "powers": self.powers * unit**2,
            "floors": self.floors,
            "iterations": self.refits,
            "llr": np.hstack(self.llr) + np.hstack(self.prior),
        }
        return {name: np.asarray(value) for name, value in results.items()}


def detect(fit: Fit, iterations: int, tolerance: float, code: bool) -> dict[str, np.ndarray]:
    """The kernel's results for the frame of `fit`."""
    fit.train()
    loop = Loop(fit)
    if code:
        loop.use_code()
    return loop.finish(iterations, tolerance)
