"""Everything learnt about an aligned signal: the canceller, the LU's carrier and the levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ambc.estimation.receiver import receive
from ambc.frame.format import FrameFormat
from ambc.frame.linear import lu_regressor, predict
from ambc.frame.training import Symbols
from ambc.reader.canceller import Canceller, DependentDataError
from ambc.reader.carrier import Carrier

_MOST_PASSES = 8
_ALARM = 10.0  # times the usual power of the LU, the tags and the noise


@dataclass(frozen=True, eq=False)
class Frames:
    """Consecutive frames, reduced to slots."""

    rx: np.ndarray
    """(frames, frame_len, M)"""
    sent: np.ndarray
    """(slots, M), with the canceller's margin at each end."""

    @property
    def _margin(self) -> int:
        return (len(self.sent) - self.rx.shape[0] * self.rx.shape[1]) // 2

    @property
    def tx(self) -> np.ndarray:
        """(frames, frame_len, M)"""
        return self.sent[self._margin : -self._margin].reshape(self.rx.shape)

    @staticmethod
    def joined(parts: Sequence["Frames"]) -> "Frames":
        """Consecutive parts as one."""
        sent = [parts[0].sent, *(part.sent[2 * part._margin :] for part in parts[1:])]
        return Frames(np.concatenate([part.rx for part in parts]), np.concatenate(sent))

    def part(self, first: int, stop: int) -> "Frames":
        """The frames from `first` up to `stop`."""
        slots, stop = self.rx.shape[1], min(stop, len(self.rx))
        return Frames(
            self.rx[first:stop], self.sent[first * slots : stop * slots + 2 * self._margin]
        )


def _inner(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The mean of Re(x y*) over each frame."""
    flat_x, flat_y = (z.reshape(len(z), -1).view(float) for z in (x, y))
    return np.einsum("fi,fi->f", flat_x, flat_y) / x[0].size


class Tracker:
    """Made from a first fit of the canceller, which `settle` and `follow` then improve."""

    def __init__(self, fmt: FrameFormat, sps: int, frames: Frames) -> None:
        data = frames.tx[:, fmt.training_len :]
        if (
            len(data) > 1
            and abs(np.vdot(data[1:], data[:-1])) > 0.9 * np.vdot(data[1:], data[1:]).real
        ):
            raise DependentDataError
        self._fmt, self._sps = fmt, sps
        self._canceller = Canceller(fmt, sps, frames.sent, frames.rx)
        self.carrier = Carrier(fmt)
        self.noise_var = self.leak_power = self.rest_power = 0.0
        self.lu_spill = np.zeros(2)
        """The LU's amplitude from the slot before and the slot after, beside its own."""
        self.lu_power = 0.0
        self.calm = False
        """Whether the last frames learnt from brought nothing new."""
        self._measure(frames, self._canceller.clean(frames.sent, frames.rx))

    def _measure(self, frames: Frames, clean: np.ndarray) -> np.ndarray:
        leaked = self._canceller.leaked(frames.tx)
        rest = clean - leaked
        self.leak_power = float(_inner(leaked, leaked).mean())
        self.rest_power = float(_inner(rest, rest).mean()) + 1e-13 * self.leak_power
        return rest

    def hears_ap(self, frames: Frames) -> bool:
        """Whether lag 0 explains more of the data slots than it would by chance."""
        data = slice(self._fmt.training_len, None)
        leaked, rx = self._canceller.leaked(frames.tx)[:, data], frames.rx[:, data]
        chance = 2 * self._fmt.antennas / (rx.shape[0] * rx.shape[1]) * np.var(rx, (0, 1)).mean()
        return bool(np.mean(np.abs(leaked) ** 2) > 10 * chance)

    def misfit(self, frames: Frames) -> float:
        """The power that the AP's own signal and DC do not explain."""
        rest = self._canceller.clean(frames.sent, frames.rx) - self._canceller.leaked(frames.tx)
        return float(_inner(rest, rest).mean())

    def clean(self, frames: Frames) -> np.ndarray:
        """The leading frames that still fit what was learnt, without spill and DC."""
        with np.errstate(all="ignore"):  # a NaN or an infinity fails the test below
            clean = self._canceller.clean(frames.sent, frames.rx)
            leaked = self._canceller.leaked(frames.tx)
            rest = clean - leaked
            fits = _inner(rest, rest) < _ALARM * self.rest_power
            # Where the self-interference is not far above the rest, a wrong delay shows instead
            # as a loss of it, and a slip of one sample as its spill into a neighbouring slot.
            fmt = self._fmt
            chance = 5 * np.sqrt(self.rest_power * self.leak_power / fmt.data_len)
            fits &= np.abs(_inner(rest, leaked)) < 0.3 * self.leak_power + chance
            for late, early in ((rest, leaked), (leaked, rest)):
                spill = _inner(late[:, fmt.training_len :], early[:, fmt.training_len - 1 : -1])
                fits &= np.abs(spill) < 0.1 / self._sps * self.leak_power + chance
        return clean if fits.all() else clean[: fits.argmin()]

    def settle(self, frames: Frames) -> None:
        """Decode the first frames and refit with the decided signals out, while that gains."""
        fmt = self._fmt
        self._canceller = Canceller(fmt, self._sps, frames.sent, frames.rx)
        rest = self._measure(frames, self._canceller.clean(frames.sent, frames.rx))
        self.carrier.search(rest, self.rest_power)
        # In a long frame, decisions hold only as far as the offset is known so far.
        reach = 4 * fmt.training_len
        while reach < fmt.frame_len:
            self._learn(frames, first=True, reach=reach)
            reach *= 4
        for passes in range(_MOST_PASSES):
            before = self.noise_var
            self._learn(frames, first=True)
            if passes > 1 and self.noise_var > 0.95 * before:
                break

    def follow(self, frames: Frames) -> None:
        """Improve the estimates with some recent frames."""
        self._learn(frames, first=False)

    def _learn(self, frames: Frames, first: bool, reach: int | None = None) -> None:
        fmt, carrier, tx = self._fmt, self.carrier, frames.tx
        clean = self._canceller.clean(frames.sent, frames.rx)
        result = receive(
            *(fmt, clean, tx, "structured" if reach is None else "ls", 2),
            lu_offset=carrier.offset,
            lu_image=carrier.image,
            strict=False,
        )
        if result.fault.any():
            return
        decided = result.frames(tx)
        regressor = lu_regressor(decided.lu, carrier.offset, carrier.image)
        error = clean - predict(fmt, result.theta, Symbols(regressor, tx, decided.tags))
        h = result.views.h.swapaxes(1, 2)
        lu = np.stack([regressor, regressor.conj()], -1) @ h
        self.noise_var = float(_inner(error, error).mean()) + 1e-15 * self.leak_power
        # With a wrong offset the tags' columns soak up the LU's training, so they are left in.
        rest = clean - self._canceller.leaked(tx)
        signal = error + lu
        if not carrier.search(rest, self.noise_var) and carrier.heard:
            memory = {"memory": 0.0} if first else {}
            carrier.refine(signal[:, :reach], decided.lu[:, :reach], self.noise_var, **memory)
        if reach is not None:
            return
        gain = self._canceller.refit(
            frames.sent, error[:, fmt.training_len :], 1 if first else None
        )
        self._canceller.set_leak(result.views.Q.mean(0))
        before = self.rest_power
        self._measure(frames, clean)
        self.calm = gain < 0.15 and _inner(rest, rest).mean() < 1.1 * min(before, self.rest_power)
        if first:
            lu, error = lu[:, fmt.training_len :], error[:, fmt.training_len :]
            spill = np.vdot(lu[:, :-1], error[:, 1:]), np.vdot(lu[:, 1:], error[:, :-1])
            self.lu_power = float(np.mean(np.abs(lu) ** 2))
            self.lu_spill = np.real(spill) / (lu.size * self.lu_power or 1)

    def better_window(self, length: float) -> np.ndarray | None:
        """How many samples to cut from a slot's start and end, if the LU's neighbours spill in."""
        side = int(self.lu_spill.argmax())
        spill = max(1e-9, self.lu_spill[side])
        # The samples that belong to the neighbour, and the filters' blur of its edge.
        inside = length * spill / (1 + spill)
        inside += min(inside, 0.7)
        cuts = np.linspace(0, min(inside, length / 2), 9)
        floor = max(self.noise_var - self.lu_power * spill**2, 0.05 * self.noise_var)
        costs = floor * length / (length - cuts)
        costs += self.lu_power * (spill * (1 - cuts / inside)) ** 2
        return np.eye(2)[side] * cuts[costs.argmin()] if costs.min() < 0.95 * costs[0] else None
