"""The emulator's senders on their own clocks, measured from the samples that it gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import ambc

CLEAN = {"dc": 0, "gain_spread": 0, "max_phase_rad": 0, "noise_dbm": -300, "echo_db": -300}
CLEAN |= {"self_interference_db": -300, "antennas": 1, "block_len": 64, "delay_samples": 40}
ONE_TAG = CLEAN | {"lu_on": False, "reflection": (0, 0.6)}
ONLY_LU = CLEAN | {"reflection": 0}
SPS = 8


def start(frames=8, seed=1, beacon=True, **changes):
    fmt, scenario, radio = ambc.field_scenario(False, beacon=beacon, **changes)
    rng = np.random.default_rng(seed)
    channel = ambc.draw_channel(fmt, scenario, rng)
    sent = ambc.with_training(fmt, ambc.random_data(fmt, rng, frames))
    return ambc.RadioEmulator(channel, radio, rng), sent


def heard(emulator, *parts):
    runs = [run for sent in parts for run in emulator.push(sent)] + emulator.finish()
    return np.concatenate([samples for _, samples in runs])[40:, 0]


def under_a_carrier(emulator, sent):
    return heard(emulator, replace(sent, ap=np.ones_like(sent.ap)))


def at(samples, times_slots):
    fine = signal.resample_poly(samples, 8, 1, window=("kaiser", 8))
    return np.interp(8 * (SPS * times_slots - 0.5), np.arange(len(fine)), fine)


def mismatch(got, expected):
    """The share of `got` that no gain on `expected` explains."""
    explained = abs(np.vdot(expected, got)) ** 2 / np.vdot(expected, expected).real
    return 1 - explained / np.vdot(got, got).real


@pytest.mark.parametrize(("late", "ppm"), [(-1, -20_000), (4, 20_000), (0.37, 500)])
def test_a_tag_switches_when_its_start_and_clock_say(late, ppm):
    changes = {"tag_start_slots": (0, late), "tag_clock_ppm": (0, ppm), "tag_awake": 0.6}
    emulator, sent = start(**ONE_TAG, **changes)
    samples, truth = under_a_carrier(emulator, sent), emulator.timing(range(8))
    awake = truth.present[:, 2]
    assert 0 < awake[1:].sum() < 7
    assert (truth.clock_ppm[awake, 2] == ppm).all()
    assert 0 < abs(truth.start_slots[awake, 2] - late).max() < 1
    for frame in range(1, 8):
        if not awake[frame]:
            assert abs(samples[SPS * 282 * frame :][: SPS * 275]).max() < 1e-4
            continue
        edges = 282 * frame + truth.start_slots[frame, 2] + (1 + 1e-6 * ppm) * np.arange(265)
        states = sent.tags[frame, :265, 1]
        assert mismatch(at(samples, edges[:-1] + 0.5), states[:-1]) < 2e-3  # the filter rings
        # At an edge the filter is half way, and 0.01 slots off would leave 0.01.
        assert mismatch(at(samples, edges[1:]), states[:-1] + states[1:]) < 3e-4
        assert abs(at(samples, edges[-1] + np.arange(2, 6))).max() < 1e-3


def test_an_on_off_tag_absorbs_at_rest():
    emulator, sent = start(**ONE_TAG, on_off=True, tag_modulation="bpsk", tag_awake=0)
    assert abs(under_a_carrier(emulator, sent)).max() < 1e-6


def test_without_a_beacon_a_slow_tag_drops_what_it_has_not_sent():
    emulator, sent = start(3, beacon=False, **ONE_TAG, tag_clock_ppm=20_000)
    middles = 264 * np.arange(3)[:, None] + 1.02 * (np.arange(258) + 0.5)
    assert mismatch(at(under_a_carrier(emulator, sent), middles), sent.tags[:, :258, 1]) < 2e-3


@pytest.mark.parametrize(
    ("changes", "lu_frames"),
    [
        ({}, [0, 1, 2, 3, 4, 5]),
        ({"lu_on_frames": 2, "lu_off_frames": 1}, [0, 1, -1, 3, 4, -1]),
        ({"lu_start_slots": 281.9, "lu_clock_ppm": 150}, [0, 1, -1, 2, 3, 4]),
        ({"lu_start_slots": 0.1, "lu_clock_ppm": -150}, [0, 1, 2, 4, 5, 6]),
    ],
)
def test_the_truth_says_which_frame_of_the_lu_begins_where(changes, lu_frames):
    emulator, sent = start(**ONLY_LU, **changes)
    samples, truth = heard(emulator, sent), emulator.timing(range(6))
    assert truth.lu_frame.tolist() == lu_frames
    assert 0.001 < abs(truth.lu_offset) < 0.0366
    samples = samples * np.exp(-2j * np.pi * truth.lu_offset * np.arange(len(samples)) / SPS)
    for frame, own in enumerate(lu_frames):
        if own >= 0:
            middles = 282 * frame + truth.start_slots[frame, 0] + np.arange(264) + 0.5
            assert mismatch(at(samples, middles), sent.lu[own, :264]) < 2e-3
        elif "lu_off_frames" in changes:
            silent = 282 * frame + truth.start_slots[0, 0] + np.arange(264)
            assert abs(at(samples, silent)).max() < 1e-4


def test_the_field_draws_over_the_whole_ranges():
    fmt, scenario, radio = ambc.field_scenario(False, beacon=True, tag_jitter_slots=0)
    rng = np.random.default_rng(0)
    channel = ambc.draw_channel(fmt, scenario, rng)
    truths = [ambc.RadioEmulator(channel, radio, rng).timing([0]) for _ in range(300)]
    drawn = np.array([[*t.start_slots[0], *t.clock_ppm[0], t.lu_offset] for t in truths])
    low = np.array([0, -1, -1, -5, -20_000, -20_000, -5e-6 * 915e6 / 125e3])
    high = np.array([282, 4, 4, *-low[3:]])
    shares = np.sort((drawn - low) / (high - low), 0)
    assert ((shares >= 0) & (shares <= 1)).all()
    assert abs(shares - np.linspace(0, 1, 300)[:, None]).max() < 0.11  # Kolmogorov's, at 0.1%
    assert abs(np.corrcoef(drawn.T) - np.eye(7)).max() < 0.2


@pytest.mark.parametrize(("anew", "spread"), [(False, 0.2), (True, np.sqrt(25 / 12 + 0.04))])
def test_jitter_and_sleep_are_drawn_for_each_frame(anew, spread):
    truth = start(1, tag_awake=(0.7, 1), tag_start_anew=anew)[0].timing(range(5000))
    assert truth.present[:, 1:].mean(0) == pytest.approx([0.7, 1], abs=0.02)
    assert np.nanstd(truth.start_slots[:, 1:], 0) == pytest.approx([spread] * 2, rel=0.04)
    assert np.isnan(truth.start_slots[~truth.present]).all()


@settings(max_examples=5)
@given(st.lists(st.integers(0, 6 * 282), max_size=20), st.integers(0, 99))
def test_how_the_input_is_cut_changes_nothing(cuts, seed):
    changes = {"tag_awake": 0.7, "lu_on_frames": 2, "lu_off_frames": 1, "delay_samples": 0}
    changes |= {"tag_start_slots": (-30, 30), "tag_clock_ppm": (-2e5, 2e5)}
    (whole, sent), (cut, _) = (start(6, seed, **changes) for _ in range(2))
    streams = sent.lu.reshape(-1), sent.ap.reshape(-1, 2), sent.tags.reshape(-1, 2)
    parts = map(ambc.Symbols, *(np.split(stream, sorted(cuts)) for stream in streams))
    np.testing.assert_array_equal(heard(cut, *parts), heard(whole, sent))


def test_a_trace_takes_the_place_of_a_tags_slots():
    changes = ONE_TAG | {"tag_jitter_slots": 0}
    timed, sent = start(4, **changes, tag_start_slots=2.3, tag_clock_ppm=-9000)
    traced, _ = start(4, **changes)
    times = 282 * np.arange(4)[:, None] + 2.3 + 0.991 * np.arange(282)
    traced.trace(1, times.ravel(), sent.tags[..., 1].ravel())
    silent = replace(sent, tags=0 * sent.tags)
    assert heard(traced, silent) == pytest.approx(heard(timed, sent), abs=1e-5)


def test_a_tag_sees_the_aps_slots_and_its_gap():
    emulator, sent = start(3, chain_phases=False, gain_spread=0, max_phase_rad=0)
    expected = sent.ap.reshape(-1, 2) @ emulator.channel.to_tags[:, 1:].T
    middles = emulator.at_tags(sent.ap).reshape(-1, SPS, 2)[:, 3:5].mean(1)
    assert abs(middles - expected).max() < 0.05 * abs(expected).max()


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda e: e.trace(2, [0], [1]), "tag is 2"),
        (lambda e: e.trace(0, [0, 1], [1]), "one length"),
        (lambda e: e.trace(0, [1, 0], [1, 1]), "sort"),
        (lambda e: e.trace(0, [np.nan], [1]), "NaN"),
        (lambda e: e.trace(0, ["now"], [1]), "real numbers"),
        (lambda e: e.timing(10), r"range\(10\)"),
        (lambda e: e.at_tags(np.ones((5, 3))), r"\(slots, 2\)"),
        (lambda e: start(tag_awake=(1, 1, 1)), "tag_awake needs one value"),
    ],
)
def test_bad_input_is_refused(call, advice):
    with pytest.raises(ambc.InputError, match=advice):
        call(start(1)[0])
