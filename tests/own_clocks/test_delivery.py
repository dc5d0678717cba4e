"""What arrives from senders on their own clocks, through both emulators."""

import numpy as np
import pytest
from support.own_clocks import Air, RoomAir, Score, run

import ambc

BPSK = {"tag_modulation": "bpsk"}
IN_STEP = {"tag_start_slots": 1, "tag_jitter_slots": 0, "tag_clock_ppm": 0}
CAUSAL = {"filters": "butterworth", "amplifier": "rapp"}


@pytest.mark.parametrize("kind", [Air, RoomAir])
@pytest.mark.parametrize("real_radios", [False, True])
def test_packets_and_the_lu_arrive_from_the_first_frame(kind, real_radios):
    score, reader = run(2, 30, first=0, kind=kind, real_radios=real_radios, tag_awake=0.7)
    assert score.arrived == score.sent > 30
    assert (score.wrong, score.false_presence, score.lu_errors) == (0, 0, 0)
    assert (reader.status["frames"], reader.status["advice"]) == (30, "")
    assert reader.status["delivery_rate"].tolist() == [1, 1]


def test_each_senders_start_and_clock_are_reported():
    air = RoomAir(1, tag_awake=0.7)
    batches, truth = air.read(24, air.reader()), air.truth(24)
    starts, clocks = (
        np.concatenate([getattr(batch.timing, name) for batch in batches])[:23]
        for name in ("start_slots", "clock_ppm")
    )
    present = truth.present[:23]
    assert np.array_equal(np.isfinite(starts), present)
    assert np.abs(starts - truth.start_slots[:23])[present].max() < 0.1
    assert np.abs(clocks - truth.clock_ppm[:23])[present].max() < 500
    assert abs(clocks[-1, 0] - truth.clock_ppm[0, 0]) < 3
    for packet in (packet for batch in batches for packet in batch.packets):
        assert packet.frame > 22 or packet.start_slots == starts[packet.frame, 1 + packet.tag]


@pytest.mark.parametrize(
    "settings",
    [
        {"antennas": 1, "tags": 1},
        {"antennas": 4, "tags": 6, "tag_distance_m": 2},
        {"sps": 4},
        {"sps": 5, "data_len": 64},
        IN_STEP,
        {"tag_start_slots": (-1.4, 4.4), "tag_clock_ppm": (-2e4, 2e4), "lu_offset": -0.04},
        {"kind": RoomAir, "rest": 0, "tag_awake": 0.7, **BPSK},
        {"kind": RoomAir, "rest": 0.5, **BPSK},
    ],
    ids=str,
)
def test_other_formats_and_the_ends_of_the_ranges(settings):
    score, _ = run(0, 22, first=0, **settings)
    assert score.arrived == score.sent > 0
    assert score.lu_error_rate < 0.01
    assert (score.wrong, score.false_presence) == (0, 0)


def test_an_lu_that_is_20_db_stronger_leaves_the_tags_readable():
    # This emulator's delays are circular, so frame 0 also holds the end of the LU's run.
    room = CAUSAL | {"lu_dbm": -45}
    scores = [run(seed, 22, first=1, kind=RoomAir, room=room)[0] for seed in range(3)]
    assert np.mean([score.delivery for score in scores]) >= 0.97
    assert not any(score.wrong + score.false_presence + score.lu_errors for score in scores)


def test_plain_symbols_do_as_well_with_the_code_as_without():
    air, rates = Air(1, packets=False), []
    rx, tx = air.send(22, last=True)
    for packets in (False, True):
        reader = air.reader(packets=packets)
        score = Score.of(air, batches := reader.push(rx, tx) + reader.finish(), 22, first=0)
        assert not any(batch.packets for batch in batches)
        rates.append(score.tag_error_rate)
    assert rates[0] < 0.02
    assert rates[1] <= 1.1 * rates[0] + 1e-3


def test_an_overloaded_receiver_is_not_asked_for_more_gain():
    advice = run(0, 40, real_radios=True, self_interference_db=-20)[1].status["advice"]
    assert "converter's steps, beside so much self-interference: add isolation" in advice
    assert "raise" not in advice


def test_more_tags_than_the_limit_are_refused():
    fmt = ambc.FrameFormat(tags=17, training="random", beacon=True)
    with pytest.raises(ambc.InputError, match="own clocks is 16: lower tags"):
        ambc.Reader(fmt, "structured", sps=8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Air, RoomAir])
@pytest.mark.parametrize(
    ("settings", "least"),
    [
        ({}, 0.97),
        ({"tag_awake": 0.7}, 0.97),
        ({"real_radios": True, "tag_awake": 0.7}, 0.9),
        ({"real_radios": True, "antennas": 4, "tag_distance_m": 3}, 0.9),
        ({"antennas": 4, "tags": 4}, 0.95),
    ],
    ids=str,
)
def test_delivery_over_channels(kind, settings, least):
    if kind is RoomAir:
        settings = dict(settings)
        settings["room"] = CAUSAL | {"tag_distance_m": settings.pop("tag_distance_m", 2.5)}
    seeds = range(10, 12 if "antennas" in settings else 14)
    scores = [run(seed, 55, kind=kind, **settings)[0] for seed in seeds]
    assert np.mean([score.delivery for score in scores]) >= least
    assert np.mean([score.lu_error_rate for score in scores]) < 0.01
    assert not any(score.wrong + score.false_presence for score in scores)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "ppm"), [(279.5, 50), (2.5, -50)])
def test_the_lu_is_followed_as_its_frames_drift_past_the_aps(start, ppm):
    score, reader = run(3, 400, lu_start_slots=start, lu_clock_ppm=ppm, sps=4)
    assert score.delivery > 0.99
    # For the 0.1 slots before the AP's frame, or 7 frames here, the LU's counts as within it.
    assert score.lu_error_rate < 9 / 370
    assert reader.status["lu_clock_ppm"] == pytest.approx(ppm, abs=1)


def test_an_lu_whose_first_carrier_is_a_quarter_cycle_a_frame_off_is_found_again():
    score = run(1, 60, antennas=1, tags=1)[0]
    assert (score.delivery, score.lu_error_rate) == (1, 0)
