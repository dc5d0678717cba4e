"""The canceller's loops, against their plain twins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.instruction_sets import on_each_instruction_set

from ambc import _kernel
from ambc.reader.cancel import terms
from ambc.reference import cancel as twin


def every_term(streams, sps):
    linear = terms.linear_terms(streams, terms.span(sps))
    return np.concatenate([linear, terms.amplifier_terms(streams, sps, one_level=False)])


@settings(max_examples=15)
@given(st.integers(0, 300), st.integers(1, 3), st.sampled_from([1, 4, 8]), st.integers(1, 19))
def test_the_kernel_matches_the_plain_form(slots, streams, sps, outputs):
    rng, table, margin = np.random.default_rng(slots), every_term(streams, sps), terms.span(sps)
    sent = rng.uniform(-1, 1, (slots + 2 * margin, 2 * streams)).view(complex)
    taps, error = rng.normal(size=(2 * len(table), outputs)), rng.normal(size=(slots, outputs))
    combined = twin.combine(sent, table, margin, taps)
    sums = twin.correlate(sent, table, margin, error)
    used = rng.random(slots) < (0.9 if slots % 2 else 1)
    gram = twin.square(sent, table, margin, used)
    for _ in on_each_instruction_set():
        assert np.allclose(_kernel.square_terms(sent, table, margin, used), gram, atol=1e-10)
        assert np.allclose(_kernel.combine_terms(sent, table, margin, taps), combined, atol=1e-10)
        assert np.allclose(_kernel.correlate_terms(sent, table, margin, error), sums, atol=1e-10)


@settings(max_examples=10)
@given(st.integers(0, 3), st.integers(1, 300), st.integers(1, 5))
def test_the_kernel_subtracts_the_plain_form_from_each_frame(frames, slots, antennas):
    rng, table = np.random.default_rng(slots), every_term(2, 8)
    sent = rng.uniform(-3, 3, (frames, slots + 12, 4)).view(complex)
    rx = rng.normal(size=(frames, slots, 2 * antennas)).view(complex)
    taps = rng.normal(size=(2 * len(table) + 1, 2 * antennas))
    for _ in on_each_instruction_set():
        left = _kernel.subtract_terms(rx, sent, 0.25, table, 6, taps)
        assert left.shape == rx.shape
        for row in range(frames):
            leak = twin.combine(sent[row] / 4, table, 6, taps[:-1]) + taps[-1]
            assert np.allclose(left[row], rx[row] - leak.view(complex), atol=1e-4)


@pytest.mark.parametrize("slots", [512, 513, 2500])
def test_long_sums_are_right_and_do_not_depend_on_the_threads(slots):
    rng, table = np.random.default_rng(slots), terms.linear_terms(2, 6)
    sent, error = rng.normal(size=(slots + 12, 4)).view(complex), rng.normal(size=(slots, 3))
    for own, plain, last in (
        (_kernel.correlate_terms, twin.correlate, error),
        (_kernel.square_terms, twin.square, rng.random(slots) < 0.9),
    ):
        alone = own(sent, table, 6, last)
        assert np.allclose(alone, plain(sent, table, 6, last), 0, 1e-9)
        assert np.array_equal(own(sent, table, 6, last, 3), alone)


def test_a_term_is_the_product_that_its_row_names():
    sent = np.array([[9, 1j], [9, 2], [9, 3 + 1j]])
    row = np.array([[1, 3, 2, -1, 0, 1, 0, 0, 0, 0]], np.int32)
    assert complex(*twin.expand(sent, row, 1)[0]) == 1j * 2 * (3 - 1j)


def test_a_slot_does_not_depend_on_its_place_in_the_call():
    rng, table = np.random.default_rng(0), every_term(2, 8)
    sent, taps = rng.normal(size=(150, 4)).view(complex), rng.normal(size=(2 * len(table), 5))
    whole = _kernel.combine_terms(sent, table, 6, taps)
    assert np.array_equal(_kernel.combine_terms(sent[17:], table, 6, taps), whole[17:])


@pytest.mark.parametrize(("column", "value"), [(0, 2), (0, -1), (1, 8), (2, 0), (3, 7), (3, -7)])
def test_a_term_out_of_range_is_refused(column, value):
    table = terms.linear_terms(2, 6).copy()
    table[-1, column] = value
    with pytest.raises(ValueError, match="out of range"):
        _kernel.combine_terms(np.ones((20, 2), complex), table, 6, np.ones((2 * len(table), 1)))


@settings(max_examples=15)
@given(st.integers(1, 40), st.integers(1, 11), st.sampled_from([0, 0.3, 0.9, 1]))
def test_the_nearest_taps_are_the_least_squares_fit_of_the_output(size, outputs, share):
    rng = np.random.default_rng(size)
    rows, taps = rng.normal(size=(60, size)), rng.normal(size=(size, outputs))
    kept, expected = rng.random(size) < share, np.zeros_like(taps)
    taps[::3] = 0
    expected[kept] = np.linalg.pinv(rows[:, kept]) @ rows @ taps
    for _ in on_each_instruction_set():
        assert np.allclose(_kernel.nearest_taps(rows.T @ rows, kept, taps), expected)


def test_rows_that_repeat_each_other_have_no_nearest_taps():
    near = _kernel.nearest_taps(np.ones((3, 3)), np.array([True, True, False]), np.ones((3, 1)))
    assert np.isnan(near[:2]).all()
