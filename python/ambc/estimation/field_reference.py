"""The field detector in plain NumPy, for one frame; lib/field is its tuned twin.

With the steady self-interference out and the receive chains undone, slot n holds

    rest = (A_0 + sum_k c_k A_k) [c_0 exp(2 pi j offset n), x] + sum_o P_o(n) B_o x
           + j phase total + noise.

Sender u, the LU first, sends c_u = b_u + image_u b_u* for its symbol b_u. x is what the AP
radiates, each tag's A_k has rank one, and the Legendre polynomials P_o carry motion. The phase
noise is real and turns all that arrives, `total`, so it lies in one real direction of the 2M.
Expectation maximisation treats it and the symbols as hidden.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ambc.estimation import propagation
from ambc.estimation.propagation import MAX_LLR
from ambc.frame.constellations import bits_per_symbol
from ambc.frame.format import FrameFormat, slow_to_search

MAX_OFFSET = 0.006
"""Cycles a slot: how far the LU's carrier is looked for."""
MAX_IMAGE, MAX_STEP = 0.9, 0.5
LU_IMAGE_SPREAD, TAG_IMAGE_SPREAD = 0.3, 0.05
"""How far a sender's image ratio is expected to lie from the one given. An absent tag whose
states were free to fall on one axis would pass for phase noise."""
ONE_AXIS = 0.999
"""Symbols that are this like their conjugates have no image apart from their gain."""
TRAINING_ROUNDS = 8
"""The most M-steps before the first decisions."""
SETTLED, SETTLED_IN_PHASE_NOISE = 0.5, 0.1
"""These end with a step of this share of the fit's own error. Phase noise shortens the steps."""
GROWTH = 6
"""Decisions reach this many times further in each round, as far as the carrier is known."""
FIRST_WEIGHT = 0.01
"""Of undecided slots, before anything is known about the noise."""
LEAST_NOISE = 1e-7
"""Of the power of `rest`: single precision tells no less from none."""
RIDGE = 1e-5
"""Holds what the slots cannot tell apart where it was."""
SIGMAS = 4.0
"""How far from chance the phase noise, a poor training or a new carrier must be to count."""
MOTION_CHANCE = 2.0
"""A polynomial counts once it explains this many times what chance would."""
SWEEPS, POWER_STEPS = 2, 4


@dataclass(frozen=True, eq=False)
class Belief:
    """What is expected of the senders before a frame is seen."""

    images: np.ndarray
    """(1 + K,)"""
    offset: float = 0.0
    offset_spread: float = MAX_OFFSET
    orders: int = 2
    """How many polynomials of motion to try."""
    noise_var: float = 0.0
    """If above 0, it is assumed whatever is measured."""


@lru_cache(maxsize=4)
def polynomials(slots: int, orders: int) -> np.ndarray:
    """P_1 .. P_orders over a frame, (slots, orders), read-only."""
    time = (2 * np.arange(slots) + 1) / slots - 1
    values = np.polynomial.legendre.legvander(time, orders)[:, 1:].copy()
    values.setflags(write=False)
    return values


def _bits(points: np.ndarray) -> np.ndarray:
    return np.arange(len(points))[:, None] >> np.arange(bits_per_symbol(points))[::-1] & 1


def _real(z: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(z).view(float)


class Frame:
    """One frame's fit. `rest`, `x` and `total` are (frame_len, M)."""

    def __init__(
        self, fmt: FrameFormat, rest: np.ndarray, x: np.ndarray, total: np.ndarray, belief: Belief
    ) -> None:
        self.fmt, self.rest, self.x, self.belief = fmt, rest, x, belief
        slots, senders = fmt.frame_len, 1 + fmt.tags
        self.size = (np.abs(total) ** 2).sum(1)
        self.turn = _real(1j * total) / np.sqrt(self.size + 1e-30)[:, None]
        self.motion = (polynomials(slots, belief.orders)[..., None] * x[:, None]).reshape(slots, -1)
        self.fixed = senders * (fmt.antennas + 1)
        self.paths = np.zeros((fmt.antennas, self.fixed + self.motion.shape[1]), complex)
        """[A_0 .. A_K, B_1 ..]"""
        self.images, self.offset, self.offset_var = belief.images + 0j, belief.offset, 0.0
        self.reach, self.moving = fmt.training_len, 0
        self.sent = np.zeros((slots, senders), complex)
        """The expected c."""
        self.doubt = np.zeros((slots, 2 * senders, 2 * senders))
        """The covariance of c's real and imaginary parts."""
        self.least_noise = LEAST_NOISE * np.mean(np.abs(rest) ** 2)
        self.noise_var, self.phase_var, self.training_weight = 0.0, 0.0, 1.0
        self.weights = np.where(np.arange(slots) < self.reach, 1, FIRST_WEIGHT)
        self.llr, self.measured, self.training_noise_var = np.zeros(0), 0.0, 0.0
        self._model()

    @property
    def unknowns(self) -> int:
        """The complex numbers that are fitted."""
        m, k = self.fmt.antennas, self.fmt.tags
        return m * (m + 1 + 2 * k + self.moving * m) + 1 + k

    def _model(self) -> None:
        """Each sender's path in each slot, and what is left for the senders to explain."""
        fmt, width = self.fmt, self.fmt.antennas + 1
        self.carrier = np.exp(2j * np.pi * self.offset * np.arange(fmt.frame_len))
        pilots = np.column_stack([fmt.pilots.lu, fmt.pilots.tags])
        self.sent[: len(pilots)] = pilots + self.images * pilots.conj()
        # The LU lights the tags too weakly to tell from its carrier before any data is decided.
        lu = self.sent[:, 0] * self.carrier * (self.reach > fmt.training_len)
        self.lit = np.column_stack([lu, self.x])
        blocks = self.paths[:, : self.fixed].reshape(fmt.antennas, -1, width)
        self.ways = np.einsum("muc,nc->num", blocks, self.lit)
        self.ways[:, 0] = self.carrier[:, None] * blocks[:, 0, 0]
        self.base = self.rest - self.x @ blocks[:, 0, 1:].T
        self.base -= self.motion @ self.paths[:, self.fixed :].T
        slopes = np.stack([self.ways, 1j * self.ways], 2)  # by c's real and imaginary part
        self.slopes = _real(slopes).reshape(fmt.frame_len, -1, 2 * fmt.antennas)

    def _discounted(self, vectors: np.ndarray) -> np.ndarray:
        """Real `vectors`, (slots, any, 2M), less the phase noise that they most likely hold."""
        share = self.phase_var * self.size / (self.phase_var * self.size + self.noise_var / 2)
        share[self.reach :] = 0
        along = np.einsum("nam,nm->na", vectors, self.turn) * share[:, None]
        return vectors - along[..., None] * self.turn[:, None]

    def _assumed(self, measured: float) -> float:
        return self.belief.noise_var + self.least_noise if self.belief.noise_var else measured

    def _measure(self) -> None:
        """The noise, the phase noise and the slots' weights, from the expected squared error."""
        fmt, reach, pilots = self.fmt, self.reach, self.fmt.training_len
        self.signal = np.einsum("num,nu->nm", self.ways, self.sent)
        self.error = self.base - self.signal
        error, leaning = _real(self.error), np.einsum("nam,nm->na", self.slopes, self.turn)
        energy = (error**2).sum(1) + np.einsum("nab,nam,nbm->n", self.doubt, *[self.slopes] * 2)
        along = (error * self.turn).sum(1) ** 2
        along += np.einsum("nab,na,nb->n", self.doubt, leaning, leaning)
        sides = 2 * fmt.antennas - 1
        across = np.maximum(energy - along, 0) / sides
        used, self.training_weight = slice(0, reach), 1.0
        if reach > pilots:
            # An amplifier bends a training of other symbols than the data's in other ways.
            ratio = across[:pilots].mean() / (across[pilots:reach].mean() + self.least_noise)
            chance = 1.5 + SIGMAS * np.sqrt(2 / sides / min(pilots, reach - pilots))
            if ratio > chance:
                used, self.training_weight = slice(pilots, reach), 1 / ratio
        count = used.stop - used.start
        spare = max(0.25, 1 - self.unknowns / (reach * fmt.antennas))
        level, excess = across[used].mean(), (along - across)[used].mean()
        if excess > SIGMAS * level * np.sqrt(2 / count) and self.paths.any():
            self.measured = 2 * level / spare + self.least_noise
            self.phase_var = excess / self.size[used].mean()
        else:
            self.measured = energy[used].mean() / fmt.antennas / spare + self.least_noise
            self.phase_var = 0.0
        self.noise_var = self._assumed(self.measured) if self.paths.any() else self.measured
        self.weights[:pilots], self.weights[pilots:reach] = self.training_weight, 1
        if reach < fmt.frame_len and self.paths.any():
            self.weights[reach:] = self.noise_var / max(
                self.noise_var, energy[reach:].mean() / fmt.antennas
            )

    def _find_carrier(self) -> None:
        """The peak of the LU's training on a grid, unless the belief is nearly as good."""
        pilots, slots = self.fmt.training_len, np.arange(self.fmt.training_len)
        own = self.error[:pilots] + self.ways[:pilots, 0] * self.sent[:pilots, :1]
        own = own * self.sent[:pilots, :1].conj()
        steps = int(MAX_OFFSET * 4 * pilots)
        grid = np.append(self.offset, np.arange(-steps, steps + 1) / (4 * pilots))
        sums = np.exp(-2j * np.pi * np.outer(grid, slots)) @ own
        energy = (np.abs(self.sent[:pilots, 0]) ** 2).sum()
        peaks = (np.abs(sums) ** 2).sum(1) / energy
        best = int(peaks.argmax())
        if peaks[best] > 1.2 * peaks[0] + SIGMAS * self.noise_var:
            self.offset, self.paths[:, 0] = grid[best], sums[best] / energy
            self._model()

    def _solve(self, gram: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The paths of this structure that best follow the `slope` of the likelihood."""
        antennas, width = self.fmt.antennas, self.fmt.antennas + 1
        gram = gram + RIDGE * np.diag(np.diag(gram).real + 1)
        cross = self.paths @ gram + slope
        lower = np.linalg.cholesky(gram)
        white = np.linalg.solve(lower, cross.conj().T)
        self.moving = 0
        for order, block in enumerate(white[self.fixed :].reshape(-1, antennas, antennas), 1):
            chance = MOTION_CHANCE * (antennas**2 + 1) * self.noise_var
            worth = np.vdot(block, block).real
            block *= 1 - (chance / max(worth, chance)) ** 2
            self.moving = order if worth > chance else self.moving
        paths = np.linalg.solve(lower.conj().T, white).conj().T
        for sender in [*range(1, 1 + self.fmt.tags), 0] * SWEEPS:
            own = slice(sender * width, (sender + 1) * width)
            miss = cross[:, own] - paths @ gram[:, own]
            block = paths[:, own] + np.linalg.solve(gram[own, own].T, miss.T).T
            if sender:
                spread = block @ gram[own, own] @ block.conj().T
                u = spread[:, np.diag(spread).real.argmax()]
                for _ in range(POWER_STEPS):
                    u = spread @ (u / (np.linalg.norm(u) + 1e-300))
                u = u / (np.linalg.norm(u) + 1e-300)
                block = np.outer(u, u.conj() @ block)
            paths[:, own] = block
        return paths

    def _step_images(self, energy: np.ndarray, pulls: np.ndarray) -> tuple[np.ndarray, float]:
        """Newton steps, apart from the gains. Returns the gains that go with them, and the size."""
        real, imag = (np.einsum("naa->na", self.doubt)[:, axis::2] for axis in (0, 1))
        mixed = np.einsum("naa->na", self.doubt[:, ::2, 1::2])
        spreads = np.array([LU_IMAGE_SPREAD] + [TAG_IMAGE_SPREAD] * self.fmt.tags)
        images, prior = self.images, self.noise_var / spreads**2
        plain = (energy * (np.abs(self.sent) ** 2 + real + imag)).sum(0) + prior
        overlap = (energy * (self.sent**2 + real - imag + 2j * mixed)).sum(0) / plain
        by_real, by_imag = np.einsum("num,nuam->au", self.ways.conj(), pulls)
        slope = by_real + 1j * by_imag - overlap * (by_real - 1j * by_imag)
        curve = plain * (1 - np.abs(overlap) ** 2)
        step = (slope - prior * (images - self.belief.images)) / curve
        step *= np.abs(overlap) * plain < ONE_AXIS * (plain - prior)
        step *= MAX_STEP / np.maximum(np.abs(step), MAX_STEP)
        # The step adds that much c* to c.
        gains = 1 + step * images.conj()
        moved = (images + step) / gains
        self.images = moved * (MAX_IMAGE / np.maximum(np.abs(moved), MAX_IMAGE))
        return gains * (1 - step * overlap.conj()), float(np.abs(step) ** 2 @ curve)

    def _step_offset(self, energy: np.ndarray, pull: np.ndarray) -> tuple[complex, float]:
        """The same for the LU's carrier, as a turn about the middle of its energy."""
        slots, belief = np.arange(len(energy)), self.belief
        middle = energy @ slots / (energy.sum() + 1e-30)
        angles = 2 * np.pi * (slots - middle)
        curve, slope = energy @ angles**2, (self.ways[:, 0].conj() * pull).sum(1).imag @ angles
        half = self.noise_var / 2
        self.offset_var = half / (curve + half / MAX_OFFSET**2)
        gap = self.offset + slope * self.offset_var / half - belief.offset
        agrees = gap**2 < SIGMAS**2 * (self.offset_var + belief.offset_spread**2)
        prior = half / (belief.offset_spread if agrees else MAX_OFFSET) ** 2
        step = (slope - prior * (self.offset - belief.offset)) / (curve + prior)
        self.offset += step
        return np.exp(-2j * np.pi * step * middle), step**2 * curve

    def maximise(self) -> float:
        """One M-step. Returns its size beside the error that the fit must keep."""
        fmt, width, weights = self.fmt, self.fmt.antennas + 1, self.weights[:, None]
        self._measure()
        error = self._discounted(_real(self.error)[:, None]) * weights[..., None]
        # The expected product of the error with each symbol's real and imaginary part.
        pulls = error * _real(self.sent)[..., None]
        pulls -= self.doubt @ self._discounted(self.slopes) * weights[..., None]
        pulls = pulls.view(complex).reshape(fmt.frame_len, -1, 2, fmt.antennas)
        pull, error = pulls[:, :, 0] - 1j * pulls[:, :, 1], error[:, 0].view(complex)
        slope = [pull[:, 0].T @ self.carrier.conj()[:, None], error.T @ self.x.conj()]
        slope += [part.T @ self.lit.conj() for part in pull.swapaxes(0, 1)[1:]]
        slope += [error.T @ self.motion.conj()]
        terms = [self.sent[:, :1] * self.carrier[:, None], self.x]
        terms += [self.lit * sent[:, None] for sent in self.sent.T[1:]]
        regressors = np.hstack([*terms, self.motion])
        gram = (regressors * weights).T @ regressors.conj()
        doubt = np.einsum("naa->na", self.doubt).reshape(len(error), -1, 2).sum(2) * weights
        gram[0, 0] += doubt[:, 0].sum()
        for tag in range(1, 1 + fmt.tags):
            own = slice(tag * width, (tag + 1) * width)
            gram[own, own] += (self.lit * doubt[:, tag, None]).T @ self.lit.conj()
        paths = self._solve(gram, np.hstack(slope))
        size = np.vdot(paths - self.paths, (paths - self.paths) @ gram).real
        energy = (np.abs(self.ways) ** 2).sum(2) * weights
        lu_energy = energy[:, 0] * np.abs(self.sent[:, 0]) ** 2
        lu_energy += (np.abs(self.paths[:, 0]) ** 2).sum() * doubt[:, 0]
        gains, by_images = self._step_images(energy, pulls)
        turn, by_offset = self._step_offset(lu_energy, pull[:, 0])
        paths[:, 0] *= gains[0] * turn
        paths[:, width : self.fixed] *= np.repeat(gains[1:], width)
        self.paths = paths
        self._model()
        return (size + by_images + by_offset) / self.noise_var / self.unknowns

    def expect(self, prior_llr: np.ndarray) -> None:
        """One E-step, given what the code says of the tags' bits, (D, K, bits)."""
        fmt = self.fmt
        first = self.reach == fmt.training_len
        # The first decisions also suffer the error of a fit to the training alone.
        noise_var = self.noise_var * (1 + first * self.unknowns / (self.reach * fmt.antennas))
        self.reach = min(fmt.frame_len, GROWTH * self.reach)
        data = slice(fmt.training_len, self.reach)
        points = [fmt.lu_points] + [fmt.tag_points] * fmt.tags
        step = self._propagate if slow_to_search(fmt) else self._search
        step(data, points, prior_llr, noise_var)

    def _propagate(
        self, data: slice, points: list[np.ndarray], prior_llr: np.ndarray, noise_var: float
    ) -> None:
        """For too many senders to try every combination."""
        turned, turn, count = (
            self.phase_var * self.size[data],
            self.turn[data],
            len(self.turn[data]),
        )
        share = 1 - np.sqrt(1 - turned / (turned + self.noise_var / 2))
        whiten = np.eye(turn.shape[1]) - share[:, None, None] * turn[:, :, None] * turn[:, None]
        senders = zip(points, self.ways[data].swapaxes(0, 1), self.images, strict=True)
        slopes = np.hstack([propagation.slopes_of(*sender) for sender in senders]) @ whiten
        priors = [np.zeros((count, bits_per_symbol(points[0]))), *prior_llr[:count].swapaxes(0, 1)]
        found = propagation.propagate(
            np.einsum("nm,nmj->nj", _real(self.base[data]), whiten),
            *(slopes, list(zip(points, priors, strict=True)), noise_var),
            propagation.WITH_CODE if prior_llr.any() else propagation.ALONE,
        )
        # From the axes to each c's real and imaginary part.
        own = zip(points, np.eye(len(points))[:, None], self.images, strict=True)
        parts = np.vstack([propagation.slopes_of(*sender)[0] for sender in own])
        self.sent[data] = (found.mean @ parts).view(complex)
        self.doubt[data] = parts.T @ found.covariance @ parts
        self.llr = np.clip(np.hstack(found.llr) + np.hstack(priors), -MAX_LLR, MAX_LLR)

    def _search(
        self, data: slice, points: list[np.ndarray], prior_llr: np.ndarray, noise_var: float
    ) -> None:
        labels = np.array(list(itertools.product(*(range(len(each)) for each in points))))
        symbols = np.stack([each[own] for each, own in zip(points, labels.T, strict=True)], 1)
        parts = _real(symbols + self.images * symbols.conj())
        bits = np.hstack([_bits(each)[own] for each, own in zip(points, labels.T, strict=True)])
        slopes = self._discounted(self.slopes)[data]
        metric = 2 * np.einsum("nam,nm->na", slopes, _real(self.base)[data]) @ parts.T
        squares = (parts[:, :, None] * parts[:, None]).reshape(len(parts), -1)
        metric -= (slopes @ self.slopes[data].swapaxes(1, 2)).reshape(len(slopes), -1) @ squares.T
        priors = prior_llr[: len(metric)].reshape(len(metric), -1)
        metric = metric / noise_var - priors @ bits[:, -priors.shape[1] :].T
        weights = np.exp(np.maximum(metric - metric.max(1, keepdims=True), -MAX_LLR - 9))
        weights /= weights.sum(1, keepdims=True)
        mean = weights @ parts
        self.sent[data] = mean.view(complex)
        self.doubt[data] = (weights @ squares).reshape(len(mean), *self.doubt.shape[1:])
        self.doubt[data] -= mean[:, :, None] * mean[:, None]
        zeros, ones = (np.log(weights @ side) for side in (1 - bits, bits))
        self.llr = np.clip(zeros - ones, -MAX_LLR, MAX_LLR)

    def train(self) -> None:
        """Fit the training, with the data as noise."""
        self.maximise()
        self._measure()
        self._find_carrier()
        for _ in range(TRAINING_ROUNDS):
            if self.maximise() < (SETTLED_IN_PHASE_NOISE if self.phase_var else SETTLED):
                break
        self._measure()
        self.training_noise_var = self.measured

    def resume(self, earlier: dict[str, np.ndarray]) -> None:
        """Start from an `earlier` result for this frame."""
        self.paths, self.images = earlier["paths"].copy(), earlier["images"].copy()
        self.offset, self.moving = float(earlier["offset"]), int(earlier["moving"])
        self.noise_var = self._assumed(float(earlier["noise_var"]))
        self.phase_var = float(earlier["phase_var"])
        self.training_noise_var = float(earlier["training_noise_var"])
        self.reach, self.sent = self.fmt.frame_len, earlier["sent"].astype(complex)
        self._model()

    def _powers(self, error: np.ndarray) -> dict[str, np.ndarray]:
        """Each sender's power by the training alone, since decisions can make noise look like one.

        `floors` is what noise of unit variance adds to it.
        """
        pilots, width, levels = self.fmt.training_len, self.fmt.antennas + 1, []
        for sender, sent in enumerate(self.sent[:pilots].T):
            terms = (self.x if sender else self.carrier[:, None])[:pilots] * sent[:, None]
            paths = (
                self.paths[:, sender * width + 1 :][:, : width - 1] if sender else self.paths[:, :1]
            )
            energy = (np.abs(terms) ** 2).sum(0)
            paths = paths + error[:pilots].T @ terms.conj() / energy
            levels.append([(np.abs(paths) ** 2).sum(1).mean(), (1 / energy).sum()])
        return dict(zip(("powers", "floors"), np.transpose(levels), strict=True))

    def decide(self, prior_llr: np.ndarray, rounds: int, tolerance: float) -> dict[str, np.ndarray]:
        """Alternate the two steps until an M-step is smaller than `tolerance`."""
        self.expect(prior_llr)
        done = 0
        while done < rounds or self.reach < self.fmt.frame_len:
            whole, size, done = self.reach == self.fmt.frame_len, self.maximise(), done + 1
            self.expect(prior_llr)
            if whole and size < tolerance:
                break
        self._measure()
        names = ["paths", "images", "offset", "offset_var", "moving", "llr", "sent"]
        names += ["phase_var", "training_weight", "training_noise_var"]
        result = {name: np.asarray(getattr(self, name)) for name in names}
        error = self._discounted(_real(self.error)[:, None])[:, 0].view(complex)
        result |= {"noise_var": np.asarray(self.measured), "rounds": np.asarray(done)}
        return result | self._powers(error) | {"signal": self.signal, "error": error}


def detect(
    fmt: FrameFormat,
    signals: tuple[np.ndarray, np.ndarray, np.ndarray],
    belief: Belief,
    rounds: int,
    tolerance: float,
    prior_llr: np.ndarray | None = None,
    earlier: dict[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """The kernel's results for frames of `rest`, `x` and `total`, each (frames, frame_len, M)."""
    results = []
    for row, parts in enumerate(zip(*signals, strict=True)):
        frame = Frame(fmt, *parts, belief)
        if earlier is None:
            frame.train()
        else:
            frame.resume({name: values[row] for name, values in earlier.items()})
        unknown = np.zeros((fmt.data_len, fmt.tags, bits_per_symbol(fmt.tag_points)))
        priors = unknown if prior_llr is None else prior_llr[row]
        results.append(frame.decide(priors, rounds, tolerance))
    return {name: np.stack([result[name] for result in results]) for name in results[0]}
