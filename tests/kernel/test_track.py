"""The kernel's split of whole estimates into parts, against one by theta's named views."""

from dataclasses import replace

import numpy as np
import pytest
from support.links import simulate

import ambc
from ambc import FrameFormat, _kernel
from ambc.estimation.channel_parts import channel_parts
from ambc.reference.memory import PlainMemory

FRAMES = 12
FORMATS = [FrameFormat(3, 2, 40), FrameFormat(1, 3, 40, "orthogonal", tag_modulation="bpsk")]


def parts_of(result):
    """Each is (frames, values), as it lies in theta."""
    own = result.views
    parts = [own.Q, own.h, *np.moveaxis(own.U, 2, 0), *np.moveaxis(own.V, 2, 0)]
    return [part.reshape(FRAMES, -1) for part in parts]


def energy(values):
    return (np.abs(values) ** 2).sum(-1)


def estimates(fmt, method):
    link, rng = simulate(fmt, FRAMES), np.random.default_rng(0)
    result = ambc.receive(fmt, link.rx, 3 * link.tx, method)
    theta = result.theta[0] + 1e-4 * result.theta * np.linspace(0, 1, FRAMES)[:, None, None]
    return replace(
        result,
        theta=theta + 1e-6 * rng.normal(size=theta.shape),
        fault=(np.arange(FRAMES) == 4).astype(np.uint8),
        fallback=None if result.fallback is None else rng.random(FRAMES),
        present=rng.random((FRAMES, 1 + fmt.tags)) < 0.8,
    )


def run(layout, result):
    values = result.theta, result.images, result.noise_var, result.tx_scale, result.fallback
    return _kernel.ChannelTrack(**layout._asdict()).run(*values, result.present, result.fault)


@pytest.mark.parametrize("fmt", FORMATS, ids=str)
@pytest.mark.parametrize("method", ["ecm", "structured"])
def test_each_part_is_tracked_under_its_own_bound(fmt, method):
    layout, result = channel_parts(fmt, method), estimates(fmt, method)
    lu, tags, noise_var = result.present[:, :1], result.present[:, 1:], result.noise_var[:, None]
    illumination = np.array(
        [9, 1] + [9] * fmt.tags + [1] * fmt.tags
    )  # tx's power, where the AP sends
    free = 0 if result.fallback is None else result.fallback[:, None] ** 2
    bounds = ((1 - free) * layout.bounds + free * layout.free_bounds) * noise_var / illumination
    bounds *= np.hstack([np.ones_like(lu), lu, tags, lu & tags])
    values = np.hstack(parts_of(result))
    values.imag *= layout.signs
    if layout.structured:
        m, leak = fmt.antennas, (np.abs(result.views.Q) ** 2).sum(2)
        by_lu = bounds[:, 1] / (m + 1) / energy(parts_of(result)[1])
        by_ap = bounds[:, 0] / layout.parts[0].unknowns * (1 / leak.sum(1) + 1 / leak.sum(2)).sum(1)
        values, bounds = np.hstack([values, result.images]), np.column_stack([bounds, by_lu, by_ap])
    expected = PlainMemory(layout.parts).run(values, bounds * (result.fault == 0)[:, None])

    theta, images, change, snr = run(layout, result)
    tracked, size = parts_of(replace(result, theta=theta)), len(layout.signs)
    expected[:, :size].imag *= layout.signs
    assert np.abs(theta - result.theta).max() > 1e-7
    assert np.allclose(np.hstack(tracked), expected[:, :size], 0, 1e-10)
    assert np.allclose(images, expected[:, size:]) if layout.structured else images is None
    moved = np.column_stack([*map(energy, parts_of(replace(result, theta=theta - result.theta)))])
    assert np.allclose(change, (moved * illumination / noise_var).sum(1) / fmt.antennas)
    powers = np.column_stack([*map(energy, tracked)]) * illumination / noise_var
    assert np.allclose(snr, powers[:, 1 : 2 + fmt.tags])


def test_the_kernel_checks_the_layout_and_the_estimates():
    layout, result = channel_parts(FORMATS[0], "structured"), estimates(FORMATS[0], "structured")
    for wrong in ({"order": layout.order + 1}, {"tags": 3}, {"signs": layout.signs[1:]}):
        with pytest.raises(ValueError, match="layout"):
            run(layout._replace(**wrong), result)
    for wrong in ({"images": None}, {"theta": result.theta[1:]}, {"present": result.present.T}):
        with pytest.raises(ValueError, match=r"images|wrong shape"):
            run(layout, replace(result, **wrong))
