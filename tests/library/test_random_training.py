"""The random training: its generator, its conditioning, and what refuses a short one."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT
from support.links import OverTheAir, decibels, error_rate, mse_db, simulate

import ambc
from ambc import FrameFormat, InputError, studies

RANDOM = FrameFormat(training="random")
SHORT = replace(RANDOM, block_len=40)


def test_the_documented_generator_gives_every_senders_training(tmp_path):
    page = (ROOT / "docs/firmware.md").read_text()
    function = re.search(r"```c\n(uint8_t training_label.*?)```", page, re.DOTALL)[1]
    (tmp_path / "a.c").write_text(
        f"#include <stdint.h>\n#include <stdio.h>\n{function}"
        'int main(void) { for (int n = 0; n < 300; n++) printf("%d %d %d ", '
        "training_label(0, n, 4), training_label(1 + 2, n, 2), training_label(256 + 1, n, 3)); }"
    )
    subprocess.run(["cc", "-std=c99", "-o", "a", "a.c"], cwd=tmp_path, check=True)
    lu, ap, tag = np.array(subprocess.check_output(tmp_path / "a").split(), int).reshape(-1, 3).T
    fmt = FrameFormat(3, 2, 9, "random", 300, "16qam", "8psk")
    assert np.array_equal(fmt.pilots.lu, fmt.lu_points[lu])
    assert np.array_equal(fmt.pilots.ap[:, 2], RANDOM.tag_points[ap])
    assert np.array_equal(fmt.pilots.tags[:, 1], fmt.tag_points[tag])


def test_a_senders_sequence_depends_on_neither_the_others_nor_the_length():
    few, many = FrameFormat(2, 2, training="random"), FrameFormat(5, 7, training="random")
    assert (few.training_len, many.training_len) == (64, 192)
    assert np.array_equal(few.pilots.lu, many.pilots.lu[:64])
    assert np.array_equal(few.pilots.ap, many.pilots.ap[:64, :2])
    assert np.array_equal(few.pilots.tags, many.pilots.tags[:64, :2])


@settings(max_examples=60)
@given(
    st.integers(1, 8),
    st.integers(1, 4),
    st.sampled_from(["bpsk", "qpsk", "8psk", "16qam"]),
    st.sampled_from(["bpsk", "qpsk", "8psk"]),
)
def test_the_default_length_is_conditioned_as_independent_symbols_are(antennas, tags, lu, tag):
    """Gaussian regressors lose N / (N - P) to orthogonal ones: the mean of an inverse Wishart."""
    fmt = FrameFormat(antennas, tags, 1, "random", None, lu, tag)
    expected = antennas * fmt.columns / (fmt.training_len - fmt.columns)
    assert decibels(ambc.pilot_crb(fmt, 1) / expected) < 2


@pytest.mark.parametrize("lu", ["bpsk", "qpsk", "16qam"])
def test_least_squares_attains_the_pilot_bound(lu):
    link = simulate(replace(RANDOM, lu_modulation=lu, data_len=4), 200)
    bound = ambc.pilot_crb(link.channel.fmt, link.channel.noise_var) / 10
    assert mse_db(link, "ls") == pytest.approx(decibels(bound), abs=0.3)


@pytest.mark.parametrize("method", ambc.METHODS)
@pytest.mark.parametrize("antennas", [2, 4])
def test_every_method_reads_on_off_tags(method, antennas):
    fmt = FrameFormat(antennas, training="random", lu_modulation="bpsk", tag_modulation="bpsk")
    assert fmt.columns == 3 * (2 + 2 * antennas)
    link = simulate(fmt, 20, on_off=True, power_dbm=35)
    result = ambc.receive(fmt, link.rx, link.tx, method)
    assert error_rate(result.tag_symbols, link.data.tags) < 1e-3


def test_frames_are_found_in_samples():
    air = OverTheAir(RANDOM, scenario=ambc.Scenario(power_dbm=20))
    rates = air.errors(air.front_end()[1])
    assert len(rates) == 40
    assert np.mean(list(rates.values())) < 0.01


@pytest.mark.parametrize(
    "call",
    [
        lambda link: ambc.receive(SHORT, link.rx, link.tx, "ls"),
        lambda link: ambc.reference.estimate(SHORT, link.rx[0], link.tx[0]),
        lambda link: ambc.pilot_crb(SHORT, 1),
        lambda link: studies.sweep(training="random", block_len=40, method="ecm"),
    ],
)
def test_a_training_too_short_for_a_free_theta_is_refused(call):
    with pytest.raises(InputError, match=r"block_len is 40, .* 50 columns .* at least 5\d; 100"):
        call(simulate(SHORT, 1))


@pytest.mark.parametrize("tag", ["bpsk", "qpsk"])
@pytest.mark.parametrize(("antennas", "tags"), [(1, 1), (2, 2), (8, 1), (4, 3)])
def test_the_refusal_names_the_least_length_of_full_rank(antennas, tags, tag):
    fmt = FrameFormat(antennas, tags, 1, "random", 2 * antennas + 2, tag_modulation=tag)
    with pytest.raises(InputError) as refusal:
        ambc.pilot_crb(fmt, 1)
    fmt = replace(fmt, block_len=int(re.search(r"at least (\d+)", str(refusal.value))[1]))
    phi = ambc.regressors(fmt, fmt.pilots)
    assert np.linalg.matrix_rank(phi[:-1]) < np.linalg.matrix_rank(phi) == fmt.columns
    link = simulate(fmt, 1)
    assert not ambc.receive(fmt, link.rx, link.tx, "ls").fault.any()


def test_bounds_that_use_the_data_take_a_short_training():
    channel = simulate(SHORT, 1).channel
    free = ambc.semi_blind_crb(SHORT, channel.noise_var)
    assert free == pytest.approx(channel.noise_var * 4 * 50 / SHORT.frame_len, rel=0.1)
    assert 0 < ambc.structured_crb(channel) < free
