"""The canceller's filter with an output for each sample of a slot, since senders switch within."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from ambc import _kernel
from ambc.reader.canceller import MEMORY, MOST_COMPRESSION, FrameFilter
from ambc.reader.chains import energy_of, mirrored, unmirrored
from ambc.reader.frames import Frames
from ambc.reader.images import Images, plain_and_image
from ambc.reader.leak import chance_limit
from ambc.reader.own_clocks.window import LEAD, Window, without_ending

EDGE_SLOTS = 3
"""On each side of the gap, where amplifiers bend steps that the data never takes."""
LEAST_EDGE_GAIN = 0.2
HELD_ERROR = 0.03
"""Of a transmitter's power: how far its held slots lie from what it radiates. They stand in for a
leak that is too weak to show that better."""
RIDGE = 1e-6
"""Keeps slots that repeat each other solvable."""
BLOCK = 16
"""The kernel's rows of samples are padded to a multiple of this."""
WEIGHTS = 0.1, 2.0
"""The range of a sample's weight, which is the usual noise over that at its place in the slot."""


@dataclass(frozen=True, eq=False)
class Lesson:
    """Some frames, and what the detector made of their windows: each (frames, samples, M), with
    the receive chains undone and in units of rx's amplitude."""

    frames: Frames
    error: np.ndarray
    senders: np.ndarray
    total: np.ndarray


class _Images(Images):
    def hear(self, energy: np.ndarray, slope: np.ndarray, noise_var: float, memory: float) -> None:
        """Take in the senders' `energy` at each receiver, and their `slope` with its error."""
        silent = np.zeros(len(self.a))
        information = np.diag(np.append(silent, energy)) / noise_var
        self._information = memory * self._information + information
        self._slope = np.append(silent, slope) / noise_var


class _Sums:
    """Over a lesson's data slots, for each output.

    A cube is that of the total less the error, as the received samples' own would hold the noise
    that it is fitted to. Most of it is `linear` in the nearest slots that were sent. That part is
    the filter's, and the rest has the energy `bent`.
    """

    def __init__(
        self, products: np.ndarray, near: np.ndarray, cubes: np.ndarray, errors: np.ndarray
    ) -> None:
        noise, senders, self.by_image, cubed, by_cube = products
        self.noise, self.senders = noise.real, senders.real
        linear = np.linalg.solve(near + RIDGE * np.eye(len(near)), cubes.view(float))
        self.linear = linear.view(complex)
        explained = (self.linear.conj() * (cubes + RIDGE * self.linear)).sum(0)
        self.bent = np.maximum(0, (cubed - explained).real)
        self.by_bend = by_cube - (self.linear.conj() * errors).sum(0)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(parts) if len(parts) > 1 else parts[0]


def _power(z: np.ndarray) -> np.ndarray:
    return z.real**2 + z.imag**2


class WindowCanceller(FrameFilter):
    """Inside, a signal is (slots, sps M): a slot's samples lie side by side.

    The kernel's `receiver` applies the filter, and gets each new one.
    """

    def __init__(
        self, window: Window, frames: Frames, receiver: _kernel.BeaconReceiver, threads: int
    ) -> None:
        """Fit to `frames`, with everyone else as noise."""
        assert frames.samples is not None
        fmt, sps, antennas = window.fmt, window.sps, window.fmt.antennas
        self._window, self._receiver = window, receiver
        self._data = slice(LEAD + fmt.training_len, LEAD + fmt.data_slots.stop)
        wired, body = without_ending(fmt, sps, frames)
        rx = frames.samples.reshape(len(frames), window.slots, -1)[:, LEAD : self._data.stop]
        rx = rx.astype(complex)
        varying, slots = rx - rx.mean((0, 1)), rx.size / rx.shape[2]
        self.scale = float(np.sqrt(energy_of(varying).mean() / slots))
        """rx's amplitude."""
        rx.view(float)[...] *= 1 / self.scale
        body = replace(body, rx=rx)
        super().__init__(wired, sps, body, threads=threads)
        self.images = _Images(antennas)
        self._bend, self._bend_energy = np.zeros(antennas, complex), np.zeros(antennas)
        self._bend_power = 0.0
        place = np.arange(window.slots) - LEAD
        self._at_edge = (place < EDGE_SLOTS) | (place >= fmt.frame_len - fmt.gap_len - EDGE_SLOTS)
        self._edges = np.zeros((window.slots, sps * antennas), complex)
        self._edge_frames = 0
        self._weight = np.ones(window.samples, np.float32)
        error = self.subtract(body)[:, fmt.training_len :]
        self._finish(energy_of(error) / self.leak.slots + 1e-30)

    def _by_antenna(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], self._window.sps, -1)

    def _at_antennas(self, sums: np.ndarray) -> np.ndarray:
        return self._by_antenna(sums).sum(0)

    @property
    def direct(self) -> np.ndarray:
        """The leak of a steady tx, (2M, M): from its real and imaginary parts at unit power."""
        width = 2 * self._fmt.antennas
        linear = self.leak.taps[: width * (2 * self._margin + 1)].view(complex)
        return self._by_antenna(linear.reshape(-1, width, linear.shape[1]).sum(0)).mean(1)

    @property
    def distortion_power(self) -> float:
        """What amplifiers add to a slot's mean at one antenna, and no linear filter explains."""
        leak = self.leak
        bent = leak.taps - leak.nearest(leak.kept & (leak.terms[:, 1] == 1), leak.taps)
        power = leak.power(self._by_antenna(bent).mean(1)).sum() / self._fmt.antennas
        return float(power + self._bend_power)

    def _finish(self, noise_var: np.ndarray) -> None:
        """Choose the terms, and derive from the taps what the detector needs."""
        leak, antennas, sps = self.leak, self._fmt.antennas, self._window.sps
        leak.prune(noise_var, always=3 * antennas)
        tap_var = noise_var.mean() / leak.slots + 1e-300
        self.images.fit(direct := self.direct, tap_var * self._margin)
        a, b = self.images.a, self.images.b
        taps = unmirrored(self._by_antenna(leak.taps.view(complex)), b)
        taps[-1] = 0
        # What a transmitter radiates is the factor that its taps have in common.
        plain, _ = plain_and_image(unmirrored(direct, b))
        doubt = tap_var * leak.kept.sum() / antennas / HELD_ERROR
        energy = _power(plain).sum(0) + doubt
        streams = np.append(np.repeat(leak.terms[:, 0], 2), -1)[:, None, None]
        radiated = taps @ (plain.conj() / energy) * (streams == np.arange(antennas))
        radiated[: 2 * antennas : 2] += np.diag(doubt / energy * (1 + a))[:, None]
        radiated[1 : 2 * antennas : 2] += np.diag(doubt / energy * 1j * (1 - a))[:, None]
        own = np.take_along_axis(radiated, streams, 2)
        both = np.concatenate([taps, own], 2)[np.append(np.repeat(leak.kept, 2), False)]
        self._taps = both.view(float).swapaxes(1, 2).astype(np.float32, "C")
        self._b = np.tile(b, sps)
        self._pass_on()

    def _pass_on(self) -> None:
        window, leak, parts = self._window, self.leak, 2 * self._fmt.antennas
        planes = np.zeros((2 * parts + 1, -(-window.samples // BLOCK) * BLOCK), np.float32)
        used = planes[:, : window.samples]
        used[:parts] = np.tile(leak.dc.view(float).reshape(-1, parts).T, window.slots)
        used[parts:-1], used[-1] = self._edges.view(float).reshape(-1, parts).T, self._weight
        chains = self.images.b, self._bend, 1 / self.scale, 1 / self.tx_scale
        self._receiver.set_filter(leak.terms[leak.kept], self._margin, self._taps, planes, *chains)

    def rest(self, frame: Frames) -> np.ndarray:
        """What the steady self-interference leaves in the window of one frame."""
        assert frame.samples is not None
        assert frame.sent is not None
        window, signals = self._window, self._receiver.cancel(frame.samples, frame.sent)
        parts = np.ascontiguousarray(signals[: 2 * self._fmt.antennas, : window.samples].T)
        return parts.view(np.complex64).reshape(window.slots, -1)

    def learn(self, lessons: Sequence[Lesson], afresh: bool) -> float:
        """Refit with the detector's error: `afresh` on the first frames, or else with new ones.

        Returns how far the filter has moved: `afresh`, as a share of the error, and else beyond
        chance, from 0 to 1.
        """
        window, memory = self._window, 0.0 if afresh else MEMORY
        frames, last = Frames.joined([each.frames for each in lessons]), lessons[-1].frames[-1:]
        signals = [
            _joined([getattr(each, name) for each in lessons]).reshape(
                len(frames), window.slots, -1
            )
            for name in ("error", "senders", "total")
        ]
        sent = self._data_stream(without_ending(window.fmt, window.sps, frames)[1])
        slots, antennas = len(frames) * window.fmt.data_len, window.fmt.antennas
        lags = self.leak.terms[: 3 * antennas : antennas, 3].tolist()
        near = sent.reshape(len(frames), -1, antennas), self._margin, lags
        lesson = _kernel.Lesson(*signals, self._data.start, *near, self.leak.threads)
        sums = _Sums(*lesson.sums())
        before, noise_var = self.rest(last), sums.noise / slots + 1e-30
        energy, slope = self._at_antennas(sums.senders), self._at_antennas(sums.by_image)
        self.images.hear(energy, slope, noise_var.mean(), memory)
        steps = self._learn_bend(sums, slots, noise_var, memory)
        error = lesson.error_without(sums.linear, steps, self._b)
        if afresh:
            taps, kept = self.leak.taps, self.leak.kept
            self.leak.refit(sent, error)
            step = self.leak.power(self.leak.nearest(kept, self.leak.taps) - taps).sum()
            moved = float((step + _power(steps) @ sums.bent / slots) / noise_var.sum())
        else:
            moved = self.leak.follow(sent, error, slots)
        self._finish(noise_var)
        by_place = self._by_antenna(noise_var).mean(1)
        weight = np.clip(median(by_place.tolist()) / by_place, *WEIGHTS)
        self._weight = np.tile(weight, window.slots).astype(np.float32)
        self._learn_edges(signals[0], self.rest(last) - before, afresh)
        self._pass_on()
        return moved

    def _learn_bend(
        self, sums: _Sums, slots: int, noise_var: np.ndarray, memory: float
    ) -> np.ndarray:
        """Refit the receivers' amplifiers. Returns the step in each output's."""
        sps = self._window.sps
        energy, noise_var = self._at_antennas(sums.bent), self._at_antennas(noise_var) / sps
        slope = self._at_antennas(sums.by_bend)
        self._bend_energy = memory * self._bend_energy + energy
        bend = self._bend + slope / (self._bend_energy + noise_var / MOST_COMPRESSION**2)
        bend *= _power(bend) * self._bend_energy > chance_limit(2) * noise_var / 2
        steps, self._bend = np.tile(bend - self._bend, sps), bend
        self._bend_power = float(np.mean(_power(bend) * energy) / slots / sps)
        taps = np.zeros_like(self.leak.taps)
        taps[: len(sums.linear)] = mirrored(-steps * sums.linear, self._b).view(float)
        self.leak.shift(taps)
        return steps

    def _learn_edges(self, errors: np.ndarray, change: np.ndarray, afresh: bool) -> None:
        """The AP sends the same around every gap, so what the filter leaves there is a mean.

        `change` is what the refit has added to each window's error.
        """
        self._edge_frames = len(errors) + self._edge_frames * (not afresh)
        gain, edge = max(LEAST_EDGE_GAIN, len(errors) / self._edge_frames), self._at_edge
        self._edges[edge] += gain * (errors[:, edge].mean(0) + change[edge])
