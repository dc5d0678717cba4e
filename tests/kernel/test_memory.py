"""The kernel's memory of a channel, against its plain twin and against theory."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.drift import normal
from support.instruction_sets import on_each_instruction_set

from ambc import _kernel
from ambc.reference.memory import Part, PlainMemory

PARTS = [Part(19, 19), Part(4, 4), Part(9, 9), Part(3, 3, 1, 2), Part(1, 1)]
SIZES = [part.size for part in PARTS]
LEAK, LU, TAG, BOTH, RATIO = np.split(np.arange(sum(SIZES)), np.cumsum(SIZES)[:-1])


def steady(rng, frames):
    """A true channel, its estimates with unit noise in each value, and their bounds."""
    true = np.tile(30 * normal(rng, sum(SIZES)), (frames, 1))
    return true, normal(rng, true.shape), np.tile(np.array(SIZES, float), (frames, 1))


def eventful(seed, frames=90):
    rng = np.random.default_rng(seed)
    true, noise, bounds = steady(rng, frames)
    true[:, LEAK] += 1e5 + np.cumsum(0.4 * normal(rng, (frames, len(LEAK))), 0)
    true[:, np.append(LU, BOTH)] *= np.exp(6j * rng.random((frames, 1)))
    true[np.ix_(rng.random(frames) < 0.3, np.append(TAG, BOTH))] = 0
    true[frames // 2 :] += 2 * normal(rng, true.shape[1])
    true[-15:, RATIO] = 9 * normal(rng, (15, 1))
    noise[20:25] *= 10
    bounds[20:25] *= 100
    bounds[rng.random(bounds.shape) < 0.05] = 0
    return true + noise, bounds


def test_the_kernel_matches_its_twin_on_every_instruction_set():
    values, bounds = eventful(0)
    expected = PlainMemory(PARTS).run(values, bounds)
    assert np.abs(expected - values).mean() > 0.5
    for name in on_each_instruction_set():
        found = _kernel.ChannelMemory(PARTS).run(values, bounds)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6, err_msg=name)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.lists(st.integers(0, 90), max_size=4), st.integers(-150, 150))
def test_neither_the_cuts_nor_the_scale_matter(seed, cuts, exponent):
    values, bounds = eventful(seed)
    memory, scale = _kernel.ChannelMemory(PARTS), 2.0**exponent
    pieces = (np.split(x, sorted(cuts)) for x in (scale * values, scale**2 * bounds))
    found = np.concatenate([memory.run(*piece) for piece in zip(*pieces, strict=True)])
    assert np.array_equal(found / scale, _kernel.ChannelMemory(PARTS).run(values, bounds))


def mean_error(change, frames, runs=30):
    """Each value's squared error in each frame, in units of one frame's."""
    total = 0
    for rng in map(np.random.default_rng, range(runs)):
        true, noise, bounds = steady(rng, frames)
        change(rng, true)
        total += np.abs(_kernel.ChannelMemory(PARTS).run(true + noise, bounds) - true) ** 2
    return total / runs


@pytest.mark.parametrize("step", [0.01, 0.1, 1, 10])
def test_a_random_walk_is_followed_nearly_as_by_a_kalman_filter_that_knows_it(step):
    def walk(rng, true):
        true += np.cumsum(np.sqrt(step) * normal(rng, true.shape), 0)

    best = (np.sqrt(step**2 + 4 * step) - step) / 2
    assert 0.95 * best < mean_error(walk, 80)[40:, LEAK].mean() < 1.3 * best


def test_a_phase_that_is_new_in_each_frame_costs_half_an_unknown():
    def rotation(rng, true):
        true[:, np.append(LU, BOTH)] *= np.exp(7j * rng.random((len(true), 1)))

    errors = mean_error(rotation, 60)[40:]
    assert 0.5 < errors[:, LU].sum(1).mean() < 0.9
    assert errors[:, LEAK].mean() < 1.3 / 50


def test_a_sender_is_remembered_while_it_pauses():
    def pause(_, true):
        true[np.ix_(np.arange(1, len(true), 2), np.append(TAG, BOTH))] = 0

    errors = mean_error(pause, 80)[60:, TAG]
    assert errors[::2].mean() < 2 / 35
    assert errors[1::2].mean() < 0.05


@pytest.mark.parametrize("spoiled", [np.nan, np.inf, 1e200, 1e140])
def test_one_wild_frame_is_soon_forgotten(spoiled):
    true, noise, bounds = steady(np.random.default_rng(1), 70)
    values = true + noise
    values[20] = spoiled
    errors = np.abs(_kernel.ChannelMemory(PARTS).run(values, bounds) - true)
    assert np.mean(errors[21:23] ** 2) < 1.5
    assert np.mean(errors[60:] ** 2) < 0.1


def test_wrong_parts_and_shapes_are_refused():
    for part in (Part(0, 1), Part(1, 0), Part(1, 1, 0, 0)):
        with pytest.raises(ValueError, match="a part needs"):
            _kernel.ChannelMemory([part])
    values, bounds = eventful(0)
    for arguments in ((values[:, 1:], bounds), (values, bounds[1:]), (values[0], bounds)):
        with pytest.raises(ValueError, match=r"shape|row"):
            _kernel.ChannelMemory(PARTS).run(*arguments)
