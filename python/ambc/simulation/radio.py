"""What real radios add to a channel: samples in place of slots, filters, delays and offsets."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ambc import _checks
from ambc._tape import Tape
from ambc.frame.format import check_sps
from ambc.frame.training import Symbols
from ambc.simulation.channel import Channel, complex_normal

_HALF_FILTER = 16  # samples on each side of a filter's centre
_STEP = 4096  # samples made at a time; fixed, so that how input is cut changes nothing


@dataclass(frozen=True)
class Radio:
    """The settings of the emulator's sample-rate mode."""

    sps: int = 8
    """Samples in a slot. Transmitters hold each slot's value for that long."""
    bandwidth: float = 0.8
    """The share of the sample rate that the transmit and receive filters pass."""
    delay_samples: float = 100.3
    """From the AP's transmitter to its receiver."""
    lu_delay_samples: float = 0.5
    """How much later than the AP's slots the LU's arrive; negative is earlier."""
    tag_delay_samples: float | tuple[float, ...] = 0.0
    """How much later than the AP's slots a tag switches: one value, or one for each tag."""
    echo_db: float = -30.0
    """The power of the self-interference's echo, beside the self-interference."""
    echo_delay_samples: int = 3
    dc: float = 0.05
    """The magnitude of each receiver's DC, as a share of full scale."""
    lu_offset: float = 0.001
    """The LU's carrier offset, in cycles a slot."""
    lu_clock_ppm: float = 0.0
    """How much slower the LU's slots run than the AP's."""
    drift: float = 0.0
    """Each path's phase turns at its own steady rate; this is their RMS, in radians a frame."""
    adc_bits: int | None = None
    """None neither quantises nor clips."""
    headroom_db: float = 12.0
    """From the strongest antenna's RMS, in I or Q, up to full scale, which is 1."""
    drops: tuple[tuple[int, int], ...] = ()
    """Lost runs of received samples, each as (first sample, count)."""
    time_stamps: bool = True
    """Whether the radio reports how many samples it dropped."""

    def __post_init__(self) -> None:
        _checks.integer("sps", self.sps, 2)
        _checks.number("bandwidth", self.bandwidth, 0.1, 1)
        _checks.number("delay_samples", self.delay_samples, 0, 2**20)
        _checks.number("lu_delay_samples", self.lu_delay_samples, -4096, 4096)
        for delay in np.ravel(self.tag_delay_samples).tolist():
            _checks.number("tag_delay_samples", delay, -4096, 4096)
        _checks.number("echo_db", self.echo_db, -300, 0)
        _checks.integer("echo_delay_samples", self.echo_delay_samples, 0, 4096)
        _checks.number("dc", self.dc, 0, 1)
        _checks.number("lu_offset", self.lu_offset, -0.5, 0.5)
        _checks.number("lu_clock_ppm", self.lu_clock_ppm, -1000, 1000)
        _checks.number("drift", self.drift, 0, 0.1)
        if self.adc_bits is not None:
            _checks.integer("adc_bits", self.adc_bits, 2, 24)
        _checks.number("headroom_db", self.headroom_db, -40, 100)
        _checks.flag("time_stamps", self.time_stamps)
        if np.size(self.drops) and np.shape(self.drops)[1:] != (2,):
            raise ValueError(f"drops is {self.drops!r}, but must hold (first sample, count) pairs")
        drops = [tuple(_checks.integer("drops", value) for value in run) for run in self.drops]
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
            raise ValueError("the emulator takes one channel, not a batch; draw it without count")
        if np.size(radio.tag_delay_samples) not in (1, fmt.tags):
            raise ValueError(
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
