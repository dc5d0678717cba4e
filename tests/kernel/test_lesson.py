"""A beacon's lesson in the kernel, against plain NumPy on every instruction set."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.air import normal
from support.instruction_sets import on_each_instruction_set

from ambc import _kernel

FIRST, MARGIN, LAGS = 4, 2, [0, -1, 2]


@settings(max_examples=15)
@given(st.integers(1, 7), st.integers(1, 300), st.integers(1, 3), st.integers(4, 7))
def test_the_sums_and_the_error_are_those_of_the_plain_form(frames, slots, antennas, sps):
    rng, outputs = np.random.default_rng(slots), antennas * sps
    signals = normal(rng, 3, frames, FIRST + slots + 3, outputs).astype("c8")
    sent = normal(rng, frames, slots + 2 * MARGIN, antennas)
    error, senders, total = signals[:, :, FIRST : FIRST + slots].astype(complex)
    near = np.dstack([sent[:, MARGIN + lag :][:, :slots] for lag in LAGS]).view(float)
    cubes = (total - error) * np.abs(total - error) ** 2
    products = np.abs(error) ** 2, np.abs(senders) ** 2, senders * error, np.abs(cubes) ** 2
    expected = [np.sum([*products, cubes.conj() * error], (1, 2))]
    expected += [np.einsum("fnr,fno->ro", near, x) for x in (near, cubes, error)]
    linear, (steps, b) = normal(rng, near.shape[2], outputs), normal(rng, 2, outputs)
    left = error - steps * (cubes - near @ linear)
    spaced = np.pad(left + b * left.conj(), ((0, 0), (0, 2 * MARGIN), (0, 0)))
    alone, lesson = (_kernel.Lesson(*signals, FIRST, sent, MARGIN, LAGS, n) for n in (1, 3))
    for _ in on_each_instruction_set():
        for found, same, plain in zip(lesson.sums(), alone.sums(), expected, strict=True):
            assert np.allclose(found, plain)
            assert np.array_equal(found, same)
        found = lesson.error_without(linear, steps, b)
        assert np.allclose(found, spaced.reshape(-1, outputs)[: -2 * MARGIN])


@pytest.mark.parametrize(
    ("first", "frames", "margin", "lags"),
    [
        (5, 2, 2, [0]),
        (-1, 2, 2, [0]),
        (0, 1, 2, [0]),
        (0, 2, 5, [0]),
        (0, 2, 2, [3]),
        (0, 2, 2, []),
    ],
)
def test_slots_beyond_the_arrays_are_refused(first, frames, margin, lags):
    signals, sent = np.ones((3, 2, 10, 4), "c8"), np.ones((frames, 10, 1), complex)
    with pytest.raises(ValueError, match=r"out of range|wrong shape"):
        _kernel.Lesson(*signals, first, sent, margin, lags, 1)
