"""Other transmitters, and the faults of the emulated receiver, against theory."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import ambc
from ambc import InputError, Radio
from ambc.simulation.radio import INTERFERERS

RATE_HZ = 1e6
STEP = 4096  # samples; a new radio takes effect at a multiple of this
LINEAR = {"chain_phases": False, "echo_delay_samples": 2}
IDEAL = LINEAR | {"dc": 0, "gain_spread": 0, "max_phase_rad": 0, "noise_dbm": -300}
LEAK = IDEAL | {"lu_on": False, "reflection": 0, "echo_db": -300}
FAULTS = {
    "tx_offset_hz": 700,
    "rx_offset_hz": -1900,
    "antenna_delay_samples": (4096, 2.3),
    "interferer_dbm": -50,
    "settling_s": 0.01,
    "agc_step_db": 3,
    "agc_period_s": 0.002,
    "iq_swapped": True,
    "full_scale": 0.95,
}


def start(real_radios=False, rate_hz=RATE_HZ, **changes):
    fmt, scenario, radio = ambc.field_scenario(real_radios, beacon=False, **changes)
    rng = np.random.default_rng(1)
    return ambc.RadioEmulator(ambc.draw_channel(fmt, scenario, rng), radio, rng, rate_hz)


def slots(ap=None, steps=4):
    """Random symbols for so many steps, or with the AP sending the constant `ap`."""
    values = 1j ** np.random.default_rng(2).integers(4, size=(steps * STEP // 8, 5))
    sent = values[:, 1:3] if ap is None else np.full_like(values[:, 1:3], ap)
    return ambc.Symbols(values[:, 0], sent, values[:, 3:])


def joined(runs):
    return np.concatenate([samples for _, samples in runs]).astype(complex)


def output(sent, *later, **changes):
    """`sent` with these settings, and once more after each of the `later` changes."""
    emulator = start(**changes)
    runs = emulator.push(sent)
    for change in later:
        emulator.radio = replace(emulator.radio, **change)
        runs += emulator.push(sent)
    return joined(runs + emulator.finish())


def interference(kind, steps=16, **changes):
    """The interferer alone, at 1 uW, in square roots of that."""
    changes = LEAK | {"interferer": kind, "interferer_dbm": -30} | changes
    return output(slots(0, steps), **changes)[32:] / (start(**changes).gain * 10**-1.5)


def frequency_hz(samples):
    return np.angle(samples[1:] * samples[:-1].conj()) * RATE_HZ / (2 * np.pi)


def rotation(hz, samples):
    return np.exp(2j * np.pi * hz / RATE_HZ * np.arange(len(samples)))[:, None]


def error_db(values, expected):
    ratio = np.mean(abs(values - expected) ** 2) / np.mean(abs(expected) ** 2)
    return 10 * np.log10(ratio + 1e-30)


def lengths(on):
    """Of each whole run of True."""
    edges = np.flatnonzero(np.diff(on))[int(on[0]) :]
    return np.diff(edges)[::2]


def test_the_tx_offset_rotates_all_that_the_ap_radiates_and_not_the_lu():
    changes = IDEAL | {"tx_gain": 1.2, "amplifier_dbc": -20, "motion_db": -45}
    changes |= {"echo_delay_samples": 0.25, "tag_distance_m": 0.3, "lu_distance_m": 1}
    sent = slots()
    lu = output(replace(sent, ap=0 * sent.ap), **changes)
    ap = output(sent, **changes) - lu
    shifted = output(sent, **changes, tx_offset_hz=300)
    assert error_db(shifted - lu, ap * rotation(300, ap)) < -60


def test_the_rx_offset_rotates_the_leak_back_its_image_forward_and_not_the_dc():
    changes = LEAK | {"rx_gain": 1.2, "rx_phase_rad": 0.1, "dc": 0.05}
    chains = start(**changes).channel.rx_imbalance
    dc, leak = output(slots(0), **changes)[0], output(slots(1), **LEAK)[1000]
    leak *= start(**changes).gain / start(**LEAK).gain
    rx = output(slots(1), **changes, rx_offset_hz=5000)
    arrived = leak * rotation(-5000, rx)
    expected = chains.mu * arrived + chains.nu * arrived.conj() + dc
    assert error_db(rx[300:-300], expected[300:-300]) < -70


def test_equal_offsets_leave_the_leak_still_and_move_the_lu():
    both = {"tx_offset_hz": 300, "rx_offset_hz": 300}
    assert error_db(output(slots(), **LEAK | both), output(slots(), **LEAK)) < -70
    lu = output(slots(0), **LEAK | {"lu_on": True})
    assert (
        error_db(output(slots(0), **LEAK | both | {"lu_on": True}), lu * rotation(-300, lu)) < -60
    )


@pytest.mark.parametrize(("name", "sign"), [("tx_offset_hz", 1), ("rx_offset_hz", -1)])
def test_the_phase_is_continuous_when_an_offset_changes(name, sign):
    offsets_hz = [3000, -1234, 0]
    rx = output(slots(1, 2), *({name: hz} for hz in offsets_hz), **LEAK)[:-300, 0]
    found_hz = sign * frequency_hz(rx)
    assert found_hz[[3 * STEP, 5 * STEP, 7 * STEP]] == pytest.approx(offsets_hz, abs=1)
    assert abs(found_hz[300:]).max() < 1.15 * 3000  # the filter overshoots


def test_a_late_echo_keeps_the_offset_that_it_left_with():
    changes = LEAK | {"echo_delay_samples": 4096}
    later = {"tx_offset_hz": 2000}, {"tx_offset_hz": -500}
    leak = output(slots(1, 2), *later, **changes)
    echo = output(slots(1, 2), *later, **changes | {"echo_db": 0}) - leak
    ratio = echo[4400:-300, 0] / leak[304 : -300 - 4096, 0]
    assert error_db(ratio, ratio[0]) < -70


@pytest.mark.parametrize("delays", [1, (0, 0.5), (17.3, 4095.8)])
def test_each_chain_is_delayed_with_its_noise(delays):
    changes = {"dc": 0, "noise_dbm": -50}
    prompt, late = (
        output(slots(), **changes),
        output(slots(), **changes, antenna_delay_samples=delays),
    )
    assert len(late) == len(prompt) + np.ceil(np.max(delays))
    ramp = np.exp(-2j * np.pi * np.fft.fftfreq(2**15)[:, None] * np.array(delays))
    expected = np.fft.ifft(np.fft.fft(prompt, 2**15, 0) * ramp, axis=0)
    assert error_db(late[5000:16000], expected[5000:16000]) < -65


def test_a_delay_that_begins_later_repeats_what_came_before():
    steady = output(slots(), {})
    late = output(slots(), {"antenna_delay_samples": (0, 4096)})
    assert np.array_equal(late[: 7 * STEP, 0], steady[: 7 * STEP, 0])
    assert np.array_equal(late[4 * STEP : 8 * STEP, 1], steady[3 * STEP : 7 * STEP, 1])


@pytest.mark.parametrize("kind", INTERFERERS)
def test_an_interferer_has_its_power_and_comes_from_one_place(kind):
    rx = interference(kind, interferer_duty=1, interferer_hz=-40e3)
    assert np.mean(abs(rx) ** 2) == pytest.approx(1, rel=0.04)
    strong, weak = np.linalg.svd(rx, compute_uv=False)
    assert weak < 1e-5 * strong


def test_a_tone_passes_the_synthesiser_and_the_filter():
    rx = interference("tone", 2, interferer_hz=600e3, rx_offset_hz=400e3)
    assert frequency_hz(rx) == pytest.approx(200e3, abs=1)
    for hz in (600e3, 1.1e6, -1.9e6):
        assert np.mean(abs(interference("tone", 2, interferer_hz=hz)) ** 2) < 1e-8


def test_a_strong_tone_mixes_with_the_leak_in_the_amplifier():
    """A third order makes 2 f - 0 from a tone at f and a carrier, with the tone's square."""

    def product(level_dbm):
        changes = {"interferer_dbm": level_dbm, "interferer_hz": 125e3, "rx_amplifier_dbc": -40}
        return abs(np.fft.fft(output(slots(1, 2), **LEAK | changes)[1000:5000, 0])[1000])

    assert product(-30) / product(-40) == pytest.approx(10, rel=0.01)


def test_a_chirp_sweeps_its_band_once_a_period():
    found_hz = frequency_hz(interference("chirp", 2, interferer_hz=50e3)[:, 0])
    sweeps = found_hz[found_hz.argmin() % 1024 :][: 6 * 1024].reshape(6, 1024)
    line_hz = 50e3 + 125e3 * (np.arange(1024) / 1024 - 0.5)
    assert abs(sweeps - line_hz)[:, 20:-20].max() < 400  # the wrap is found to 3 samples


def test_a_hopper_visits_the_whole_band_for_its_share_of_the_hops():
    changes = {"interferer_period_s": 2e-4, "interferer_duty": 0.3, "interferer_bandwidth_hz": 60e3}
    rx = interference("hopper", 32, **changes)
    hops = rx[200 - 48 :][: 600 * 200].reshape(600, 200, 2)[:, 20:-20]  # it began 48 samples ago
    power = np.mean(abs(hops) ** 2, (1, 2))
    on = power > 0.5
    assert on.mean() == pytest.approx(0.3, abs=3 * np.sqrt(0.3 * 0.7 / 600))
    assert power[~on].max() < 1e-10
    found_hz = frequency_hz(hops[on, :, 0].T)
    assert found_hz.mean(0).std() == pytest.approx((800e3 - 60e3) / np.sqrt(12), rel=0.1)
    assert np.median(found_hz.std(0)) == pytest.approx(60e3 / 1.2 / 4, rel=0.1)


@pytest.mark.parametrize("kind", ["hopper", "bursts"])
def test_a_modulated_interferer_has_its_width(kind):
    changes = {"interferer_duty": 1, "interferer_hz": 240e3, "interferer_bandwidth_hz": 100e3}
    rx = interference(kind, interferer_period_s=1, **changes)[:, 0]
    rx *= rotation(-frequency_hz(rx).mean(), rx)[:, 0]
    hz, density = signal.welch(rx, RATE_HZ, nperseg=2048, detrend=False, return_onesided=False)
    order = np.argsort(hz)
    low_hz, high_hz = np.interp([0.005, 0.995], density[order].cumsum() / density.sum(), hz[order])
    assert high_hz - low_hz == pytest.approx(100e3, rel=0.04)


def test_bursts_are_gaussian_with_their_duty_and_random_lengths():
    changes = {"interferer_period_s": 4e-4, "interferer_duty": 0.25}
    power = np.mean(abs(interference("bursts", 100, **changes)) ** 2, 1)
    on = power > 1e-9
    assert on.mean() == pytest.approx(0.25, rel=0.25)  # some 250 bursts, lengthened by the filter
    assert [lengths(on).mean(), lengths(on).std()] == pytest.approx([400, 400], rel=0.3)
    inside = power[np.convolve(on, np.ones(65), "same") == 65]
    assert [inside.mean(), np.mean(inside**2)] == pytest.approx([1, 2], rel=0.06)


@pytest.mark.parametrize("begins", [0, 4 * STEP])
def test_the_extra_dc_and_image_fall_by_60_db_in_the_settling_time(begins):
    def extra(**sizes):
        on = {"settling_s": 0.006, "settling_dc": 0, "settling_image": 0} | sizes
        return output(slots(), on, **IDEAL | ({} if begins else on)) - clean

    clean = output(slots(), {}, **IDEAL)
    since = np.arange(len(clean))[:, None] - begins
    decay = (since >= 0) * 1e-3 ** (since / 6000) * np.ones(2)
    assert np.allclose(abs(extra(settling_dc=0.2)), 0.2 * decay, atol=1e-6)
    image = extra(settling_image=0.1)
    ratio = image[begins + 500] / (clean.conj() * decay)[begins + 500]
    assert abs(ratio) == pytest.approx(0.1, rel=1e-3)
    assert error_db(image, ratio * decay * clean.conj()) < -70


def test_gain_control_hunts_at_irregular_times_ahead_of_the_converter():
    sent, hunting = slots(steps=16), {"agc_step_db": 6, "agc_period_s": 2e-4}
    analogue = output(sent, **LINEAR | hunting)
    gain_db = 20 * np.log10(abs(analogue / output(sent, **LINEAR)))
    high = gain_db[:, 0] > 3
    assert abs(gain_db - 6 * high[:, None]).max() < 1e-4
    waits = np.diff(np.flatnonzero(np.diff(high)))
    assert [waits.mean(), waits.std()] == pytest.approx([200, 200 / np.sqrt(12)], rel=0.08)
    codes = output(sent, **LINEAR | hunting, adc_bits=6).view(float) * 32
    assert np.array_equal(codes, codes.round())
    assert abs(codes - (32 * analogue.view(float)).clip(-32, 31)).max() < 0.501


def test_i_and_q_change_places():
    changes = {"adc_bits": 8, "headroom_db": 0}
    plain, swapped = output(slots(), **changes), output(slots(), **changes, iq_swapped=True)
    assert np.array_equal(swapped, plain.imag + 1j * plain.real)


def test_full_scale_scales_the_codes_and_the_gain():
    changes = {"adc_bits": 12, "headroom_db": 0}
    rx = output(slots(), **changes, full_scale=1 / 16)
    assert np.array_equal(16 * rx, output(slots(), **changes))
    assert [rx.real.min(), rx.real.max()] == [-2048 / 32768, 2047 / 32768]
    emulator = start(full_scale=0.5)
    emulator.radio = replace(emulator.radio, full_scale=0.95)
    assert emulator.gain == pytest.approx(0.95 * start().gain)


@pytest.mark.parametrize("air", [LINEAR, {"real_radios": True}], ids=["linear", "real"])
def test_faults_too_small_to_see_leave_the_noise_and_every_other_draw(air):
    changes = air | {"noise_dbm": -40, "adc_bits": None, "reflection": 0}
    small = {"interferer": "bursts", "interferer_dbm": -200, "tx_offset_hz": 1e-6}
    small |= {"settling_s": 1, "settling_dc": 1e-9, "settling_image": 0, "agc_step_db": 1e-9}
    clean = output(slots(), {}, **changes)
    assert error_db(output(slots(), {}, **changes | small), clean) < -70
    assert error_db(output(slots(), small, **changes), clean) < -70


def test_the_true_levels_leave_out_the_interferer_and_the_offsets():
    faulty, plain = (start(True, **changes).true_levels() for changes in (FAULTS, {}))
    for name, levels in vars(plain).items():
        assert getattr(faulty, name) == pytest.approx(levels, abs=0.3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"antenna_delay_samples": (1, 2, 3)}, "one for each of 2 antennas"),
        ({"rx_offset_hz": -6e5}, "rx_offset_hz is -600000, but must be within 500000"),
        ({"interferer_dbm": -50, "interferer_hz": 3.9e6}, "sample rate allows 2000000"),
        ({"agc_step_db": 1, "agc_period_s": 1e-7}, "at least one sample, 1e-06"),
    ],
)
def test_settings_that_do_not_suit_the_radio_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        start(**changes)
    with pytest.raises(InputError, match=message):
        start().radio = Radio(**changes)


def test_hertz_and_seconds_follow_the_sample_rate():
    changes = FAULTS | {"interferer": "chirp", "interferer_hz": 1e4}
    radio = start(**changes).radio
    doubled = {name: 2 * value for name, value in vars(radio).items() if name.endswith("_hz")}
    halved = {name: value / 2 for name, value in vars(radio).items() if name.endswith("_s")}
    fast = output(slots(), **changes | doubled | halved, rate_hz=2 * RATE_HZ)
    assert np.array_equal(fast, output(slots(), **changes))


@settings(max_examples=12)
@given(st.lists(st.integers(0, 1536), max_size=6), st.sampled_from(INTERFERERS))
def test_the_samples_do_not_depend_on_how_the_slots_are_cut(cuts, kind):
    changes = FAULTS | {"interferer": kind, "interferer_duty": 0.5}
    emulator, sent = start(**changes), slots(steps=3)
    parts = (np.split(part, sorted(cuts)) for part in (sent.lu, sent.ap, sent.tags))
    runs = [
        run for piece in zip(*parts, strict=True) for run in emulator.push(ambc.Symbols(*piece))
    ]
    assert np.array_equal(joined(runs + emulator.finish()), output(sent, **changes))
