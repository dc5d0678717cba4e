"""The kernel's receiver for bursts, on signals that are made here from its model."""

import numpy as np
import pytest
from support.instruction_sets import on_each_instruction_set

import ambc
from ambc import _kernel
from ambc.frame.ambient import message_in
from ambc.reader.cancel.terms import linear_terms

SPS, HOP = 9, 4096
UNSHAPED = np.zeros((0, 1))


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def receiver_for(fmt, threads=1):
    """Its filter takes nothing out, and gives tx as the illumination."""
    antennas = fmt.antennas
    receiver = _kernel.BurstReceiver(
        antennas, SPS, fmt.tag_points, fmt.known, 64, HOP, 3, 4096, 0.115, threads
    )
    taps, none = np.zeros((antennas, 2, antennas + 1), complex), np.zeros(antennas)
    taps[:, :, -1] = 1, 1j
    rows = np.zeros((antennas, _kernel.CHECKED_BLOCK))
    receiver.set_filter(
        linear_terms(antennas, 0),
        0,
        taps.view(float),
        rows,
        rows,
        np.ones(_kernel.CHECKED_BLOCK),
        none,
        np.zeros((antennas, 2, antennas)),
        none,
        none,
        1,
        1,
    )
    return receiver


def run(fmt, rx, tx, used=None, threads=1):
    receiver, hops = receiver_for(fmt, threads), []
    used = np.ones(len(rx), bool) if used is None else used
    for at in range(0, len(rx), HOP):
        receiver.cancel(rx[at : at + HOP], tx[at : at + HOP], UNSHAPED)
        hops.append(receiver.push(used[at : at + HOP], effort=1) | receiver.read(error=True))
    return hops


def air(fmt, rng, bursts, hops=5):
    """Noise of variance 1, a path that moves, and bursts of (start, period, amplitude)."""
    count, antennas = hops * HOP, fmt.antennas
    tx, time = gaussian(rng, count, antennas), np.arange(count)
    rx = gaussian(rng, count, antennas)
    rx += 30 * np.exp(6e-5j * time)[:, None] * (tx @ gaussian(rng, antennas, antennas))
    for tag, (start, period, amplitude) in enumerate(bursts):
        states = np.append(fmt.encode(tag, b"x", tag), 0)
        slots = np.floor((time + 0.5 - start) / period).astype(int)
        waveform = states[np.where((slots >= 0) & (slots < fmt.burst_len), slots, -1)]
        to, source = np.exp(2j * np.pi * rng.random((2, antennas)))
        rx += amplitude / np.sqrt(antennas) * (waveform * (tx @ source))[:, None] * to
    return rx, tx


@pytest.mark.parametrize(("antennas", "modulation"), [(1, "bpsk"), (2, "qpsk"), (3, "bpsk")])
def test_bursts_that_overlap_and_cross_the_hops_are_each_given_once(antennas, modulation):
    fmt = ambc.AmbientFormat(antennas, modulation, 1)
    bursts = [(3.2, 8.2, 2.0), (3900.5, 9.9, 6.0), (5000.0, 9.0, 1.5), (8100.7, 8.6, 2.0)]
    rx, tx = air(fmt, np.random.default_rng(antennas), bursts)
    for _ in on_each_instruction_set():
        hops = run(fmt, rx, tx)
        found = sorted(each for hop in hops for each in hop["bursts"] if each[-1])
        assert [message_in(each[-1]) for each in found] == [(n, n, b"x") for n in range(4)]
        for (start, period, power, *_), true in zip(found, bursts, strict=True):
            assert (start, period) == pytest.approx(true[:2], abs=0.6, rel=1e-3)
            assert power == pytest.approx(true[2] ** 2, rel=0.25)
        assert np.var(hops[2]["residual"][3100:3800]) == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("other", [0, 1, 20], ids=["clear", "a hopper", "a tone"])
@pytest.mark.parametrize(("antennas", "modulation"), [(2, "bpsk"), (3, "qpsk")])
def test_threads_change_no_bit_of_a_result(antennas, modulation, other):
    fmt, rng = ambc.AmbientFormat(antennas, modulation, 1), np.random.default_rng(0)
    rx, tx = air(fmt, rng, [(3900.5, 9.9, 6.0), (5000.0, 9.0, 1.5), (8100.7, 8.1, 2.0)])
    time = np.arange(len(rx))
    hops_in = 30 * gaussian(rng, len(rx)) * (time % 3000 < 400)
    rx += (hops_in if other == 1 else other * np.exp(0.9j * time))[:, None]
    for _ in on_each_instruction_set():
        alone = run(fmt, rx, tx)
        assert any(burst[-1] for hop in alone for burst in hop["bursts"])
        for threads in (2, 5):
            np.testing.assert_equal(run(fmt, rx, tx, threads=threads), alone)


def test_what_is_read_adds_up_to_rx_and_the_motion_is_the_paths():
    fmt, rng = ambc.AmbientFormat(2, "bpsk", 1), np.random.default_rng(0)
    tx, paths = gaussian(rng, 4 * HOP, 2), 10 * gaussian(rng, 2, 2)
    turn = np.exp(2e-5j * np.arange(len(tx)))
    rx = turn[:, None] * (tx @ paths.T) + 0.01 * gaussian(rng, len(tx), 2)
    for _ in on_each_instruction_set():
        second = run(fmt, rx, tx)[3]
        assert second["expected"] + second["residual"] == pytest.approx(rx[HOP : 2 * HOP], abs=0.2)
        middles = turn[HOP + _kernel.MOTION_BLOCK // 2 : 2 * HOP : _kernel.MOTION_BLOCK]
        assert second["motion"] == pytest.approx(middles[:, None, None] * paths, abs=0.02)


@pytest.mark.parametrize("sweep", [0, 0.8], ids=["a tone", "a chirp"])
def test_a_narrow_interferer_is_taken_out_and_measured(sweep):
    fmt, rng = ambc.AmbientFormat(2, "bpsk", 1), np.random.default_rng(0)
    rx, tx = air(fmt, rng, [], hops=6)
    triangle = np.abs(np.arange(len(rx)) % 1024 / 512 - 1)
    rx += 20 * np.exp(1j * np.cumsum(0.9 + sweep * triangle))[:, None] * [1, 1j]
    last = run(fmt, rx, tx)[-1]
    assert last["narrowband_power"] == pytest.approx(400, rel=0.05)
    assert np.var(last["residual"][100:]) < 1.2


@pytest.mark.parametrize("scale", [0, 1e-12, 1, 1e9])
def test_no_signal_leads_it_out_of_bounds(scale):
    """Preambles lie anywhere, without the rest of a burst, and samples are missing."""
    fmt, rng = ambc.AmbientFormat(2, "bpsk", 1), np.random.default_rng(0)
    rx, tx = air(fmt, rng, [], hops=4)
    for start in rng.integers(len(rx) - 64 * SPS, size=30):
        span = slice(start, start + 64 * SPS)
        rx[span] += 3 * np.repeat(fmt.known[:64], SPS)[:, None] * (tx[span] @ gaussian(rng, 2, 2))
    hops = run(fmt, scale * rx, tx, np.repeat(rng.random(64) < 0.8, HOP // 16))
    assert not any(burst[-1] for hop in hops for burst in hop["bursts"])
    assert all(np.isfinite(hop["residual"]).all() for hop in hops)


def test_wrong_sizes_are_refused():
    fmt = ambc.AmbientFormat()
    with pytest.raises(ValueError, match="whole blocks"):
        _kernel.BurstReceiver(2, SPS, fmt.tag_points, fmt.known, 64, 1000, 3, 4096, 0.1)
    with pytest.raises(ValueError, match="tx has the wrong shape"):
        receiver_for(fmt).cancel(np.zeros((HOP, 2)), np.zeros((HOP - 1, 2)), UNSHAPED)
