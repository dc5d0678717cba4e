"""Many tags at once, through the public interface."""

from dataclasses import replace

import numpy as np
import pytest
from support.crowds import crowd, data_with_packets, send

import ambc
from ambc.estimation.scene import decide_again

EIGHT, SIXTEEN = crowd(4, 8), crowd(8, 16)


@pytest.mark.parametrize(
    ("antennas", "tags", "power_dbm", "block_len", "frames", "least"),
    [(4, 8, 5, 96, 40, 0.97), (8, 16, 0, 256, 15, 0.95), (4, 12, 20, 128, 30, 0.75)],
)
def test_a_crowds_packets_arrive(antennas, tags, power_dbm, block_len, frames, least):
    run = send(crowd(antennas, tags, block_len=block_len), frames, power_dbm=power_dbm)
    assert run.delivery(run.read()[1]) >= least


@pytest.mark.parametrize(
    "scenario",
    [
        {"max_phase_rad": 1, "per_chain": True, "gain_spread": 0.2},
        {"max_phase_rad": 1, "per_chain": True, "self_interference_db": -200},
        {"tag_distance_m": (0.8, *[2] * 7)},
        {"lu_distance_m": 3},
        {"lu_on": False},
        {"tag_skew": 0.2},
        {"noise_dbm": -250},
    ],
    ids=str,
)
def test_they_arrive_whatever_the_radios_and_the_levels(scenario):
    run = send(EIGHT, 10, **scenario)
    reader, batches = run.read()
    assert run.delivery(batches) >= 0.97
    assert not reader.status["advice"]


def test_thirty_two_tags_arrive_on_sixteen_antennas():
    run = send(crowd(16, 32), 2, power_dbm=0)
    assert run.delivery(run.read()[1]) == 1


def test_with_its_packets_the_channel_nears_the_bound_and_shows_each_chain():
    run = send(EIGHT, 10, max_phase_rad=0.8, per_chain=True, power_dbm=5)
    result, channel = ambc.receive(EIGHT, run.rx, 2 * run.tx, "structured", soft=True), run.channel
    theta = result.theta.copy()
    for from_ap in (ambc.views(EIGHT, theta).Q, ambc.views(EIGHT, theta).U):
        from_ap *= 2
    bound = ambc.structured_crb(channel, run.tx).mean() / channel.scenario.power_mw
    # Beyond the bound's parameters, it fits the leak's images and each tag's skew.
    assert 1 < channel.squared_error(theta).mean() / bound < 1.6
    assert np.mean(result.noise_var / channel.noise_var) == pytest.approx(1, abs=0.05)
    report = ambc.report(result)
    assert report.rx.phase_rad == pytest.approx(channel.rx_imbalance.phase_rad, abs=1e-3)
    assert report.tx.phase_rad == pytest.approx(channel.tx_imbalance.phase_rad, abs=0.03)
    truth = (np.abs(ambc.views(EIGHT, channel.theta).U) ** 2).sum((3, 4, 5)).mean(1)
    assert np.median(np.abs(report.tags.rssi_db - 10 * np.log10(truth))) < 0.3


def test_plain_symbols_are_decided_and_the_code_changes_nothing_for_them():
    run = send(crowd(8, 8), 4, packets=(), power_dbm=10)
    fmt = run.channel.fmt
    plain, soft = (ambc.receive(fmt, run.rx, run.tx, "structured", soft=s) for s in (False, True))
    assert np.mean(plain.tag_symbols != run.data.tags) < 0.01
    assert np.array_equal(plain.lu_symbols, run.data.lu)
    assert np.array_equal(soft.tag_labels, plain.tag_labels)
    assert np.allclose(soft.theta, plain.theta, rtol=0, atol=1e-9)


def test_packets_free_the_tags_that_send_plain_symbols():
    run = send(EIGHT, 6, packets=range(6), power_dbm=15)
    result = ambc.receive(EIGHT, run.rx, run.tx, "structured", soft=True)
    assert np.mean(result.tag_symbols != run.data.tags) < 0.002


def test_a_training_too_short_for_a_free_theta_serves_few_tags_too():
    run = send(crowd(8, 2, block_len=40), 5)
    assert run.delivery(run.read()[1]) == 1


def test_a_training_too_short_for_the_paths_is_refused():
    with pytest.raises(ambc.InputError, match="block_len of at least 39"):
        ambc.Reader(crowd(4, 8, block_len=38), "structured")
    run = send(crowd(4, 8, block_len=39), 5)
    assert run.delivery(run.read()[1]) > 0.9


def test_the_lus_carrier_and_image_can_be_given():
    rng, offset, image = np.random.default_rng(0), 0.003, 0.2j
    sent = ambc.with_training(EIGHT, data := data_with_packets(EIGHT, rng, 2, range(8))[0])
    rotation = np.exp(2j * np.pi * offset * np.arange(EIGHT.frame_len))
    channel = ambc.draw_channel(EIGHT, ambc.Scenario(tx_phase_rad=0), rng, 2)
    rx = channel.apply(replace(sent, lu=(sent.lu + image * sent.lu.conj()) * rotation), rng)
    told = {"lu_offset": offset, "lu_image": image}
    result = ambc.receive(EIGHT, rx, sent.ap, "structured", soft=True, **told)
    assert np.array_equal(result.tag_symbols, data.tags)
    assert np.allclose(result.views.h, ambc.views(EIGHT, channel.theta).h, rtol=0, atol=3e-5)


def test_a_better_channel_gives_better_decisions():
    fmt = crowd(4, 6, block_len=33)
    run = send(fmt, 10, packets=(), power_dbm=10, max_phase_rad=0.5, tag_skew=0.1)
    first = ambc.receive(fmt, run.rx, run.tx, "structured", iterations=0)
    sending, receiving = run.channel.tx_imbalance, run.channel.rx_imbalance
    images = np.hstack([sending.nu / sending.mu, receiving.nu / receiving.mu.conj()])
    told = replace(first, images=images, noise_var=run.channel.noise_var)
    second = decide_again(replace(told, theta=run.channel.theta), run.rx, run.tx)[0]
    before, after = (np.mean(each.tag_symbols != run.data.tags) for each in (first, second))
    assert after < min(0.08, before / 2)


@pytest.mark.parametrize("method", ["ls", "amdd", "ecm"])
def test_the_searching_methods_refuse_a_crowd_and_name_the_one_that_serves(method):
    frame = np.ones((SIXTEEN.frame_len, 8))
    reader = ambc.Reader(SIXTEEN, "structured")
    for call in (
        lambda: ambc.receive(SIXTEEN, frame, frame, method),
        lambda: ambc.reference.estimate(SIXTEEN, frame, frame, method),
        lambda: ambc.detect(SIXTEEN, np.ones((8, SIXTEEN.columns)), frame, frame),
        lambda: ambc.Reader(SIXTEEN, method, sps=8),
        lambda: reader.set_method(method),
    ):
        with pytest.raises(ambc.InputError, match=r"hypotheses.*use the method structured"):
            call()


@pytest.mark.parametrize("settings", [{"tags": 9}, {"tags": 17, "tag_modulation": "bpsk"}])
def test_other_trainings_refuse_a_crowd_and_name_the_one_that_serves(settings):
    with pytest.raises(ambc.InputError, match="set training to random and method to structured"):
        ambc.FrameFormat(training="orthogonal", lu_modulation="bpsk", **settings)


def test_the_status_tells_of_too_many_tags_and_of_absent_ones():
    reader, _ = send(crowd(2, 16), 7, power_dbm=20).read()
    assert "too many" in reader.status["advice"]
    reader, _ = send(SIXTEEN, 7, reflection=(0.6, 0) * 8).read()
    assert np.isfinite(reader.status["tag_snr_db"]).tolist() == [True, False] * 8
    assert not reader.status["advice"]


def test_a_further_tag_is_named():
    run = send(crowd(4, 10, block_len=200), 2)
    reader = ambc.Reader(crowd(4, 9, block_len=200), "structured")
    reader.push(run.rx.reshape(-1, 4), run.tx.reshape(-1, 4))
    assert "more tags than the format" in reader.status["advice"]


@pytest.mark.parametrize("fmt", [EIGHT, crowd(2, 12), SIXTEEN], ids=lambda fmt: str(fmt.tags))
def test_noise_and_an_rx_out_of_step_make_bad_frames(fmt):
    run = send(fmt, 3)
    noise = np.random.default_rng(0).normal(size=(*run.rx.shape, 2)).view(complex)[..., 0]
    for rx in (noise, np.roll(run.rx, 1, 1)):
        assert replace(run, rx=rx).read()[0].status["bad_frames"] == 3


def emulate(fmt, scenario, radio, frames):
    rng = np.random.default_rng(0)
    data, payloads = data_with_packets(fmt, rng, frames, range(fmt.tags))
    sent = ambc.with_training(fmt, data)
    emulator = ambc.RadioEmulator(ambc.draw_channel(fmt, scenario, rng), radio, rng)
    rx = np.concatenate([samples for _, samples in emulator.push(sent) + emulator.finish()])
    return rx, np.repeat(sent.ap.reshape(-1, fmt.antennas), radio.sps, 0), payloads


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [
        (crowd(4, 10), ambc.Scenario(max_phase_rad=0.1), ambc.Radio(sps=4)),
        ambc.field_scenario(antennas=4, tags=6, tag_distance_m=1.8, beacon=False),
    ],
    ids=["linear", "real"],
)
def test_a_crowd_arrives_from_samples(world):
    rx, tx, payloads = emulate(*world, 30)
    reader = ambc.Reader(world[0], "structured", sps=world[2].sps, packets=True, threads=1)
    batches = reader.push(rx, tx) + reader.finish()
    packets = {(p.frame, p.tag): p.payload for batch in batches for p in batch.packets}
    assert packets.items() <= payloads.items()
    assert len(packets) >= 0.9 * len(payloads)


@pytest.mark.slow
def test_the_front_end_hands_out_a_crowds_slots():
    fmt = crowd(4, 9)
    rx, tx, payloads = emulate(fmt, ambc.Scenario(max_phase_rad=0.1), ambc.Radio(sps=4), 22)
    front_end, reader = ambc.FrontEnd(fmt, 4), ambc.Reader(fmt, "structured", packets=True)
    for frames in front_end.push(rx, tx) + front_end.finish():
        reader.mark(frames.first_frame, frames.lu_offset, frames.lu_image)
        reader.push(frames.rx.reshape(-1, 4), frames.tx.reshape(-1, 4))
    assert reader.status["packets"].sum() >= 0.9 * len(payloads)


@pytest.mark.parametrize("data_len", [54, 127, 200])
def test_no_tags_packet_passes_as_another_tags(data_len):
    """The code and the CRC are linear, so whether it does is the same for every payload."""
    fmt = crowd(1, ambc.limits.MAX_TAGS, data_len=data_len)
    codec = ambc.PacketCodec(fmt)
    symbols = np.concatenate([codec.encode([b"x"], tag) for tag in range(fmt.tags)])
    llr = 10 * symbols.view(float).reshape(fmt.tags, data_len, 1, 2).repeat(fmt.tags, 2)
    assert np.array_equal(np.not_equal(codec.decode(llr), None), np.eye(fmt.tags))


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_no_false_packet_in_100_000_frames():
    """A training this short calls for the receiver, and so few tags keep it quick.

    Tag 0 is strong. Tag 1 is at the edge, which keeps the loop trying, and tag 2 is absent.
    """
    fmt = crowd(2, 3, data_len=64, block_len=32)
    levels = {"tag_distance_m": (1.2, 2, 2), "reflection": (0.6, 0.6, 0), "lu_on": False}
    shares = []
    for seed in range(100):
        run = send(fmt, 1000, seed, packets=(0, 1), power_dbm=0, **levels)
        shares.append(run.delivery(run.read(iterations=0)[1]))
    assert 0.6 < np.mean(shares) < 0.9
