"""The share of the packets that arrive, in the room and with each change to it."""

import numpy as np
import pytest
from support.own_clocks import Air
from support.rooms import TARGETS, capture


def delivery(rooms, **settings):
    captures = [capture.__wrapped__(seed, **settings) for seed in range(1, 1 + rooms)]
    return np.mean([room.delivery(room.read(threads=1)[1]) for room in captures])


def test_the_room():
    assert delivery(2) >= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("name", list(TARGETS)[1:])
def test_each_change(name):
    settings, least = TARGETS[name]
    assert delivery(1 if "seconds" in settings else 3, **settings) >= least


@pytest.mark.slow
def test_past_its_capacity_delivery_falls_gently():
    assert delivery(1, rate=1500, seconds=0.15) > 0.5
    assert delivery(1, rate=3000, seconds=0.12) > 0.1


def test_the_same_detector_reads_8_tags_that_follow_a_beacon():
    air = Air(1, antennas=4, tags=8, tag_distance_m=2)
    list(air.read(24, reader := air.reader()))
    assert reader.status["packets"].sum() >= 0.9 * 8 * 24
