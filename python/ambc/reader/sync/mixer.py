"""Undoes an offset between the AP's TX and RX carriers.

Such an offset rotates the whole leak as one, which shows in the direct paths from frame to frame.
A receiver's own DC and I/Q image do not rotate with it, unless the offset was added digitally. So
the mixer fits the parts that stand still, and takes them out before it rotates rx back:

    u = (rx - dc - image rx*) exp(-2 pi j phase(t))

Times count tx's samples, so the phase runs on through a gap in rx.
"""

import numpy as np

from ambc.reader.cancel.chains import energy_of, mirrored, sum_products

LEAST_OFFSET = 2e-7
"""Cycles a sample, or 0.2 Hz at 1 MS/s. The canceller follows less by itself."""
SIGMAS = 5.0
REMEMBERED, FEWEST = 48, 8
"""The most measurements of the direct paths that the offset is fitted to, and the fewest."""
AS_ONE = 0.5
"""The share of a change that may remain beside a common rotation."""
MOVERS = 2
"""Moving paths that the fit tells from the offset."""
SUDDEN_POINTS, SUDDEN_RAD = 3, 0.3
"""A steady rotation by this much over the last so many measurements is an offset, not motion."""
MEMORY = 0.95
"""Of the evidence on the DC and the image, from one update to the next."""
LARGEST = 0.3
"""How large those two are taken to be, beside the leak, before anything is measured."""
COARSE_ROWS = 512
"""The fewest in which the offset is searched. What remains is far under a cycle a frame."""
SEPARATIONS = 2
"""Steps in the DC and the image before anything is decoded. Each is noise to the other's first."""
_PADDING = 4


def coarse_offset(rx: np.ndarray, tx: np.ndarray) -> float:
    """In cycles a row of these (n, M): the peak of the periodogram of rx tx*, to 1 / 8n."""
    rx = rx - rx.mean(0)
    pairs = rx[:, [(np.abs(rx) ** 2).sum(0).argmax()]] * tx[:, :4].conj()
    size = 1 << (_PADDING * len(rx) - 1).bit_length()
    spectrum = np.fft.fft(pairs.T, size)
    return float(np.fft.fftfreq(size, 1.0)[(spectrum.real**2 + spectrum.imag**2).sum(0).argmax()])


def _rotates(paths: np.ndarray) -> bool:
    """Whether the first and the last of `paths` differ mostly by a rotation. A quick test."""
    before, after = paths[0], paths[-1]
    rotated = before * np.exp(1j * np.angle(np.vdot(before, after)))
    return bool(np.linalg.norm(after - rotated) < AS_ONE * np.linalg.norm(after - before))


def _rate(times: np.ndarray, applied: np.ndarray, paths: np.ndarray) -> tuple[float, float]:
    """Cycles a sample at which `paths`, (n, pairs), rotate once the `applied` cycles are put back,
    and its standard deviation.

    A moving path feigns a rotation too, but it also changes the paths' ratios and their level. What
    follows the ratios is therefore fitted beside the rotation.
    """
    gains = paths @ paths[-1].conj() / (np.vdot(paths[-1], paths[-1]).real + 1e-300) + 1e-300
    logs = np.log(np.abs(gains)) + 1j * (np.unwrap(np.angle(gains)) + 2 * np.pi * applied)
    ratios = paths / gains[:, None]
    ratios -= ratios.mean(0)
    movers = np.linalg.svd(ratios, full_matrices=False)[0]
    # That fit is of the first order in the moving paths, so their square is an error too.
    moving = (
        np.vdot(ratios, ratios).real / len(ratios) / (np.vdot(paths[-1], paths[-1]).real + 1e-300)
    )
    movers = movers[:, : min(MOVERS, paths.shape[1] - 1, len(paths) // FEWEST)]
    logs, turning = (x - x.mean() for x in (logs, 2j * np.pi * times))
    logs, turning = (x - movers @ (movers.conj().T @ x) for x in (logs, turning))
    information = np.vdot(turning, turning).real + 1e-300
    rate = np.vdot(turning, logs).real / information
    return float(rate), float(
        np.sqrt((np.mean(np.abs(logs - rate * turning) ** 2) + len(logs) * moving**2) / information)
    )


class Mixer:
    """Signals are (..., M), and `times` have their other axes."""

    def __init__(self, antennas: int, offset: float = 0.0) -> None:
        self.offset = offset
        """Cycles a sample by which rx lies above tx. At 0 the mixer passes rx as it is."""
        self._phase = 0.0  # cycles, at time 0
        self._seen: list[np.ndarray] = []  # the times, the phases applied then, and the paths
        # Each has a row for the DC and one for the image. What is put back after the rotation
        # keeps the canceller's own DC and image true when the estimates change.
        self._still, self._put_back = np.zeros((2, 2, antennas), complex)
        self._information = np.zeros((2, antennas))

    def _rotations(self, times: np.ndarray) -> np.ndarray:
        cycles = self._phase + self.offset * times
        angles = (-2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        rotations = np.empty((*times.shape, 1), np.complex64)
        rotations.real[..., 0], rotations.imag[..., 0] = np.cos(angles), np.sin(angles)
        return rotations

    def apply(self, rx: np.ndarray, times: np.ndarray) -> np.ndarray:
        """rx on tx's carrier."""
        (dc, image), (dc_back, image_back) = (
            x.astype(np.complex64) for x in (self._still, self._put_back)
        )
        rotated = (mirrored(rx, -image) - dc) * self._rotations(times)
        return mirrored(rotated, image_back) + dc_back

    def forget(self) -> None:
        """Drop the evidence, which is about to be seen again."""
        self._seen = []
        self._information[:] = 0

    def follow(self, times: np.ndarray, paths: np.ndarray) -> float:
        """Refit the offset, given the direct paths behind the mixer, (n, M, M), at these times.

        Returns the mean square of the change of phase at those times.
        """
        new = times, self._phase + self.offset * times, paths.reshape(len(times), -1)
        both = zip(self._seen or [x[:0] for x in new], new, strict=True)
        self._seen = seen = [np.concatenate(each)[-REMEMBERED:] for each in both]
        if len(seen[0]) < FEWEST // 2 or not (self.offset or _rotates(seen[2])):
            return 0.0
        # The last few alone are the surer after a change.
        fits = [_rate(*(x[-count:] for x in seen)) for count in {len(seen[0]), FEWEST}]
        offset, deviation = min(fits, key=lambda fit: fit[1])
        # A path that moves steadily hides even a fast rotation from those fits, but feigns none.
        last = [x[-SUDDEN_POINTS:] for x in seen]
        rate, spread = _rate(*last)
        least = SUDDEN_RAD / (2 * np.pi * np.ptp(last[0]) + 1e-300)
        if abs(rate - offset) > max(SIGMAS * spread, least):
            offset, deviation = rate, spread
        step = offset - self.offset
        if not abs(step) > (
            2 * deviation if self.offset else max(SIGMAS * deviation, LEAST_OFFSET)
        ):
            return 0.0
        self._phase = (self._phase - step * times.mean()) if self.offset else -step * times.mean()
        self.offset = offset
        return float(np.var(2 * np.pi * step * times))

    def separate(self, times: np.ndarray, error: np.ndarray, arrived: np.ndarray) -> float:
        """Refit the DC and the image to the `error` that is left of all that `arrived`.

        Returns the share of the error that the step explains.
        """
        rotations, count = self._rotations(times), times.size
        noise_var, explained = energy_of(error) / count + 1e-300, 0.0
        leak = energy_of(arrived) / count + 1e-300
        parts = (rotations, np.ones_like(arrived), leak), (rotations**2, arrived.conj(), 1.0)
        for row, (turning, signal, scale) in enumerate(parts):
            regressor = (turning - turning.mean()) * signal
            energy = energy_of(regressor)
            self._information[row] = MEMORY * self._information[row] + energy / noise_var
            step = sum_products(regressor, error, conjugate=True) / noise_var
            step /= self._information[row] + 1 / (LARGEST**2 * scale)
            self._still[row] += step
            self._put_back[row] += step * turning.mean()
            explained += np.abs(step) ** 2 @ energy
        return explained / (count * noise_var.sum())


def _direct_paths(rx: np.ndarray, tx: np.ndarray) -> np.ndarray:
    """Each frame's, (frames, M, M), beside its DC."""
    terms = np.concatenate([tx, np.ones((*tx.shape[:2], 1), complex)], 2)
    across = terms.conj().swapaxes(1, 2)
    gram = across @ terms
    gram += (1e-9 * np.einsum("fii->fi", gram) + 1e-300)[..., None] * np.eye(terms.shape[2])
    return np.linalg.solve(gram, across @ rx)[:, :-1]


def mixer_for(rx: np.ndarray, tx: np.ndarray, times: np.ndarray) -> Mixer:
    """One that is tuned to these (frames, rows, M), with all but the AP's own signal as noise."""
    antennas, some = rx.shape[2], slice(max(2, -(-COARSE_ROWS // rx.shape[1])))
    offset = coarse_offset(rx[some].reshape(-1, antennas), tx[some].reshape(-1, antennas))
    mixer = Mixer(antennas, offset / (times[0, 1] - times[0, 0]))
    mixer.follow(times[:, 0], _direct_paths(mixer.apply(rx, times) if offset else rx, tx))
    for _ in range(SEPARATIONS if mixer.offset else 0):
        rotated = mixer.apply(rx, times)
        leak = tx @ _direct_paths(rotated, tx)
        error = rotated - leak
        mixer.separate(times, error - error.mean((0, 1)), leak)
        mixer.forget()
    mixer.forget()
    return mixer
