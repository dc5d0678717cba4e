"""The framer, the aligner, the carrier, the fit and the screen, each on signals made for it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gamma
from support.air import SMALL, TRAININGS, ap_slots, normal
from support.links import ORTHOGONAL, PAPER, simulate

import ambc
from ambc import Fault, FrameFormat
from ambc.common.tape import Tape
from ambc.frame.linear import lu_regressor
from ambc.reader import ReaderSettings
from ambc.reader.decode.carrier import Carrier
from ambc.reader.decode.screen import screen
from ambc.reader.decode.search import detect_slots
from ambc.reader.frames import Frames
from ambc.reader.sync import aligner, correlation, lags
from ambc.reader.sync.columns import Columns
from ambc.reader.sync.framer import Framer


def frames_of(framer):
    """{number: (first sample, slots)} of all whole frames."""
    found, position = {}, 0
    while (place := framer.place(position)) and place.ready > 0:
        found[place.frame] = place.start, framer.read(place, 1)[0, 3:-3]
        position = place.start + 1
    return found


@settings(max_examples=25)
@given(
    st.sampled_from([SMALL, *TRAININGS]),
    st.integers(4, 11),
    st.integers(0, 9000),
    st.integers(1, 9),
)
def test_the_framer_finds_every_frame_after_any_silence(fmt, sps, lead, pieces):
    slots, framer = ap_slots(fmt, 5), Framer(fmt, sps, 3)
    tx = np.concatenate([np.zeros((lead, 2)), np.repeat(slots.reshape(-1, 2), sps, 0) * [3, 0.2j]])
    for piece in np.array_split(tx, pieces):
        framer.push(piece)
    framer.finish()
    found = frames_of(framer)
    assert {n: start for n, (start, _) in found.items()} == {
        n: lead + n * fmt.frame_len * sps for n in range(5)
    }
    assert np.allclose([frame for _, frame in found.values()], slots * [3, 0.2j])


@settings(max_examples=25)
@given(st.integers(0, 2495), st.integers(8, 2488))
def test_after_a_splice_the_framer_hands_out_only_true_frames(at, count):
    slots, framer = ap_slots(SMALL, 10), Framer(SMALL, 8, 3)
    at += 3 * 2496
    framer.push(np.delete(np.repeat(slots.reshape(-1, 2), 8, 0), slice(at, at + count), 0))
    framer.finish()
    found = frames_of(framer)
    assert {0, 1, 5, 6, 7, 8, 9} <= set(found)
    assert found[9][0] == 9 * 2496 - count
    wrong = [n for n, (_, frame) in found.items() if not np.allclose(frame, slots[n])]
    assert wrong == [] or at % 2496 < 112 * 8 or (at + count) % 2496 < 112 * 8


@settings(max_examples=15)
@given(st.floats(1, 900), st.sampled_from([4, 8]))
def test_the_delay_is_found_to_a_fraction_under_stronger_noise(delay, sps):
    rng = np.random.default_rng(0)
    sent = np.repeat(normal(rng, 1500, 2), sps, 0)
    bins = np.fft.fftfreq(len(sent))[:, None]
    shifted = np.fft.fft(sent, axis=0) * np.exp(2j * np.pi * bins * delay) * (abs(bins) < 0.4)
    rx = np.fft.ifft(shifted, axis=0)[: 1000 * sps] @ normal(rng, 2, 2)
    rx += 2 * normal(rng, len(rx), 2) + 5
    assert lags.find_lag(rx, sent, sps) == pytest.approx(delay, abs=0.25)
    assert lags.find_lag(normal(rng, len(rx), 2), sent, sps) is None


@given(st.floats(-50, 50), st.integers(-9, 9))
def test_a_slot_is_the_mean_around_its_centre_also_across_a_gap(offset, slip):
    stage, ramp = aligner.Aligner(SMALL, 8), np.arange(5000.0)[:, None] * [1, 1j]
    stage.rx.samples.append(ramp[:10])
    stage.rx.skip(700)
    stage.rx.samples.append(ramp[710:])
    stage.aim(offset)
    stage.slip(slip)
    assert stage.cross_gap() == (10, 700)
    centres = 1000 + offset + slip + 3.5 + 8 * np.arange(312)
    assert stage.ready(1000) == 1
    assert np.allclose(stage.slots(1000, 1)[0], centres[:, None] * [1, 1j], atol=0.02)
    assert stage.delay_samples == pytest.approx(offset + slip)


def lu_frames(fmt, offset, image, snr_db, frames=1, seed=0):
    """The LU through a mirroring receiver, under an AP's signal 60 dB above the noise."""
    rng = np.random.default_rng(seed)
    sent = ambc.with_training(fmt, ambc.random_data(fmt, rng, frames))
    lu = lu_regressor(sent.lu, offset, image)[..., None] * np.exp(6j * rng.random(fmt.antennas))
    lu = 10 ** (snr_db / 20) * (lu + 0.3 * lu.conj())
    illumination = (
        sent.ap * (1000 + 30 * sent.tags[..., :1]) @ normal(rng, fmt.antennas, fmt.antennas)
    )
    noise = normal(rng, *lu.shape)
    return lu + illumination + noise, lu + noise, sent.lu


@pytest.mark.parametrize("fmt", [ORTHOGONAL, PAPER, TRAININGS[1]], ids=lambda fmt: fmt.training)
@pytest.mark.parametrize("offset", [-0.005, 0.0008, 0.002])
def test_one_training_gives_the_carrier_and_the_data_refine_it(fmt, offset):
    rx, alone, s = lu_frames(fmt, offset, 0.2j, 25)
    assert Carrier(fmt).test(rx, 1.0)[1].all()
    found = Carrier(fmt).search(rx)
    assert found.offset == pytest.approx(offset, abs=3e-4)
    for _ in range(3):
        found.refine(alone, s, 1.0)
    # Four times the Cramer-Rao bound of a tone's frequency.
    bound = 4 * np.sqrt(6 / (10**2.5 * fmt.antennas * fmt.frame_len**3)) / (2 * np.pi)
    assert found.offset == pytest.approx(offset, abs=bound)
    assert found.image == pytest.approx(0.2j, abs=0.02)
    heard, mismatched = found.test(lu_frames(fmt, offset, 0.2j, 25, 200, 1)[0], 1.0)
    assert (heard.all(), mismatched.any()) == (True, False)


def test_noise_and_tags_do_not_pass_for_an_lu():
    rx, carrier = lu_frames(SMALL, 0, 0, -100, 300)[0], Carrier(SMALL)
    assert not np.any(carrier.test(rx, 1.0))
    assert all(carrier.search(rx[n : n + 1]) is None for n in range(20))


@pytest.mark.parametrize("terms", [1, 2, 8, 40])
@pytest.mark.parametrize("chance", [1e-3, 1e-10])
def test_a_threshold_is_the_gamma_distributions_quantile(terms, chance):
    assert correlation.chance_peak(terms, chance) == pytest.approx(gamma.isf(chance, terms))


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 30), st.booleans()), max_size=8))
def test_a_tape_keeps_what_it_was_lent_and_nothing_that_the_lender_then_changes(steps):
    tape, handed_out = Tape((), float), []
    for count, spent, reads in steps:
        lent = np.arange(tape.end, tape.end + count, dtype=float)
        tape.lend(lent)
        if reads and (starts := range(tape.start, tape.end - 3, 3)):
            runs = tape.runs(tape.start, len(starts), 3, 4)
            windows = [run[n : n + 4].tolist() for run in runs for n in range(0, len(run) - 3, 3)]
            assert windows == [list(range(n, n + 4)) for n in starts]
            handed_out.append((tape.start + 2, tape.read(tape.start + 2, starts[-1] + 2)))
        tape.forget(tape.start + spent)
        tape.keep()
        lent[:] = -1
    handed_out.append((tape.start, tape.read(tape.start, max(tape.start, tape.end))))
    for start, items in handed_out:
        assert items.tolist() == list(range(start, start + len(items)))


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 30)), max_size=8))
def test_a_tape_joins_the_columns_that_it_was_lent(steps):
    tape, stream = Tape((2,), np.complex64), (np.arange(320)[:, None] * [1, 1j]).astype("c8")
    for count, spent in steps:
        lent = stream[tape.end : tape.end + count].T.copy()
        tape.lend(Columns(list(lent)))
        late = max(tape.start, tape.end - 5)
        assert np.array_equal(tape.peek(late, max(late, tape.end)), stream[late : tape.end])
        tape.forget(tape.start + spent)
        tape.keep()
        lent[:] = -1
        assert np.array_equal(
            tape.read(tape.start, tape.start + len(tape)), stream[tape.start : tape.end]
        )


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 60), st.booleans()), max_size=8))
def test_a_tape_pours_out_each_item_once_whether_stored_or_lent(steps):
    tape, stream = Tape((2,), np.complex64), (np.arange(320)[:, None] * [1, 1j]).astype("c8")
    poured = [stream[:0]]
    for count, room, keeps in steps:
        tape.lend(Columns(list(stream[tape.end : tape.end + count].T.copy())))
        poured.append(np.empty((min(room, len(tape)), 2), "c8"))
        tape.pour(poured[-1])
        if keeps:
            tape.keep()
    assert np.array_equal(np.concatenate([*poured, tape.take(len(tape))]), stream[: tape.end])


def screened(fmt, rx, tx, method):
    settings = ReaderSettings(method, threads=1)
    return screen(detect_slots(fmt, settings, Frames(0, rx, tx))).result


FORMATS = [PAPER, SMALL, *TRAININGS, FrameFormat(1, 1), FrameFormat(2, 1, 200, "orthogonal", 6)]


@pytest.mark.parametrize("fmt", FORMATS, ids=str)
@pytest.mark.parametrize("method", ["ls", "structured"])
def test_noise_and_an_rx_that_is_out_of_step_are_faults(fmt, method):
    rng = np.random.default_rng(0)
    sent = ambc.with_training(fmt, ambc.random_data(fmt, rng, 12))
    rx = ambc.draw_channel(fmt, ambc.Scenario(), rng).apply(sent, rng)
    wrong = {lag: np.roll(rx.reshape(-1, fmt.antennas), lag, 0) for lag in (1, -1, 2, 7, 50, 150)}
    wrong |= {"a frame": np.roll(rx, 1, 0), "noise": normal(rng, *rx.shape)}
    for name, signal in wrong.items():
        result = screened(fmt, signal.reshape(rx.shape), sent.ap, method)
        assert (result.fault == Fault.UNEXPLAINED).all(), name
        assert not result.theta.any()


@pytest.mark.parametrize("fmt", FORMATS, ids=str)
@pytest.mark.parametrize(("leak_db", "power_dbm"), [(-10, -30), (-85, 10), (-300, 10), (-300, 0)])
def test_a_weak_or_absent_leak_is_no_fault(fmt, leak_db, power_dbm):
    link = simulate(fmt, 100, self_interference_db=leak_db, power_dbm=power_dbm)
    assert not screened(fmt, link.rx, link.tx, "ecm").fault.any()
