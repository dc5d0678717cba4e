"""Each impairment of the emulated radio against theory: its level and its spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from support.links import decibels

import ambc
from ambc import InputError, Radio
from ambc.simulation.amplifiers import MEMORY, power_amplifier, receive_amplifier
from ambc.simulation.channel import complex_normal
from ambc.simulation.radio import AMPLIFIER_MODELS

IDEAL = {"dc": 0, "gain_spread": 0, "max_phase_rad": 0, "noise_dbm": -300, "echo_db": -300}
LEAK = IDEAL | {"lu_on": False, "reflection": 0}


def start(real_radios=False, seed=1, frames=16, rate_hz=1e6, **changes):
    fmt, scenario, radio = ambc.field_scenario(real_radios, beacon=False, **changes)
    rng = np.random.default_rng(seed)
    channel = ambc.draw_channel(fmt, scenario, rng)
    sent = ambc.with_training(fmt, ambc.random_data(fmt, rng, frames))
    return ambc.RadioEmulator(channel, radio, rng, rate_hz), sent


def joined(runs):
    return np.concatenate([samples for _, samples in runs])


def heard(emulator, sent):
    """The samples, in square roots of a milliwatt, without the ends."""
    return joined(emulator.push(sent) + emulator.finish())[300:-300].astype(complex) / emulator.gain


def received(**changes):
    return heard(*start(**changes))


def carrier(**changes):
    """What arrives while the AP sends a plain carrier."""
    emulator, sent = start(**LEAK | changes)
    return heard(emulator, replace(sent, ap=np.ones_like(sent.ap)))


def power_db(values):
    return decibels(abs(values) ** 2)


def unexplained(output, by):
    gain = np.vdot(by, output) / np.vdot(by, by)
    return power_db(output / gain - by) - power_db(by), gain


def test_a_seed_gives_the_first_releases_channel_and_noise():
    fmt, rng = ambc.FrameFormat(2, training="orthogonal"), np.random.default_rng(1)
    channel = ambc.draw_channel(fmt, ambc.Scenario(noise_dbm=-10, reflection=0), rng)
    emulator = ambc.RadioEmulator(channel, Radio(), rng)
    samples = joined(emulator.push(ambc.with_training(fmt, ambc.random_data(fmt, rng, 8))))
    released = [-0.158194 - 0.124567j, 0.054041 - 0.064037j, 0.456257 + 0.486403j]
    assert samples[[0, 4100, 9000], 1] == pytest.approx(released, abs=1e-5)


@pytest.mark.parametrize("sps", [2, 5, 16])
def test_linear_radios_give_what_filters_at_the_sample_rate_do(sps):
    changes = {"chain_phases": False, "sps": sps, "frames": 6, "lu_distance_m": 0.5}
    changes |= {"lu_offset": 0.03, "lu_delay_samples": 1.4, "reflection": 0}
    emulator, sent = start(**changes, dc=0, noise_dbm=-300, echo_db=-300)
    channel, rx = emulator.channel, heard(emulator, sent)

    def filtered(samples, late):
        """Its own delay is taken out, and `late` put in."""
        taps = signal.firwin(35, 0.8, window=("kaiser", 8))
        cycles = np.fft.fftfreq(2**15)[:, None] * (np.array(late) - 17)
        response = np.fft.fft(taps, 2**15)[:, None] * np.exp(-2j * np.pi * cycles)
        return np.fft.ifft(np.fft.fft(samples, 2**15, 0) * response, axis=0)

    held = np.column_stack([sent.lu.ravel(), sent.ap.reshape(-1, 2)]).repeat(sps, 0)
    radiated = filtered(channel.tx_imbalance.apply(held), [101.7, 100.3, 100.3])
    radiated[:, 0] *= np.exp(2j * np.pi * 0.03 / sps * np.arange(2**15))
    expected = channel.rx_imbalance.apply(filtered(radiated @ channel.direct.T, 0))
    assert power_db(rx - expected[300:][: len(rx)]) - power_db(rx) < -70


def test_each_path_drifts_steadily_at_a_rate_of_its_own():
    changes = LEAK | {"antennas": 8, "drift": 0.01, "frames": 8}
    emulator, sent = start(**changes)
    one_antenna = np.zeros_like(sent.ap) + np.eye(8)[0]
    rx = heard(emulator, replace(sent, ap=one_antenna))
    rates_rad = np.diff(np.unwrap(np.angle(rx[:: 8 * sent.lu.shape[1]]), axis=0), axis=0)
    assert rates_rad.std(0).max() < 1e-4
    assert 0.005 < rates_rad.mean(0).std() < 0.015


@pytest.mark.parametrize("late", [0, 0.3, -2.6])
def test_a_tag_switches_at_its_own_time(late):
    """Under a carrier, the phase of a tag's tone gives its delay."""
    changes = {"reflection": (0.6, 0), "self_interference_db": -300, "chain_phases": False}
    emulator, sent = start(**LEAK | changes, tag_delay_samples=late, frames=4)
    states = 1j ** np.arange(sent.lu.size)[:, None] * np.ones(2)
    rx = heard(emulator, ambc.Symbols(sent.lu, np.ones_like(sent.ap), states))[:6400, 0]
    path = emulator.channel.from_tags[0, 0] * emulator.channel.to_tags[0, 1:].sum()
    slots = (300 + np.arange(6400) - 100.3 - late - 3.5) / 8
    assert np.mean(rx * 1j**-slots) / path == pytest.approx(np.sinc(1 / 4), abs=1e-3)


@pytest.mark.parametrize("late", [0.25, 0.37, 40.9])
def test_the_echo_has_a_fractional_delay(late):
    def echo(delay):
        changes = LEAK | {"antennas": 1, "echo_delay_samples": delay, "frames": 3}
        return (received(**changes | {"echo_db": 0}) - received(**changes))[:, 0]

    spectrum = np.fft.fft(echo(0))
    expected = np.fft.ifft(spectrum * np.exp(-2j * np.pi * np.fft.fftfreq(len(spectrum)) * late))
    assert power_db((echo(late) - expected)[500:-500]) - power_db(expected) < -70


def held_qpsk(seed):
    """Two chains' slots of 8 samples, behind a TX filter, at four times the sample rate."""
    impulses = np.zeros((2, 4 * 8 * 4000), complex)
    symbols = 1j ** np.random.default_rng(seed).integers(4, size=(2, 4000))
    impulses[:, ::4] = 4 * np.repeat(symbols, 8, 1)
    return signal.fftconvolve(impulses, signal.firwin(137, 0.2, window=("kaiser", 8))[None])


def amplifier(model, level_dbc):
    rotations = np.exp(2j * np.pi * np.random.default_rng(3).random((4, 2)))
    return power_amplifier(model, level_dbc, held_qpsk(4), rotations)


@pytest.mark.parametrize("level_dbc", [-24, -30, -60])
@pytest.mark.parametrize("model", AMPLIFIER_MODELS)
def test_a_power_amplifier_has_its_level_on_other_data(model, level_dbc):
    sent = held_qpsk(5)
    for output, chain in zip(amplifier(model, level_dbc)(sent), sent[:, MEMORY:], strict=True):
        measured, gain = unexplained(output, chain)
        assert measured == pytest.approx(level_dbc, abs=0.4)
        assert gain == pytest.approx(1, abs=0.01)


def two_tones(amplify, size):
    """The output at 1, 3, 5 and 7 times two tones' offset, and at their negatives: (2, 8)."""
    sent = size * np.cos(2 * np.pi * np.arange(-MEMORY, 64) / 64) * np.ones((2, 1), complex)
    return np.fft.fft(amplify(sent))[:, [1, 3, 5, 7, -1, -3, -5, -7]] / 64


def test_the_polynomial_amplifier_has_a_third_and_a_fifth_order_with_phases_of_their_own():
    weak, strong = (two_tones(amplifier("polynomial", -30), size) for size in (0.15, 0.3))
    assert abs(strong / weak)[:, :3] == pytest.approx(np.tile([2, 8, 32], (2, 1)), rel=0.02)
    assert abs(strong[:, 3]).max() < 1e-3 * abs(strong[:, 2]).min()
    assert abs(np.angle(strong[0, 1] / strong[1, 1])) > 0.1


@pytest.mark.parametrize("model", AMPLIFIER_MODELS)
def test_only_memory_makes_the_two_sidebands_differ(model):
    tones = two_tones(amplifier(model, -30), 1)
    assert (abs(tones[:, 1] / tones[:, 5] - 1).min() > 0.01) == (model == "memory")


def test_rapp_saturates_without_a_rotation_and_saleh_rotates_and_falls_again():
    sent = np.r_[[1] * MEMORY, np.geomspace(1e-2, 1e3, 400)] * np.ones((2, 1))
    rapp, saleh = (amplifier(model, -30)(sent)[0] for model in ("rapp", "saleh"))
    size, gain = sent[0, MEMORY:], rapp[0] / sent[0, MEMORY]
    assert rapp == pytest.approx(
        gain * size / (1 + (gain * size / rapp[-1]) ** 4) ** 0.25, rel=1e-4
    )
    knee = 2 * abs(saleh).max() / abs(saleh[0] / size[0])
    assert abs(saleh / saleh[0]) == pytest.approx(
        size / size[0] / (1 + (size / knee) ** 2), rel=0.01
    )
    assert 0.2 < np.angle(saleh[-1] / saleh[0]) < 0.7


def test_the_receivers_amplifier_compresses_gaussian_noise_as_theory_says():
    """y (1 + 2c - c |y|^2) has unit gain on it, and a rest of 2 c^2."""
    noise = complex_normal(np.random.default_rng(0), (1, 200_000))
    size, c = np.array([[0.1, 1, 2]]), np.sqrt(1e-5 / 2)
    gains = receive_amplifier(-50, noise)(size) / size
    assert gains - 1 == pytest.approx(c * (2 - size**2), rel=0.05)


@pytest.mark.parametrize("name", ["amplifier_dbc", "rx_amplifier_dbc"])
def test_distortion_arrives_as_an_independent_chain_makes_it(name):
    """At 16 times the sample rate, where nothing aliases."""
    changes = LEAK | {"antennas": 1, "delay_samples": 0, "frames": 8}
    emulator, sent = start(**changes, **{name: -30})
    clean = received(**changes)[:, 0]
    distortion = heard(emulator, sent)[:, 0] - clean
    taps = signal.firwin(16 * 34 + 1, 0.8 / 16, window=("kaiser", 8))
    radiated = 16 * signal.upfirdn(taps, np.repeat(sent.ap.ravel(), 8), 16)
    orders = [radiated * abs(radiated) ** power for power in (0, 2, 4)]
    basis = np.array([signal.upfirdn(taps, each, 1, 16)[334:][: len(clean)] for each in orders]).T
    weights = np.linalg.lstsq(basis, clean + distortion, rcond=None)[0]
    assert power_db(basis @ weights - clean - distortion) - power_db(distortion) < -35
    assert unexplained(weights @ orders, radiated)[0] == pytest.approx(-30, abs=0.4)


def test_tags_reflect_what_is_radiated_and_the_lu_distorts_too():
    changes = LEAK | {"antennas": 1, "amplifier_dbc": -25, "tx_phase_noise_dbc": -25, "frames": 4}
    emulator, sent = start(**changes | {"self_interference_db": -300, "reflection": 1})
    reflected = heard(emulator, replace(sent, tags=np.ones_like(sent.tags)))
    assert unexplained(reflected, received(**changes))[0] < -90
    changes |= {"self_interference_db": -300, "lu_on": True}
    linear = received(**changes | {"amplifier_dbc": None})
    assert -31 < unexplained(received(**changes), linear)[0] < -25


@pytest.mark.parametrize(
    ("changes", "rate_hz"),
    [
        ({"tx_phase_noise_dbc": -43}, 1e6),
        ({"rx_phase_noise_dbc": -43}, 1e6),
        ({"tx_phase_noise_dbc": -46, "rx_phase_noise_dbc": -46}, 2e6),
        (
            {"rx_phase_noise_dbc": -43, "phase_noise_wide_hz": 2e4}
            | {"phase_noise_narrow_hz": 3e3, "phase_noise_narrow_share": 0.9},
            1e6,
        ),
    ],
)
def test_phase_noise_is_common_to_the_chains_and_has_two_poles(changes, rate_hz):
    rx, radio = carrier(**changes, frames=100, rate_hz=rate_hz), Radio(**changes)
    phase = np.angle(rx / rx.mean(0))
    assert power_db(phase[:, 0] - phase[:, 1]) < -110
    hz, density = signal.welch(phase[:, 0], rate_hz, nperseg=8192, detrend=False)
    share = radio.phase_noise_narrow_share
    parts = (1 - share, radio.phase_noise_wide_hz), (share, radio.phase_noise_narrow_hz)
    expected = 10**-4.3 * sum(
        p * 2 / (np.pi * corner) / (1 + (hz / corner) ** 2) for p, corner in parts
    )
    for low, high in ((200, 2e3), (2e3, 1e4), (1e4, 5e4), (5e4, 15e4), (15e4, 3e5)):
        band = (low < hz) & (hz < high)
        assert decibels((density / expected)[band]) == pytest.approx(0, abs=0.7), low


def test_a_moving_path_has_rank_one_its_level_and_a_doppler_shift_that_sways():
    changes = LEAK | {"rate_hz": 1e5, "frames": 24}  # half a second: one sway
    emulator, sent = start(**changes, motion_db=-62)
    moving = heard(emulator, sent) - received(**changes)
    assert 10 * np.log10((abs(moving) ** 2).mean(0)) == pytest.approx([10 + 3 - 62] * 2, abs=0.3)
    values = np.linalg.svd(moving, compute_uv=False)
    assert values[1] < 1e-4 * values[0]
    rotating = carrier(**changes, motion_db=-62, self_interference_db=-300)[:50_001:100, 0]
    shift_hz = np.angle(rotating[1:] / rotating[:-1]) * 1e3 / (2 * np.pi)
    assert abs(np.fft.rfft(shift_hz)[:3]) / 500 == pytest.approx([6, 3 / 2, 0], abs=0.01)


def test_each_moving_path_has_its_own_settings():
    changes = {"motion_db": (-50, -60), "doppler_hz": (1e3, -2e3), "doppler_sway": 0}
    rx = carrier(**changes, antennas=1, self_interference_db=-300)[:10_000, 0]
    lines_dbm = 20 * np.log10(abs(np.fft.fft(rx)[[10, -20]]) / len(rx))
    assert lines_dbm == pytest.approx([-40, -50], abs=0.01)


def test_chain_phases_turn_each_path_by_those_of_its_two_chains():
    def leak(chain_phases):
        emulator, sent = start(**LEAK, chain_phases=chain_phases, frames=1)
        ap = np.repeat(np.eye(2), 132, 0)[None]
        return heard(emulator, replace(sent, ap=ap))[[300, 1400]]

    rotations = leak(True) / leak(False)
    assert abs(rotations) == pytest.approx(1, abs=1e-4)
    assert np.linalg.det(rotations) == pytest.approx(0, abs=1e-4)
    assert abs(rotations[0, 0] - rotations[[0, 1], [1, 0]]).min() > 0.05


@settings(max_examples=8)
@given(
    st.lists(st.integers(0, 1300), max_size=5),
    st.sampled_from([3, 8]),
    st.sampled_from([0, 0.6, 700.1]),
    st.sampled_from([0, 17.9, 5000]),
)
def test_the_samples_do_not_depend_on_how_the_slots_are_cut(cuts, sps, echo, delay):
    changes = {"sps": sps, "echo_delay_samples": echo, "delay_samples": delay, "frames": 12}
    changes |= {"real_radios": True, "amplifier_model": "memory", "adc_bits": None}
    emulator, sent = start(**changes)
    flat = sent.lu.ravel(), sent.ap.reshape(-1, 2), sent.tags.reshape(-1, 2)
    cuts = sorted({*cuts, *range(4096 // sps - 20, 4096 // sps + 20)})  # one by one at a step's end
    pieces = zip(*(np.split(part, cuts) for part in flat), strict=True)
    runs = [run for piece in pieces for run in emulator.push(ambc.Symbols(*piece))]
    whole = start(**changes)[0]
    assert np.array_equal(
        joined(runs + emulator.finish()), joined(whole.push(sent) + whole.finish())
    )


def test_levels_change_while_it_runs_and_the_channel_stays():
    changes = LEAK | {"chain_phases": False, "echo_delay_samples": 1, "frames": 10}
    (emulator, sent), (steady, _) = start(**changes), start(**changes)
    for level_dbc, expected in ((None, -300), (-30, -30.7), (-50, -50.7), (None, -300)):
        emulator.radio = replace(emulator.radio, tx_phase_noise_dbc=level_dbc)
        rx, clean = joined(emulator.push(sent))[32:], joined(steady.push(sent))[32:]
        change_db = 10 * np.log10(1e-7 + np.mean(abs(rx - clean) ** 2) / np.mean(abs(clean) ** 2))
        assert change_db == pytest.approx(max(expected, -70), abs=1)
    with pytest.raises(InputError, match="sps is 4, but must stay 8"):
        emulator.radio = replace(emulator.radio, sps=4)


@pytest.mark.parametrize("slot_mean", [True, False])
def test_the_true_levels_are_those_of_the_samples(slot_mean):
    def dbm(rx):
        rx = rx[: len(rx) // 8 * 8].reshape(-1, 8, 2).mean(1) if slot_mean else rx
        return 10 * np.log10((abs(rx) ** 2).mean(0))

    changes = {"gain_spread": 0, "max_phase_rad": 0, "dc": 0, "delay_samples": 100}
    truth = start(True, **changes)[0].true_levels(slot_mean)
    clean = received(**changes)
    for levels, impairment in (
        (truth.phase_noise_dbm, {"tx_phase_noise_dbc": -46, "rx_phase_noise_dbc": -46}),
        (truth.motion_dbm, {"motion_db": -62}),
    ):
        assert levels == pytest.approx(dbm(received(**changes, **impairment) - clean), abs=0.5)
    added = received(**changes, amplifier_dbc=-30, rx_amplifier_dbc=-50) - clean
    added = added[: len(added) // 8 * 8].reshape(-1, 16)
    sent = start(**changes)[1].ap.reshape(-1, 2)  # slot 25 arrives first
    lagged = np.hstack([sent[first:][: len(added)] for first in range(21, 30)])
    added -= lagged @ np.linalg.lstsq(lagged, added, rcond=None)[0]
    assert truth.distortion_dbm == pytest.approx(dbm(added.reshape(-1, 2)), abs=0.5)
    assert truth.signal_dbm == pytest.approx(dbm(clean), abs=0.3)
    # The filter passes 0.77 of white noise, and nearly all of what a slot's mean keeps.
    assert truth.noise_dbm == pytest.approx(
        -90.1 if slot_mean else -90 + decibels(8 * 0.77), abs=0.3
    )
    assert (start()[0].true_levels(slot_mean).motion_dbm == -np.inf).all()


def test_the_field_scenario_has_its_documented_levels():
    fmt, scenario, _ = ambc.field_scenario()
    budget = ambc.link_budget(fmt, scenario)
    levels = budget.self_interference_dbm, budget.lu_dbm, *budget.tag_lit_by_ap_dbm
    assert levels == pytest.approx([-27, -66, -74, -74], abs=0.5)
    chains = ambc.draw_channel(fmt, scenario, np.random.default_rng(0), 2000).rx_imbalance
    assert power_db(chains.nu / chains.mu) == pytest.approx(-35, abs=0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"amplifier_dbc": 30}, "amplifier_dbc is 30.0, but the limit is -10"),
        ({"amplifier_model": "sale"}, "did you mean 'saleh'"),
        ({"amplifier_dbc": -10, "amplifier_model": "rapp"}, r"by only -1\d.* dBc: lower"),
        ({"motion_db": -60, "doppler_hz": (1, 2)}, "doppler_hz has 2 values, but motion_db has 1"),
        ({"motion_db": ()}, "motion_db has no values"),
        ({"amplifier_db": -30}, "did you mean 'amplifier_dbc'"),
        ({"rate_hz": 0}, "sample_rate_hz is 0"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        start(**changes)
