"""What must hold for any input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from support.links import decibels, error_rate, simulate

import ambc
from ambc import Fault, FrameFormat, reference
from ambc.frame.linear import lu_regressor

formats = st.builds(
    FrameFormat,
    antennas=st.integers(1, 5),
    tags=st.integers(1, 2),
    data_len=st.integers(1, 70),
    training=st.sampled_from(["three-phase", "orthogonal"]),
    tag_modulation=st.sampled_from(["bpsk", "qpsk", "8psk"]),
)
methods, seeds = st.sampled_from(ambc.METHODS), st.integers(0, 1000)
quick = settings(max_examples=40)


def same_decisions(one, other):
    return np.array_equal(one.lu_labels, other.lu_labels) and np.array_equal(
        one.tag_labels, other.tag_labels
    )


@quick
@given(formats, methods, seeds, st.floats(-25, 25), st.floats(-25, 25))
def test_scaling_changes_no_decision_and_scales_theta(fmt, method, seed, rx_power, tx_power):
    link, rx_scale, tx_scale = simulate(fmt, 1, seed), 10**rx_power, 10**tx_power
    plain = ambc.receive(fmt, link.rx, link.tx, method, tolerance=0)
    scaled = ambc.receive(fmt, rx_scale * link.rx, tx_scale * link.tx, method, tolerance=0)
    assert same_decisions(plain, scaled)
    assert scaled.noise_var / rx_scale**2 == pytest.approx(plain.noise_var, rel=1e-4)
    assert np.allclose(scaled.views.U * tx_scale / rx_scale, plain.views.U, rtol=0, atol=1e-6)
    assert np.allclose(scaled.views.h / rx_scale, plain.views.h, rtol=0, atol=1e-6)


@quick
@given(formats, methods, seeds)
def test_permuting_the_receive_antennas_changes_no_decision(fmt, method, seed):
    link, order = simulate(fmt, 1, seed), np.random.default_rng(seed).permutation(fmt.antennas)
    plain = ambc.receive(fmt, link.rx, link.tx, method, tolerance=0)
    permuted = ambc.receive(fmt, link.rx[..., order], link.tx, method, tolerance=0)
    assert same_decisions(plain, permuted)
    assert np.allclose(permuted.theta, plain.theta[:, order], rtol=0, atol=1e-6)


@settings(max_examples=20)
@given(formats, seeds, st.sampled_from([-10, 0, 10, 20]))
def test_ecms_likelihood_never_falls(fmt, seed, power_dbm):
    link = simulate(fmt, 1, seed, power_dbm=power_dbm)
    rx, tx, pilots = link.rx[0], link.tx[0], ambc.regressors(fmt, fmt.pilots)

    def log_likelihood(theta):
        data = reference.distances(fmt, theta, rx, tx, np.zeros(fmt.antennas))
        training = np.sum(np.abs(rx[: fmt.training_len] - pilots @ theta.T) ** 2)
        return sum(logsumexp(-d / 1e-8, 1).sum() for _, _, d in data) - training / 1e-8

    exact = [reference.estimate(fmt, rx, tx, "ecm", n, 1e-8).theta for n in range(5)]
    assert (np.diff([log_likelihood(theta) for theta in exact]) > -1e-6).all()
    # The kernel drops weights below 2^-7 from settled slots, which can cost this little.
    tuned = [ambc.receive(fmt, rx, tx, "ecm", n, 0, 1e-8).theta for n in range(11)]
    assert (np.diff([log_likelihood(theta) for theta in tuned]) > -1e-2).all()


@quick
@given(
    formats,
    methods,
    seeds,
    st.sampled_from([np.nan, np.inf, -np.inf, 1e300, 3e38]),
    st.booleans(),
    st.booleans(),
)
def test_a_wild_value_spoils_only_its_own_frame(fmt, method, seed, value, in_tx, soft):
    link, rng = simulate(fmt, 3, seed), np.random.default_rng(seed)
    clean = ambc.receive(fmt, link.rx, link.tx, method, soft=soft)
    rx, tx = link.rx.copy(), link.tx.copy()
    (tx if in_tx else rx)[1, rng.integers(fmt.frame_len), rng.integers(fmt.antennas)] = value
    result = ambc.receive(fmt, rx, tx, method, soft=soft, strict=False)
    assert np.array_equal(result.theta[::2], clean.theta[::2])
    assert np.isfinite(result.theta).all()
    if not np.isfinite(value):
        assert result.fault.tolist() == [0, Fault.NOT_FINITE, 0]
        assert not result.theta[1].any()
        assert not result.tag_symbols[1].any()


@quick
@given(formats, methods, seeds)
def test_silence_is_reported_and_a_dead_antenna_is_survived(fmt, method, seed):
    link = simulate(fmt, 3, seed)
    rx = link.rx.copy()
    rx[0], rx[1, :, 0] = 0, 0
    result = ambc.receive(fmt, rx, link.tx, method, strict=False)
    assert result.fault.tolist() == [Fault.SILENT, Fault.SILENT * (fmt.antennas == 1), 0]
    assert not result.theta[1, 0].any()
    assert np.array_equal(result.theta[2], ambc.receive(fmt, link.rx[2], link.tx[2], method).theta)
    if fmt.antennas > 2:
        assert error_rate(result.lu_symbols[1], link.data.lu[1]) < 0.2


@quick
@given(formats, methods, seeds, st.sampled_from([np.complex64, np.complex128]))
def test_a_link_without_noise_decodes_exactly(fmt, method, seed, precision):
    link = simulate(fmt, 1, seed, noise_dbm=-300)
    result = ambc.receive(fmt, link.rx.astype(precision), link.tx.astype(precision), method)
    assert np.allclose(result.theta, link.channel.theta, rtol=0, atol=1e-6)
    assert error_rate(result.lu_symbols, link.data.lu) == 0
    assert (
        error_rate(result.tag_symbols, link.data.tags) < 0.05
    )  # the AP's signals can cancel at a tag


@pytest.mark.parametrize("method", ["ecm", "structured"])
def test_a_known_carrier_offset_costs_nothing(method):
    fmt, rng = FrameFormat(training="orthogonal"), np.random.default_rng(0)
    channel = ambc.draw_channel(fmt, ambc.Scenario(), rng, 30)
    sent = ambc.with_training(fmt, ambc.random_data(fmt, rng, 30))
    offset, image = np.linspace(-0.002, 0.002, 30), 0.3j
    rotated = ambc.Symbols(lu_regressor(sent.lu, offset, image), sent.ap, sent.tags)
    plain = ambc.receive(fmt, channel.apply(sent, rng), sent.ap, method)
    rx = channel.apply(rotated, rng)
    told = ambc.receive(fmt, rx, sent.ap, method, lu_offset=offset, lu_image=image)
    untold = ambc.receive(fmt, rx, sent.ap, method)
    plain, told, untold = (decibels(channel.squared_error(r.theta)) for r in (plain, told, untold))
    assert told < plain + 1 < untold - 10


def test_each_antenna_may_send_at_its_own_gain():
    fmt = FrameFormat()
    link, gains = simulate(fmt, 4), np.array([1, 0.5j, -2, 0.7 + 0.7j])
    plain = ambc.receive(fmt, link.rx, link.tx, "ls")
    scaled = ambc.receive(fmt, link.rx, link.tx * gains, "ls")
    assert np.allclose(scaled.views.Q[:, :, 0] * gains, plain.views.Q[:, :, 0])
    assert same_decisions(plain, scaled)


@pytest.mark.parametrize("method", ambc.METHODS)
def test_a_frame_does_not_depend_on_the_trainings_before_it(method):
    fmt = FrameFormat(data_len=40)
    link = simulate(fmt, 8)
    tx, offsets = link.tx.copy(), np.array([0, 0, 1e-4, 1e-4, 0, 0, 0, 1e-4])
    tx[1] *= 3
    tx[3:5, :, 0] *= 2
    tx[5, : fmt.training_len] = tx[5, : fmt.training_len, ::-1]
    together = ambc.receive(fmt, link.rx, tx, method, lu_offset=offsets, strict=False)
    assert np.flatnonzero(together.fault).tolist() == [5]
    for i in reversed(range(8)):
        alone = ambc.receive(fmt, link.rx[i], tx[i], method, lu_offset=offsets[i], strict=False)
        assert np.array_equal(alone.theta, together.theta[i])


def test_ecm_stops_early_on_a_link_without_noise():
    link = simulate(FrameFormat(), 20, noise_dbm=-300)
    assert ambc.receive(FrameFormat(), link.rx, link.tx, "ecm").iterations.mean() < 4
