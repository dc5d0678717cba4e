"""`track`: the channel is carried from frame to frame."""

from dataclasses import replace

import numpy as np
import pytest
from support import air
from support.drift import changing, doppler, errors, gain_db, jump, markov, read, send

import ambc

ORTHOGONAL = ambc.FrameFormat(training="orthogonal")
MOST_LOSS_DB = 0.7


def draw(seed, fmt=ORTHOGONAL, **scenario):
    rng = np.random.default_rng(seed)
    return ambc.draw_channel(fmt, ambc.Scenario(**scenario), rng), rng


def joined(batches, name):
    return np.concatenate([getattr(batch.result, name) for batch in batches])


def packets(batches):
    return {(p.frame, p.tag, p.payload) for batch in batches for p in batch.packets}


def test_it_is_off_on_slots_and_on_from_samples_unless_told():
    channel, rng = draw(0)
    rx, tx, _ = send(changing(channel, 5), rng)
    alone = ambc.receive(ORTHOGONAL, rx, tx, "structured")
    assert np.array_equal(read(ORTHOGONAL, rx, tx).result.theta, alone.theta)
    signals = air.signals()[:2]
    auto, on, off = (joined(air.read(*signals, track=x)[1], "theta") for x in (None, True, False))
    assert np.array_equal(auto, on)
    assert not np.array_equal(auto, off)
    with pytest.raises(ambc.InputError, match="track"):
        ambc.Reader(ORTHOGONAL, track="always")


@pytest.mark.parametrize(
    ("method", "fmt"),
    [
        ("ls", ambc.FrameFormat()),
        ("amdd", ORTHOGONAL),
        ("ecm", ambc.FrameFormat(training="random")),
        ("structured", ambc.FrameFormat()),
        ("structured", replace(ORTHOGONAL, tag_modulation="bpsk")),
        ("structured", ambc.FrameFormat(tags=6, training="random")),
    ],
)
def test_a_steady_channel_gains_ten_decibels_in_forty_frames(method, fmt):
    channel, rng = draw(1, fmt)
    assert 10 < gain_db(errors(changing(channel, 46), rng, method)[:, 40:]) < 18


def test_the_imbalances_are_carried_while_every_path_is_new():
    channel, rng = draw(2)
    rx, tx, _ = send(changing(channel, 60, markov(rng, 1)), rng)
    true = channel.rx_imbalance.nu / channel.rx_imbalance.mu.conj()
    images = (read(ORTHOGONAL, rx, tx, track=on).result.images[40:, -4:] for on in (False, True))
    assert gain_db([np.abs(each - true) ** 2 for each in images]) > 10


@pytest.mark.parametrize(
    ("part", "step"), [("all", 1), ("leak", 3e-12), ("lu", 1e-3), ("tags", 1e-3), ("tags", 0.1)]
)
def test_a_jump_costs_little(part, step):
    found = []
    for channel, rng in map(draw, range(4)):
        found.append(errors(changing(channel, 22, jump(rng, step, 20), part), rng)[:, 20:])
    assert gain_db(np.hstack(found)) > -MOST_LOSS_DB


@pytest.mark.parametrize("step", [1e-4, 0.1, 1])
@pytest.mark.parametrize("rotating", [False, True])
def test_no_drift_costs_more_than_a_little(step, rotating):
    channel, rng = draw(3, ambc.FrameFormat(), power_dbm=-5)
    change = doppler(step) if rotating else markov(rng, step)
    assert gain_db(errors(changing(channel, 40, change), rng)) > -MOST_LOSS_DB


def test_the_tags_are_carried_while_the_leak_is_new_in_each_frame():
    channel, rng = draw(4)
    channel = changing(channel, 50, markov(rng, 1), "leak")
    rx, tx, _ = send(channel, rng)
    true = ambc.views(ORTHOGONAL, channel.theta).U
    found = (read(ORTHOGONAL, rx, tx, track=on).result.views.U for on in (False, True))
    assert gain_db([np.abs(each - true)[40:] ** 2 for each in found]) > 10


def test_bad_frames_gaps_and_a_sleeping_tag_leave_the_memory_whole():
    channel, rng = draw(5)
    channel = changing(channel, 64)
    channel.fading.tags[rng.random(64) < 0.3, 1] = 0
    rx, tx, _ = send(channel, rng)
    rx[50, 3], rx[52] = np.nan, 0
    found = []
    for on in (False, True):
        reader = ambc.Reader(
            ORTHOGONAL, "structured", track=on, noise_var=10 * channel.noise_var[0]
        )
        batches = reader.push(rx[:54].reshape(-1, 4), tx.reshape(-1, 4))
        reader.skip(2 * ORTHOGONAL.frame_len)
        batches += reader.push(rx[56:].reshape(-1, 4))
        assert not joined(batches, "theta")[[50, 52]].any()
        found.append(np.abs(joined(batches, "theta")[54:] - channel.theta[56:]) ** 2)
    assert gain_db(found) > 10


def test_symbols_gain_as_from_a_known_channel():
    channel, rng = draw(6, ambc.FrameFormat(), power_dbm=0)
    rx, tx, data = send(changing(channel, 50), rng)
    known = ambc.detect(channel.fmt, channel.theta, rx, tx)
    alone, tracked = (read(channel.fmt, rx, tx, "ecm", track=on).result for on in (False, True))
    wrong = [np.mean((x.tag_symbols != data.tags)[25:]) for x in (known, tracked, alone)]
    assert wrong[1] < 1.1 * wrong[0] < 0.9 * wrong[2]


def weak(seed):
    channel, rng = draw(seed, power_dbm=-5)
    return channel, *send(changing(channel, 30), rng, packets=True)[:2]


def test_no_packet_is_lost_and_as_many_arrive_as_with_a_known_channel():
    counts = np.zeros(3)
    for channel, rx, tx in map(weak, range(6)):
        alone, tracked = (read(ORTHOGONAL, rx, tx, packets=True, track=x) for x in (False, True))
        assert packets([alone]) <= packets([tracked])
        codec, ratios = ambc.PacketCodec(ORTHOGONAL), channel.rx_imbalance
        soft = codec.decode(tracked.result.tag_llr)
        assert all(soft[frame][tag] == payload for frame, tag, payload in packets([tracked]))
        b = ratios.nu / ratios.mu.conj()
        known = ambc.detect(ORTHOGONAL, channel.theta, rx, tx, rx_image=b, soft=True)
        passed = sum(x is not None for frame in codec.decode(known.tag_llr) for x in frame)
        counts += len(alone.packets), passed, len(tracked.packets)
    assert counts[0] < counts[1] <= counts[2]


def test_neither_the_pieces_nor_the_threads_matter():
    _, rx, tx = weak(0)
    whole = [read(ORTHOGONAL, rx, tx, packets=True, track=True)]
    reader = ambc.Reader(ORTHOGONAL, "structured", packets=True, track=True, threads=2)
    pieces = (np.array_split(x.reshape(-1, 4), 17) for x in (rx, tx))
    batches = [batch for piece in zip(*pieces, strict=True) for batch in reader.push(*piece)]
    assert packets(batches) == packets(whole)
    for name in ("theta", "images", "tag_llr", "lu_labels"):
        assert np.array_equal(joined(batches, name), joined(whole, name)), name


def test_another_method_starts_a_memory_of_its_own():
    channel, rng = draw(7)
    rx, tx, _ = send(changing(channel, 4), rng)
    reader = ambc.Reader(ORTHOGONAL, "ls", track=True)
    reader.push(rx[:3].reshape(-1, 4), tx.reshape(-1, 4))
    reader.set_method("structured")
    (batch,) = reader.push(rx[3])
    alone = ambc.receive(ORTHOGONAL, rx[3:], tx[3:], "structured")
    assert np.array_equal(batch.result.theta, alone.theta)


@pytest.mark.parametrize("radio", [(), (("tx_phase_noise_dbc", -70),)])
def test_from_samples_the_tags_paths_hold_still_while_the_lu_rotates(radio):
    scenario = (("self_interference_db", -40),)
    rx, tx, _ = air.signals(scenario=scenario, radio=radio)
    alone, tracked = (joined(air.read(rx, tx, track=x)[1], "theta")[40:] for x in (False, None))
    paths = [ambc.views(air.SMALL, each).U for each in (alone, tracked)]
    assert gain_db([np.abs(each - paths[0].mean(0)) ** 2 for each in paths]) > 8


def test_from_samples_weak_tags_gain_packets_and_lose_none():
    rx, tx, _ = air.signals(scenario=(("power_dbm", 1),))
    alone, tracked = (air.read(rx, tx, track=on)[1] for on in (False, None))
    assert packets(alone) < packets(tracked)
    assert not air.misnumbered(tracked)
