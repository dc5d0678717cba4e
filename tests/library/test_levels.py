"""Each sender's level is unbiased, and a sender that is not there is reported absent."""

import dataclasses

import numpy as np
import pytest
from support.links import ORTHOGONAL, PAPER, simulate

import ambc
from ambc import FrameFormat, Scenario, Symbols
from ambc.estimation.levels import FALSE_ALARM_RATE, lu_levels, sender_powers, tag_levels
from ambc.frame.linear import lu_regressor

BINARY = FrameFormat(2, 3, 8, "orthogonal", tag_modulation="bpsk")
SHORT = [FrameFormat(data_len=1), FrameFormat(data_len=1, training="orthogonal"), BINARY]


def air(fmt, frames, lu=1, tags=1, lu_offset=0, lu_image=0, **scenario):
    """One channel's rx and tx, with each sender's amplitude scaled, and each one's true power."""
    rng = np.random.default_rng(3)
    channel = ambc.draw_channel(fmt, Scenario(per_chain=True, **scenario), rng)

    def scaled(sent, lu, tags):
        s = lu_regressor(sent.lu, lu_offset, lu_image)
        return Symbols(lu * s, sent.ap, sent.tags * tags)

    data = ambc.random_data(fmt, rng, 20000 // fmt.data_len)
    direct = channel.apply(scaled(data, lu, 0))
    alone = [direct - channel.apply(scaled(data, 0, 0))]
    alone += [channel.apply(scaled(data, lu, tags * one)) - direct for one in np.eye(fmt.tags)]
    sent = ambc.with_training(fmt, ambc.random_data(fmt, rng, frames))
    rx = channel.apply(scaled(sent, lu, tags), rng)
    return rx, sent.ap, np.array([np.mean(np.abs(signal) ** 2) for signal in alone])


@pytest.mark.parametrize("carrier", [{}, {"lu_offset": 0.003, "lu_image": 0.4j}], ids=len)
@pytest.mark.parametrize("fmt", SHORT, ids=["three-phase", "orthogonal", "binary"])
def test_the_powers_of_weak_senders_are_unbiased(fmt, carrier):
    rx, tx, true = air(fmt, 600, lu=0.03, power_dbm=-12, **carrier)
    result = ambc.receive(fmt, rx, 0.1 * tx, "ls", **carrier)
    power = sender_powers(result)[0]
    assert (true < result.noise_var.mean()).all()
    assert (np.abs(power.mean(0) - true) < 0.02 * true + 3.5 * power.std(0) / 600**0.5).all()


@pytest.mark.parametrize("noise", ["white", "improper", "jammer"])
@pytest.mark.parametrize("fmt", SHORT, ids=["three-phase", "orthogonal", "binary"])
def test_absent_senders_have_the_stated_deviation_and_false_alarm_rate(fmt, noise):
    frames, phase_rad = 2000, 1.0 if noise == "improper" else 0.0
    rx, tx, _ = air(fmt, frames, lu=0, tags=0, rx_phase_rad=phase_rad)
    if noise == "jammer":  # the same at every antenna, 20 dB above the noise
        rx += 7e-4 * np.random.default_rng(4).normal(size=(frames, fmt.frame_len, 2)).view(complex)
    result = ambc.receive(fmt, rx, tx, "ls")
    power, deviation = sender_powers(result)
    assert (np.abs(power.mean(0)) < 4 * deviation.mean(0) / frames**0.5).all()
    assert power.std(0) / np.sqrt(np.mean(deviation**2, 0)) == pytest.approx(1, abs=0.1)
    alarms = lu_levels(result).present.sum() + tag_levels(result).present.sum()
    expected = FALSE_ALARM_RATE * power.size
    assert alarms < expected + 4 * expected**0.5


@pytest.mark.parametrize("method", [*ambc.METHODS, "detect"])
@pytest.mark.parametrize("fmt", [PAPER, ORTHOGONAL], ids=["three-phase", "orthogonal"])
def test_every_method_reports_who_is_there_and_how_strong(fmt, method):
    rx, tx, true = air(fmt, 3, tags=np.array([0, 1]), power_dbm=20)
    result = ambc.receive(fmt, rx, tx, method.replace("detect", "ls"))
    if method == "detect":
        result = ambc.detect(fmt, result.theta, rx, tx, 1e-8)
    report = ambc.report(result)
    assert report.tags.present.tolist() == [[False, True]] * 3
    assert report.lu.present.tolist() == [True] * 3
    assert np.isneginf([report.tags.rssi_db[:, 0], report.tags.snr_db[:, 0]]).all()
    assert report.tags.rssi_db[:, 1] == pytest.approx(10 * np.log10(true[2]), abs=0.5)
    assert report.lu.rssi_db == pytest.approx(10 * np.log10(true[0]), abs=0.2)
    assert report.lu.snr_db == pytest.approx(10 * np.log10(true[0] / 1e-8), abs=1)
    assert ambc.report(result[0]).lu.snr_db == report.lu.snr_db[0]


def test_a_tag_that_was_heard_has_finite_figures():
    link = simulate(ORTHOGONAL, 20, reflection=0)
    levels = tag_levels(ambc.receive(ORTHOGONAL, link.rx, link.tx), heard=[True, False])
    assert levels.present.tolist() == [[True, False]] * 20
    assert (np.isfinite(levels.snr_db) == levels.present).all()
    assert (levels.snr_db < -5).all()


def test_nobody_is_present_in_a_faulty_frame_or_by_rounding_alone():
    link = simulate(ORTHOGONAL, 2, reflection=0, noise_dbm=-300)
    link.rx[0, 5] = np.nan
    result = ambc.receive(ORTHOGONAL, link.rx, link.tx, strict=False)
    assert lu_levels(result).present.tolist() == [False, True]
    assert not tag_levels(result).present.any()
    assert not np.array(sender_powers(result))[:, 0].any()


def test_a_training_without_spare_slots_still_tells_who_is_absent():
    fmt = FrameFormat(4, 1, 100, "orthogonal", block_len=10, tag_modulation="bpsk")
    for tags in (0, 1):
        rx, tx, _ = air(fmt, 300, tags=tags)
        assert tag_levels(ambc.receive(fmt, rx, tx)).present.mean() == pytest.approx(tags, abs=0.01)


def test_a_result_made_from_the_released_fields_has_levels_from_theta():
    rx, tx, true = air(ORTHOGONAL, 3, tags=np.array([0, 1]), power_dbm=20)
    result = dataclasses.replace(ambc.receive(ORTHOGONAL, rx, 3 * tx), power_fit=None)
    assert tag_levels(result).present.tolist() == [[False, True]] * 3
    assert sender_powers(result)[0][:, ::2] / true[::2] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ambc.METHODS)
@pytest.mark.parametrize("fmt", [PAPER, ORTHOGONAL], ids=["three-phase", "orthogonal"])
def test_a_chain_that_was_not_heard_has_no_figures(fmt, method):
    rx, tx, _ = air(fmt, 4, lu=0)
    noise = np.random.default_rng(0).normal(size=(*rx.shape[:2], 2)) @ [1, 1j]
    rx[..., 2] = noise * np.sqrt(1e-8 / 2)
    rx[3] = np.nan
    chains = ambc.report(ambc.receive(fmt, rx, tx, method, strict=False))
    for side, unheard in ((chains.tx, 0), (chains.rx, 2)):
        for figures in (side.gain, side.phase_rad, side.image_rejection_db):
            expected = np.zeros(figures.shape, bool)
            expected[:, unheard] = expected[3] = True
            np.testing.assert_array_equal(np.isnan(figures), expected)


@pytest.mark.parametrize("tags", [0, 1])
def test_one_antennas_chains_are_told_apart_only_by_a_tag(tags):
    fmt = FrameFormat(antennas=1, training="orthogonal")
    rx, tx, _ = air(fmt, 3, tags=tags, power_dbm=20)
    chains = ambc.report(ambc.receive(fmt, rx, tx, "structured"))
    assert np.isfinite(np.hstack([chains.tx.gain, chains.rx.gain])).tolist() == [[tags] * 3] * 3
