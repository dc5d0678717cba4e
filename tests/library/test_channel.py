"""The emulated channel, the link budget and the bounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support.links import ORTHOGONAL, PAPER, decibels, simulate

import ambc
from ambc import FrameFormat, Scenario, reference


@settings(max_examples=30)
@given(
    st.integers(1, 4),
    st.integers(1, 3),
    st.booleans(),
    st.booleans(),
    st.floats(0, 0.3),
    st.integers(0, 99),
)
def test_the_linear_form_equals_the_physical_equations(antennas, tags, binary, on_off, skew, seed):
    fmt = FrameFormat(antennas, tags, 9, "orthogonal", tag_modulation="bpsk" if binary else "8psk")
    scenario = Scenario(per_chain=True, gain_spread=0.2, tag_skew=skew, on_off=binary and on_off)
    rng = np.random.default_rng(seed)
    channel = ambc.draw_channel(fmt, scenario, rng)
    sent = ambc.with_training(fmt, ambc.random_data(fmt, rng))
    linear = ambc.regressors(fmt, sent) @ channel.theta.T
    assert np.allclose(channel.apply(sent), linear, rtol=0, atol=1e-12)


def test_the_link_budget_has_the_papers_levels_and_matches_simulation():
    scenario = Scenario(tag_distance_m=(2, 3), reflection=(0.6, 0.3), max_phase_rad=0)
    budget = ambc.link_budget(PAPER, scenario)
    levels = (
        budget.self_interference_dbm,
        budget.lu_dbm,
        budget.tag_lit_by_ap_dbm[0],
        budget.tag_lit_by_lu_dbm[0],
    )
    assert np.array(levels) - budget.noise_dbm == pytest.approx([86, 21, 14, -22], abs=0.6)

    channel = ambc.draw_channel(PAPER, scenario, np.random.default_rng(0), 5000)
    power = ambc.views(PAPER, (np.abs(channel.theta) ** 2).mean((0, 1)))
    assert 10 * np.log10(power.Q.sum()) == pytest.approx(budget.self_interference_dbm, abs=0.1)
    assert 10 * np.log10(power.h.sum()) == pytest.approx(budget.lu_dbm, abs=0.1)
    assert 10 * np.log10(power.U.sum((1, 2, 3))) == pytest.approx(
        budget.tag_lit_by_ap_dbm, abs=0.15
    )
    assert 10 * np.log10(power.V.sum((1, 2))) == pytest.approx(budget.tag_lit_by_lu_dbm, abs=0.15)
    incident = (np.abs(channel.to_tags) ** 2).sum(-1).mean(0)
    assert 10 * np.log10(incident) == pytest.approx(budget.incident_dbm, abs=0.1)
    assert budget.harvested_dbm == pytest.approx(budget.incident_dbm + 10 * np.log10(0.5 * 0.5))


def test_fading_is_nakagami():
    fading = ambc.draw_channel(
        PAPER, Scenario(nakagami_m=2), np.random.default_rng(0), 20000
    ).fading
    assert np.mean(np.abs(fading.lu) ** 4) == pytest.approx(1 + 1 / 2, rel=0.02)
    assert np.mean(np.abs(fading.leak) ** 4) == pytest.approx(2, rel=0.02)
    assert abs(np.mean(fading.tags**2)) < 0.02


def test_the_noise_has_the_variance_and_the_improperness_of_the_receive_chain():
    link = simulate(FrameFormat(data_len=20000), 1, rx_gain=1.3, rx_phase_rad=0.8)
    noise = link.rx - link.channel.apply(ambc.with_training(link.channel.fmt, link.data))
    mu, nu = (1 + 1.3 * np.exp(0.8j)) / 2, (1 - 1.3 * np.exp(-0.8j)) / 2
    assert link.channel.noise_var == pytest.approx(1e-8 * (abs(mu) ** 2 + abs(nu) ** 2))
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(link.channel.noise_var[0], rel=0.02)
    assert np.mean(noise**2) == pytest.approx(2e-8 * mu * nu, rel=0.03)


def test_the_imbalance_is_shared_unless_each_chain_has_its_own():
    for per_chain, distinct in ((False, 1), (True, 5)):
        channel = simulate(frames=1, per_chain=per_chain).channel
        assert len(set(channel.tx_imbalance.phase_rad[0])) == distinct


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"power_dbm": np.nan}, "finite"),
        ({"tag_distance_m": 0}, "tag_distance_m"),
        ({"reflection": (0.5, 1.5)}, "reflection"),
        ({"tag_distance_m": (1, 2, 3)}, "there are 2 tags"),
        ({"on_off": True}, "orthogonal"),
    ],
)
def test_an_impossible_scenario_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        simulate(**settings)


def test_the_bounds_have_their_known_values():
    assert ambc.pilot_crb(ORTHOGONAL, 1.0) == pytest.approx(200 / 112)
    assert ambc.semi_blind_crb(ORTHOGONAL, 1.0) == pytest.approx(200 / 312)
    assert decibels(ambc.pilot_crb(PAPER, 1e-9)) == pytest.approx(-79.5, abs=0.05)
    for fmt, expected in ((PAPER, -97.5), (ORTHOGONAL, -98.4)):
        link = simulate(fmt, 6, per_chain=True)
        assert decibels(ambc.structured_crb(link.channel) / 10) == pytest.approx(expected, abs=0.1)


def frame_regressors(fmt, tx):
    """phi of the training and of every hypothesis, weighted so that its Gram matrix is G."""
    table = reference.hypotheses(fmt)
    data = ambc.Symbols(table[:, 0], tx[fmt.training_len :, None], table[:, 1:])
    rows = ambc.regressors(fmt, data).reshape(-1, fmt.columns) / np.sqrt(len(table))
    return np.concatenate([ambc.regressors(fmt, fmt.pilots), rows])


@pytest.mark.parametrize(("lu", "tags"), [("qpsk", "qpsk"), ("bpsk", "bpsk"), ("16qam", "8psk")])
def test_the_semi_blind_bound_averages_over_all_hypotheses(lu, tags):
    fmt = FrameFormat(2, 2, 11, lu_modulation=lu, tag_modulation=tags)
    tx = simulate(fmt, 1).tx[0]
    phi = frame_regressors(fmt, tx)
    expected = 2 * np.trace(np.linalg.inv(phi.T @ phi.conj())).real
    assert ambc.semi_blind_crb(fmt, 1.0, tx) == pytest.approx(expected)


@pytest.mark.parametrize(
    "fmt", [FrameFormat(3, 2, 9), FrameFormat(2, 2, 9, "orthogonal", tag_modulation="bpsk")]
)
def test_the_structured_bound_matches_a_numerical_jacobian(fmt):
    # Paths of similar strength, so that finite differences resolve them all.
    scenario = Scenario(
        per_chain=True, gain_spread=0.2, self_interference_db=-70, lu_tag_distance_m=3
    )
    rng = np.random.default_rng(3)
    channel = ambc.draw_channel(fmt, scenario, rng)
    tx = ambc.with_training(fmt, ambc.random_data(fmt, rng)).ap
    tx_chains, rx_chains = channel.tx_imbalance, channel.rx_imbalance
    parts = [x.copy().view(float) for x in (channel.direct, channel.to_tags, channel.from_tags)]
    parts += [x.copy() for chains in (tx_chains, rx_chains) for x in vars(chains).values()]

    def theta():
        """From the physical parameters: fading, gains and phases."""
        varied = ambc.Channel(fmt, scenario, channel.fading)
        vars(varied).update(
            zip(("direct", "to_tags", "from_tags"), (x.view(complex) for x in parts), strict=False)
        )
        vars(varied).update(
            tx_imbalance=type(tx_chains)(*parts[3:5]), rx_imbalance=type(tx_chains)(*parts[5:])
        )
        return varied.theta

    columns = []
    for part in parts:
        step = 1e-5 * np.abs(part).max()
        for index in np.ndindex(part.shape):
            part[index] += step
            above = theta()
            part[index] -= 2 * step
            columns.append(above - theta())
            part[index] += step
    jacobian = np.array([column / np.linalg.norm(column) for column in columns])
    # Each receive chain turns circular noise by the real matrix [[1, 0], [g sin p, g cos p]].
    chains = [[[1, 0], [g * np.sin(p), g * np.cos(p)]] for g, p in zip(*parts[5:], strict=True)]
    whiten = np.linalg.inv(block_diag(*chains)) / np.sqrt(scenario.noise_mw / 2)
    changes = np.einsum("np,imp->inm", frame_regressors(fmt, tx), jacobian).copy().view(float)
    white = (changes @ whiten.T).reshape(len(jacobian), -1)
    flat = jacobian.reshape(len(jacobian), -1).view(float)
    expected = np.trace(np.linalg.pinv(white @ white.T, 1e-11, hermitian=True) @ flat @ flat.T)
    assert ambc.structured_crb(channel, tx) == pytest.approx(expected, rel=1e-3)
