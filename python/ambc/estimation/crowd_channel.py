"""A crowd's channel and its fit in plain NumPy; lib/crowd/paths.cc is the tuned twin.

Ahead of the receive chains, which give z + b z*, a slot holds

    z = leak [r, r*] + sum_u back_u (to_u . lit) (c_u + image_u c_u*) + noise.

The AP sends r, and sender u, the LU first, sends c_u. `lit` is the LU's carrier, which lights the
LU alone; then the LU's signal and each antenna's r + a r*, which light the tags. The fit is least
squares on the expected symbols, one part at a time, with each slot weighed by how sure it is.
"""

from dataclasses import dataclass

import numpy as np

from ambc.frame.format import FrameFormat

MOST_SWEEPS = 30
TRAINED = 0.1
"""The training's fit ends with a sweep of this share of the fit's own error."""
MAX_IMAGE, MAX_STEP = 0.95, 0.3
CHAIN_SPREAD, LU_SPREAD, TAG_SPREAD = 0.5, 0.3, 0.05
"""How far an image ratio is expected to lie from 0, or the LU's from the one given."""
LEAK_PRECISION = 1e-7
"""The share of the leak's power up to which it is trusted to follow the model."""
COUPLING = 2.0
"""The senders pull on both kinds of chain at once, so each takes half of its own step."""
LEAST_SPARE = 0.25
"""Of the training's values: the least share that the fit is taken to leave to the noise."""
LEAST_NOISE = 1e-7
"""Of the power that the leak leaves: single precision tells no less from none."""
TINY = 1e-20
CARRIER, LU, AP = range(3)


def _limited(image: np.ndarray) -> np.ndarray:
    return image * (MAX_IMAGE / np.maximum(np.abs(image), MAX_IMAGE))


@dataclass(eq=False)
class Channel:
    """The model's parameters."""

    leak: np.ndarray
    """(M, 2, M)"""
    back: np.ndarray
    """(1 + K, M), of unit length."""
    to: np.ndarray
    """(1 + K, 2 + M)"""
    images: np.ndarray
    a: np.ndarray
    b: np.ndarray
    known: float
    """The slots that it was fitted on, by their weights."""
    noise_var: float = 1.0


class Fit:
    """One frame's channel. Signals are in units of what the leak leaves of the training."""

    def __init__(
        self,
        fmt: FrameFormat,
        rx: np.ndarray,
        tx: np.ndarray,
        noise_var: float | None = None,
        lu_offset: float = 0.0,
        lu_image: complex = 0j,
    ) -> None:
        m, senders, pilots = fmt.antennas, 1 + fmt.tags, fmt.training_len
        self.fmt, self.lu_image, self.given_noise = fmt, lu_image, noise_var
        self.tx_scale = np.sqrt(np.mean(np.abs(tx[:pilots]) ** 2))
        self.tx = tx / self.tx_scale
        self.both = np.stack([self.tx, self.tx.conj()], 1)
        terms = self.both[:pilots].reshape(pilots, -1)
        leak = np.linalg.lstsq(terms, rx[:pilots], rcond=None)[0]
        self.unit = np.sqrt(np.mean(np.abs(rx[:pilots] - terms @ leak) ** 2))
        self.rx = rx / self.unit
        self.channel = Channel(
            leak.T.reshape(m, 2, m) / self.unit,
            np.full((senders, m), m**-0.5, complex),
            np.zeros((senders, AP + m), complex),
            np.append(lu_image, np.zeros(fmt.tags, complex)),
            a=np.zeros(m, complex),
            b=np.zeros(m, complex),
            known=pilots,
        )
        self.carrier = np.exp(2j * np.pi * lu_offset * np.arange(fmt.frame_len))
        self.lit_powers = np.append([1, 1], np.mean(np.abs(self.tx[:pilots]) ** 2, 0))
        self.sent = np.zeros((fmt.frame_len, senders), complex)
        """The expected c."""
        self.sent[:pilots] = np.column_stack([fmt.pilots.lu, fmt.pilots.tags])
        self.weights = 1.0 * (np.arange(fmt.frame_len) < pilots)
        self.unknowns = 2 * (m + senders)
        """The complex numbers that are fitted, for each antenna."""
        self.model()

    def _inner(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (self.weights * b.conj()) @ a

    def _energy(self, a: np.ndarray) -> np.ndarray:
        return self.weights @ np.abs(a) ** 2

    @property
    def assumed_noise(self) -> float:
        """The given noise variance if there is one, or else the measured one."""
        if self.given_noise is None:
            return self.channel.noise_var + LEAST_NOISE
        chains = 1 + np.mean(np.abs(self.channel.b) ** 2)
        return self.given_noise / chains / self.unit**2 + LEAST_NOISE

    def model(self) -> None:
        """What lights each sender, what the leak leaves, and what the senders leave of that."""
        channel = self.channel
        ahead = (self.rx - channel.b * self.rx.conj()) / (1 - np.abs(channel.b) ** 2)
        self.rest = ahead - np.einsum("isj,nsj->ni", channel.leak, self.both)
        self.symbols = self.sent + channel.images * self.sent.conj()
        radiated = self.tx + channel.a * self.tx.conj()
        self.lit = np.column_stack([self.carrier, self.symbols[:, 0] * self.carrier, radiated])
        self.gains = self.lit @ channel.to.T
        self.error = self.rest - (self.gains * self.symbols) @ channel.back

    def _step_sender(self, u: int, chains: tuple[np.ndarray, np.ndarray]) -> float:
        """Like each step, returns the energy by which it lowers the error."""
        channel, sent, symbol, m = self.channel, self.sent[:, u], self.symbols[:, u], len(self.tx.T)
        back, to, lights = channel.back[u], channel.to[u], slice(LU, None) if u else slice(LU)
        seen = self.error @ back.conj()
        pull = self.weights * seen * symbol.conj()
        slope = pull @ self.lit[:, lights].conj()
        if u:
            chains[0][:m] += to[AP:].conj() * (pull @ self.tx)
            chains[1][:m] += np.abs(to[AP:]) ** 2 * self.lit_powers[AP:] * channel.known
        steps = slope / self.lit_powers[lights]
        along, size = self.lit[:, lights] @ steps, np.vdot(steps, slope).real
        length = size / (self._energy(along * symbol) + TINY)
        to[lights] += length * steps
        gain, change = self.gains[:, u] + length * along, length * along * symbol
        size *= length
        if not u or len(self.fmt.tag_points) > 2:  # real states have no image apart from their gain
            mirrored, image = gain * sent.conj(), channel.images[u]
            prior = channel.noise_var / (TAG_SPREAD if u else LU_SPREAD) ** 2
            curve = self._energy(mirrored) + prior + TINY
            slope = self._inner(seen - change, mirrored) - prior * (image - self.lu_image * (not u))
            step = _limited(image + slope / curve) - image
            channel.images[u] += step
            size += abs(step) ** 2 * curve
            change, symbol = change + step * mirrored, symbol + step * sent.conj()
        self.error -= np.outer(change, back)
        energy = self._energy(gain * symbol) + TINY
        steps = self._inner(self.error, gain * symbol) / energy
        back += steps
        self.error -= np.outer(gain * symbol, steps)
        return size + np.vdot(steps, steps).real * energy

    def _step_leak(self) -> float:
        size = 0.0
        for antenna, side in np.ndindex(self.fmt.antennas, 2):
            term = self.both[:, side, antenna]
            steps = self._inner(self.error, term) / self._energy(term)
            self.channel.leak[:, side, antenna] += steps
            self.error -= np.outer(term, steps)
            self.rest -= np.outer(term, steps)
            size += np.vdot(steps, steps).real * self._energy(term)
        return size

    def _chain_steps(self, slope: np.ndarray, curve: np.ndarray) -> np.ndarray:
        """One Gauss-Newton step. In the leak, each conjugate's path should be a times the plain."""
        channel, m = self.channel, self.fmt.antennas
        plain, image, noise_var = channel.leak[:, 0], channel.leak[:, 1], channel.noise_var + TINY
        rough = LEAK_PRECISION * np.sum(np.abs(channel.leak) ** 2) / m**2
        weight = 1 / (noise_var / channel.known + rough)
        by_a = np.eye(m)[:, None] * plain
        by_b = np.eye(m)[:, :, None] * (plain.conj() - channel.a * image.conj())
        jacobian = np.concatenate([by_a, by_b]).reshape(2 * m, -1)
        normal = weight * jacobian.conj() @ jacobian.T
        normal += np.diag(COUPLING * curve / noise_var + CHAIN_SPREAD**-2)
        slope = slope / noise_var - np.append(channel.a, channel.b) / CHAIN_SPREAD**2
        slope += weight * jacobian.conj() @ (image - channel.a * plain).ravel()
        steps = np.linalg.solve(normal, slope)
        return steps * MAX_STEP / max(MAX_STEP, np.abs(steps).max())

    def _step_chains(self, slope: np.ndarray, curve: np.ndarray) -> float:
        channel, m, signal = self.channel, self.fmt.antennas, self.rest - self.error
        slope[m:], curve[m:] = self.weights @ (self.error * signal), self._energy(signal)
        a, b, steps = channel.a, channel.b, self._chain_steps(slope, curve)
        channel.a = _limited(a + steps[:m])
        channel.b = moved = _limited((b + steps[m:]) / (1 + b.conj() * steps[m:]))
        # What was z ahead of a chain becomes same z + other z*.
        same, other = np.array([1 - moved * b.conj(), b - moved]) / (1 - np.abs(moved) ** 2)
        channel.back *= same
        mirrored = channel.leak[:, ::-1].conj()
        channel.leak = same[:, None, None] * channel.leak + other[:, None, None] * mirrored
        lengths = np.linalg.norm(channel.back, axis=1, keepdims=True)
        channel.back, channel.to = channel.back / lengths, channel.to * lengths
        self.model()
        return np.abs(np.append(channel.a - a, moved - b)) ** 2 @ curve

    def _no_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the curve of the likelihood by each a, then each b."""
        return np.zeros(2 * self.fmt.antennas, complex), np.zeros(2 * self.fmt.antennas)

    def sweep(self) -> float:
        """Improve each part in turn. Returns the change, beside the fit's own error."""
        channel, chains = self.channel, self._no_sums()
        channel.known = self.weights.sum()
        size = sum(self._step_sender(u, chains) for u in range(1 + self.fmt.tags))
        size += self._step_leak()
        # The noise is the training's, which no wrong decision can spoil or hide.
        spare = max(LEAST_SPARE, 1 - self.unknowns / channel.known)
        channel.noise_var = np.mean(np.abs(self.error[: self.fmt.training_len]) ** 2) / spare
        size += self._step_chains(*chains)
        return size / (self.assumed_noise * self.unknowns * self.fmt.antennas)

    def train(self) -> None:
        """Fit the training. The leak alone comes close to the chains' images, if it stands out."""
        for _ in range(MOST_SWEEPS):
            before = np.append(self.channel.a, self.channel.b)
            self._step_chains(*self._no_sums())
            moved = np.append(self.channel.a, self.channel.b) - before
            if np.vdot(moved, moved).real < LEAK_PRECISION:
                break
        for _ in range(MOST_SWEEPS):
            if self.sweep() <= TRAINED:
                break

    def trained_power(self, u: int) -> tuple[float, float]:
        """A sender's mean power at an antenna by a free fit, and what unit noise adds to it."""
        lights, pilots = slice(AP, None) if u else slice(LU), self.fmt.training_len
        terms = self.lit[:, lights] * self.symbols[:, u, None]
        energy = self._energy(terms)
        paths = np.outer(self.channel.back[u], self.channel.to[u, lights])
        paths += (self.error.T * self.weights) @ terms.conj() / energy
        return np.mean(np.abs(paths) ** 2 @ energy) / pilots, len(energy) / pilots
