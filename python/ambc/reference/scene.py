"""A window as the sum of its senders, with its metric and the searches under it, in plain NumPy.

lib/receiver is the tuned twin. Sender u adds h_u(k) waveform_u(k) to sample k, where its channel
vector h_u is its path times the illumination, or times the LU's carrier. The metric of a residual e
is |e|^2 - Re(discount^H e)^2, where `discount` points along the phase noise. Signals are
(samples, M), and sample k covers the times from k up to k + 1.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ambc.frame.constellations import bits_per_symbol

_BLOCK = 16  # samples: the kernel measures the noise on whole blocks
_REACH, _BANDWIDTH, _FRACTIONS = 4, 0.8, 64  # of the radios' filters, as the receiver assumes them


def _blur(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The filters' response to a step and to an impulse, this many samples after it."""
    grid = np.linspace(-_REACH, _REACH, 2 * _REACH * _FRACTIONS + 1)
    impulse = np.sinc(_BANDWIDTH * grid) * np.cos(np.pi * grid / (2 * _REACH))
    step = np.append(0, np.cumsum(impulse[1:] + impulse[:-1]) / (2 * _FRACTIONS))
    times = np.round(times * _FRACTIONS) / _FRACTIONS
    return np.interp(times, grid, step / step[-1]), np.interp(times, grid, impulse / step[-1])


def _shares(edges: np.ndarray | list[float], samples: int) -> np.ndarray:
    """How much of each sample lies between each two edges, (spans, samples)."""
    return np.diff(np.clip(np.asarray(edges)[:, None] - np.arange(samples), 0, 1), axis=0)


@dataclass(frozen=True, eq=False)
class Sender:
    """What is believed of one sender. A period of 1 makes each sample a slot."""

    points: np.ndarray
    path: np.ndarray
    """(M, sources)"""
    start: float
    period: float
    carrier: float
    image: complex
    means: np.ndarray
    unknown: np.ndarray
    prior_llr: np.ndarray
    """(symbols, bits)"""

    @property
    def edges(self) -> np.ndarray:
        """When each symbol begins, and the last ends."""
        return self.start + self.period * np.arange(len(self.means) + 1)

    @property
    def labels(self) -> np.ndarray:
        """Each point's bits, (points, bits)."""
        places = np.arange(bits_per_symbol(self.points))[::-1]
        return np.arange(len(self.points))[:, None] >> places & 1

    def sent(self, symbols: np.ndarray) -> np.ndarray:
        """With its image."""
        return symbols + self.image * symbols.conj()

    @property
    def changes(self) -> np.ndarray:
        """Of what it is expected to send, at each edge."""
        return np.diff(self.sent(self.means), prepend=0, append=0)

    def blur(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Each edge's step and impulse, (edges, samples)."""
        return _blur(np.arange(samples) + 0.5 - self.edges[:, None])

    def waveform(self, samples: int) -> np.ndarray:
        """What it is expected to send in each sample."""
        return self.sent(self.means) if self.period == 1 else self.changes @ self.blur(samples)[0]


class Scene:
    """Sender 0 is the LU. Every signal is scaled by the root of its sample's weight."""

    def __init__(
        self,
        signals: np.ndarray,
        weights: np.ndarray,
        senders: Sequence[Sender],
        phase_ratio: float,
    ) -> None:
        """`signals` are what the canceller leaves, the illumination, and all that arrives."""
        cancelled, illumination, total = signals
        self.root, self.samples, self.senders = np.sqrt(weights)[:, None], len(weights), senders
        self.illumination, power = self.root * illumination, (np.abs(total) ** 2).sum(1)[:, None]
        self.phase_direction = 1j * total / np.sqrt(power)
        discounted = 1 - 1 / (1 + phase_ratio * weights[:, None] * power)
        self.discount = self.phase_direction * np.sqrt(discounted)
        carrier = np.exp(2j * np.pi * senders[0].carrier * np.arange(self.samples))[:, None]
        sources = [self.root * carrier] + [self.illumination] * (len(senders) - 1)
        self.channels = [z @ sender.path.T for z, sender in zip(sources, senders, strict=True)]
        self.waveforms = [sender.waveform(self.samples) for sender in senders]
        self.signal = np.einsum("uki,uk->ki", self.channels, self.waveforms)
        self.residual = self.root * cancelled - self.signal

    @property
    def discounted(self) -> np.ndarray:
        """The residual without the phase noise that it most likely holds."""
        along = (self.discount.conj() * self.residual).real.sum(1, keepdims=True)
        return self.residual - self.discount * along

    def noise(self, sps: int) -> tuple[float, float]:
        """The residual's variance in one real direction, across and along the phase noise.

        Both are as sums over a slot show them.
        """
        along = (self.phase_direction.conj() * self.residual).real.sum(1, keepdims=True)
        count, variances = (self.samples - sps + 1) // _BLOCK * _BLOCK, []
        for part in (self.residual - along * self.phase_direction, along):
            sums = np.lib.stride_tricks.sliding_window_view(part, sps, 0).sum(-1)[:count]
            variances.append((np.abs(sums) ** 2).sum(1).mean() / sps)
        return variances[0] / (2 * self.residual.shape[1] - 1), variances[1]

    def _match(self, place: int) -> tuple[np.ndarray, np.ndarray]:
        """In each sample: the residual along the sender's channel vector, and its energy."""
        channel = self.channels[place].conj()
        discounted = np.abs((channel * self.discount).sum(1)) ** 2
        return (channel * self.discounted).sum(1), (np.abs(channel) ** 2).sum(1) - discounted / 2

    def match_symbols(self, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each symbol's matched sum and energy, and the likelihood's slope by each edge's time."""
        sender, (matched, energy) = self.senders[place], self._match(place)
        spans, middle = _shares(sender.edges, self.samples), self.samples / 2
        slope = -(sender.changes.conj() * (sender.blur(self.samples)[1] @ matched)).real
        inside = np.abs(np.ceil(sender.edges - 0.5) - middle) <= middle - _REACH
        own = spans @ energy * sender.sent(sender.means)
        return spans @ matched + own, spans @ energy, slope * inside

    def _whole_spans(self, start: float, period: float, symbols: int) -> np.ndarray:
        return _shares(np.floor(start + period * np.arange(symbols + 1) + 0.5), self.samples)

    def match_training(self, pilots: np.ndarray, start: float, period: float) -> float:
        """The power of the pilots' correlation with the residual, over all pairs of antennas."""
        waveform = pilots.conj() @ self._whole_spans(start, period, len(pilots))
        sums = np.einsum("k,ki,km->im", waveform, self.discounted, self.illumination.conj())
        return float((np.abs(sums) ** 2).sum())

    def match_data(self, place: int, start: float, period: float) -> float:
        """The sender's likelihood at that timing, with each unknown symbol at its best point."""
        sender, (matched, energy) = self.senders[place], self._match(place)
        spans = self._whole_spans(start, period, len(sender.means))
        sums, energy = spans @ (matched + energy * self.waveforms[place]), spans @ energy
        choices = sender.sent(np.where(sender.unknown, sender.points[:, None], sender.means))
        return float(
            (2 * (choices.conj() * sums).real - np.abs(choices) ** 2 * energy).max(0).sum()
        )

    def _metrics(self, span: np.ndarray, symbols: Sequence[int]) -> np.ndarray:
        """For each choice of the senders' points, in the samples' shares `span`, which lie in
        these `symbols` of theirs. It has an axis for each sender."""
        senders, used = self.senders, np.flatnonzero(span)
        states = np.array(list(itertools.product(*(sender.points for sender in senders))))
        residual = np.tile(self.residual[used], (len(states), 1, 1))
        for u, (sender, n) in enumerate(zip(senders, symbols, strict=True)):
            if 0 <= n < len(sender.means) and sender.unknown[n]:
                change = sender.sent(states[:, u] - sender.means[n])
                residual -= change[:, None, None] * self.channels[u][used]
        along = (self.discount[used].conj() * residual).real.sum(2)
        cost = ((np.abs(residual) ** 2).sum(2) - along**2) @ span[used]
        return -cost.reshape([len(sender.points) for sender in senders])

    def _prior(self, place: int, symbol: int) -> np.ndarray:
        """Of the sender's points, along its axis of the metrics."""
        sender = self.senders[place]
        known = symbol < len(sender.means)
        prior = -sender.labels @ sender.prior_llr[symbol] if known else np.zeros(len(sender.points))
        return prior.reshape(-1, *[1] * (len(self.senders) - 1 - place))

    def search(self, noise_var: float) -> list[np.ndarray]:
        """For senders in step: each one's exact extrinsic LLRs."""
        count, llrs = len(self.senders), [np.zeros_like(each.prior_llr) for each in self.senders]
        for n, span in enumerate(np.eye(self.samples)):
            metrics = self._metrics(span, [n] * count) / noise_var
            metrics = metrics + sum(self._prior(u, n) for u in range(count))
            for u, sender in enumerate(self.senders):
                own = logsumexp(np.moveaxis(metrics, u, 0).reshape(len(sender.points), -1), 1)
                llr = [
                    logsumexp(own[bit == 0]) - logsumexp(own[bit == 1]) for bit in sender.labels.T
                ]
                llrs[u][n] = llr - sender.prior_llr[n]
        return llrs

    def trellis(self, noise_var: float) -> list[np.ndarray]:
        """Each sender's max-log extrinsic LLRs, by forward and backward passes over the pieces
        between all senders' edges."""
        senders, count = self.senders, len(self.senders)
        cuts = sorted((t, u, n) for u in range(count) for n, t in enumerate(senders[u].edges))
        spans = _shares([cuts[0][0], *(time for time, _, _ in cuts)], self.samples)
        symbols, metrics, forward, state = [-1] * count, [], [], np.zeros(())
        for span, (_, u, n) in zip(spans, cuts, strict=True):
            metrics.append(self._metrics(span, symbols) / noise_var)
            forward.append(state + metrics[-1])
            state, symbols[u] = forward[-1].max(u, keepdims=True) + self._prior(u, n), n
        llrs, state = [np.zeros_like(each.prior_llr) for each in senders], np.zeros_like(metrics[0])
        for piece, (_, u, n) in reversed(list(enumerate(cuts))):
            state = (state + self._prior(u, n)).max(u, keepdims=True)
            best = (forward[piece] + state).max(tuple(set(range(count)) - {u}))
            if n and senders[u].unknown[n - 1]:
                llr = [best[bit == 0].max() - best[bit == 1].max() for bit in senders[u].labels.T]
                llrs[u][n - 1] = llr - senders[u].prior_llr[n - 1]
            state = state + metrics[piece]
        return llrs
