"""The receive chains' loops against plain NumPy, on every instruction set."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.air import normal
from support.instruction_sets import on_each_instruction_set

from ambc import _kernel
from ambc.reader.cancel.chains import cube, energy_of, mirrored, sum_products, unmirrored


@settings(max_examples=25)
@given(st.integers(0, 3), st.integers(0, 21), st.integers(1, 7), st.sampled_from(["c8", "c16"]))
def test_each_value_passes_its_own_chain(frames, slots, chains, dtype):
    rng = np.random.default_rng(slots)
    z, other = (normal(rng, frames, slots, chains).astype(dtype) for _ in range(2))
    b, dc, third_order = (0.2 * normal(rng, chains) for _ in range(3))
    y, power = z + b * z.conj() + dc, np.abs(z.astype(complex)) ** 2
    for _ in on_each_instruction_set():
        assert np.allclose(mirrored(z, b), y - dc)
        assert mirrored(z, b.astype("c8")).dtype == cube(z).dtype == dtype
        assert np.allclose(unmirrored(y - dc, b), z)
        assert np.allclose(unmirrored(y, b, dc, third_order), z - third_order * z * power)
        assert np.allclose(cube(z), z * power)
        assert np.allclose(energy_of(z), power.sum((0, 1)))
        for conjugate, left in enumerate((z, z.conj())):
            sums = (left.astype(complex) * other).sum((0, 1))
            assert np.allclose(sum_products(z, other, bool(conjugate)), sums)


def test_a_value_does_not_depend_on_its_place_in_the_call():
    rng = np.random.default_rng(0)
    y, chain = normal(rng, 50, 3), 0.2 * normal(rng, 3, 3)
    for _ in on_each_instruction_set():
        assert np.array_equal(unmirrored(y[7:40], *chain), unmirrored(y, *chain)[7:40])


@pytest.mark.parametrize("antennas", [2, 3, 8])
def test_the_leak_alone_gives_the_chains_images(antennas):
    rng = np.random.default_rng(antennas)
    paths, (a, b) = normal(rng, antennas, antennas), 0.15 * normal(rng, 2, antennas)
    plain, image = paths + b[:, None] * (a * paths).conj(), a * paths + b[:, None] * paths.conj()
    nothing = np.zeros((2 * antennas, 2 * antennas)), np.zeros(2 * antennas), 0 * a, 0 * b
    found = _kernel.fit_images(np.stack([plain, image], 1), 1e-12, *nothing)
    assert np.allclose(found, (a, b), atol=1e-4)


def test_shapes_that_do_not_agree_are_refused():
    z = np.ones((5, 2), complex)
    for act in (
        lambda: mirrored(z, np.ones(3)),
        lambda: unmirrored(z, np.zeros(2), dc=np.ones(1)),
        lambda: sum_products(z, z[1:]),
        lambda: energy_of(z[:, :0]),
        lambda: _kernel.fit_images(z, 1.0, z, z, z[0], z[0]),
    ):
        with pytest.raises(ValueError, match=r"wrong shape|no chain"):
            act()
