"""The kernel against the plain NumPy reference, on every instruction set of this CPU."""

import dataclasses
import platform
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp
from support.instruction_sets import on_each_instruction_set
from support.links import PAPER, simulate

import ambc
from ambc import FrameFormat, reference
from ambc.frame.linear import lu_regressor, predict, unfold
from ambc.reference.powers import power_fit
from ambc.reference.steps import Frame

# antennas, tags, data_len, training, LU, tags
GRID = [
    (1, 1, 77, "three-phase", "qpsk", "qpsk"),
    (1, 5, 7, "orthogonal", "bpsk", "bpsk"),
    (2, 3, 33, "orthogonal", "16qam", "bpsk"),
    (2, 1, 131, "orthogonal", "8psk", "bpsk"),
    (3, 3, 17, "three-phase", "qpsk", "qpsk"),
    (3, 2, 1, "three-phase", "qpsk", "bpsk"),
    (4, 2, 199, "three-phase", "qpsk", "qpsk"),
    (4, 4, 9, "orthogonal", "bpsk", "qpsk"),
    (5, 2, 21, "three-phase", "bpsk", "8psk"),
    (6, 1, 65, "orthogonal", "16qam", "8psk"),
    (7, 4, 15, "three-phase", "8psk", "bpsk"),
    (8, 2, 63, "orthogonal", "qpsk", "qpsk"),
    (2, 5, 5, "three-phase", "qpsk", "qpsk"),
]


def make_format(row):
    return FrameFormat(*row[:4], lu_modulation=row[4], tag_modulation=row[5])


def check_against_reference(fmt, link, method, **carrier):
    expected = [
        reference.estimate(fmt, *frame, method, **carrier)
        for frame in zip(link.rx, link.tx, strict=True)
    ]
    theta = np.array([one.theta for one in expected])
    own_error = (np.abs(theta - link.channel.theta) ** 2).sum((1, 2))
    for name in on_each_instruction_set():
        result = ambc.receive(fmt, link.rx, link.tx, method, tolerance=0, **carrier)
        difference = (np.abs(result.theta - theta) ** 2).sum((1, 2))
        assert (difference < 0.01 * own_error).all(), name
        assert result.noise_var == pytest.approx([one.noise_var for one in expected], rel=1e-3)


@pytest.mark.parametrize("power_dbm", [-10, 10, 30])
@pytest.mark.parametrize("row", GRID, ids=lambda row: "-".join(map(str, row)))
def test_estimates_differ_by_under_a_hundredth_of_their_error(row, power_dbm):
    fmt = make_format(row)
    link = simulate(fmt, 1, seed=power_dbm + 10, power_dbm=power_dbm, per_chain=True)
    for method in ambc.METHODS:
        check_against_reference(fmt, link, method)


@pytest.mark.slow
@pytest.mark.parametrize("power_dbm", [-10, -5, 0, 5, 10, 20, 30])
def test_the_same_holds_for_each_of_many_frames(power_dbm):
    link = simulate(PAPER, 8, power_dbm=power_dbm)
    for method in ("ecm", "structured"):
        check_against_reference(PAPER, link, method)


def test_the_same_holds_for_a_frame_whose_sums_go_to_double_precision():
    fmt = FrameFormat(2, 1, 1100)
    link = simulate(fmt, 1, power_dbm=5)
    for method in ("amdd", "ecm", "structured"):
        check_against_reference(fmt, link, method)


def with_carrier(link, lu_offset, lu_image):
    sent = ambc.with_training(link.channel.fmt, link.data)
    rotated = ambc.Symbols(lu_regressor(sent.lu, lu_offset, lu_image), sent.ap, sent.tags)
    return dataclasses.replace(link, rx=link.channel.apply(rotated, np.random.default_rng(0)))


@pytest.mark.parametrize(("lu_offset", "lu_image"), [(0.002, 0.3j), (-0.004, 0), (0, 0.2 - 0.1j)])
@pytest.mark.parametrize("row", [GRID[i] for i in (0, 2, 3, 8)], ids=str)
def test_the_same_holds_with_the_lus_offset_and_image(row, lu_offset, lu_image):
    fmt, carrier = make_format(row), {"lu_offset": lu_offset, "lu_image": lu_image}
    link = with_carrier(simulate(fmt, 1, per_chain=True), **carrier)
    for method in ambc.METHODS:
        check_against_reference(fmt, link, method, **carrier)
    expected = reference.estimate(fmt, link.rx[0], link.tx[0], "ls", **carrier)
    result = ambc.receive(fmt, link.rx[0], link.tx[0], "ls", **carrier)
    assert np.array_equal(result.lu_symbols, expected.lu_symbols)
    assert np.array_equal(result.tag_symbols, expected.tag_symbols)


@pytest.mark.parametrize("row", GRID, ids=lambda row: "-".join(map(str, row)))
def test_the_senders_powers_match_their_twin(row):
    fmt = make_format(row)
    plain = simulate(fmt, 1, power_dbm=0, per_chain=True)
    distorted, gains = with_carrier(plain, 0.002, 0.3j), 3j * np.linspace(1, 2, fmt.antennas)
    # A frame's own training borrows the correlation of the usual one's errors.
    for frame, dof_error in (
        (Frame(fmt, plain.rx[0], 5 * plain.tx[0]), 1e-4),
        (Frame(fmt, distorted.rx[0], gains * distorted.tx[0], 0.002, 0.3j), 0.25),
    ):
        expected = power_fit(frame)
        carrier = {"lu_offset": frame.lu_offset, "lu_image": frame.lu_image}
        for name in on_each_instruction_set():
            fit = ambc.receive(fmt, frame.rx, frame.tx, "ls", **carrier).power_fit
            assert fit[:, 0] == pytest.approx(expected[:, 0], rel=1e-4, abs=1e-12), name
            assert fit[:, 1::2] == pytest.approx(expected[:, 1::2], rel=1e-4, abs=0), name
            assert fit[:, 2] == pytest.approx(expected[:, 2], rel=dof_error), name


def test_a_training_with_no_spare_slot_takes_the_noise_from_the_data():
    fmt = FrameFormat(4, 1, 400, "orthogonal", block_len=10, tag_modulation="bpsk")
    assert fmt.training_len == fmt.columns
    link = simulate(fmt, 6, max_phase_rad=0)
    check_against_reference(fmt, link, "ecm")
    assert ambc.receive(fmt, link.rx, link.tx).noise_var.mean() == pytest.approx(1e-8, rel=0.25)


def brute_force_distances(fmt, theta, rx, tx, b):
    return np.concatenate([d for _, _, d in reference.distances(fmt, theta, rx, tx, b)])


@pytest.mark.parametrize("method", ambc.METHODS)
@pytest.mark.parametrize("power_dbm", [-5, 10])
def test_decisions_are_the_likeliest_under_the_final_theta(method, power_dbm):
    link = simulate(PAPER, 10, power_dbm=power_dbm)
    result = ambc.receive(PAPER, link.rx, link.tx, method)
    for i in range(10):
        b = np.zeros(4) if result.images is None else result.images[i, -4:]
        distances = brute_force_distances(PAPER, result.theta[i], link.rx[i], link.tx[i], b)
        decided = (result.lu_labels[i] * 4 + result.tag_labels[i, :, 0]) * 4 + result.tag_labels[
            i, :, 1
        ]
        excess = distances[np.arange(200), decided] - distances.min(1)
        assert excess.max() < 1e-3 * result.noise_var[i]


@pytest.mark.parametrize("method", ["ecm", "structured"])
@pytest.mark.parametrize("power_dbm", [0, 10])
@pytest.mark.parametrize("row", GRID, ids=lambda row: "-".join(map(str, row)))
def test_soft_bits_match_brute_force(row, power_dbm, method):
    fmt = make_format(row)
    link = simulate(fmt, 1, power_dbm=power_dbm)
    bits = fmt.hypotheses.bit_length() - 1
    is_one = (np.arange(fmt.hypotheses)[:, None] >> np.arange(bits)[::-1] & 1).astype(bool)
    for _ in on_each_instruction_set():
        result = ambc.receive(fmt, link.rx[0], link.tx[0], method, soft=True)
        b = np.zeros(fmt.antennas) if result.images is None else result.images[-fmt.antennas :]
        weights = (
            -brute_force_distances(fmt, result.theta, link.rx[0], link.tx[0], b) / result.noise_var
        )
        expected = [
            logsumexp(weights[:, ~one], 1) - logsumexp(weights[:, one], 1) for one in is_one.T
        ]
        llr = np.concatenate([result.lu_llr, result.tag_llr.reshape(fmt.data_len, -1)], 1)
        assert llr == pytest.approx(np.clip(np.transpose(expected), -60, 60), abs=0.02)


def test_detection_under_a_given_theta_matches_brute_force():
    for row in GRID:
        fmt = make_format(row)
        link = simulate(fmt, 1, power_dbm=0)
        theta, rx, tx = link.channel.theta[0], link.rx[0], link.tx[0]
        best = brute_force_distances(fmt, theta, rx, tx, np.zeros(fmt.antennas)).argmin(1)
        expected = reference.hypotheses(fmt)[best]
        result = ambc.detect(fmt, theta, rx, tx)
        assert np.array_equal(result.lu_symbols, expected[:, 0])
        assert np.array_equal(result.tag_symbols, expected[:, 1:])


@pytest.mark.parametrize("tag_gain", [0.03, 0.2, 1])
@pytest.mark.parametrize("lu_image", [0, 1], ids=["plain", "flat"])
@pytest.mark.parametrize("row", [GRID[i] for i in (0, 2, 6, 9)], ids=str)
def test_no_lu_symbol_is_ruled_out_wrongly(row, lu_image, tag_gain):
    """Under any theta: the tags may echo the LU strongly, and its path may span only a line."""
    fmt, rng = make_format(row), np.random.default_rng(0)
    link = simulate(fmt, 1)
    theta = rng.normal(size=(fmt.antennas, fmt.columns, 2)).view(complex)[..., 0]
    terms = unfold(fmt, theta)
    terms[:, 1:] *= tag_gain
    terms[:, 0, 1, 0] = lu_image * terms[:, 0, 0, 0]
    sent = ambc.with_training(fmt, link.data)
    rx = predict(fmt, theta[None], sent)[0]
    rx += 0.5 * rng.normal(size=(*rx.shape, 2)).view(complex)[..., 0]
    distances = brute_force_distances(fmt, theta, rx, sent.ap[0], np.zeros(fmt.antennas))
    for name in on_each_instruction_set():
        result = ambc.detect(fmt, theta, rx, sent.ap[0], noise_var=0.01)
        tags = result.tag_labels @ len(fmt.tag_points) ** np.arange(fmt.tags)[::-1]
        decided = result.lu_labels.astype(int) * len(fmt.tag_points) ** fmt.tags + tags
        assert (distances[np.arange(fmt.data_len), decided] < distances.min(1) + 1e-3).all(), name


def test_the_build_holds_the_vector_instructions_of_this_cpu():
    names = ambc.instruction_sets()
    if platform.machine() == "x86_64":
        assert ("AVX2" in names) == ("avx2" in Path("/proc/cpuinfo").read_text().split())
    else:
        assert any(name.startswith("NEON") for name in names)
    with pytest.raises(ValueError, match=names[0]):
        ambc.use_instruction_set("MMX")
