"""What the status says of a room and of each tag."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from support.rooms import capture, packets

import ambc
from ambc.reader.status.room.roster import CLASHES, MOST_TAGS, Roster
from ambc.simulation import Ofdm


def few(**settings):
    return capture(
        **{"tags": 5, "interval_s": 0.03, "farthest_m": 2, "place_anew": False} | settings
    )


def heard(roster, tag, sequence, start):
    packet = ambc.Packet(b"", tag, None, start / 1e6, -50.0, 9.0, 0.0, None, 5.0, sequence)
    return roster.add(packet, start)


def test_each_tag_has_its_last_time_level_clock_and_losses():
    room = few(seconds=0.3)
    rx = room.rx.copy()
    rx[100_000:170_000] = 0
    reader, batches = room.read(rx)
    status = reader.status
    assert status["tag_ids"].tolist() == list(reader.tags)
    for place, (tag, record) in enumerate(reader.tags.items()):
        own = sorted((p for p in packets(batches) if p.tag == tag), key=lambda p: p.time_s)
        last = own[-1]
        assert (record.last_heard_s, record.rssi_db) == (last.time_s, last.rssi_db)
        assert (record.clock_ppm, record.packets) == (last.clock_ppm, len(own))
        assert (
            record.lost
            == last.sequence - own[0].sequence + 1 - len(own)
            == status["tag_lost"][place]
        )
    assert status["lost_packets"] == sum(status["tag_lost"]) >= 5
    assert status["delivery_rate"] <= status["packets"] / (
        status["packets"] + status["lost_packets"]
    )


@pytest.mark.parametrize(
    ("sequences", "lost", "shared"),
    [
        ([0, 1, 4, 5], 2, False),
        ([65_534, 65_535, 1], 1, False),
        ([700, 701, 0, 1, 2], 0, False),
        ([62_000, 62_001, 2, 3], 0, False),
        ([65_529, 65_530, 0, 1], 0, False),
        ([700, 701, 2, 3, 4], 0, False),
        ([0, 0, 0, 0, 0, 0], 0, False),
        ([1, 1, 2, 2, 3, 3, 4, 4], 0, True),
        ([900, 5, 901, 6, 902, 7, 903, 8], 895, True),
    ],
)
def test_losses_restarts_and_shared_ids_by_the_sequence_numbers(sequences, lost, shared):
    roster = Roster()
    record = [heard(roster, 7, number, 1e5 * n) for n, number in enumerate(sequences)][-1]
    assert (record.clashes >= CLASHES) == shared
    assert shared or record.lost == lost


def test_the_roster_is_bounded_and_forgets_the_longest_silent():
    roster = Roster()
    tracemalloc.start()
    for tag in range(MOST_TAGS + 1000):
        heard(roster, tag, 0, float(tag))
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(roster) == MOST_TAGS >= 100_000
    assert min(roster.latest()) == 1000
    assert size < 60e6


def test_two_tags_with_one_id_are_named():
    fmt, scenario, radio, room = ambc.room_scenario(tags=0, sps=8)
    rng, tx = np.random.default_rng(0), capture().tx[:80_000]
    emulator = ambc.RoomEmulator(fmt, scenario, radio, room, rng)
    for n in range(12):
        states = fmt.encode(0xABC, b"", n // 2 + 500 * (n % 2))
        emulator.add_burst(0xABC, states, 1000 + 6000 * n, clock_ppm=9000 * (n % 2), distance_m=1.5)
    reader = ambc.Reader(fmt, sps=8)
    reader.push(np.concatenate([part for _, part in emulator.push(tx) + emulator.finish()]), tx)
    assert "two tags send with the ID 0x00000abc" in reader.status["advice"]


@pytest.mark.parametrize(("tags", "words"), [(2, "no packet has come for"), (26, "")])
def test_a_room_that_falls_silent_is_named_unless_its_tags_may_all_be_asleep(tags, words):
    """26 bursts, and then none: from tags that sent often, or from tags that woke together."""
    fmt, scenario, radio, room = ambc.room_scenario(tags=0, sps=8)
    rng = np.random.default_rng(0)
    emulator, tx = ambc.RoomEmulator(fmt, scenario, radio, room, rng), Ofdm(2, rng).take(470_000)
    for n in range(26):
        states = fmt.encode(n % tags, b"", n // tags)
        emulator.add_burst(n % tags, states, 1000 + 5000 * n, distance_m=1.5)
    rx = np.concatenate([part for _, part in emulator.push(tx)])
    reader = ambc.Reader(fmt, sps=8)
    reader.push(rx[:160_000], tx[:160_000])
    assert (reader.status["packets"], reader.status["advice"]) == (26, "")
    reader.push(rx[160_000:], tx[160_000:])
    assert reader.status["advice"][:22] == words


@pytest.mark.parametrize("sps", [12, 20, 64, 100])
def test_a_wrong_sps_is_named_with_the_right_one(sps):
    advice = few(seconds=0.4).read(sps=sps)[0].status["advice"]
    assert float(advice.split("heard with about ")[1].split()[0]) == pytest.approx(32, rel=0.25)


@pytest.mark.parametrize(
    "wrong",
    [{"payload_len": 8}, {"payload_len": 13}, {"payload_len": 30}, {"tag_modulation": "qpsk"}],
)
def test_a_wrong_payload_len_or_modulation_is_named(wrong):
    room = few(seconds=0.3)
    assert "payload_len" in room._replace(fmt=replace(room.fmt, **wrong)).read()[0].status["advice"]


@pytest.mark.parametrize(
    ("room", "words"),
    [
        ({"sends": "sparse"}, "the AP is silent in"),
        ({"rate": 3000, "seconds": 0.1}, "the room is too full"),
        ({"rate": 0, "seconds": 0.3}, "no tag is heard"),
        ({"nearest_m": 5, "farthest_m": 6, "seconds": 0.3}, "too weak"),
        ({"headroom_db": 3}, "clips"),
        ({"headroom_db": 50}, "converter's steps"),
        ({"agc_step_db": 1, "agc_period_s": 0.03}, "automatic gain"),
        (
            {
                "interferer": "bursts",
                "interferer_duty": 0.9,
                "interferer_dbm": -40,
                "interferer_bandwidth_hz": 8e5,
            },
            "another transmitter",
        ),
        ({"tx_offset_hz": 500}, "carriers differ by +500 Hz"),
    ],
)
def test_the_advice_names_the_cause(room, words):
    assert words in capture(**room).read()[0].status["advice"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rx: rx * [1, 0], "antenna 1 does not hold"),
        (lambda rx: np.column_stack([rx[:, 0], np.roll(rx[:, 1], 300)]), "within 64 samples"),
        (lambda rx: signal.lfilter([1, -1], [1, -0.99], rx, axis=0), "DC blocker"),
    ],
)
def test_what_a_receiver_did_to_rx_is_named(spoil, words):
    room = capture()
    assert words in room.read(spoil(room.rx))[0].status["advice"]


def test_a_live_reader_that_cannot_keep_up_gives_up_weak_bursts_and_says_so():
    room = capture(rate=750, seconds=0.3)
    levels = {(each.tag, each.sequence): each.level_dbm for each in room.bursts}
    # No host keeps up with 10 GS/s, and any does with 100 S/s.
    behind, easy, recorded = (
        room.read(sample_rate_hz=rate_hz, live=live)
        for rate_hz, live in ((1e10, True), (100, True), (1e10, False))
    )
    assert "gives up the hardest bursts" in behind[0].status["advice"]
    assert easy[0].status["advice"] == recorded[0].status["advice"] == ""
    few, every, same = (
        {(p.tag, p.sequence) for p in packets(run[1])} for run in (behind, easy, recorded)
    )
    assert every == same
    assert 0.05 < room.delivery(behind[1], since=150_000) < 0.7
    kept, lost = (np.median([levels[key] for key in keys]) for keys in (few, every - few))
    assert kept > lost + 3
    with pytest.raises(ambc.InputError, match="needs sample_rate_hz"):
        room.reader(sample_rate_hz=None, live=True)
