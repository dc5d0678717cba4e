"""The simulation's loops and the fit of image ratios, against NumPy on every instruction set."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.instruction_sets import on_each_instruction_set

import ambc
from ambc import _kernel
from ambc.reference.structure import fit_images
from ambc.simulation.filters import STRIDE

SEEDS, LENGTHS = st.integers(0, 2**32), st.integers(0, 1200)
few = settings(max_examples=15)


def signals(rng, *shape):
    """In single precision, as a slice of a wider array."""
    wider = rng.normal(size=(*shape[:-1], shape[-1] + 3, 2)) @ [1, 1j]
    return wider.astype(np.complex64)[..., 1:-2]


def agree(compute, expected, tolerance=2e-5):
    for name in on_each_instruction_set():
        np.testing.assert_allclose(compute(), expected, tolerance, tolerance, err_msg=name)


def after(change, signal, *arguments):
    """What a function that works in place makes of a copy."""
    change(own := signal.copy(), *arguments)
    return own


@few
@given(SEEDS, st.integers(1, 3), LENGTHS)
def test_an_amplifier_is_its_polynomial(seed, chains, count):
    rng = np.random.default_rng(seed)
    x, gains = signals(rng, chains, count) / 2, signals(rng, chains, 3)
    expected = x * sum(gains[:, [n]] * abs(x.astype(complex)) ** (2 * n) for n in range(3))
    agree(lambda: _kernel.amplify(x, gains), expected)


@few
@given(SEEDS, st.lists(st.integers(1, 3), min_size=1, max_size=3), st.integers(1, 3), LENGTHS)
def test_mixing_is_a_matrix_product(seed, heights, sums, count):
    rng = np.random.default_rng(seed)
    parts, paths = [signals(rng, n, count) for n in heights], signals(rng, sums, sum(heights))
    agree(lambda: _kernel.mix(paths, parts), paths.astype(complex) @ np.concatenate(parts))


@few
@given(SEEDS, st.integers(1, 3), LENGTHS, st.sampled_from([0.003, 0.05, 30]))
def test_a_rotation_is_exact_for_small_phases_and_large_ones(seed, chains, count, size_rad):
    rng = np.random.default_rng(seed)
    x, phase = signals(rng, chains, count), (size_rad * rng.normal(size=count)).astype(np.float32)
    expected = x * np.exp(1j * phase.astype(float))
    agree(lambda: after(_kernel.rotate, x, phase), expected, 1e-6 if size_rad > 1 else 3e-7)


@few
@given(SEEDS, LENGTHS, st.sampled_from([0.01, 300]))
def test_a_sweep_follows_straight_lines_between_knots_of_any_size(seed, count, size_rad):
    rng = np.random.default_rng(seed)
    x, knots = signals(rng, count), 1e6 + size_rad * rng.normal(size=count // STRIDE + 2)
    phase = np.interp(np.arange(count) / STRIDE, np.arange(len(knots)), knots)
    agree(lambda: after(_kernel.sweep, x, knots), x * np.exp(1j * phase), 1e-6)


@few
@given(SEEDS, st.integers(1, 3), st.integers(1, 33), st.integers(1, 9), st.integers(0, 200))
def test_shaping_adds_up_each_slots_pulse_behind_its_chain(seed, senders, span, hold, more):
    rng = np.random.default_rng(seed)
    slots, pulse = signals(rng, span + more, senders), rng.normal(size=(span, hold, 4))
    slots[rng.integers(20) : rng.integers(200), 0] = 0
    mu, nu = chains = signals(rng, 2, senders)
    spans = np.lib.stride_tricks.sliding_window_view((mu * slots + nu * slots.conj()).T, span, 1)
    expected = (spans @ pulse.reshape(span, -1)).reshape(senders, -1)
    agree(lambda: _kernel.shape(slots, chains, pulse.swapaxes(0, 1).repeat(2, 2)), expected)


@few
@given(SEEDS, st.integers(1, 3), st.integers(1, 33), st.integers(0, 150))
def test_decimating_keeps_every_fourth_point_of_a_convolution(seed, chains, span, more):
    rng = np.random.default_rng(seed)
    x, taps = signals(rng, chains, 4 * (span + more)), rng.normal(size=(chains, 4 * span))
    expected = [np.convolve(a, b[::-1], "valid")[::4] for a, b in zip(x, taps, strict=True)]
    doubled = taps.repeat(2, 1).reshape(chains, span, 8)
    agree(lambda: _kernel.decimate(x, doubled, 0.3), 0.3 * np.transpose(expected))


@few
@given(SEEDS, st.integers(1, 50), st.sampled_from([1, 2, 64]), st.floats(0, 1))
def test_a_single_pole_is_joined_by_straight_lines(seed, count, stride, pole):
    steps, knots = np.random.default_rng(seed).normal(size=count), [0.7]
    for step in steps:
        knots.append(pole * knots[-1] + np.sqrt(1 - pole**2) * step)
    expected = np.interp(np.arange(1, count * stride + 1) / stride, np.arange(count + 1), knots)

    def values_and_last():
        last = _kernel.autoregress(steps, pole, 0.7, 2, out := np.ones(count * stride, np.float32))
        return np.append(out, last)

    agree(values_and_last, np.append(1 + 2 * expected, knots[-1]))


@few
@given(SEEDS, st.lists(st.integers(-20, 340), max_size=30).map(sorted))
def test_a_switch_reflects_with_its_mean_on_a_finer_grid(seed, eighths):
    rng = np.random.default_rng(seed)
    x, values = signals(rng, 40), signals(rng, len(eighths))
    fine = np.append(0, values)[np.searchsorted(eighths, np.arange(320), "right")]
    expected = x * fine.reshape(-1, 8).mean(1)
    agree(lambda: after(_kernel.reflect, x, np.divide(eighths, 8), values), expected)


@few
@given(SEEDS, st.integers(0, 50), st.sampled_from([2, 2**11, 2**23]))
def test_a_converter_rounds_and_clips(seed, count, levels):
    parts = np.random.default_rng(seed).normal(size=(count, 2))
    expected = np.rint(parts * levels).clip(-levels, levels - 1) / levels
    agree(lambda: _kernel.quantise(parts.view(complex), levels), expected.view(complex), 0)


@few
@given(SEEDS, st.integers(1, 5), st.integers(1, 5), st.integers(1, 150), st.sampled_from([None, 3]))
def test_slots_follow_the_physical_equations(seed, antennas, tags, data_len, count):
    fmt, rng = ambc.FrameFormat(antennas, tags, data_len), np.random.default_rng(seed)
    scenario = ambc.Scenario(noise_dbm=-20, tag_distance_m=0.2, per_chain=True, gain_spread=0.2)
    channel, sent = ambc.draw_channel(fmt, scenario, rng, count), ambc.random_data(fmt, rng, 3)

    def through(chains, z):
        return chains.mu[..., None, :] * z + chains.nu[..., None, :] * z.conj()

    x = through(channel.tx_imbalance, np.concatenate([sent.lu[..., None], sent.ap], -1))
    y = x @ channel.direct.swapaxes(-1, -2)
    y += (x @ channel.to_tags.swapaxes(-1, -2) * sent.tags) @ channel.from_tags
    y += np.sqrt(0.01 / 2) * np.random.default_rng(1).standard_normal((*y.shape, 2)) @ [1, 1j]
    expected = through(channel.rx_imbalance, y)
    agree(lambda: channel.apply(sent, np.random.default_rng(1)), expected, 1e-12)


@pytest.mark.parametrize(
    ("antennas", "tags", "modulation"), [(1, 2, "qpsk"), (3, 1, "bpsk"), (5, 20, "qpsk")]
)
def test_the_images_of_a_free_theta_are_the_references(antennas, tags, modulation):
    fmt = ambc.FrameFormat(antennas, tags, training="random", tag_modulation=modulation)
    rng = np.random.default_rng(1)
    theta = ambc.draw_channel(fmt, ambc.Scenario(per_chain=True), rng, 3).theta
    theta = theta + 1e-5 * signals(rng, *theta.shape)
    expected = [fit_images(fmt, one, np.full(fmt.columns, 1e10)) for one in theta[:2]]
    parts = ambc.views(fmt, theta)
    parts.Q[...], parts.U[...] = parts.Q / 3, parts.U / 3
    agree(
        lambda: _kernel.fit_theta_images(theta, tags, fmt.binary_tags, [3] * 3, [1e10, 1e10, 0]),
        [*expected, np.zeros(2 * antennas + 1)],
        1e-8,
    )


Z = np.zeros((2, 8), np.complex64)


@pytest.mark.parametrize(
    "call",
    [
        lambda: _kernel.amplify(Z, Z),
        lambda: _kernel.mix(Z, [Z]),
        lambda: _kernel.mix(Z[:, :4], [Z, Z[:, 1:]]),
        lambda: _kernel.rotate(Z.astype(complex), np.zeros(8)),
        lambda: _kernel.rotate(Z, np.zeros(9)),
        lambda: _kernel.sweep(Z, np.zeros(1)),
        lambda: _kernel.shape(Z, Z, np.zeros((1, 3, 8))),
        lambda: _kernel.shape(Z, Z[:1], np.zeros((1, 2, 8))),
        lambda: _kernel.decimate(Z, np.zeros((1, 2, 8)), 1),
        lambda: _kernel.autoregress(np.zeros(3), 0.5, 0, 1, np.zeros(4, np.float32)),
        lambda: _kernel.reflect(Z, np.zeros(3), Z[0]),
        lambda: _kernel.fit_theta_images(Z[None], 1, False, [1], [1]),
    ],
)
def test_a_wrong_shape_is_refused(call):
    with pytest.raises(ValueError, match=r"must|wrong shape|differ"):
        call()
