"""The receiver on a radio's windows that are made for it, without the reader around it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.instruction_sets import on_each_instruction_set
from support.room import FIELD, gaussian

import ambc
from ambc import _kernel
from ambc.estimation.scene import SceneFit, window_format
from ambc.reader.cancel import terms
from ambc.reader.sync.window import Window
from ambc.reference.cancel import cancel_window

ORDERS = {
    **{"iterations": 10, "tolerance": 0.1, "threads": 1, "decode": True, "track": False},
    **{"motion_orders": 2, "usual_noise": 0, "assumed_noise": 0},
    **{
        "stop_above": np.inf,
        "read_from": 0,
        "far_carriers": True,
        "interfered": False,
        "weigh": True,
    },
}


def receiver_for(window, packets=False):
    shape = window.sps, window.slots, window.origin
    return _kernel.StreamReceiver(window_format(window.fmt, packets, *shape))


def linear_filter(window, leak):
    """For radios that are perfect but for this `leak`, (transmitter, receiver)."""
    antennas, nothing = len(leak), np.zeros(len(leak))
    outputs = np.repeat(np.hstack([leak, np.ones((antennas, 1))])[:, None], window.sps, 1)
    return {
        "terms": terms.linear_terms(antennas, 0),
        "margin": 0,
        "taps": np.stack([outputs + 0j, 1j * outputs], 1).view(float).swapaxes(2, 3),
        **dict.fromkeys(("dc", "edges"), np.zeros((antennas, window.samples))),
        "weights": np.ones(window.samples),
        **dict.fromkeys(("third_order", "a", "b"), nothing),
        "leak": np.stack([leak.T, 0 * leak.T], 1),
        **{"rx_scale": 1, "tx_scale": 1},
    }


class Made:
    """Wired frames with unit noise, senders 20 dB above it, and a leak of 60 dB."""

    def __init__(self, fmt=FIELD, frames=2, phase_var=0, rotation=0, offset=0, image=0, tag=7):
        rng, m, k = np.random.default_rng(0), fmt.antennas, fmt.tags
        self.window, self.data = Window(fmt, 8), ambc.random_data(fmt, rng, frames)
        sent, slots = ambc.with_training(fmt, self.data), np.arange(fmt.frame_len)[:, None]
        lu, tags = (part + image * part.conj() for part in (sent.lu[..., None], sent.tags))
        to_tags = tag * np.exp(2j * np.pi * rng.random((k, m))) / np.sqrt(m / 2)
        others = 10 * lu * np.exp(2j * np.pi * (offset * slots + rng.random(m)))
        others += (tags * (sent.ap @ to_tags.T)) @ np.exp(2j * np.pi * rng.random((k, m)))
        moving = sent.ap @ (100 * gaussian(rng, m, m))
        others += moving * np.exp(1j * rotation * slots / fmt.frame_len)
        self.filter = linear_filter(self.window, leak := 1000 * gaussian(rng, m, m))
        phase = np.sqrt(phase_var) * rng.standard_normal(lu.shape)
        self.rx = (sent.ap @ leak + others) * np.exp(1j * phase) + gaussian(rng, *others.shape)
        self.tx = sent.ap

    def decode(self, **orders):
        receiver, rx = receiver_for(self.window), self.rx.astype(np.complex64)
        receiver.set_filter(**self.filter)
        while (done := receiver.held) < len(rx):  # it stops at a frame without usable numbers
            receiver.run(done, rx[done:], self.tx[done:], **ORDERS | orders)
        return SceneFit.of(receiver.read())

    def tag_errors(self):
        decided = self.window.fmt.tag_points[self.decode().labels[..., 1:]]
        return np.mean(np.abs(decided - self.data.tags) > 1e-3)


def test_it_measures_what_the_frames_were_made_with():
    made = Made(frames=20, phase_var=5e-5, rotation=0.1, offset=-0.0051, image=0.3 - 0.2j)
    for _ in on_each_instruction_set():
        fit = made.decode()
        assert fit.noise_var.mean() == pytest.approx(1, rel=0.1)
        phase_var = fit.phase_power.mean() / np.mean(np.abs(made.rx) ** 2)
        assert phase_var == pytest.approx(5e-5, rel=0.15)
        assert fit.carrier == pytest.approx(-0.0051, abs=4e-5)
        assert np.allclose(fit.image.mean(0), 0.3 - 0.2j, atol=0.02)
        assert fit.powers.mean(0) == pytest.approx([100, 98, 98], rel=0.1)
        assert (fit.motion_order > 0).all()


def test_a_still_and_quiet_frame_gets_neither_motion_nor_phase_noise():
    fit = Made(frames=40).decode()
    assert fit.training_noise_var.mean() == pytest.approx(1, rel=0.1)
    assert not fit.phase_power.any()
    assert np.mean(fit.motion_order > 0) < 0.1


def test_an_absent_tags_power_is_the_noises_share():
    fit = Made(frames=100, tag=0).decode()
    assert np.mean(fit.powers[:, 1:] / fit.floors[:, 1:]) == pytest.approx(1, abs=0.25)
    assert np.mean(fit.heard[:, 1:]) < 0.03


def test_phase_noise_costs_one_direction_whatever_its_level():
    fmt = replace(FIELD, antennas=4, block_len=None)
    weak, strong = (Made(fmt, 30, phase_var=phase_var) for phase_var in (1e-5, 2e-4))
    assert strong.tag_errors() < 1.3 * weak.tag_errors() < 0.05


@settings(max_examples=10)
@given(st.integers(-60, 60), st.integers(1, 3))
def test_neither_the_scale_nor_the_threads_matter(power, threads):
    made = Made(frames=20, phase_var=5e-5)
    expected = made.decode()
    made.rx, made.filter["rx_scale"] = made.rx * 2.0**power, 2.0**power
    fit = made.decode(threads=threads)
    assert np.array_equal(fit.llr, expected.llr)
    assert np.array_equal(fit.paths, expected.paths * 2.0**power)


@pytest.mark.parametrize("name", ["rx", "tx"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_frame_that_is_not_finite_is_marked_and_spoils_no_other(name, value):
    made = Made()
    expected = made.decode()
    getattr(made, name)[1, 70, 1] = value
    made.rx, made.tx = made.rx[::-1], made.tx[::-1]
    fit = made.decode()
    assert fit.fault.tolist() == [ambc.Fault.NOT_FINITE, 0]
    assert np.isfinite(fit.paths).all()
    assert np.array_equal(fit.llr[1], expected.llr[0])


def test_a_silent_frame_gives_finite_results():
    made = Made()
    made.rx[:] = made.tx[:] = 0
    fit = made.decode()
    assert all(np.isfinite(values).all() for values in (fit.paths, fit.llr, fit.noise_var))


@settings(max_examples=6)
@given(st.integers(0, 2**16), st.integers(1, 4), st.integers(4, 11), st.booleans())
def test_the_filter_matches_the_plain_form(seed, antennas, sps, beacon):
    rng, margin = np.random.default_rng(seed), terms.span(sps)
    window = Window(ambc.FrameFormat(antennas, 1, 1 + seed % 17, "random", 32, beacon=beacon), sps)
    table = np.vstack([terms.linear_terms(antennas, 2), terms.amplifier_terms(antennas, sps, True)])
    table = table[rng.random(len(table)) < 0.5]
    given = linear_filter(window, np.zeros((antennas, antennas))) | {
        "terms": table[np.argsort(table[:, 0], kind="stable")],
        "taps": rng.normal(size=(len(table), 2, 2 * antennas + 2, window.sps)),
        **{name: gaussian(rng, antennas, window.samples) for name in ("dc", "edges")},
        **{name: gaussian(rng, antennas) / 9 for name in ("third_order", "b")},
        **{"margin": margin, "rx_scale": 2, "tx_scale": 4},
    }
    rx = gaussian(rng, window.samples, antennas).astype(np.complex64)
    sent = 2 * gaussian(rng, window.slots + 2 * margin, antennas)
    left, illumination, total = cancel_window(rx, sent, given)
    left -= illumination @ np.linalg.lstsq(illumination, left, rcond=None)[0]  # the direct paths
    for _ in on_each_instruction_set():
        receiver = receiver_for(window)
        receiver.set_filter(**given)
        orders = ORDERS | {"decode": False, "motion_orders": 0}
        found = receiver.run(0, rx[None], sent[None], **orders)[1]
        assert np.allclose(found["expected"][0], total - left, atol=1e-4 * np.abs(left).max())


def test_sizes_that_do_not_agree_are_refused():
    window = Window(ambc.FrameFormat(2, training="random", beacon=True), 8)
    receiver, given = receiver_for(window), linear_filter(window, np.eye(2))
    rx, sent = np.ones((1, window.samples, 2), np.complex64), np.ones((1, 300, 2))
    calls = {
        "no filter": lambda: receiver.run(0, rx, sent, **ORDERS),
        "rx must be": lambda: receiver.run(0, rx[:, 1:], sent, **ORDERS),
        "so many windows": lambda: receiver.release(1),
        "do not suit the window": lambda: receiver.set_filter(**given | {"dc": [1]}),
        "do not suit the antennas": lambda: receiver.set_filter(**given | {"b": [1]}),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("scale", [0, 1e-20, 1, 100, 1e20, np.nan])
@pytest.mark.parametrize("sps", [4, 7])
def test_no_signal_leads_the_search_for_free_senders_out_of_bounds(sps, scale):
    """Trainings lie anywhere in noise, so that senders come and go, and give no packet."""
    fmt, rng = ambc.FrameFormat(2, 2, 60, "random", 32, beacon=True), np.random.default_rng(sps)
    window = Window(fmt, sps)
    receiver = receiver_for(window, packets=True)
    receiver.set_filter(**linear_filter(window, np.zeros((2, 2))))
    sent, slots = gaussian(rng, 12, window.slots, 2), gaussian(rng, 12, window.slots + 64, 2) / 9
    for frame, start in enumerate(rng.integers(window.slots, size=12)):
        slots[frame, start + 16 :][:32] += fmt.pilots.lu[:, None]
        slots[frame, 32 + frame :][:32] += (fmt.pilots.tags * sent[frame, frame:][:32])[:, :1]
    rx = np.repeat(scale * slots[:, 32:-32], sps, 1).astype(np.complex64)
    orders = ORDERS | {"usual_noise": 1e-3, "threads": 2, "stop_above": 1e30}
    count, _ = receiver.run(0, rx, sent, **orders)
    fit = SceneFit.of(receiver.read())
    assert count == len(fit)
    assert fit.fault.tolist() == ([0] * 12 if scale < 1e6 else [ambc.Fault.NOT_FINITE])
    assert scale != 1 or np.isfinite(fit.start).any(0)[:2].all()
    assert not any(fit.payloads.ravel())
    assert all(np.isfinite(values).all() for values in (fit.paths, fit.symbols, fit.llr))
