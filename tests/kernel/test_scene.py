"""Each step of the receiver's scene against its plain twin, on every instruction set."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.instruction_sets import on_each_instruction_set

from ambc import _kernel
from ambc.frame.constellations import CONSTELLATIONS, bits_per_symbol
from ambc.reference import propagation
from ambc.reference.scene import Scene, Sender

SYMBOLS, KNOWN, ORDERS, PHASE_RATIO = 9, 3, 2, 0.7
sizes = st.integers(0, 2**16), st.integers(1, 4), st.integers(4, 11)
few = settings(max_examples=6)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


def close(ours, theirs, share=2e-4):
    ours, theirs = np.ravel(ours), np.ravel(theirs)
    return np.allclose(ours, theirs, rtol=0, atol=share * np.abs(theirs).max())


class Case:
    """Random signals and senders. A free LU's symbols reach beyond both ends of the window."""

    def __init__(self, seed, antennas, sps, names=("qpsk",) * 3, on_grid=False, slots=SYMBOLS + 3):
        self.rng = rng = np.random.default_rng(seed)
        self.sps, self.samples, self.phase_ratio = sps, sps * slots + seed % 3, PHASE_RATIO
        self.signals = gaussian(rng, 3, self.samples, antennas)
        self.weights, self.senders = rng.uniform(0.2, 2, self.samples), []
        for place, points in enumerate(map(CONSTELLATIONS.get, names)):
            count = slots - 3 if place else slots + 5
            start = sps * (rng.uniform(0, 2) if place else rng.uniform(-3, -2))
            timing = start, sps * rng.uniform(0.98, 1.02)
            if on_grid:
                timing = sps * (place or -2), sps
            if sps == 1:
                count, timing = self.samples, (0, 1)
            path = gaussian(rng, antennas, 1) * gaussian(rng, antennas if place else 1) / 3
            carrier, image = 0 if place else 0.01, gaussian(rng, 1)[0] / 9
            means, unknown = gaussian(rng, count) / 2, np.arange(count) >= KNOWN * (sps > 1)
            prior = rng.normal(size=(count, bits_per_symbol(points)))
            self.senders.append(
                Sender(points, path, *timing, carrier, image, means, unknown, prior)
            )

    @property
    def plain(self):
        return Scene(self.signals, self.weights, self.senders, self.phase_ratio)

    def kernels(self, senders=None, crowd=False):
        bits = 99 if crowd else sum(sender.prior_llr.shape[1] for sender in self.senders)
        for _ in on_each_instruction_set():
            scene = _kernel.Scene(
                self.signals, self.weights, self.sps, ORDERS, len(self.senders), bits
            )
            for sender in self.senders if senders is None else senders:
                scene.add(*vars(sender).values())
            scene.set_noise(1, self.phase_ratio)
            yield scene

    def send_alone(self, senders):
        """Make the window these senders' signal, without noise."""
        truth = Scene(self.signals, self.weights, senders, 0)
        self.signals[0], self.phase_ratio = truth.signal / truth.root, 0


@few
@given(*sizes)
def test_the_residual_and_its_sums_match_the_plain_form(seed, antennas, sps):
    case = Case(seed, antennas, sps)
    plain = case.plain
    for scene in case.kernels():
        discounted, signal, expected = scene.read()
        assert close(discounted, plain.discounted / plain.root)
        assert close(signal, plain.signal / plain.root)
        assert close(expected, case.signals[2] - plain.residual / plain.root)
        for place in range(3):
            assert all(map(close, scene.match_symbols(place), plain.match_symbols(place)))


@pytest.mark.parametrize("phase_var", [0, 1])
def test_noise_and_phase_noise_are_measured_as_they_were_made(phase_var):
    case = Case(0, 2, 4, ["qpsk"], slots=3000)
    case.weights[:], case.senders = 1, [replace(case.senders[0], path=np.zeros((2, 1)))]
    phase = np.sqrt(phase_var) * case.rng.normal(size=(case.samples, 1))
    case.signals[0] += phase * 1j * case.signals[2]  # the noise has a variance of 2, the total 4
    across, along = case.plain.noise(4)
    for scene in case.kernels():
        variance, phase_power = scene.fit_noise()
        assert (variance, phase_power) == pytest.approx((2, 4 * phase_var), rel=0.05)
        wanted = (2 * across, along - across) if phase_var else ((3 * across + along) / 2, 0)
        assert (variance, phase_power) == pytest.approx(wanted, rel=3e-3)


@few
@given(*sizes, st.integers(1, 90))
def test_the_searches_for_a_timing_match_the_plain_form(seed, antennas, sps, count):
    case = Case(seed, antennas, sps)
    plain, pilots, periods = case.plain, gaussian(case.rng, 7), sps * np.array([0.97, 1.021])
    by_training = [[plain.match_training(pilots, k - 5, p) for k in range(count)] for p in periods]
    by_data = [plain.match_data(1, k - 2.3, periods[1]) for k in range(count)]
    for scene in case.kernels():
        scores = np.array(scene.match_training(pilots, -5, count, periods))
        assert close(scores / scores.max(), by_training / np.max(by_training))
        assert close(scene.match_data(1, -2.3, periods[1], count), by_data)


@pytest.mark.parametrize(
    ("antennas", "sps", "names", "on_grid"),
    [
        (1, 4, ["qpsk"], False),
        (1, 5, ["bpsk", "bpsk"], False),
        (2, 8, ["qpsk"] * 3, False),
        (2, 8, ["qpsk"] * 3, True),
        (3, 7, ["16qam", "8psk"], False),
        (4, 4, ["qpsk"] * 5, False),
    ],
)
def test_the_trellis_matches_the_plain_form(antennas, sps, names, on_grid):
    case = Case(sps, antennas, sps, names, on_grid)
    wanted = np.concatenate(case.plain.trellis(9.0), None)
    assert 0.1 < np.abs(wanted).max() < 60
    for scene in case.kernels():
        assert close(np.concatenate(scene.detect(9.0), None), wanted, 1e-3)


@settings(max_examples=15)
@given(st.integers(0, 2**16), st.lists(st.sampled_from(["bpsk", "qpsk"]), min_size=1, max_size=4))
def test_the_trellis_follows_senders_that_overtake_each_other_or_have_pilots(seed, names):
    case = Case(seed, 2, 6, names)
    case.senders = [
        replace(x, period=case.rng.uniform(4, 8), unknown=case.rng.random(len(x.unknown)) < 0.8)
        for x in case.senders
    ]
    wanted = np.concatenate(case.plain.trellis(9.0), None)
    for scene in case.kernels():
        assert close(np.concatenate(scene.detect(9.0), None), wanted, 1e-3)


@pytest.mark.parametrize(
    ("antennas", "names"),
    [
        (1, ["bpsk"]),
        (2, ["qpsk"] * 3),
        (3, ["16qam", "8psk", "8psk"]),
        (5, ["qpsk"] + ["bpsk"] * 9),
    ],
)
def test_the_search_of_each_slot_is_exact(antennas, names):
    case = Case(antennas, antennas, 1, names, slots=35)
    wanted = np.concatenate(case.plain.search(5.0), None)
    assert 0.1 < np.abs(wanted).max() < 60
    for scene in case.kernels():
        assert close(np.concatenate(scene.detect(5.0), None), wanted, 1e-3)


def slopes_of(senders, channels):
    pairs = zip(senders, channels, strict=True)
    return np.hstack([propagation.slopes_of(x.points, channel, x.image) for x, channel in pairs])


@pytest.mark.parametrize("phase_ratio", [0, PHASE_RATIO])
@pytest.mark.parametrize(
    ("antennas", "names"),
    [(1, ["qpsk"]), (4, ["qpsk"] * 9), (5, ["16qam"] + ["8psk"] * 3), (3, ["qpsk"] + ["bpsk"] * 7)],
)
def test_propagation_matches_the_plain_form(antennas, names, phase_ratio):
    case = Case(antennas, antennas, 1, names, slots=35)
    case.phase_ratio = phase_ratio
    plain = case.plain
    # The metric is that of white noise, once the phase noise's direction is shrunk.
    direction = plain.phase_direction.view(float)
    cut = 1 - np.sqrt(1 - (np.abs(plain.discount) ** 2).sum(1))
    whiten = np.eye(2 * antennas) - np.einsum("n,ni,nj->nij", cut, direction, direction)
    observed = np.einsum("ni,nij->nj", (plain.residual + plain.signal).view(float), whiten)
    slopes = slopes_of(case.senders, plain.channels) @ whiten
    senders = [(sender.points, sender.prior_llr) for sender in case.senders]
    wanted = propagation.propagate(observed, slopes, senders, 5.0, propagation.FULL)
    for scene in case.kernels(crowd=True):
        assert close(np.concatenate(scene.detect(5.0), None), np.concatenate(wanted, None), 3e-3)


@pytest.mark.parametrize("names", [["bpsk"], ["qpsk"], ["16qam"], ["qpsk", "bpsk", "qpsk"]])
def test_propagation_is_exact_for_senders_on_orthogonal_channel_vectors(names):
    rng, points = np.random.default_rng(0), [CONSTELLATIONS[name] for name in names]
    channels = np.linalg.qr(rng.normal(size=(30, 3, 6)).view(complex))[0][:, : len(names)]
    received = rng.normal(size=(30, 6))
    priors = [rng.normal(size=(30, bits_per_symbol(each))) for each in points]
    slopes = np.hstack([propagation.slopes_of(p, channels[:, u], 0) for u, p in enumerate(points)])
    senders = list(zip(points, priors, strict=True))
    found = propagation.propagate(received, slopes, senders, 0.7, propagation.FULL)

    bits = np.array(list(itertools.product((0, 1), repeat=np.hstack(priors).shape[1])))
    errors = received.view(complex)[:, None] - np.array(list(itertools.product(*points))) @ channels
    metric = -(np.abs(errors) ** 2).sum(2) / 0.7 - np.hstack(priors) @ bits.T
    expected = [metric[:, bit == 0].max(1) - metric[:, bit == 1].max(1) for bit in bits.T]
    assert np.hstack(found) + np.hstack(priors) == pytest.approx(np.transpose(expected), abs=1e-3)


@few
@given(*sizes)
def test_motion_is_fitted_by_least_squares(seed, antennas, sps):
    case = Case(seed, antennas, sps)
    case.phase_ratio, plain = 0, case.plain
    time = (2 * np.arange(case.samples) + 1) / case.samples - 1
    orders = np.polynomial.legendre.legvander(time, ORDERS)
    basis = (orders[:, :, None] * plain.illumination[:, None]).reshape(case.samples, -1)
    fit = np.linalg.lstsq(basis, plain.root * case.signals[0], rcond=None)[0]
    for scene in case.kernels([]):
        scene.fit_motion()
        assert close(scene.read()[0], case.signals[0] - basis @ fit / plain.root)


@few
@given(*sizes[:2], st.sampled_from([1, 4, 7]), st.integers(0, 1))
def test_a_path_is_found_from_its_own_signal(seed, antennas, sps, place):
    case = Case(seed, antennas, sps, ["qpsk"] * 2)
    case.send_alone(case.senders)
    guessed = list(case.senders)
    guessed[place] = replace(guessed[place], path=0 * guessed[place].path)
    for scene in case.kernels(guessed):
        assert close(scene.fit_path(place), case.senders[place].path)


@pytest.mark.parametrize("place", [0, 1])
def test_timing_carrier_and_image_are_found_from_a_near_guess(place):
    case = Case(1, 2, 6, ["qpsk"] * 2, slots=200)
    truth = [replace(x, means=case.rng.choice(x.points, len(x.means))) for x in case.senders]
    case.send_alone(truth)
    own, guessed = truth[place], list(truth)
    near = {"period": own.period + 0.002} if place else {"carrier": own.carrier + 3e-5}
    guessed[place] = replace(own, start=own.start - 0.5, image=own.image + 0.1, **near)
    for scene in case.kernels(guessed):
        scene.set_noise(1e-6, 0)
        start, period, carrier, image = [scene.fit_sender(place) for _ in range(12)][-1]
        assert start == pytest.approx(own.start, abs=0.02)
        assert period == pytest.approx(own.period, abs=2e-4)
        assert carrier == pytest.approx(own.carrier, abs=1e-6)
        assert image == pytest.approx(own.image, abs=1e-3)


def test_a_pulse_that_rings_is_learnt_and_noise_is_not():
    rng, sps, count, points = np.random.default_rng(0), 5, 300, CONSTELLATIONS["qpsk"]
    symbols, ones = rng.choice(points, count), np.ones((count * sps, 1))
    ringing = np.convolve(np.repeat(symbols, sps), [0.2, 0.9, 0.2j, -0.2, 0.1])[: len(ones), None]
    noise = gaussian(rng, len(ones), 1) / 1000
    scene = _kernel.Scene([ringing + noise, ones, ones], ones[:, 0], sps, 0, 1, 2)
    scene.add(points, [[0]], 1.2, sps, 0, 0, symbols, np.zeros(count), np.zeros((count, 2)))
    scene.fit_path(0)
    unshaped = scene.read()[0].var()
    scene.set_noise(2.0, 0)  # which would hide the ringing
    scene.fit_pulse(0)
    assert scene.read()[0].var() == unshaped > 0.01
    scene.set_noise(noise.var(), 0)
    for _ in range(8):
        scene.fit_pulse(0)
    assert scene.read()[0].var() < 1.2 * noise.var()


@pytest.mark.parametrize("duty", [1, 0.3])
def test_an_interferer_costs_its_own_direction_and_only_while_it_sends(duty):
    case = Case(0, 3, 4, ["qpsk"], on_grid=True, slots=2000)
    case.weights[:], case.phase_ratio = 1, 0
    lu = replace(case.senders[0], means=np.zeros(2005, complex))
    direction, on = gaussian(case.rng, 3), np.arange(case.samples) < duty * case.samples
    direction /= np.linalg.norm(direction)
    case.signals[0] += 100 * (on * gaussian(case.rng, case.samples))[:, None] * direction
    whole = 4 * np.linalg.norm(lu.path) ** 2
    left = whole - 4 * abs(np.vdot(direction, lu.path)) ** 2
    for scene in case.kernels([lu]):
        assert scene.measure_interference() == pytest.approx(duty * 2e4 / 3, rel=0.5)
        assert scene.fit_noise()[0] == pytest.approx(2, rel=0.1)
        energies = np.array(scene.match_symbols(0)[1])
        assert np.median(energies[20:500]) == pytest.approx(left, rel=0.02)
        assert np.median(energies[700:1900]) == pytest.approx(
            left if duty == 1 else whole, rel=0.05
        )


def test_both_detectors_of_slots_see_one_sender_alike_under_interference():
    case = Case(1, 3, 1, ["bpsk"], slots=400)
    case.signals[0] += 30 * gaussian(case.rng, case.samples, 1) * gaussian(case.rng, 3)
    for search, crowd in zip(case.kernels(), case.kernels(crowd=True), strict=True):
        assert search.measure_interference() == crowd.measure_interference() > 100
        assert close(crowd.detect(2)[0], search.detect(2)[0], 2e-3)
