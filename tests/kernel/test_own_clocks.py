"""The kernel's loops for senders on their own clocks, against their plain forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import mixture as plain
from support.instruction_sets import on_each_instruction_set

import ambc
from ambc import _kernel
from ambc.frame.constellations import CONSTELLATIONS
from ambc.reader import terms
from ambc.reader.own_clocks.tracker import new_receiver
from ambc.reader.own_clocks.window import Window
from ambc.reader.settings import ReaderSettings

SYMBOLS, KNOWN, ORDERS = 9, 3, 2
sizes = st.integers(0, 2**16), st.integers(1, 4), st.integers(4, 11)
few = settings(max_examples=6)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


def close(ours, theirs, share=2e-4):
    return np.allclose(ours, theirs, rtol=0, atol=share * np.abs(theirs).max())


class Case:
    """Random signals and senders. The LU's symbols reach beyond both ends of the window."""

    def __init__(self, seed, antennas, sps, tags=2, in_step=False):
        self.rng = rng = np.random.default_rng(seed)
        self.antennas, self.sps, self.samples = antennas, sps, sps * (SYMBOLS + 3) + seed % 3
        self.signals = [gaussian(rng, self.samples, antennas) for _ in range(3)]
        self.weight, self.senders = rng.uniform(0.2, 2, self.samples), []
        for index in range(1 + tags):
            count = SYMBOLS if index else SYMBOLS + 8
            path = gaussian(rng, antennas, 1) * gaussian(rng, antennas if index else 1) / 3
            start = sps * (rng.uniform(0, 2) if index else rng.uniform(-3, -2))
            timing = (
                (sps * (index or -2), sps) if in_step else (start, sps * rng.uniform(0.98, 1.02))
            )
            symbols = gaussian(rng, count) / 2, np.arange(count) >= KNOWN
            self.senders.append(plain.Sender(*timing, path, *symbols, 0 if index else 0.01))
        self.plain = plain.Mixture(*self.signals, self.weight, self.senders, phase_ratio=0.7)

    def loaded(self):
        sizes = self.antennas, len(self.senders), self.samples, self.sps, ORDERS
        mixture = _kernel.Mixture(*sizes)
        mixture.load(plain.planes(self.signals, self.weight))
        return mixture

    def kernels(self):
        for _ in on_each_instruction_set():
            mixture = self.loaded()
            mixture.discount(0.7)
            for index, sender in enumerate(self.senders):
                mixture.set_path(index, sender.path)
                mixture.place(index, sender.start, sender.period, sender.carrier)
                mixture.send(index, sender.means, sender.unknown)
            yield mixture


@few
@given(*sizes)
def test_the_error_and_its_sums_match_the_plain_form(seed, antennas, sps):
    case = Case(seed, antennas, sps)
    twin = case.plain
    for mixture in case.kernels():
        error, signal = mixture.read()
        assert close(error, twin.pull / twin.root)
        assert close(signal, twin.signal / twin.root)
        assert np.allclose(mixture.levels(0, 99), twin.levels(sps), rtol=1e-4)
        for index in range(3):
            matched, energy, _, _, slope, _ = mixture.sums(index)
            assert all(map(close, (matched, energy, slope), twin.sums(index)))


@few
@given(*sizes, st.integers(1, 90))
def test_the_searches_for_a_timing_match_the_plain_form(seed, antennas, sps, count):
    case, points = Case(seed, antennas, sps), CONSTELLATIONS["qpsk"]
    pilots, periods, starts = gaussian(case.rng, 7), sps * np.array([0.97, 1.021]), [-2.3, 4.4]
    found = np.array([[case.plain.find(pilots, k - 5, p) for k in range(count)] for p in periods])
    scanned = [
        [case.plain.scan(1, points, start + k, period) for k in range(count)]
        for start, period in zip(starts, periods, strict=True)
    ]
    for mixture in case.kernels():
        scores = mixture.find(pilots, -5, count, periods)
        assert close(scores / scores.max(), found / found.max())
        assert close(mixture.scan(1, points, SYMBOLS, starts, periods, count), scanned)


@pytest.mark.parametrize(
    ("antennas", "sps", "names", "in_step"),
    [
        (1, 4, ["qpsk"], False),
        (1, 5, ["bpsk", "bpsk"], False),
        (2, 8, ["qpsk"] * 3, False),
        (2, 8, ["qpsk"] * 3, True),
        (3, 7, ["16qam", "8psk"], False),
        (4, 4, ["qpsk"] * 5, False),
    ],
)
def test_the_search_over_pieces_matches_the_plain_form(antennas, sps, names, in_step):
    case, points = (
        Case(sps, antennas, sps, len(names) - 1, in_step),
        [*map(CONSTELLATIONS.get, names)],
    )
    shapes = [
        (len(x.means), len(own).bit_length() - 1)
        for x, own in zip(case.senders, points, strict=True)
    ]
    priors = [case.rng.normal(size=shape) for shape in shapes]
    wanted = case.plain.decide(points, priors, noise_var=9.0)
    assert 0.1 < np.abs(np.concatenate(wanted, None)).max() < 60
    for mixture in case.kernels():
        found = mixture.decide(list(zip(range(len(names)), points, priors, strict=True)), 9.0)
        assert close(np.concatenate(found, None), np.concatenate(wanted, None), 1e-3)


@few
@given(*sizes)
def test_motion_is_fitted_by_least_squares(seed, antennas, sps):
    case = Case(seed, antennas, sps, tags=0)
    time, root = (2 * np.arange(case.samples) + 1) / case.samples - 1, case.plain.root
    orders = np.polynomial.legendre.legvander(time, ORDERS)
    basis = (orders[:, :, None] * case.plain.x[:, None]).reshape(case.samples, -1)
    fit = np.linalg.lstsq(basis, root * case.signals[0], rcond=None)[0]
    for _ in on_each_instruction_set():
        mixture = case.loaded()
        assert close(mixture.fit_motion(), fit[:antennas].T)
        assert close(mixture.read()[0], case.signals[0] - basis @ fit / root)


@few
@given(*sizes, st.integers(0, 1))
def test_a_path_is_found_from_its_own_signal(seed, antennas, sps, index):
    case = Case(seed, antennas, sps, tags=1)
    sender, twin = case.senders[index], case.plain
    case.signals[0] = twin.ways[index] * twin.waves[index][:, None] / twin.root
    for _ in on_each_instruction_set():
        mixture = case.loaded()
        mixture.place(index, sender.start, sender.period, sender.carrier)
        mixture.send(index, sender.means, sender.unknown)
        assert close(mixture.fit_path(index), sender.path)


def test_a_pulse_that_rings_is_learnt_and_noise_is_not():
    rng, sps, count = np.random.default_rng(0), 5, 300
    symbols, ones = rng.choice(CONSTELLATIONS["qpsk"], count), np.ones((count * sps, 1))
    ringing = np.convolve(np.repeat(symbols, sps), [0.2, 0.9, 0.2j, -0.2, 0.1])[: len(ones), None]
    noise = gaussian(rng, len(ones), 1) / 1000
    mixture = _kernel.Mixture(1, 1, len(ones), sps, 0)
    mixture.load(plain.planes([ringing + noise, ones, ones], ones[:, 0]))
    mixture.place(0, 1.2, sps, 0)
    mixture.send(0, symbols, np.zeros(count, bool))
    mixture.fit_path(0)
    assert mixture.read()[0].var() > 0.01
    assert not mixture.fit_pulse(0, 2.0)  # which would hide the ringing
    assert all(mixture.fit_pulse(0, noise.var()) for _ in range(8))
    assert mixture.read()[0].var() < 1.2 * noise.var()


@few
@given(*sizes)
def test_the_filter_matches_the_plain_form(seed, antennas, sps):
    rng, margin = np.random.default_rng(seed), terms.span(sps)
    fmt = ambc.FrameFormat(antennas, 1, 1 + seed % 17, "random", 32, beacon=True)
    window = Window(fmt, sps)
    table = np.vstack([terms.linear_terms(antennas, 2), terms.amplifier_terms(antennas, sps, True)])
    table = table[rng.random(len(table)) < 0.5]
    rx, dc, edges = gaussian(rng, 3, window.samples, antennas)
    sent = gaussian(rng, window.slots + 2 * margin, antennas) / 2
    taps, chains = gaussian(rng, 2 * len(table), antennas + 1, sps), gaussian(rng, 2, antennas) / 9
    weight = rng.uniform(0.2, 2, window.samples)
    rest, x, total = plain.cancel(rx, sent, table, margin, taps, dc, edges, *chains)
    rows = np.stack([taps.real, taps.imag], 2), plain.planes([dc, edges], weight)
    rx[:3], rx[3, 0] = 0, np.nan  # the stream begins in the lead
    rest[:4] = total[:4] = weight[:4] = 0
    for _ in on_each_instruction_set():
        receiver = new_receiver(window, ReaderSettings(sps=sps))
        receiver.set_filter(table, margin, *rows, *chains, 0.5, 0.25)
        signals = receiver.cancel(2 * rx[None], 4 * sent[None])
        assert close(signals, plain.planes([rest, x, total], weight), 1e-5)


def test_sizes_that_do_not_agree_are_refused():
    window = Window(ambc.FrameFormat(2, training="random", beacon=True), 8)
    receiver, mixture = new_receiver(window, ReaderSettings(sps=8)), Case(0, 2, 8).loaded()
    rx, sent = np.ones((1, window.samples, 2), np.complex64), np.ones((1, 300, 2))
    calls = {
        "no filter": lambda: receiver.run(0, rx, sent),
        "rx must be": lambda: receiver.run(0, rx[:, 1:], sent),
        "so many windows": lambda: receiver.take(1),
        "do not suit": lambda: receiver.set_filter(terms.linear_terms(2, 1), 6, *[[1]] * 4, 1, 1),
        "no such sender": lambda: mixture.fit_path(3),
        "out of range": lambda: mixture.place(0, np.nan, 8, 0),
        "a constellation has": lambda: mixture.decide([(0, np.ones(3), None)], 1),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("scale", [0, 1e-20, 1, 100, 1e20, np.nan])
@pytest.mark.parametrize("sps", [4, 7])
def test_no_signal_leads_the_receiver_out_of_bounds(sps, scale):
    """Trainings lie anywhere in noise, so that senders come and go, and give no packet."""
    fmt, rng = ambc.FrameFormat(2, 2, 60, "random", 32, beacon=True), np.random.default_rng(sps)
    window, table = Window(fmt, sps), terms.linear_terms(2, 0)
    receiver = new_receiver(window, ReaderSettings(sps=sps, packets=True))
    taps = np.zeros((2, 2, 6, sps))
    taps[:, 0, 4] = taps[:, 1, 5] = 1  # each stream radiates its slots
    planes = plain.planes(np.zeros((2, window.samples, 2)), np.ones(window.samples))
    receiver.set_filter(table, 0, taps, planes, [0, 0], [0, 0], 1, 1)
    sent, slots = gaussian(rng, 12, window.slots, 2), gaussian(rng, 12, window.slots + 64, 2) / 9
    for frame, start in enumerate(rng.integers(window.slots, size=12)):
        slots[frame, start + 16 :][:32] += fmt.pilots.lu[:, None]
        slots[frame, 32 + frame :][:32] += (fmt.pilots.tags * sent[frame, frame:][:32])[:, :1]
    rx = np.repeat(scale * slots[:, 32:-32], sps, 1).astype(np.complex64)
    count, broke, _ = receiver.run(0, rx, sent, usual=1e-3, threads=2)
    rows = receiver.take(count)
    assert (count, broke) == ((12, False) if scale < 1e6 else (0, True))
    assert scale != 1 or np.isfinite(rows["start"]).any(0)[:2].all()
    assert not any(payload for row in rows["payloads"] for payload in row)
    assert all(np.isfinite(rows[name]).all() for name in ("paths", "symbols", "tag_llr"))
