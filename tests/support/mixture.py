"""The plain forms of lib/own_clocks' loops: a window's filter, its mixture, and the search.

With weights w, sender u adds a_u(k) wave_u(k) to sample k, where its way a_u is its path times x,
or times the LU's carrier. The metric of an error e is |e|^2 - Re(away^H e)^2, where `away` points
along the phase noise. Signals are (samples, M), and sample k covers the times from k up to k + 1.
"""

import itertools

import numpy as np

from ambc.reader import terms

BLOCK, REACH, BANDWIDTH, FRACTIONS = 16, 4, 0.8, 64


def planes(signals, weight):
    """Complex signals and the weights as the kernel's rows."""
    rows = np.vstack([*(np.ascontiguousarray(z, complex).view(float).T for z in signals), weight])
    return np.pad(rows, ((0, 0), (0, -len(weight) % BLOCK))).astype(np.float32)


def cancel(rx, sent, table, margin, taps, dc, edges, image, bend):
    """rest, x and total. `taps` is (2 terms, M + 1, sps): each antenna's, then those of x."""
    parts, antennas = terms.expand(sent, table, margin), rx.shape[1]
    leak = np.einsum("nt,tis->nsi", parts, taps[:, :-1]).reshape(rx.shape)
    own = np.repeat(table[:, 0], 2)[:, None] == np.arange(antennas)
    x = np.einsum("nt,ts,tm->nsm", parts, taps[:, -1], own).reshape(rx.shape)
    z = (rx - dc - image * (rx - dc).conj()) / (1 - np.abs(image) ** 2)
    total = z - bend * z * np.abs(z) ** 2
    return total - leak - edges, x, total


def _blur(times):
    """The filters' response to a step and to an impulse, this long after it."""
    grid = np.linspace(-REACH, REACH, 2 * REACH * FRACTIONS + 1)
    impulse = np.sinc(BANDWIDTH * grid) * np.cos(np.pi * grid / (2 * REACH))
    step = np.append(0, np.cumsum(impulse[1:] + impulse[:-1]) / (2 * FRACTIONS))
    times = np.round(times * FRACTIONS) / FRACTIONS
    return np.interp(times, grid, step / step[-1]), np.interp(times, grid, impulse / step[-1])


def shares(edges, samples):
    """How much of each sample lies between each two edges, (spans, samples)."""
    return np.diff(np.clip(np.asarray(edges)[:, None] - np.arange(samples), 0, 1), axis=0)


class Sender:
    """Its timing, its path, and its expected symbols."""

    def __init__(self, start, period, path, means, unknown, carrier=0.0):
        self.start, self.period, self.path, self.carrier = start, period, path, carrier
        self.means, self.unknown = means, unknown
        self.edges = start + period * np.arange(len(means) + 1)
        self.changes = np.diff(means, prepend=0, append=0)

    def blur(self, samples):
        return _blur(np.arange(samples) + 0.5 - self.edges[:, None])


class Mixture:
    """Sender 0 is the LU. Every signal is scaled by the root of its weight."""

    def __init__(self, rest, x, total, weight, senders, phase_ratio):
        self.root, self.samples, self.senders = np.sqrt(weight)[:, None], len(weight), senders
        self.x, power = self.root * x, (np.abs(total) ** 2).sum(1, keepdims=True)
        self.size, self.turn = weight[:, None] * power, 1j * total / np.sqrt(power)
        self.away = self.turn * np.sqrt(1 - 1 / (1 + phase_ratio * self.size))
        carrier = np.exp(2j * np.pi * senders[0].carrier * np.arange(self.samples))[:, None]
        sources = [self.root * carrier] + [self.x] * (len(senders) - 1)
        self.ways = [z @ sender.path.T for z, sender in zip(sources, senders, strict=True)]
        self.waves = [sender.changes @ sender.blur(self.samples)[0] for sender in senders]
        self.signal = sum(a * wave[:, None] for a, wave in zip(self.ways, self.waves, strict=True))
        self.error = self.root * rest - self.signal

    @property
    def pull(self):
        """The error without the phase noise."""
        return self.error - self.away * (self.away.conj() * self.error).real.sum(1, keepdims=True)

    def levels(self, sps):
        """The error's variance across and along the phase noise, as sums over a slot show it."""
        along = (self.turn.conj() * self.error).real.sum(1, keepdims=True)
        count, variances = (self.samples - sps + 1) // BLOCK * BLOCK, []
        for part in (self.error - along * self.turn, along):
            sums = np.lib.stride_tricks.sliding_window_view(part, sps, 0).sum(-1)[:count]
            variances.append((np.abs(sums) ** 2).sum(1).mean() / sps)
        return variances[0] / (2 * self.x.shape[1] - 1), variances[1], self.size.mean()

    def match(self, index):
        """In each sample: the error along the sender's way, and the energy of that way."""
        way = self.ways[index].conj()
        turned = np.abs((way * self.away).sum(1)) ** 2
        return (way * self.pull).sum(1), (np.abs(way) ** 2).sum(1) - turned / 2

    def sums(self, index):
        """Each symbol's matched sum and energy, and each edge's slope."""
        sender, (matched, energy) = self.senders[index], self.match(index)
        spans = shares(sender.edges, self.samples)
        slope = -(sender.changes.conj() * (sender.blur(self.samples)[1] @ matched)).real
        inside = np.abs(np.ceil(sender.edges - 0.5) - self.samples / 2) <= self.samples / 2 - REACH
        return spans @ matched + spans @ energy * sender.means, spans @ energy, slope * inside

    def _whole_spans(self, start, period, symbols):
        return shares(np.floor(start + period * np.arange(symbols + 1) + 0.5), self.samples)

    def find(self, pilots, start, period):
        """The power of the pilots' correlation with the error, over all pairs of antennas."""
        wave = pilots.conj() @ self._whole_spans(start, period, len(pilots))
        return (np.abs(np.einsum("k,ki,km->im", wave, self.pull, self.x.conj())) ** 2).sum()

    def scan(self, index, points, start, period):
        """The sender's likelihood at that timing, with each unknown symbol at its best point."""
        sender, (matched, energy) = self.senders[index], self.match(index)
        spans = self._whole_spans(start, period, len(sender.means))
        z, energy = spans @ (matched + energy * self.waves[index]), spans @ energy
        choices = np.where(sender.unknown, points[:, None], sender.means)
        return (2 * (choices.conj() * z).real - np.abs(choices) ** 2 * energy).max(0).sum()

    def decide(self, points, priors, noise_var):
        """Each sender's max-log LLRs without its prior, by forward-backward over the pieces.

        A piece's metric is that of the error with each sender's mean replaced by a point.
        """
        senders, count = self.senders, len(self.senders)
        cuts = sorted((t, u, n) for u in range(count) for n, t in enumerate(senders[u].edges))
        spans = shares([cuts[0][0], *(time for time, _, _ in cuts)], self.samples)
        states = np.array(list(itertools.product(*points)))
        labels = [
            np.arange(len(own))[:, None] >> np.arange(len(own).bit_length() - 1)[::-1] & 1
            for own in points
        ]
        now, metrics, entries = [-1] * count, [], []
        for span, (_, u, n) in zip(spans, cuts, strict=True):
            used = np.flatnonzero(span)
            error = np.tile(self.error[used], (len(states), 1, 1))
            for v, sender in enumerate(senders):
                if 0 <= now[v] < len(sender.means) and sender.unknown[now[v]]:
                    error -= (states[:, v] - sender.means[now[v]])[:, None, None] * self.ways[v][
                        used
                    ]
            along = (self.away[used].conj() * error).real.sum(2)
            cost = ((np.abs(error) ** 2).sum(2) - along**2) @ span[used]
            metrics.append(-cost.reshape([len(own) for own in points]) / noise_var)
            prior = -labels[u] @ priors[u][min(n, len(priors[u]) - 1)]
            entries.append(prior.reshape(-1, *[1] * (count - 1 - u)) * (n < len(priors[u])))
            now[u] = n
        forward, state = [], 0
        for metric, entry, (_, u, _) in zip(metrics, entries, cuts, strict=True):
            forward.append(state + metric)
            state = forward[-1].max(u, keepdims=True) + entry
        llrs, state = [np.zeros_like(prior) for prior in priors], np.zeros_like(metrics[0])
        for piece, (_, u, n) in reversed(list(enumerate(cuts))):
            state = (state + entries[piece]).max(u, keepdims=True)
            best = (forward[piece] + state).max(tuple(set(range(count)) - {u}))
            if n and senders[u].unknown[n - 1]:
                llr = [best[bit == 0].max() - best[bit == 1].max() for bit in labels[u].T]
                llrs[u][n - 1] = llr - priors[u][n - 1]
            state = state + metrics[piece]
        return llrs
