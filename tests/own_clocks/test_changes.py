"""Senders that come, go or stray; damaged input; and how the input is cut."""

from functools import cache

import numpy as np
import pytest
from support.own_clocks import Air, RoomAir, Score, run

FRAMES, STEP = 48, 282 * 4


@cache
def recording():
    """Every kind of news is in it: tags sleep, and the LU comes and goes."""
    air = Air(2, real_radios=True, sps=4, tag_awake=0.7, lu_on_frames=11, lu_off_frames=3)
    return air, *air.send(FRAMES, last=True)


def arrays(batches):
    names = {"result": ("theta", "lu_llr", "tag_llr"), "timing": ("start_slots", "symbols")}
    return [
        np.concatenate([getattr(getattr(batch, part), name) for batch in batches])
        for part in names
        for name in names[part]
    ]


def test_results_depend_neither_on_the_pieces_nor_on_threads():
    (air, rx, tx), runs = recording(), []
    for piece, threads in ((len(rx), 1), (777, 1), (len(rx), 3), (5000, 2)):
        reader, batches = air.reader(threads=threads), []
        for first in range(0, len(rx), piece):
            batches += reader.push(rx[first : first + piece], tx[first : first + piece])
        runs.append(arrays(batches + reader.finish()))
    assert len(runs[0][0]) == FRAMES
    for other in runs[1:]:
        for ours, theirs in zip(runs[0], other, strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_a_packet_waits_for_no_more_than_the_next_frame():
    air, rx, tx = recording()
    reader = air.reader()
    reader.push(rx[: 30 * STEP], tx[: 30 * STEP])
    for frame in range(30, 40):
        piece = slice(frame * STEP, (frame + 1) * STEP)
        # The piece ends before its own frame does, since rx is delayed.
        assert reader.push(rx[piece], tx[piece])[-1].frame[-1] == frame - 2


@pytest.mark.parametrize(("on", "off"), [(1, 2), (5, 3)])
def test_an_lu_that_comes_and_goes_is_read_from_its_first_frame(on, off):
    score, _ = run(1, 24, first=0, sps=4, lu_on_frames=on, lu_off_frames=off)
    assert (score.delivery, score.false_presence) == (1, 0)
    assert score.lu_symbols
    assert score.lu_error_rate < 0.002


def test_with_nobody_on_the_air_nobody_is_present():
    air = Air(0, sps=4, tag_awake=0, lu_power_dbm=-200)
    batches = list(air.read(30, reader := air.reader()))
    assert sum(len(batch.frame) for batch in batches) == 30
    assert not any(batch.timing.present.any() or batch.packets for batch in batches)
    assert reader.status["lu_offset"] is None
    assert reader.status["advice"].startswith("no tag is heard")


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"tag_clock_ppm": (6e4, 0)}, "tag 0's clock is 6.0% slow"),
        ({"tag_start_slots": (30, 1), "tag_jitter_slots": 0}, "tag 0 starts at +30.0 slots"),
        ({"lu_offset": 0.1}, "the LU's carrier offset is +0.1000"),
        ({"kind": RoomAir, "room": {"lu_clock": 5e-4}}, "the LU's clock is +"),
    ],
    ids=str,
)
def test_a_sender_beyond_the_ranges_is_reported_and_spares_the_others(settings, advice):
    score, reader = run(0, 24, first=0, **settings)
    assert reader.status["advice"].startswith(advice)
    assert (reader.status["packets"][1], score.wrong) == (24, 0)


@pytest.mark.parametrize("damage", ["nan", "huge", "told gap", "silent gap"])
def test_damage_costs_only_the_frames_near_it(damage):
    air, rx, tx = recording()
    reader, at = air.reader(), 30 * STEP + 500
    batches, rest = reader.push(rx[:at], tx), rx[at:].copy()
    if damage.endswith("gap"):
        rest = rest[333:]
        reader.skip(333 * (damage == "told gap"))
    else:
        rest[:9] = np.nan if damage == "nan" else 1e30
    batches += reader.push(rest) + reader.finish()
    frames = {frame for batch in batches for frame in batch.frame.tolist()}
    assert set(range(FRAMES)) - frames <= {30, 31, 32}
    score = Score.of(air, batches, FRAMES, first=33)
    assert (score.delivery, score.wrong) == (1, 0)
    assert score.lu_error_rate < 0.01
