"""What real radios add to a channel: samples in place of slots, filters, delays and offsets."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.settings import check_settings, setting
from ambc.common.tape import Tape
from ambc.frame.format import check_sps
from ambc.frame.training import Symbols
from ambc.simulation.channel import Channel, complex_normal

_HALF_FILTER = 16  # samples on each side of a filter's centre
_STEP = 4096  # samples made at a time; fixed, so that how input is cut changes nothing
_lateness = partial(setting, float, unit="samples", low=-4096, high=4096)


@dataclass(frozen=True)
class Radio:
    """The settings of the emulator's sample-rate mode."""

    sps: int = setting(int, 8, "samples in a slot, for which each value is held", low=2)
    bandwidth: float = setting(
        float, 0.8, "share of the sample rate that the TX and RX filters pass", low=0.1, high=1
    )
    delay_samples: float = setting(
        float, 100.3, "from the AP's transmitter to its receiver", "samples", low=0, high=2**20
    )
    lu_delay_samples: float = _lateness(0.5, "how much later than the AP's the LU's slots arrive")
    tag_delay_samples: float | tuple[float, ...] = _lateness(
        0.0, "how much later than the AP's slots the tags switch", each="tag"
    )
    echo_db: float = setting(
        float, -30.0, "power of the self-interference's echo, beside it", "dB", low=-300, high=0
    )
    echo_delay_samples: int = setting(int, 3, "the echo's delay", "samples", low=0, high=4096)
    dc: float = setting(float, 0.05, "each receiver's DC, as a share of full scale", low=0, high=1)
    lu_offset: float = setting(
        float, 0.001, "the LU's carrier offset", "cycles a slot", low=-0.5, high=0.5
    )
    lu_clock_ppm: float = setting(
        float, 0.0, "how much slower the LU's slots run than the AP's", "ppm", low=-1000, high=1000
    )
    drift: float = setting(
        float, 0.0, "RMS of the paths' steady turns", "rad a frame", low=0, high=0.1
    )
    adc_bits: int | None = setting(
        int, None, "bits of the converter; without, nothing is quantised or clipped", low=2, high=24
    )
    headroom_db: float = setting(
        float, 12.0, "from the strongest antenna's RMS up to full scale", "dB", low=-40, high=100
    )
    drops: tuple[tuple[int, int], ...] = ()
    """Lost runs of received samples, each as (first sample, count)."""
    time_stamps: bool = setting(bool, True, "the radio reports how many samples it dropped")

    def __post_init__(self) -> None:
        check_settings(self)
        if np.size(self.drops) and np.shape(self.drops)[1:] != (2,):
            raise InputError(f"drops is {self.drops!r}, but must hold (first sample, count) pairs")
        drops = [tuple(checks.integer("drops", value) for value in run) for run in self.drops]
        object.__setattr__(self, "drops", tuple(sorted(drops)))


def _lowpass(signal: np.ndarray, bandwidth: float, delay: float) -> np.ndarray:
    """Filter and delay by a fraction of a sample. Each end loses _HALF_FILTER samples."""
    from scipy import fft  # slow to import, and most commands do not need it

    time = np.arange(-_HALF_FILTER, _HALF_FILTER + 1) - delay
    taps = np.sinc(bandwidth * time) * np.i0(8 * np.sqrt(1 - (time / (_HALF_FILTER + 1)) ** 2))
    size = fft.next_fast_len(len(signal))
    spectra = fft.fft(signal.T, size) * fft.fft(taps / taps.sum(), size)
    return np.ascontiguousarray(fft.ifft(spectra)[:, 2 * _HALF_FILTER : len(signal)].T)


class RadioEmulator:
    """Turns everyone's slots into the samples that the AP's radio delivers.

    The noise of one sample is `sps` times the scenario's, so that the mean of a slot's samples has
    the noise of a perfect slot. The gain is set once, from the first channel. `channel` may be
    replaced between calls.
    """

    def __init__(self, channel: Channel, radio: Radio, rng: np.random.Generator) -> None:
        fmt = channel.fmt
        check_sps(fmt, radio.sps, lowest=2)
        if channel.direct.ndim != 2:
            raise InputError("the emulator takes one channel, not a batch; draw it without count")
        if np.size(radio.tag_delay_samples) not in (1, fmt.tags):
            raise InputError(
                f"tag_delay_samples needs one value, or one for each of {fmt.tags} tags"
            )
        self.channel, self.radio, self._rng = channel, radio, rng
        self._slots = Tape((1 + fmt.antennas + fmt.tags,), complex)
        self._made = 0
        self._missing = 0
        self._tail = np.zeros((2 * _HALF_FILTER, fmt.antennas), complex)
        self._echo = complex_normal(rng, (fmt.antennas, fmt.antennas)) * 10 ** (radio.echo_db / 20)
        self._dc = radio.dc * np.exp(2j * np.pi * rng.random(fmt.antennas))
        rate = radio.drift / (fmt.frame_len * radio.sps)
        self._direct_rates = rate * rng.standard_normal(channel.direct.shape)
        self._tag_rates = rate * rng.standard_normal(channel.from_tags.shape)
        power = (abs(channel.theta) ** 2).sum(1).max() + radio.sps * channel.noise_var
        self.gain = float(10 ** (-radio.headroom_db / 20) / np.sqrt(power / 2))
        """From the channel's amplitudes to full scale."""

    def push(self, sent: Symbols) -> list[tuple[int, np.ndarray]]:
        """Send slots of any shape. Returns runs of (samples dropped before it, (n, M) samples)."""
        fmt = self.channel.fmt
        parts = sent.lu.reshape(-1, 1), sent.ap.reshape(-1, fmt.antennas)
        self._slots.append(np.concatenate([*parts, sent.tags.reshape(-1, fmt.tags)], 1))
        runs = []
        while self._made + _STEP + self._reach()[1] <= self._slots.end * self.radio.sps:
            runs += self._step()
        return runs

    def finish(self) -> list[tuple[int, np.ndarray]]:
        """The samples that hold the last slots, after which everyone is silent."""
        end = self._slots.end * self.radio.sps + int(self.radio.delay_samples) + 2 * _HALF_FILTER
        runs = []
        while self._made < end:
            runs += self._step(min(_STEP, end - self._made))
        return runs

    def _lu_delay(self) -> float:
        radio = self.radio
        return radio.delay_samples + radio.lu_delay_samples + 1e-6 * radio.lu_clock_ppm * self._made

    def _reach(self) -> tuple[int, int]:
        """How far before and after an output sample its inputs lie."""
        radio = self.radio
        tags = radio.delay_samples + np.ravel(radio.tag_delay_samples)
        delays = [self._lu_delay(), radio.delay_samples, *tags]
        margin = 2 * _HALF_FILTER + 8
        return int(max(delays)) + radio.echo_delay_samples + margin, margin - int(min(delays))

    def _held(self, start: int, stop: int, columns: slice) -> np.ndarray:
        """Some senders' slots, held, from sample `start` up to `stop`."""
        sps = self.radio.sps
        slots = self._slots.read(start // sps, stop // sps + 1)[:, columns]
        return np.repeat(slots, sps, 0)[start % sps :][: stop - start]

    def _transmitted(self, start: int, stop: int, columns: slice, delay: float) -> np.ndarray:
        whole, chains = round(delay), self.channel.tx_imbalance
        held = self._held(start - whole - _HALF_FILTER, stop - whole + _HALF_FILTER, columns)
        radiated = chains.mu[columns] * held + chains.nu[columns] * held.conj()
        return _lowpass(radiated, self.radio.bandwidth, delay - whole)

    def _tag_states(self, start: int, stop: int) -> np.ndarray:
        """Each tag's mean state during each sample."""
        fmt, states = self.channel.fmt, []
        delays = self.radio.delay_samples + np.broadcast_to(self.radio.tag_delay_samples, fmt.tags)
        for column, delay in enumerate(delays, 1 + fmt.antennas):
            whole, part = int(delay // 1), delay % 1
            held = self._held(start - whole - 1, stop - whole, slice(column, column + 1))
            states.append((1 - part) * held[1:] + part * held[:-1])
        return np.concatenate(states, 1)

    def _field(self, start: int, stop: int) -> np.ndarray:
        """The signal at the antennas, with noise."""
        channel, radio = self.channel, self.radio
        late, own = radio.echo_delay_samples, slice(1, 1 + channel.fmt.antennas)
        ap = self._transmitted(start - late, stop, own, radio.delay_samples)
        lu = self._transmitted(start, stop, slice(0, 1), self._lu_delay())
        lu *= np.exp(2j * np.pi * radio.lu_offset / radio.sps * np.arange(start, stop))[:, None]
        radiated = np.concatenate([lu, ap[late:]], 1)
        reflected = (
            radiated @ channel.to_tags.T * channel.reflections(self._tag_states(start, stop))
        )

        def paths_at(time: int) -> np.ndarray:
            direct = channel.direct * np.exp(1j * self._direct_rates * time)
            tags = channel.from_tags * np.exp(1j * self._tag_rates * time)
            return radiated @ direct.T + reflected @ tags

        field = paths_at(start)
        if radio.drift:
            field += np.linspace(0, 1, len(field), False)[:, None] * (paths_at(stop) - field)
        scenario = channel.scenario
        leak = np.sqrt(scenario.power_mw * 10 ** (scenario.self_interference_db / 10))
        field += ap[: len(field)] @ (leak * self._echo.T)
        return field + np.sqrt(radio.sps * scenario.noise_mw) * complex_normal(
            self._rng, field.shape
        )

    def _step(self, count: int = _STEP) -> list[tuple[int, np.ndarray]]:
        radio, start = self.radio, self._made
        fresh = start + _HALF_FILTER if start else -_HALF_FILTER
        field = self._field(fresh, start + count + _HALF_FILTER)
        field = np.concatenate([self._tail, field]) if start else field
        self._tail = field[-2 * _HALF_FILTER :]
        samples = self.channel.rx_imbalance.apply(_lowpass(field, radio.bandwidth, 0))
        samples = self.gain * samples + self._dc
        if radio.adc_bits is not None:
            levels = 2 ** (radio.adc_bits - 1)
            parts = np.clip(np.round(samples.view(float) * levels), -levels, levels - 1)
            samples = (parts / levels).view(complex)
        self._made += count
        self._slots.forget((self._made - self._reach()[0]) // radio.sps)
        return self._drop(start, samples.astype(np.complex64))

    def _drop(self, start: int, samples: np.ndarray) -> list[tuple[int, np.ndarray]]:
        kept = np.ones(len(samples), bool)
        for first, count in self.radio.drops:
            kept[max(0, first - start) : max(0, first + count - start)] = False
        edges = [0, *(np.flatnonzero(np.diff(kept)) + 1).tolist(), len(kept)]
        runs = []
        for first, stop in pairwise(edges):
            if kept[first]:
                runs.append((self._missing * self.radio.time_stamps, samples[first:stop]))
            self._missing = 0 if kept[first] else self._missing + stop - first
        return runs
