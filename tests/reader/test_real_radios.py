"""The reader through distorting amplifiers, phase noise and motion, on two emulators."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import air
from support.room import FIELD, OFF, Room, Visit, power_db

import ambc
from ambc.frame.packets import missing, payloads_of

SPLIT = ("noise_db", "distortion_db", "phase_noise_db", "motion_db")
FRAME = FIELD.frame_len * 8


def like(**changes):
    return replace(FIELD, **{"block_len": None} | changes)


def read(visit, method="structured", **settings):
    reader = ambc.Reader(visit.fmt, method, sps=visit.room.sps, **{"packets": True} | settings)
    return reader.push(visit.rx, visit.tx) + reader.finish(), reader.status


def delivery(visit, batches, first=0):
    packets = [packet for batch in batches for packet in batch.packets if packet.frame >= first]
    right = sum(p.payload == visit.payloads[p.tag][p.frame] for p in packets)
    return right / (len(visit.data.lu) - first) / visit.fmt.tags


def joined(batches, name):
    return np.concatenate([getattr(batch.result, name) for batch in batches])


class Emulated:
    """The library's field scenario, with the attributes of a `Visit`."""

    def __init__(self, frames, seed, **settings):
        self.fmt, scenario, self.room = ambc.field_scenario(beacon=False, **settings)
        rng, codec = np.random.default_rng(seed), ambc.PacketCodec(self.fmt)
        channel = ambc.draw_channel(self.fmt, scenario, rng)
        self.emulator = ambc.RadioEmulator(channel, self.room, rng)
        self.data = ambc.random_data(self.fmt, rng, frames)
        self.payloads = [[rng.bytes(8) for _ in range(frames)] for _ in range(self.fmt.tags)]
        for tag, payloads in enumerate(self.payloads):
            self.data.tags[..., tag] = codec.encode(payloads, tag)
        sent = ambc.with_training(self.fmt, self.data)
        self.rx = np.concatenate([x for _, x in self.emulator.push(sent) + self.emulator.finish()])
        self.tx = np.repeat(sent.ap.reshape(-1, self.fmt.antennas), self.room.sps, 0)


@pytest.fixture(scope="module")
def visit():
    return Visit(frames=40, seed=2)


def test_every_packet_arrives_where_the_papers_receiver_loses_most(visit):
    batches, status = read(visit)
    assert (delivery(visit, batches), status["advice"]) == (1, "")
    assert np.mean(np.abs(joined(batches, "lu_symbols") - visit.data.lu) > 0.1) < 0.02
    assert status["lu_offset"] == pytest.approx(visit.room.lu_offset, abs=3e-5)
    assert delivery(visit, read(visit, "ecm")[0]) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("make", [Visit, Emulated])
@pytest.mark.parametrize(("antennas", "distance_m"), [(2, 1.8), (4, 2.3)])
def test_95_percent_arrive_over_eight_channels(make, antennas, distance_m):
    form = {"fmt": like(antennas=antennas)} if make is Visit else {"antennas": antennas}
    visits = (make(frames=42, seed=seed, tag_distance_m=distance_m, **form) for seed in range(8))
    assert np.mean([delivery(each, read(each)[0], 30) for each in visits]) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"amplifier_dbc": -24},
        {"receiver_dbc": -44},
        {"phase_noise_dbc": -37},
        {"person_db": -56, "doppler_hz": 12},
        {"isolation_db": 34},
        {"isolation_db": 46},
        {"amplifier": "rapp", "filters": "butterworth"},
        {"amplifier": "saleh", "filters": "gaussian", "sps": 4},
        {"amplifier": "memory", "bandwidth": 0.5, "sps": 16},
    ],
    ids=str,
)
def test_other_levels_amplifiers_and_filters_bring_no_cliff(change):
    visits = [Visit(frames=24, seed=seed, **change) for seed in range(3)]
    assert np.mean([delivery(each, read(each)[0]) for each in visits]) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fmt", "room"),
    [
        (like(antennas=1, tags=1), {"tag_distance_m": 1.2}),
        (like(tag_modulation="bpsk"), {"tag_skew": 0.2}),
        (like(antennas=4, tag_modulation="8psk", lu_modulation="16qam"), {}),
        (like(training="orthogonal"), {}),
        (like(training="three-phase"), {}),
        (like(block_len=16), {}),
        (like(data_len=3000), {"frames": 4}),
        (FIELD, {"frames": 5}),
        (FIELD, {"lu_dbm": OFF}),
        (FIELD, {"lu_delay_samples": 1.5, "lu_offset": -0.005}),
        (FIELD, {"image_db": -10, "tag_skew": 0.3j}),
    ],
)
def test_every_format_and_sender_is_read(fmt, room):
    visit = Visit(fmt, **{"frames": 22, "seed": 3} | room)
    assert delivery(visit, read(visit)[0]) >= 0.95


def test_the_code_in_the_loop_delivers_more_than_the_code_after_it():
    visit = Visit(frames=22, seed=2, tag_distance_m=4)
    with pytest.MonkeyPatch.context() as patch:  # the receiver is told of no code
        patch.setattr("ambc.estimation.scene.holds_packets", lambda fmt: False)
        after = np.mean(~missing(payloads_of(visit.fmt, joined(read(visit)[0], "tag_llr"))))
    assert delivery(visit, read(visit)[0]) > after + 0.05


def test_plain_symbols_are_read_as_well_with_packets_on():
    visit = Visit(frames=22, packets=False, tag_distance_m=2.2)
    off, on = (
        np.mean(np.abs(joined(read(visit, packets=on)[0], "tag_symbols") - visit.data.tags) > 0.1)
        for on in (False, True)
    )
    assert on < 1.03 * off < 0.3


def test_theta_maps_tx_to_the_batchs_slots_at_any_scale(visit):
    reader = ambc.Reader(FIELD, "structured", sps=8, packets=True)
    batches = reader.push(1e4 * visit.rx, 0.01 * visit.tx) + reader.finish()
    batch = max(batches, key=lambda each: len(each.frame))
    result, lu = batch.result, visit.sent.lu[batch.frame]
    rotation = np.exp(2j * np.pi * np.outer(batch.lu_offset, np.arange(FIELD.frame_len)))
    lu = (lu + batch.lu_image[:, None] * lu.conj()) * rotation
    phi = ambc.regressors(FIELD, ambc.Symbols(lu, batch.tx, visit.sent.tags[batch.frame]))
    error = batch.rx - phi @ result.theta.swapaxes(1, 2)
    assert power_db(error / 1e4 / visit.gain) < -90 + 4
    assert result.tx_scale == pytest.approx(0.01)


@settings(max_examples=3)
@given(st.integers(0, 999), st.integers(1, 3))
def test_neither_the_cuts_nor_the_threads_change_a_bit(visit, seed, threads):
    cuts = np.sort(np.random.default_rng(seed).integers(len(visit.tx), size=25))
    reader, batches = ambc.Reader(FIELD, "structured", sps=8, packets=True, threads=threads), []
    for rx, tx in zip(np.split(visit.rx, cuts), np.split(visit.tx, cuts), strict=True):
        batches += reader.push(rx, tx)
    batches += reader.finish()
    expected, status = read(visit, threads=1)
    for name in ("theta", "tag_llr", "noise_var"):
        assert np.array_equal(joined(batches, name), joined(expected, name))
    assert [reader.status[name] for name in SPLIT] == [status[name] for name in SPLIT]


@pytest.mark.parametrize("fmt", [FIELD, like(data_len=50)], ids=["usual", "short"])
def test_it_holds_30_frames_at_most_and_then_one(fmt):
    visit, size = Visit(fmt, frames=36, packets=False), fmt.frame_len * 8
    reader, out = ambc.Reader(fmt, "structured", sps=8), 0
    for frame in range(36):
        piece = slice(frame * size, (frame + 1) * size)
        out += sum(len(batch.frame) for batch in reader.push(visit.rx[piece], visit.tx[piece]))
        assert out >= frame or frame < 30


@pytest.mark.slow
def test_5000_frames_keep_their_delivery_and_their_memory():
    """The same 250 frames come again and again, so the person and the LU's phase jump too."""
    visit = Visit(frames=251, seed=4, delay_samples=0.3)
    rx, tx = visit.rx[: 250 * FRAME], visit.tx[: 250 * FRAME]
    reader, right, held = ambc.Reader(FIELD, "structured", sps=8, packets=True), [], []
    for lap in range(20):
        if lap == 14:
            tracemalloc.start()
        pieces = zip(np.split(rx, 10), np.split(tx, 10), strict=True)
        packets = [p for piece in pieces for batch in reader.push(*piece) for p in batch.packets]
        right.append(sum(p.payload == visit.payloads[p.tag][p.frame % 250] for p in packets))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert min(right) >= 0.95 * 500
    assert held[-1] < held[15] + 2e6


@pytest.mark.parametrize(
    "levels",
    [{}, pytest.param({"amplifier_model": "rapp", "motion_db": -70}, marks=pytest.mark.slow)],
)
def test_the_split_is_within_3_db_of_the_emulators_truth(levels):
    visit = Emulated(100, seed=1, tag_distance_m=1.8, adc_bits=16, **levels)
    status, truth = read(visit)[1], visit.emulator.true_levels()
    for name in SPLIT:
        level_db = 10 * np.log10(np.mean(10 ** (getattr(truth, name + "m") / 10)))
        assert status[name] - 20 * np.log10(visit.emulator.gain) == pytest.approx(level_db, abs=3)


def test_a_linear_radio_in_a_still_room_shows_only_noise():
    status = read(visit := Visit(frames=22, room=Room(adc_bits=16).only()))[1]
    assert [status[name] for name in SPLIT[1:]] == [None] * 3
    assert status["noise_db"] - 20 * np.log10(visit.gain) == pytest.approx(-90, abs=1)


@pytest.mark.parametrize(
    ("fmt", "room", "advice"),
    [
        (like(training="orthogonal"), {"amplifier_dbc": -26}, "--training random"),
        (FIELD, {"amplifier_dbc": -12}, "lower the TX gain"),
        (FIELD, {"phase_noise_dbc": -30}, "add isolation"),
        (FIELD, {"person_db": -45, "doppler_hz": 20}, "what moves"),
        (FIELD, {"tag_distance_m": 100, "lu_dbm": OFF}, "no tag is heard"),
    ],
)
def test_the_advice_names_what_limits_the_reader(fmt, room, advice):
    status = read(Visit(fmt, frames=22, seed=2, **room))[1]
    assert advice in status["advice"]
    assert "offset" not in status["advice"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_what_distortion_leaves_of_the_tones_passes_for_no_carrier(seed):
    changes = {"training": "orthogonal", "self_interference_db": -10, "lu_offset": 0.001}
    status = read(Emulated(24, seed, adc_bits=None, **changes))[1]
    assert abs(status["lu_offset"] or 0) < 0.007


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda rx, tx: (rx[: FRAME + 99], tx[: FRAME + 99]), "too few"),
        (lambda rx, tx: (rx, 0 * tx), "tx"),
        (lambda rx, tx: (rx[::-1], tx), "own signal is not in rx"),
        (lambda rx, tx: (rx * np.nan, tx), "NaN"),
    ],
)
def test_bad_input_gets_a_status(visit, spoil, problem):
    reader = ambc.Reader(FIELD, "structured", sps=8)
    assert not reader.push(*spoil(visit.rx[: 6 * FRAME], visit.tx[: 6 * FRAME])) + reader.finish()
    assert problem in reader.status["advice"]
    assert [reader.status[name] for name in SPLIT] == [None] * 4


def test_distorted_tones_are_named_under_the_papers_methods_too():
    radio = ("amplifier_dbc", -30), ("tx_phase_noise_dbc", -46), ("motion_db", -62)
    rx, tx, _ = air.signals(air.SMALL, 22, 0, 8, (("power_dbm", 15),), radio)
    advice = air.read(rx, tx, method="ecm")[0].status["advice"]
    assert "--training random" in advice
    assert "offset" not in advice
    assert "raise the TX gain" not in advice


def test_a_receivers_distortion_above_the_tags_is_not_decoded_as_a_sender():
    visit = Emulated(22, seed=5, real_radios=False, tag_distance_m=1.8, rx_amplifier_dbc=-44)
    noise_db = read(visit)[1]["noise_db"] - 20 * np.log10(visit.emulator.gain)
    assert noise_db == pytest.approx(-90, abs=1.5)


def test_a_path_that_has_turned_by_a_fifth_shows_its_whole_power():
    visit = Visit(frames=20, seed=1, room=Room().only("person_db"), doppler_hz=4)
    # 10 dBm from each of two antennas, at -62 dB.
    level_dbm = read(visit)[1]["motion_db"] - 20 * np.log10(visit.gain)
    assert level_dbm == pytest.approx(10 + 3 - 62, abs=1.5)
