"""The ambient reader on a stream: its packets, its residual, delays, gaps and bad input."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.instruction_sets import on_each_instruction_set
from support.rooms import capture, packets

import ambc


def near(**settings):
    return capture(**{"rate": 150, "farthest_m": 2.5} | settings)


def residual(batches):
    return np.concatenate([batch.residual for batch in batches])


def test_packets_have_their_bursts_times_clocks_and_levels():
    room = near(tag_echo_db=-300, echo_db=-300)  # the true levels leave the echoes out
    reader, batches = room.read()
    assert room.delivery(batches, since=200) == 1
    sent = {(each.tag, each.sequence): each for each in room.bursts}
    for packet in packets(batches):
        burst = sent[packet.tag, packet.sequence]
        assert packet.time_s == pytest.approx(burst.start_samples / 1e6, abs=3e-6)
        assert packet.clock_ppm == pytest.approx(1e6 * (burst.period_samples / 32 - 1), abs=400)
        assert packet.snr_db > 5
        if burst.end_samples < len(room.tx):
            assert packet.rssi_db - 20 * np.log10(room.gain) == pytest.approx(
                burst.level_dbm, abs=1.5
            )
    assert reader.status["advice"] == ""
    assert reader.status["delay_samples"] == pytest.approx(100.3, abs=0.3)


def test_the_residual_covers_rx_and_holds_little_but_the_noise():
    room = near(real_radios=False, seed=1, nearest_m=1.5)
    batches = room.read()[1]
    lengths = [len(batch.residual) for batch in batches]
    starts = np.cumsum([0, *lengths])
    assert [b.first_sample for b in batches if len(b.residual)] == starts[:-1][
        np.nonzero(lengths)
    ].tolist()
    assert starts[-1] == len(room.rx)
    # The noise is -81 dBm ahead of a filter that passes 80% of it. Tags leave under 1%.
    level_db = 10 * np.log10(np.mean(np.abs(residual(batches)[100_000:180_000] / room.gain) ** 2))
    tags_mw = sum(10 ** (each.level_dbm / 10) for each in room.bursts) * 527 * 32 / len(room.rx)
    assert -82.5 < level_db < 10 * np.log10(10**-8.2 + 0.01 * tags_mw) < -76


@settings(max_examples=3)
@given(st.integers(700, 50_000), st.integers(1, 3))
def test_neither_the_cuts_nor_the_threads_change_a_bit(piece, threads):
    room = near(seconds=0.1)
    whole, cut = room.read(threads=1)[1], room.read(piece=piece, threads=threads)[1]
    assert packets(whole) == packets(cut)
    assert np.array_equal(residual(whole), residual(cut))


def test_every_instruction_set_reads_the_same_packets():
    room = near(seconds=0.04, sps=8, rate=600, farthest_m=1.5)
    for _ in on_each_instruction_set():
        assert room.delivery(room.read()[1], since=200) == 1


def test_the_terms_that_the_illumination_lacks_add_next_to_no_noise(monkeypatch):
    def residual_db():
        residual = np.concatenate([batch.residual for batch in capture().read()[1]])
        return 10 * np.log10(np.mean(np.abs(residual[60_000:-40_000]) ** 2))

    ours = residual_db()
    monkeypatch.setattr("ambc.reader.cancel.waveform.DROPPED", 0)
    assert 0 < abs(ours - residual_db()) < 0.2


def test_the_median_packet_comes_within_50_ms_of_its_bursts_end():
    room, late = capture(), []
    reader, ends = room.reader(), {(b.tag, b.sequence): b.end_samples for b in room.bursts}
    for at in range(0, len(room.tx), 1000):
        for packet in packets(reader.push(room.rx[at : at + 1000], room.tx[at : at + 1000])):
            late.append(at + 1000 - ends[packet.tag, packet.sequence])
    assert len(late) > 30
    assert np.median(late) < 50_000


@pytest.mark.parametrize("late", [-30_000, 7_000, 600_000, 1_000_000])
def test_tx_is_found_up_to_a_second_late(late):
    room = near()
    quiet = np.random.default_rng(0).normal(0, 1e-3, (max(0, late), 4)).view(complex)
    rx = np.concatenate([quiet, room.rx[max(0, -late) :]])
    tx = np.concatenate([room.tx, np.random.default_rng(1).normal(size=quiet.shape)])
    reader, batches = room.read(rx, tx, piece=100_000)
    assert room.delivery(batches, since=max(200, -late)) >= 0.95
    assert reader.status["delay_samples"] == pytest.approx(100.3 + late, abs=0.3)


@pytest.mark.parametrize(("gap", "stamped"), [(1, False), (30_000, False), (30_000, True)])
def test_it_goes_on_after_a_gap(gap, stamped):
    room, at = near(), 70_000
    reader = room.reader()
    batches = reader.push(room.rx[:at], room.tx)
    reader.skip(gap * stamped)
    batches += reader.push(room.rx[at + gap :]) + reader.finish()
    assert room.delivery(batches, since=200, until=at - 600) == 1
    assert room.delivery(batches, since=at + gap + 1500) >= 0.95
    assert (reader.status["gaps"], reader.status["dropped_samples"]) == (1, gap)
    assert len(residual(batches)) == len(room.rx) - gap
    last = max(packets(batches), key=lambda packet: packet.time_s)
    (burst,) = (each for each in room.bursts if each.tag == last.tag)
    assert 1e6 * last.time_s == pytest.approx(burst.start_samples - gap * (not stamped), abs=3)


@pytest.mark.parametrize("gap", [80_000, 1_200_000])
def test_it_goes_on_after_a_long_gap_that_nothing_marks(gap):
    room, at = near(), 70_000
    unheard = np.random.default_rng(0).normal(0, np.sqrt(0.5), (gap, 4)).view(complex)
    tx = np.concatenate([room.tx[:at], unheard, room.tx[at:]])
    reader, batches = room.read(tx=tx, piece=50_000)
    assert room.delivery(batches, since=at + 1500) >= 0.95
    assert (reader.status["gaps"], reader.status["dropped_samples"]) == (1, gap)


def test_an_ap_that_falls_silent_ends_the_lock():
    room, silent = near(), slice(70_000, 150_000)
    rx = room.rx.copy()
    rx[silent] = np.random.default_rng(0).normal(0, 1e-4, (80_000, 4)).view(complex)
    reader = room.reader()
    batches = reader.push(rx[: silent.stop], room.tx)
    assert not reader.locked
    assert "own signal is not in rx" in reader.status["advice"]
    batches += reader.push(rx[silent.stop :]) + reader.finish()
    assert room.delivery(batches, since=silent.stop + 1500) == 1
    assert reader.status["advice"] == ""


@pytest.mark.parametrize("step_db", [-10, 6])
def test_the_levels_follow_a_step_in_the_leak(step_db):
    room = near()
    stepped = room.rx * np.where(np.arange(len(room.rx)) < 70_000, 1, 10 ** (step_db / 20))[:, None]
    reader, batches = room.read(stepped)
    heard_db = 10 * np.log10(stepped[70_000:100_000].var(0).mean())
    assert reader.status["self_interference_db"] == pytest.approx(heard_db, abs=0.5)
    assert room.delivery(batches, since=75_000) >= 0.95
    assert reader.status["advice"] == ""


@pytest.mark.parametrize("stream", [0, 1])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, 0])
@pytest.mark.parametrize("span", [slice(10, 300), slice(60_000, 100_000)])
def test_bad_samples_spoil_nothing_after_them(stream, value, span):
    room = near()
    streams = [room.rx.copy(), room.tx.copy()]
    streams[stream][span] = value
    reader, batches = room.read(*streams)
    assert room.delivery(batches, since=span.stop + 1500) >= 0.9
    assert np.isfinite(residual(batches)).all()
    assert reader.status["advice"] == ""


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rx, tx: (rx, 0 * tx), "tx is silent"),
        (lambda rx, tx: (rx, tx[::-1]), "own signal is not in rx"),
        (lambda rx, tx: (rx * np.nan, tx), "NaNs"),
        (lambda rx, tx: (0 * rx, tx), "all zeros"),
        (lambda rx, tx: (rx[:3000], tx[:3000]), "record more"),
        (lambda rx, tx: (rx[:0], tx[:0]), "no lock"),
        (lambda rx, tx: (rx, tx * 0 + 1), "no lock"),
    ],
)
def test_what_cannot_be_read_is_named(spoil, words):
    room = near(seconds=0.1)
    reader, batches = room.read(*spoil(room.rx, room.tx))
    assert words in reader.status["advice"]
    assert (packets(batches), reader.locked, reader.done) == ([], False, True)


def test_antennas_out_of_step_a_swap_and_any_scale_are_read():
    room = near(antenna_delay_samples=(0, 40), iq_swapped=True)
    reader, batches = room.read(3e4 * room.rx, 1e-3 * room.tx)
    assert room.delivery(batches) == 1
    assert reader.status["antenna_delays"].tolist() == [0, 40]


def test_wrong_settings_and_shapes_are_refused():
    fmt = ambc.AmbientFormat()
    for wrong, words in (({"sps": 4}, "sps is 4"), ({"method": "ecm"}, "leave method out")):
        with pytest.raises(ambc.InputError, match=words):
            ambc.Reader(fmt, **wrong)
    with pytest.raises(ambc.InputError, match="must be \\(samples, 2\\)"):
        ambc.Reader(fmt).push(np.zeros((9, 3)))


@pytest.mark.slow
def test_memory_stays_flat():
    """The reader's own arrays, between 2 s and 6 s of a signal that repeats."""
    room, held = capture(seconds=0.5), []
    reader = room.reader(threads=1)
    tracemalloc.start()
    for _ in range(12):
        reader.push(room.rx[: len(room.tx)], room.tx)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert reader.status["packets"] > 10 * 0.9 * len(room.bursts)
    assert max(held[4:]) < held[3] + 2**22 < 2**26
