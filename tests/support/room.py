"""A second emulator of real radios in a room, which shares no code with the library's.

It computes a whole run at once, at four times the sample rate, with filters in the frequency
domain. Amplitudes are in roots of milliwatts until the converter.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, optimize

import ambc

FINE = 4
SLOT_RATE_HZ = 125e3
FIELD = ambc.FrameFormat(antennas=2, tags=2, training="random")
OFF = -np.inf


@dataclass(frozen=True)
class Room:
    """The defaults are a field test's. A level of OFF leaves a part out."""

    sps: int = 8
    tag_distance_m: float = 1.8
    isolation_db: float = 40
    noise_dbm: float = -90
    lu_dbm: float = -66
    lu_offset: float = 0.001
    lu_delay_samples: float = 0.25
    image_db: float = -35
    tag_skew: complex = 0
    delay_samples: float = 37.3
    bandwidth: float = 0.8
    filters: str = "cosine"
    amplifier: str = "polynomial"
    amplifier_dbc: float = -30
    receiver_dbc: float = -50
    phase_noise_dbc: float = -43
    person_db: float = -62
    doppler_hz: float = 6
    adc_bits: int = 12
    tag_clocks: tuple[float, ...] = ()
    """With these, each tag's slots are longer by its share, and start anew in each frame."""
    lu_clock: float = 0.0
    """The same share for the LU."""

    def only(self, *kept):
        """With just these of the four impairments."""
        names = {"amplifier_dbc", "receiver_dbc", "phase_noise_dbc", "person_db"} - set(kept)
        return replace(self, **dict.fromkeys(names, OFF))


def amplitude(level_db):
    return 10 ** (level_db / 20)


def power_db(signal):
    return 10 * np.log10(np.mean(np.abs(signal) ** 2))


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def rotations(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


def unexplained(output, source):
    """The amplitude of the part of `output` that no gain explains, beside the rest."""
    gain = np.vdot(source, output) / np.vdot(source, source)
    return np.linalg.norm(output - gain * source) / np.linalg.norm(gain * source)


def _curve(kind, x, drive, rotation):
    power = drive * np.abs(x) ** 2
    if kind == "rapp":
        return x / (1 + power**2) ** 0.25
    if kind == "saleh":
        return x / (1 + power) * np.exp(2j * power / (1 + 2 * power))
    if kind == "memory":
        power = 0.6 * power + 0.3 * np.roll(power, 3) + 0.1 * np.roll(power, 9)
    return x * (1 + rotation * power - 0.2 * rotation**2 * power**2)


def amplify(kind, x, level_dbc, rotation):
    """One chain's amplifier, driven until its distortion has this level, at unit gain."""
    if level_dbc == OFF:
        return x
    probe = x[len(x) // 2 :][:8192].astype(complex)

    def excess(drive):
        return unexplained(_curve(kind, probe, drive, rotation), probe) - amplitude(level_dbc)

    drives = np.geomspace(1e-4, 30, 25)
    drive = optimize.brentq(excess, 0, next(drive for drive in drives if excess(drive) > 0))
    gain = np.linalg.norm(probe) / np.linalg.norm(_curve(kind, probe, drive, rotation))
    return float(gain) * _curve(kind, x, drive, complex(rotation))


def _response(room, frequency):
    """Of one filter; `frequency` is in cycles a sample."""
    edge = frequency / (room.bandwidth / 2)
    if room.filters == "butterworth":  # causal, so it rings only after an edge
        poles = np.exp(1j * np.pi * (0.5 + (np.arange(5) + 0.5) / 5))
        return np.prod([-pole / (1j * edge - pole) for pole in poles], 0)
    if room.filters == "gaussian":
        return 0.5 ** (edge**2 / 2)
    return 0.5 - 0.5 * np.sin(np.pi * np.clip((np.abs(edge) - 1) / 0.6, -0.5, 0.5))


def _phase_noise(rng, hertz, level_dbc):
    shape = sum(
        share * (inside := np.abs(hertz) <= width) / inside.mean()
        for share, width in ((0.8, 100e3), (0.2, 1e3))
    )
    white = fft.rfft(rng.standard_normal(len(hertz), np.float32))
    phase = fft.irfft(white * np.sqrt(shape[: len(white)]).astype(np.float32), len(hertz))
    return np.exp(1j * amplitude(level_dbc) * phase)


def tag_starts(frames, tags):
    """In slots, from 1 early to 4 late, and with jitter."""
    rng = np.random.default_rng(frames)
    return rng.uniform(-1, 4, (frames, tags)) + rng.normal(0, 0.2, (frames, tags))


def _on_own_clocks(room, slots, size, late_samples):
    """Each tag's state at each point."""
    (frames, length, tags), hold = slots.shape, FINE * room.sps
    starts, states = tag_starts(frames, tags), np.zeros((tags, size), np.complex64)
    for frame, tag in np.ndindex(frames, tags):
        start = hold * (frame * length + starts[frame, tag])
        start, period = start + FINE * late_samples, hold * (1 + room.tag_clocks[tag])
        points = np.arange(max(0, int(start) + 1), min(size, int(start + length * period)))
        states[tag, points] += slots[frame, ((points - start) // period).astype(int), tag]
    return states


def radiate(room, sent, rng):
    """rx for these slots, (samples, M), and the amplitude at the converter of 1 mW.

    The draws do not depend on the levels, so rooms that differ in one level can be subtracted.
    """
    antennas, tags, hold = sent.ap.shape[-1], sent.tags.shape[-1], FINE * room.sps
    size = FINE * fft.next_fast_len(sent.lu.size * room.sps + int(room.delay_samples) + 128)
    frequency = fft.fftfreq(size, 1 / FINE)
    hertz, response = frequency * room.sps * SLOT_RATE_HZ, _response(room, frequency)
    seconds = np.arange(size) / (hold * SLOT_RATE_HZ)
    # The slope of the filter's phase, in samples: tags see the slots' edges this much later.
    lateness = -np.angle(response[1]) / (2 * np.pi * frequency[1])

    def held(slots, late=0):
        waves = np.zeros((slots.size // sent.lu.size, size), np.complex64)
        waves[:, : hold * sent.lu.size] = np.repeat(slots.reshape(sent.lu.size, -1).T, hold, 1)
        return np.roll(waves, round(FINE * late), 1)

    def filtered(waves, gain, late=0.0):
        gain = gain * np.exp(-2j * np.pi * frequency * late)
        return fft.ifft(fft.fft(waves) * gain.astype(np.complex64))

    def mirrored(waves):
        images = amplitude(room.image_db) * gaussian(rng, len(waves), 1)
        return waves + images * 0.6 / np.maximum(np.abs(images), 0.6) * waves.conj()

    def through(paths, waves):
        return paths.astype(np.complex64) @ waves

    def fading(*shape):
        return np.sqrt(rng.gamma(3, 1 / 3, shape)) * rotations(rng, *shape)

    ap = filtered(mirrored(held(sent.ap)), response)
    ap = np.array(
        [amplify(room.amplifier, x, room.amplifier_dbc, rotations(rng)) for x in ap], np.complex64
    )
    ap *= amplitude(10) * _phase_noise(rng, hertz, room.phase_noise_dbc - 3)
    lu = held(sent.lu)[:, np.minimum(np.arange(size) / (1 + room.lu_clock), size - 1).astype(int)]
    lu = filtered(mirrored(lu), response, room.lu_delay_samples)
    lu *= np.exp(2j * np.pi * room.lu_offset * SLOT_RATE_HZ * seconds)

    leak = amplitude(-room.isolation_db) * gaussian(rng, 2, antennas, antennas)
    field = through(leak[0], ap) + through(0.1 * leak[1], np.roll(ap, 1, 1))
    field += through(amplitude(room.lu_dbm) * fading(antennas, 1), lu)
    loss = (0.3276 / (4 * np.pi)) ** 2 / room.tag_distance_m**2.5
    to_tags = np.sqrt(loss) * fading(tags, antennas)
    illumination = through(to_tags * rotations(rng, antennas), ap)
    illumination += through(amplitude(room.lu_dbm) * fading(tags, 1), lu)
    states = held(sent.tags + room.tag_skew * sent.tags.conj(), lateness)
    if room.tag_clocks:
        states = _on_own_clocks(room, sent.tags, size, lateness)
    field += through(np.sqrt(0.6) * (to_tags * rotations(rng, antennas)).T, states * illumination)
    sway = 2 * np.pi * (2 * seconds + rng.random())
    doppler = np.exp(1j * room.doppler_hz * (2 * np.pi * seconds + np.sin(sway) / 4))
    person = through(amplitude(room.person_db) * rotations(rng, 1, antennas), ap) * doppler
    field += through(rotations(rng, antennas, 1), person.astype(np.complex64))

    for wave in field:
        cube = wave * np.abs(wave) ** 2
        linear = np.vdot(wave, cube) / np.vdot(wave, wave)
        wave += complex(
            amplitude(room.receiver_dbc) * rotations(rng) / abs(linear) / unexplained(cube, wave)
        ) * cube  # fmt: skip
    field *= _phase_noise(rng, hertz, room.phase_noise_dbc - 3)
    rx = filtered(field, response, room.delay_samples)[:, ::FINE]
    rx = mirrored(rx + amplitude(room.noise_dbm) * room.sps**0.5 * gaussian(rng, *rx.shape))
    gain = amplitude(-14) / np.sqrt(10 * np.sum(np.abs(leak[0]) ** 2, 1).max())
    rx = np.ascontiguousarray((gain * rx + 0.02 * rotations(rng, antennas, 1)).T)
    steps = 2 ** (room.adc_bits - 1)
    parts = np.clip(np.round(rx.view(float) * steps), -steps, steps - 1) / steps
    return parts.view(complex).astype(np.complex64), float(gain)


class Visit:
    """Frames sent through a room: `rx` and `tx` are samples, and `payloads[tag][frame]` bytes."""

    def __init__(self, fmt=FIELD, frames=50, seed=1, room=None, packets=True, **changes):
        self.fmt, self.room = fmt, replace(room or Room(), **changes)
        rng = np.random.default_rng(seed)
        self.data = ambc.random_data(fmt, rng, frames)
        if packets:
            codec = ambc.PacketCodec(fmt)
            self.payloads = [
                [rng.bytes(codec.capacity) for _ in range(frames)] for _ in range(fmt.tags)
            ]
            for tag, payloads in enumerate(self.payloads):
                self.data.tags[..., tag] = codec.encode(payloads, tag)
        self.sent = ambc.with_training(fmt, self.data)
        self.rx, self.gain = radiate(self.room, self.sent, np.random.default_rng([seed, 1]))
        slots = self.sent.ap.reshape(-1, fmt.antennas)
        self.tx = np.repeat(slots, self.room.sps, 0).astype(np.complex64)
