"""From the emulated radio's samples to symbols."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.links import ORTHOGONAL, OverTheAir, error_rate

import ambc
from ambc import FrameFormat, Scenario

FRAME = 312 * 8


@pytest.fixture(scope="module")
def link():
    return OverTheAir(frames=45)


def decodes_well(link, batches, frames=None):
    rates = link.errors(batches)
    assert list(rates) == list(range(len(link.data.lu)) if frames is None else frames)
    lu, tags = np.mean(list(rates.values()), 0)
    perfect = link.perfect_errors(3).mean(0)
    assert lu <= perfect[0] + 1e-3
    assert tags <= perfect[1]


@pytest.mark.slow
@pytest.mark.parametrize("offset", [-0.002, 0.002])
def test_after_warm_up_samples_cost_under_0_9_db(offset):
    """One sample in eight is left out, which alone costs 0.58 dB."""
    ours, perfect = [], []
    for seed in range(20):
        delay = np.random.default_rng(seed).uniform(0, 4096)
        link = OverTheAir(frames=160, seed=seed, lu_offset=offset, delay_samples=delay)
        reader = ambc.Reader(ORTHOGONAL, "structured", sps=8, threads=1)
        batches = reader.push(link.rx, link.tx) + reader.finish()
        for name, sent in (("lu_symbols", link.data.lu), ("tag_symbols", link.data.tags)):
            decided = np.concatenate([getattr(batch.result, name) for batch in batches])
            ours.append(error_rate(decided[100:], sent[100:]))
        perfect.append(link.perfect_errors(0.9).mean(0))
    lu, tags = np.mean(np.reshape(ours, (-1, 2)), 0) - np.mean(perfect, 0)
    assert (lu < 1e-5, tags < 0) == (True, True)


def test_the_status_gives_the_radios_true_figures(link):
    front_end, batches = link.front_end()
    decodes_well(link, batches)
    status = front_end.status
    assert status.locked
    assert status.advice == ""
    assert status.delay_samples == pytest.approx(100.3, abs=0.2)
    assert status.lu_offset == pytest.approx(0.001, abs=3e-5)
    leak = np.mean(np.sum(np.abs(link.channel.direct[:, 1:]) ** 2, 1))
    assert status.cancellation_db == pytest.approx(10 * np.log10(leak / 1e-8), abs=1.5)
    chains = link.channel.tx_imbalance
    assert batches[-1].lu_image == pytest.approx(chains.nu[0] / chains.mu[0], abs=0.02)
    assert not front_end.cut_short


@pytest.mark.parametrize(
    "case",
    [
        {"delay_samples": 0, "lu_offset": 0},
        {"delay_samples": 4096, "lu_offset": -0.002},
        {"delay_samples": 17.5, "dc": 0.7},
        {"lu_delay_samples": 1.5},
        {"lu_delay_samples": -2},
        {"sps": 4},
        {"sps": 11},
        {"scenario": Scenario(self_interference_db=-50, per_chain=True), "adc_bits": 12},
        {"fmt": FrameFormat()},
        {"fmt": replace(ORTHOGONAL, antennas=1)},
        {"fmt": replace(ORTHOGONAL, tag_modulation="bpsk", lu_modulation="16qam")},
        {"fmt": replace(ORTHOGONAL, data_len=5000), "frames": 3},
        {"frames": 8},
    ],
    ids=str,
)
def test_every_frame_decodes(case):
    link = OverTheAir(**{"frames": 30} | case)
    decodes_well(link, link.front_end()[1])


def test_tags_decode_with_the_lu_off():
    link = OverTheAir(scenario=Scenario(lu_on=False))
    front_end, batches = link.front_end()
    assert front_end.status.lu_offset is None
    assert np.mean(list(link.errors(batches).values()), 0)[1] < link.perfect_errors(3)[:, 1].mean()


def test_an_lu_that_starts_late_is_picked_up():
    link = OverTheAir(frames=90, lu_offset=-0.0017)
    quiet = OverTheAir(frames=90, lu_offset=-0.0017, scenario=Scenario(lu_on=False))
    front_end, batches = link.front_end(
        np.concatenate([quiet.rx[: 30 * FRAME], link.rx[30 * FRAME :]])
    )
    assert front_end.status.lu_offset == pytest.approx(-0.0017, abs=5e-5)
    rates = link.errors(batches)
    assert np.mean([rates[frame] for frame in range(70, 90)], 0) == pytest.approx([0, 0], abs=0.02)


@pytest.mark.parametrize(
    ("count", "time_stamps"),
    [(1, False), (FRAME, False), (7777, False), (65536, False), (5, True), (200_001, True)],
)
def test_after_a_drop_it_realigns_reports_and_numbers_correctly(count, time_stamps):
    start = 30 * FRAME + 1000
    resumed = (start + count) // FRAME + 1
    link = OverTheAir(frames=resumed + 14, drops=((start, count),), time_stamps=time_stamps)
    front_end, batches = link.front_end()
    rates = link.errors(batches)
    later = min(frame for frame in rates if frame >= 30)
    assert resumed <= later <= resumed + 2
    decodes_well(link, batches, [*range(30), *range(later, resumed + 14)])
    status = front_end.status
    assert (status.gaps, status.dropped_samples, status.lost_frames) == (1, count, later - 30)


@pytest.mark.parametrize("start", [1000, 3 * FRAME, 12 * FRAME + 7])
@pytest.mark.parametrize("time_stamps", [False, True])
def test_a_drop_during_warm_up_costs_a_few_frames(start, time_stamps):
    link = OverTheAir(frames=45, drops=((start, 3),), time_stamps=time_stamps)
    rates = link.errors(link.front_end()[1])
    assert len(rates) >= 40
    assert max(tags for _, tags in rates.values()) < 0.1


@pytest.mark.parametrize("value", [np.nan, np.inf, 0])
@pytest.mark.parametrize("frame", [0, 30])
def test_a_burst_of_bad_samples_costs_only_its_frames(link, value, frame):
    rx = link.rx.copy()
    rx[frame * FRAME + 500 :][: 2 * FRAME] = value
    front_end, batches = link.front_end(rx)
    rates = link.errors(batches)
    assert set(range(45)) - set(range(frame, frame + 5)) <= set(rates)
    assert max(tags for _, tags in rates.values()) < 0.1
    assert front_end.status.dropped_samples == 0


def test_frame_0_is_the_first_whole_one_in_tx(link):
    _, batches = link.front_end(link.rx[1003:], link.tx[1003:])
    decodes_well(
        link, [replace(slots, first_frame=slots.first_frame + 1) for slots in batches], range(1, 45)
    )
    silence = np.zeros((9001, 4), np.complex64)
    decodes_well(
        link, link.front_end(*(np.concatenate([silence, x]) for x in (link.rx, link.tx)))[1]
    )


def test_input_that_is_cut_off_decodes_to_its_last_whole_frame(link):
    front_end, batches = link.front_end(link.rx[: 30 * FRAME + 900])
    decodes_well(link, batches, range(30))
    assert front_end.cut_short


@settings(max_examples=4)
@given(st.integers(0, 999))
def test_how_the_streams_are_cut_changes_no_bit(link, seed):
    rng, front_end, batches = np.random.default_rng(seed), ambc.FrontEnd(ORTHOGONAL, 8), []
    pieces = {
        name: np.split(x, np.sort(rng.integers(len(x), size=60)))
        for name, x in (("rx", link.rx), ("tx", link.tx))
    }
    for name in rng.permutation(["rx", "tx"] * 61):
        batches += front_end.push(**{name: pieces[name].pop(0)})
    batches += front_end.finish()
    expected = link.front_end()[1]
    assert np.array_equal(*(np.concatenate([s.rx for s in each]) for each in (batches, expected)))
    assert batches[-1].lu_offset == expected[-1].lu_offset


def test_without_the_aps_signal_there_is_no_lock(link):
    noise = np.random.default_rng(0).normal(size=(len(link.rx), 8)).view(complex)
    for rx in (noise, 0 * noise, OverTheAir(seed=2).rx):
        front_end, batches = link.front_end(rx)
        assert batches == []
        assert not front_end.status.locked
        assert "no lock" in front_end.status.advice


def test_tx_of_another_format_is_named(link):
    front_end, batches = link.front_end(tx=link.tx[:, ::-1])
    assert batches == []
    assert "no training" in front_end.status.advice


@pytest.mark.parametrize(
    "spoil",
    [lambda ap: ap[..., :1], lambda ap: ap[:1], lambda ap: np.sign(ap.real), lambda ap: ap[:1, :1]],
    ids=["same on all antennas", "same in all frames", "real", "constant"],
)
def test_ap_data_that_is_not_random_is_named(spoil):
    link = OverTheAir(frames=30)
    link.data.ap[...] = spoil(link.data.ap)
    link.send()
    front_end, batches = link.front_end()
    assert batches == []
    assert "must be random" in front_end.status.advice


@pytest.mark.parametrize("frames", range(21, 26))
def test_the_last_few_frames_do_not_hide_that_the_data_is_not_random(frames):
    link = OverTheAir(frames=frames)
    link.data.ap[...] = link.data.ap[..., :1]
    link.send()
    assert "must be random" in link.front_end()[0].status.advice


@pytest.mark.parametrize(("headroom_db", "advice"), [(3, "clips"), (60, "raise the RX gain")])
def test_a_wrong_level_gets_advice(headroom_db, advice):
    link = OverTheAir(frames=25, adc_bits=16, headroom_db=headroom_db, dc=0)
    assert advice in link.front_end()[0].status.advice


def test_the_emulator_delays_and_averages_to_the_slot_model():
    link = OverTheAir(
        frames=3,
        scenario=Scenario(noise_dbm=-300),
        sps=64,
        delay_samples=64,
        echo_db=-300,
        dc=0,
        lu_offset=0,
        bandwidth=0.5,
    )
    gain = ambc.RadioEmulator(link.channel, link.radio, link.rng).gain
    middles = link.rx[64 + 32 :: 64][: 3 * 312].reshape(3, 312, 4)
    assert np.allclose(middles, gain * link.channel.apply(link.sent), rtol=0, atol=1e-6)


def test_the_emulators_converter_quantises_and_clips():
    parts = OverTheAir(frames=2, adc_bits=4, headroom_db=0).rx.view(np.float32)
    assert np.array_equal(np.unique(parts), np.arange(-8, 8) / 8)


@pytest.mark.parametrize(
    "impairment",
    [{"drift": 0.002}, {"lu_clock_ppm": 100}, {"tag_delay_samples": (0, 4)}, {"adc_bits": 10}],
    ids=str,
)
def test_a_large_impairment_is_withstood_or_reported(impairment):
    link = OverTheAir(frames=45, **impairment)
    front_end, batches = link.front_end()
    rates = link.errors(batches)
    withstood = len(rates) > 40 and np.mean([tags for _, tags in rates.values()]) < 0.05
    assert withstood or front_end.status.advice


def test_an_lu_on_the_readers_own_reference_does_no_harm():
    fmt, strong = FrameFormat(antennas=2, training="orthogonal"), Scenario(power_dbm=30)
    link = OverTheAir(fmt, 60, 4, strong, lu_offset=0, lu_delay_samples=0)
    _, tag_errors = np.mean(list(link.errors(link.front_end()[1]).values()), 0)
    assert tag_errors < link.perfect_errors(6).mean(0)[1]


def test_after_a_retune_everything_is_learnt_again(link):
    rx = link.rx.copy()
    rx[22 * FRAME + 700 :] *= 0.5 * np.exp(1j * np.arange(4, dtype=np.float32))
    front_end, batches = link.front_end(rx)
    decodes_well(link, batches, [*range(22), *range(23, 45)])
    assert (front_end.status.gaps, front_end.status.lost_frames) == (0, 1)


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("sps", [4, 8, 16])
def test_a_small_silent_drop_is_found_under_weak_self_interference(sps, count):
    drops, weak = ((25 * 312 * sps + 100, count),), Scenario(self_interference_db=-50)
    link = OverTheAir(frames=36, scenario=weak, sps=sps, drops=drops, time_stamps=False)
    front_end, batches = link.front_end()
    assert (front_end.status.gaps, front_end.status.dropped_samples) == (1, count)
    rates = link.errors(batches)
    assert np.mean([rates[frame][1] for frame in range(28, 36)]) < 0.02


@pytest.mark.parametrize("lu_on", [False, True])
def test_strong_tags_neither_pass_for_an_lu_nor_hide_one(lu_on):
    link = OverTheAir(scenario=Scenario(tag_distance_m=0.7, lu_on=lu_on), lu_offset=-0.0015)
    front_end, batches = link.front_end()
    assert front_end.status.lu_offset == (pytest.approx(-0.0015, abs=5e-5) if lu_on else None)
    assert np.mean(list(link.errors(batches).values()), 0)[1] < 0.002
