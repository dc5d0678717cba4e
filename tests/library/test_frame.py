"""Formats, trainings and constellations."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hadamard
from support.links import PAPER, simulate

import ambc
from ambc import FrameFormat


def tone(length, k):
    return np.exp(-2j * np.pi * k * np.arange(length) / length)


def test_the_default_format_is_the_papers():
    assert (PAPER.training_len, PAPER.frame_len, PAPER.columns, PAPER.hypotheses) == (
        112,
        312,
        50,
        64,
    )
    assert FrameFormat(training="orthogonal").training_len == 112
    assert FrameFormat(block_len=16) == PAPER


def test_replace_keeps_the_block_length_unless_it_is_given_none():
    assert replace(PAPER, training="orthogonal").block_len == 16
    assert replace(PAPER, antennas=8, block_len=None) == FrameFormat(antennas=8)
    with pytest.raises(ValueError, match="block_len is 16, but 8 antennas need at least 20"):
        replace(PAPER, antennas=8)


def test_three_phase_training_follows_its_table():
    pilots = FrameFormat(antennas=2, tags=2, block_len=(8, 6, 7)).pilots
    assert len(pilots.lu) == 8 + 2 * 6 + 4 * 7
    assert np.allclose(pilots.lu, np.r_[tone(8, 1), [1] * 6, [1j] * 6, [0] * 28])
    for m in range(2):
        assert np.allclose(
            pilots.ap[:, m], np.r_[tone(8, m + 2), [0] * 12, np.tile(tone(7, m + 1), 4)]
        )
    own, idle = [1] * 7 + [1j] * 7, [0] * 14
    assert np.allclose(pilots.tags[:, 0], np.r_[[0] * 8, np.tile(tone(6, 1), 2), own, idle])
    assert np.allclose(pilots.tags[:, 1], np.r_[[0] * 8, np.tile(tone(6, 2), 2), idle, own])


def test_orthogonal_training_follows_its_definition():
    pilots, walsh = FrameFormat(tags=3, training="orthogonal").pilots, hadamard(8)
    assert np.allclose(pilots.lu, np.tile(tone(14, 0.5), 8))
    assert np.allclose(pilots.ap[:, 3], np.tile(tone(14, 4.5), 8))
    assert np.allclose(pilots.tags[:, 2], np.repeat(walsh[:, 5] + 1j * walsh[:, 6], 14) / 2**0.5)
    binary = FrameFormat(tags=3, training="orthogonal", tag_modulation="bpsk")
    assert np.array_equal(binary.pilots.tags, np.repeat(hadamard(4)[:, 1:], 14, 0))
    assert binary.columns == 4 * 10


@settings(max_examples=30)
@given(st.integers(1, 9), st.integers(1, 6), st.integers(0, 3), st.sampled_from(["bpsk", "qpsk"]))
def test_orthogonal_training_has_a_scaled_identity_for_its_gram_matrix(
    antennas, tags, extra, modulation
):
    fmt = FrameFormat(antennas, tags, 1, "orthogonal", 2 * antennas + 2 + extra, "bpsk", modulation)
    phi = ambc.regressors(fmt, fmt.pilots)
    assert np.allclose(phi.T @ phi.conj(), fmt.training_len * np.eye(fmt.columns))
    assert np.abs(fmt.pilots.tags[..., None] - fmt.tag_points).min(-1).max() < 1e-12


@pytest.mark.parametrize(
    ("name", "point"), [("bpsk", 1), ("qpsk", 1j**0.5), ("8psk", 1), ("16qam", (3 + 3j) / 10**0.5)]
)
def test_constellations_have_unit_power_and_gray_labels(name, point):
    points = FrameFormat(lu_modulation=name).lu_points
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert points[0] == pytest.approx(point)
    distances = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    for one, other in np.argwhere(distances < distances.min() + 1e-9):
        assert bin(one ^ other).count("1") == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"block_len": 10}, "block_len is 10, but 4 antennas need at least 12"),
        ({"block_len": (12, 4, 10)}, "2 tags need at least 6 in phase 2"),
        ({"block_len": 9, "training": "orthogonal"}, "need at least 10"),
        ({"block_len": (14, 14, 14), "training": "orthogonal"}, "takes one number"),
        ({"antennas": 0}, "antennas is 0, but must be at least 1"),
        ({"antennas": 2.5}, "whole number"),
        ({"tags": True}, "whole number"),
        ({"training": "ortogonal"}, "did you mean 'orthogonal'"),
        ({"tag_modulation": "16qam"}, "bpsk, qpsk, 8psk"),
    ],
)
def test_an_impossible_format_says_what_would_work(settings, message):
    with pytest.raises(ValueError, match=message):
        FrameFormat(**settings)


def test_views_name_thetas_columns_without_copying():
    theta = np.arange(200.0).reshape(4, 50)
    parts = ambc.views(PAPER, theta)
    assert parts.h[0].tolist() == [0, 5]
    assert parts.Q[0].tolist() == [[1, 2, 3, 4], [6, 7, 8, 9]]
    assert parts.V[0, 1].tolist() == [[30, 35], [40, 45]]
    assert parts.U[1, 0, 1, 0].tolist() == [71, 72, 73, 74]
    assert all(np.shares_memory(part, theta) for part in vars(parts).values())


LINK = simulate(PAPER, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rx": LINK.rx[:, :200]}, r"rx has shape \(3, 200, 4\).*312, 4"),
        ({"tx": LINK.tx.swapaxes(1, 2)}, "tx has shape"),
        ({"tx": LINK.tx[:2]}, "must match"),
        ({"rx": np.where(np.arange(3)[:, None, None] == 2, np.nan, LINK.rx)}, "frame 2: .*NaN"),
        ({"rx": 0 * LINK.rx}, "all zeros"),
        ({"tx": np.roll(LINK.tx, 40, 1)}, "training"),
        ({"rx": LINK.tx, "tx": LINK.rx}, "training"),
        ({"rx": "samples.bin"}, "must hold numbers"),
        ({"method": "em"}, "did you mean 'ecm'"),
        ({"iterations": -1}, "iterations"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"noise_var": 0}, "above 0"),
        ({"noise_var": [1, 2]}, "noise_var has shape"),
        ({"threads": 0}, "threads"),
    ],
)
def test_receive_names_what_is_wrong(change, message):
    with pytest.raises(ValueError, match=message):
        ambc.receive(PAPER, **{"rx": LINK.rx, "tx": LINK.tx} | change)
