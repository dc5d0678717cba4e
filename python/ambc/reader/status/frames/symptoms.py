"""What the receiver's error is made of, which tells a weak tag from one that is drowned.

Noise and other transmitters do not depend on what the AP sends. A tag that is not decoded does, and
so does all that a receiver or a recorder did to the leak: their power follows the phases between
the AP's antennas, and stops in a beacon's gap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ambc.reader.status.radio_faults import DC_BLOCKED, lingers, lone_antenna, unknown_signal
from ambc.reader.sync.window import Window

FOLLOWS = 0.3
"""The share of the error's power that must follow the AP's signal. Chance gives about 0.07."""
NOTCH = 0.1
"""The share of the leak's mean spectrum that a shorter such filter leaves beside DC."""
BLOCK_SLOTS, CHANGING = 5, 0.45
"""The slots in a block for each of its unknowns, and the share that those must explain."""
STEADY = 0.2
"""An error whose quietest fifth has less than this share of its mean comes in bursts."""
ALIKE, RUN = 0.4, 16
"""A correlation, of which the discount of phase noise can leave a third between antennas; and the
slots over which a narrow signal keeps its frequency."""
ONE_DIRECTION = 0.05
"""The most of one sender's error that lies outside its strongest direction."""
LEAST_CANCELLATION_DB = 50.0
"""A radio's own distortion, phase noise and motion leave less than this."""


@dataclass(frozen=True, eq=False)
class Symptoms:
    """Some windows' error and all that was expected, (frames, samples, M), and their tx."""

    window: Window
    error: np.ndarray
    expected: np.ndarray
    tx: np.ndarray

    def _slots(self, signal: np.ndarray) -> np.ndarray:
        """The means over the AP's slots, from each frame's start."""
        window = self.window
        by_slot = np.nan_to_num(signal).reshape(len(signal), window.slots, window.sps, -1)
        return by_slot[:, window.lead :].mean(2, dtype=complex)

    @cached_property
    def _error(self) -> np.ndarray:
        return self._slots(self.error)

    @cached_property
    def follows_tx(self) -> bool:
        """Whether the error's power rises and falls with the AP's signal."""
        fmt, powers = self.window.fmt, np.abs(self._error) ** 2
        data = powers[:, fmt.data_slots].reshape(-1, fmt.antennas)
        if fmt.antennas == 1:
            gap = powers[:, fmt.frame_len - fmt.gap_len + 2 : -1]
            return bool(gap.size and gap.mean() < FOLLOWS * data.mean())
        # The logarithm keeps a few strong slots from deciding.
        levels = np.log(data + np.median(data, 0) + 1e-300)
        tx = self.tx[:, fmt.data_slots].reshape(-1, fmt.antennas)
        phases = np.exp(1j * np.angle(tx[:, 1:] * tx[:, :-1].conj()))
        depth = 4 * np.abs(phases.T @ (levels - levels.mean(0))) / len(tx)
        return bool(depth.max() > FOLLOWS + 4 / np.sqrt(len(tx)))

    @cached_property
    def _lacks_dc(self) -> bool:
        """Whether the leak has a notch there, or lingers as a narrow notch makes it."""
        leak, error = (np.moveaxis(x, 1, 2) for x in (self._slots(self.expected), self._error))
        spectrum = np.abs(np.fft.fft(leak)) ** 2
        if spectrum[..., [-2, -1, 1, 2]].mean() < NOTCH * spectrum.mean():
            return True
        return lingers(leak, error)

    @cached_property
    def _covariance(self) -> np.ndarray:
        error = self._error.reshape(-1, self._error.shape[2])
        return error.T @ error.conj() / len(error)

    @cached_property
    def fault(self) -> str:
        """Names what has been done to rx, where that is certain; or is empty."""
        leak = np.mean(np.abs(self._slots(self.expected)) ** 2, (0, 1))
        return DC_BLOCKED * self._lacks_dc or lone_antenna(leak, np.diag(self._covariance).real)

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """The error's energy in each block of data, and what a steady leak and DC explain of it."""
        fmt = self.window.fmt
        size = min(fmt.data_len, BLOCK_SLOTS * (2 * fmt.antennas + 1))
        data = slice(fmt.training_len, fmt.training_len + fmt.data_len // size * size)
        tx, error = (x[:, data].reshape(-1, size, fmt.antennas) for x in (self.tx, self._error))
        basis = np.linalg.qr(np.concatenate([tx, tx.conj(), np.ones_like(tx[..., :1])], 2))[0]
        explained = basis.conj().swapaxes(1, 2) @ error
        return (np.abs(error) ** 2).sum((1, 2)), (np.abs(explained) ** 2).sum((1, 2))

    @property
    def _coloured(self) -> str:
        """Names an error that is alike at two antennas or in two slots, as noise never is."""
        sizes = np.sqrt(np.diag(self._covariance).real) + 1e-300
        alike = np.triu(np.abs(self._covariance) / np.outer(sizes, sizes), 1).max()
        slots = self._error[:, : self._error.shape[1] // RUN * RUN].reshape(-1, RUN, len(sizes))
        steps, powers = (slots[:, 1:] * slots[:, :-1].conj()).sum(1), (np.abs(slots) ** 2).sum(1)
        beyond_chance = (np.abs(steps) ** 2).sum() / ((powers**2).sum() + 1e-300) - 2 / RUN
        alike = max(alike, np.sqrt(max(0.0, beyond_chance)))
        if not ALIKE < alike < 1:
            return ""
        return unknown_signal(10 * np.log10(2 * alike / (1 - alike)))

    def cause(self, cancellation_db: float, interference_db: float | None, tone: bool) -> str:
        """What drowns the tags, if not noise. `interference_db` is beside the noise, and `tone`
        says whether most of that is a tone."""
        energies, explained = self._blocks
        above = interference_db is not None and interference_db > 0
        changing = explained.sum() > CHANGING * energies.sum() and self.window.fmt.data_len > 50
        if changing and (above or cancellation_db < LEAST_CANCELLATION_DB) and not (above and tone):
            return (
                "the AP's signal or the DC changes within a frame: look for gain control, a "
                "receiver that is settling, fast motion, or another transmitter"
            )
        bursty = np.quantile(energies, 0.2) < STEADY * energies.mean()
        if above and (tone or bursty or not self.follows_tx):
            return unknown_signal(interference_db or 0.0, tone)
        if not self.follows_tx:
            return self._coloured
        powers, directions = np.linalg.eigh(self._covariance)
        one_antenna = np.abs(directions[:, -1]).max() ** 2 > 1 - ONE_DIRECTION / 5
        if not one_antenna and powers[:-1].sum() < ONE_DIRECTION * powers[-1]:
            return (
                "something strong reflects the AP's signal and cannot be read: check that each tag "
                "is built for this format and slot rate, and is not too near the antennas"
            )
        if interference_db is not None:
            cancellation_db -= 10 * np.log10(1 + 10 ** (interference_db / 10))
        if cancellation_db > LEAST_CANCELLATION_DB:
            return ""
        return (
            f"only {cancellation_db:.0f} dB is cancelled, and the rest follows the AP's signal: "
            "look for a tag that is too near or of another format, or for compression or resampling"
        )
