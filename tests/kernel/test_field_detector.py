"""The field detector, on slots that are made for it, and against its plain twin."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.instruction_sets import on_each_instruction_set
from support.room import FIELD, gaussian

import ambc
from ambc.estimation import field_reference
from ambc.estimation.field import Cancelled, detect_field, split_llr
from ambc.estimation.field_reference import Belief


class Made:
    """Frames with unit noise, senders 20 dB above it, and a leak of 60 dB that was cancelled."""

    def __init__(self, fmt=FIELD, frames=2, seed=0, phase_var=0, turn=0, offset=0, image=0, tag=7):
        rng, m, k = np.random.default_rng(seed), fmt.antennas, fmt.tags
        self.fmt, self.data = fmt, ambc.random_data(fmt, rng, frames)
        sent, slots = ambc.with_training(fmt, self.data), np.arange(fmt.frame_len)[:, None]
        lu, tags = (part + image * part.conj() for part in (sent.lu[..., None], sent.tags))
        self.ways = tag * np.exp(2j * np.pi * rng.random((k, m))) / np.sqrt(m / 2)
        rest = 10 * lu * np.exp(2j * np.pi * (offset * slots + rng.random(m)))
        rest += (tags * (sent.ap @ self.ways.T)) @ np.exp(2j * np.pi * rng.random((k, m)))
        rest += sent.ap @ (100 * gaussian(rng, m, m)) * np.exp(1j * turn * slots / fmt.frame_len)
        leak = sent.ap @ (1000 * gaussian(rng, m, m))
        phase = np.sqrt(phase_var) * rng.standard_normal(lu.shape)
        total = (leak + rest) * np.exp(1j * phase) + gaussian(rng, *rest.shape)
        self.frames = Cancelled(
            total - leak, sent.ap, total, np.zeros((2 * m, m)), *np.zeros((2, m))
        )
        self.belief = Belief(np.zeros(1 + k))

    def detect(self, rounds=10, tolerance=0.1, **settings):
        return detect_field(self.fmt, self.frames, self.belief, rounds, tolerance, **settings)

    def tag_errors(self, fit):
        ones = split_llr(self.fmt, fit.llr)[1] < 0
        labels = ones @ (1 << np.arange(ones.shape[-1])[::-1])
        return np.mean(np.abs(self.fmt.tag_points[labels] - self.data.tags) > 1e-3)


def assert_same(fit, plain):
    for name, expected in plain.items():
        distance = np.linalg.norm(getattr(fit, name) - expected)
        assert distance <= 5e-3 * np.linalg.norm(expected) + 1e-6, name


@pytest.mark.parametrize(
    "fmt",
    [
        FIELD,
        replace(FIELD, antennas=1, tags=1, data_len=37, block_len=29, tag_modulation="8psk"),
        replace(FIELD, antennas=3, tags=3, data_len=301, block_len=43, tag_modulation="bpsk"),
        replace(FIELD, antennas=5, tags=6, data_len=45, block_len=75),
        replace(FIELD, antennas=6, tags=12, data_len=20, block_len=150, tag_modulation="bpsk"),
        ambc.FrameFormat(antennas=4, tags=1, data_len=50, lu_modulation="16qam"),
        ambc.FrameFormat(antennas=2, training="orthogonal", data_len=1, lu_modulation="bpsk"),
    ],
    ids=lambda fmt: f"{fmt.antennas}-{fmt.training}",
)
def test_the_kernel_matches_the_plain_form(fmt):
    made = Made(fmt, phase_var=3e-5, turn=0.1, offset=0.002, image=0.2j)
    signals = made.frames.rest, made.frames.x, made.frames.total
    first = field_reference.detect(fmt, signals, made.belief, 2, 0)
    shape = split_llr(fmt, first["llr"])[1].shape
    prior = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    told = replace(made.belief, noise_var=1.5)
    second = field_reference.detect(fmt, signals, told, 1, 0, prior, first)
    for _ in on_each_instruction_set():
        assert_same(fit := made.detect(2, 0), first)
        assert_same(detect_field(fmt, made.frames, told, 1, 0, prior, fit), second)


def test_it_measures_what_the_frames_were_made_with():
    made = Made(frames=20, phase_var=5e-5, turn=0.1, offset=-0.0051, image=0.3 - 0.2j)
    fit = made.detect()
    assert fit.noise_var.mean() == pytest.approx(1, rel=0.1)
    assert fit.phase_var.mean() == pytest.approx(5e-5, rel=0.15)
    assert fit.offset == pytest.approx(-0.0051, abs=4e-5)
    assert np.allclose(fit.images.mean(0), 0.3 - 0.2j, atol=0.02)
    assert fit.powers.mean(0) == pytest.approx([100, 98, 98], rel=0.1)
    assert (fit.moving > 0).all()


def test_a_still_and_quiet_frame_gets_neither_motion_nor_phase_noise():
    fit = Made(frames=40).detect()
    assert fit.training_noise_var.mean() == pytest.approx(1, rel=0.1)
    assert not fit.phase_var.any()
    assert np.mean(fit.moving > 0) < 0.1


def test_an_absent_tags_power_is_the_noises_share():
    fit = Made(frames=100, tag=0).detect()
    assert np.mean(fit.powers[:, 1:] / fit.floors[:, 1:]) == pytest.approx(1, abs=0.25)
    assert not fit.heard[:, 1:].any()


def test_phase_noise_costs_one_direction_whatever_its_level():
    fmt = replace(FIELD, antennas=4, block_len=None)
    weak, strong = (Made(fmt, 30, phase_var=phase_var) for phase_var in (1e-5, 2e-4))
    assert strong.tag_errors(strong.detect()) < 1.3 * weak.tag_errors(weak.detect()) < 0.05


@settings(max_examples=10)
@given(st.integers(-60, 60), st.integers(1, 3))
def test_neither_the_scale_nor_the_threads_nor_the_other_frames_matter(power, threads):
    made = Made(frames=3, phase_var=5e-5)
    expected, later = made.detect()[1:], made.frames[1:]
    made.frames = replace(later, rest=later.rest * 2.0**power, total=later.total * 2.0**power)
    fit = made.detect(threads=threads)
    assert np.array_equal(fit.llr, expected.llr)
    assert np.array_equal(fit.paths, expected.paths * 2.0**power)


@pytest.mark.parametrize("name", ["rest", "x", "total"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_frame_that_is_not_finite_is_marked_and_spoils_no_other(name, value):
    made = Made()
    expected = made.detect()
    getattr(made.frames, name)[0, 70, 1] = value
    fit = made.detect()
    assert np.isnan(fit.noise_var[0])
    assert np.isfinite(fit.paths).all()
    assert np.array_equal(fit.llr[1], expected.llr[1])


def test_a_silent_frame_gives_finite_results():
    made = Made()
    made.frames.rest[:] = made.frames.x[:] = made.frames.total[:] = 0
    assert all(np.isfinite(values).all() for values in vars(made.detect()).values())
