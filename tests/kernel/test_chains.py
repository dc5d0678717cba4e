"""The receive chains' loops against plain NumPy, on every instruction set."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.air import normal
from support.instruction_sets import on_each_instruction_set

from ambc import _kernel
from ambc.estimation.field_reference import polynomials
from ambc.reader.chains import cube, energy_of, mirrored, sum_products, unmirrored


@settings(max_examples=25)
@given(st.integers(0, 3), st.integers(0, 21), st.integers(1, 7), st.sampled_from(["c8", "c16"]))
def test_each_value_passes_its_own_chain(frames, slots, chains, dtype):
    rng = np.random.default_rng(slots)
    z, other = (normal(rng, frames, slots, chains).astype(dtype) for _ in range(2))
    b, dc, bend = (0.2 * normal(rng, chains) for _ in range(3))
    y, power = z + b * z.conj() + dc, np.abs(z.astype(complex)) ** 2
    for _ in on_each_instruction_set():
        assert np.allclose(mirrored(z, b), y - dc)
        assert mirrored(z, b.astype("c8")).dtype == cube(z).dtype == dtype
        assert np.allclose(unmirrored(y - dc, b), z)
        assert np.allclose(unmirrored(y, b, dc, bend), z - bend * z * power)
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


@pytest.mark.parametrize(("antennas", "senders", "orders"), [(1, 2, 0), (3, 3, 2), (4, 5, 1)])
@pytest.mark.parametrize("scale", [1, 1e-25])
def test_the_images_equations_are_those_of_least_squares(antennas, senders, orders, scale):
    """For a step in each ratio, the regressor is what it adds to every slot at every antenna."""
    rng, frames, slots, noise_var = np.random.default_rng(antennas), 2, 37, 0.3
    blocks, motion = (
        normal(rng, frames, antennas, *shape)
        for shape in ((senders, 1 + antennas), (orders, antennas))
    )
    sent, (error, r) = normal(rng, frames, slots, senders), normal(rng, 2, frames, slots, antennas)
    offset, shapes = rng.uniform(-0.01, 0.01, frames), polynomials(slots, orders)
    factors = np.dstack([np.ones((frames, slots, 1)), sent[..., 1:], [shapes] * frames])
    paths, h = np.concatenate([blocks[..., 1:], motion], 2), blocks[:, :, 0, 0]
    carrier = np.exp(2j * np.pi * np.outer(offset, np.arange(slots)))
    lu, mirror = sent[..., 0] * carrier, sent[..., 0].conj() * carrier
    signal = np.einsum("fnt,fitm,fnm->fni", factors, paths, r) + lu[..., None] * h[:, None]
    by_a = np.einsum("fnt,fitm,fnm->fnim", factors, paths, r.conj())
    slope = np.einsum("fnim,fni->m", by_a.conj(), error), np.einsum("fni,fni->i", signal, error)
    # The factors count as orthogonal, and r as white.
    both = np.einsum("fnt,fitm->im", factors**2, paths**2)
    own = np.einsum("fnt,fitm->m", np.abs(factors) ** 2, np.abs(paths) ** 2)
    energy = (np.abs(mirror) ** 2).sum(1) * (np.abs(h) ** 2).sum(1) + noise_var
    shared = h**2 * ((lu * mirror).sum(1) / np.sqrt(energy))[:, None]
    by_b = np.diag((np.abs(signal) ** 2).sum((0, 1))) - shared.T @ shared.conj()
    information = np.block([[np.diag(own), both.conj().T], [both, by_b]])

    flat = np.dstack([x.reshape(frames, antennas, -1) for x in (blocks, motion)])
    for _ in on_each_instruction_set():
        found = _kernel.weigh_images(
            scale * flat, sent, scale * error, r, offset, shapes, scale**2 * noise_var
        )
        assert np.allclose(noise_var * found[0], information, 1e-4, 1e-2)
        assert np.allclose(noise_var * found[1], np.concatenate(slope), 1e-4, 1e-3)


def test_shapes_that_do_not_agree_are_refused():
    z = np.ones((5, 2), complex)
    for act in (
        lambda: mirrored(z, np.ones(3)),
        lambda: unmirrored(z, np.zeros(2), dc=np.ones(1)),
        lambda: sum_products(z, z[1:]),
        lambda: energy_of(z[:, :0]),
        lambda: _kernel.weigh_images(z, z[None], z[None], z[None], np.ones(1), z.real, 1.0),
    ):
        with pytest.raises(ValueError, match=r"wrong shape|no chain"):
            act()
