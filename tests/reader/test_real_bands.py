"""Other transmitters, and what receivers and recorders do to rx: it is read, or it is named."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal
from scipy.interpolate import CubicSpline

import ambc
from ambc.reader.cancel import tones
from ambc.reader.status.converter import clipping
from ambc.reader.status.radio_faults import GainSteps

FRAMES, SPS = 90, 8
both = pytest.mark.parametrize("beacon", [True, False])


@cache
def field(beacon=True, seed=3, twins=False, dead_from=FRAMES, **settings):
    """The format, rx, tx and the receiver's gain. With `twins`, both tags have the number 0."""
    fmt, scenario, radio = ambc.field_scenario(beacon=beacon, **{"tag_distance_m": 2} | settings)
    rng, codec = np.random.default_rng(seed), ambc.PacketCodec(fmt)
    channel, data = ambc.draw_channel(fmt, scenario, rng), ambc.random_data(fmt, rng, FRAMES)
    for tag in range(fmt.tags):
        data.tags[..., tag] = codec.encode(
            [bytes([tag, n]) for n in range(FRAMES)], tag * (not twins)
        )
    sent = ambc.with_training(fmt, data)
    sent.tags[dead_from:] = 0
    if twins:
        sent.tags[:, : fmt.training_len, 1] = sent.tags[:, : fmt.training_len, 0]
    emulator = ambc.RadioEmulator(channel, radio, rng)
    rx = np.concatenate([samples for _, samples in emulator.push(sent) + emulator.finish()])
    return fmt, rx, np.repeat(sent.ap.reshape(-1, fmt.antennas), SPS, 0), emulator.gain


def read(fmt, rx, tx, first=0, piece=10**9):
    """The share of packets that arrive from the frame `first` on, the status and the batches."""
    reader, batches = ambc.Reader(fmt, sps=SPS, sample_rate_hz=1e6, packets=True, threads=1), []
    for at in range(0, len(rx), piece):
        batches += reader.push(rx[at : at + piece], tx[at : at + piece])
    batches += reader.finish()
    packets = [p for batch in batches for p in batch.packets if p.frame >= first]
    assert all(packet.payload[1] == packet.frame for packet in packets)
    return len(packets) / (fmt.tags * (FRAMES - first)), reader.status, batches


def with_tone(rx, gain, cycles, start=0, dbm=-60):
    time = np.arange(len(rx))[:, None]
    tone = gain * 10 ** (dbm / 20) * np.exp(2j * np.pi * cycles * time) * (time >= start)
    return rx + tone * np.array([1, np.exp(2j)])


def test_tones_are_found_at_their_frequencies_and_none_in_noise():
    rng, wanted = np.random.default_rng(0), np.array([0.3123, -0.0071])
    noise = rng.normal(size=(3, 1000, 4)).view(complex)
    waves = np.exp(2j * np.pi * np.outer(np.arange(1000), wanted))
    signal = noise + waves @ [[9, 5j], [2, -2]]
    # The Cramer-Rao bound of the weaker is 4e-6.
    assert tones.find(signal, np.zeros(0), 0 * signal) == pytest.approx(wanted, abs=2e-5)
    assert np.var(signal - tones.fitted(signal, wanted)) == pytest.approx(2, rel=0.05)
    assert not len(tones.find(noise, wanted, 0 * noise))


@both
@pytest.mark.parametrize(("cycles", "start"), [(0.013, 0), (-0.045, 40), (0.08, 0), (2e-4, 40)])
def test_a_steady_tone_is_taken_out_and_measured(beacon, cycles, start):
    fmt, rx, tx, gain = field(beacon)
    rx = with_tone(rx, gain, cycles, start * SPS * fmt.frame_len + 777 * bool(start))
    delivery, status, _ = read(fmt, rx, tx, start + 5 * bool(start))
    assert delivery >= 0.9
    in_a_slot = 1 if beacon else np.sinc(cycles * (SPS - 1)) / np.sinc(cycles)
    level_db = -60 + 20 * np.log10(gain * abs(in_a_slot))
    assert status["interference_db"] == pytest.approx(level_db, abs=2)


def test_a_tone_far_beyond_the_senders_band_costs_nothing():
    fmt, rx, tx, gain = field()
    assert read(fmt, with_tone(rx, gain, 0.33), tx)[0] > 0.98


@both
def test_a_clean_band_has_no_interference_and_no_advice(beacon):
    delivery, status, _ = read(*field(beacon)[:3])
    assert delivery > 0.98
    assert (status["interference_db"], status["carrier_offset"], *status["antenna_delays"]) == (
        None,
        0,
        0,
        0,
    )
    assert status["advice"] == ""


def test_the_cuts_change_no_bit_under_a_tone_and_a_skew():
    fmt, rx, tx, gain = field()
    rx = with_tone(np.column_stack([rx[9:, 0], rx[:-9, 1]]), gain, 0.02, 70_000)
    runs = (read(fmt, rx, tx, piece=piece)[2] for piece in (10**9, 3001))
    whole, cut = (np.concatenate([batch.result.tag_llr for batch in each]) for each in runs)
    assert np.array_equal(whole, cut)


@both
@pytest.mark.parametrize("skew", [3, -17, 64])
def test_each_antenna_has_its_own_delay(beacon, skew):
    fmt, rx, tx, _ = field(beacon)
    rx = np.pad(rx, ((0, 100), (0, 0)))
    rx[:, 1] = np.roll(rx[:, 1], skew)
    delivery, status, _ = read(fmt, rx, tx)
    assert delivery >= 0.95
    assert tuple(status["antenna_delays"]) == (max(0, -skew), max(0, skew))


@both
@pytest.mark.parametrize("swapped", [[True, True], [False, True]])
def test_i_and_q_may_be_swapped(beacon, swapped):
    fmt, rx, tx, _ = field(beacon)
    assert read(fmt, np.where(swapped, rx.imag + 1j * rx.real, rx), tx)[0] >= 0.95


def test_a_dc_that_settles_is_forgotten():
    fmt, rx, tx, _ = field()
    assert read(fmt, rx + 0.08 * np.exp(-np.arange(len(rx)) / 4000)[:, None], tx, 35)[0] >= 0.9


@pytest.mark.parametrize("scale", [1, 0.9, 1 / 16, 2000])
def test_clipping_is_counted_at_any_full_scale(scale):
    parts = np.random.default_rng(0).normal(0, 0.4, (4000, 2)).astype(np.float32)
    clipped = (scale * np.clip(parts, -1, 1)).view(np.complex64)
    assert clipping(clipped) == pytest.approx(np.mean(np.abs(parts) >= 1), rel=0.1)
    assert clipping((scale * parts / 3).view(np.complex64)) == 0
    assert clipping(np.round(3 * parts).view(np.complex64) / 2048) == 0


@both
def test_automatic_gain_is_named_and_motion_is_not_taken_for_it(beacon):
    fmt, rx, tx, _ = field(beacon)
    steps = 10 ** (np.arange(len(rx))[:, None] // 27_000 % 2 / 20)
    assert "automatic gain" in read(fmt, rx * steps, tx)[1]["advice"]
    assert "automatic gain" not in read(*field(beacon, doppler_hz=300)[:3])[1]["advice"]


def test_the_front_end_names_automatic_gain_too():
    fmt, rx, tx, _ = field(False)
    front_end = ambc.FrontEnd(fmt, SPS)
    front_end.push(rx * 10 ** (np.arange(len(rx))[:, None] // 27_000 % 2 / 20), tx)
    assert "automatic gain" in front_end.status.advice


def test_rare_steps_of_gain_are_not_held_against_a_reader_that_counts_from_0_again():
    steps = GainSteps(3, within=100)
    for frame in (5000, 5200, 5400):
        steps.add(frame)
    assert not any(map(steps.keep_coming, [5400, *range(5400)]))
    for frame in (10, 11, 20, 30):
        assert not steps.keep_coming(frame)
        steps.add(frame)
    assert [steps.keep_coming(frame) for frame in (30, 109, 110)] == [True, True, False]


@both
@pytest.mark.parametrize(
    ("side", "offset_hz"), [("tx", 1), ("rx", 5), ("rx", -20), ("tx", -100), ("mixer", 37)]
)
def test_an_offset_between_the_aps_carriers_is_followed_and_reported(beacon, side, offset_hz):
    fmt, rx, tx, _ = field(beacon, **{f"{side}_offset_hz": offset_hz} if side != "mixer" else {})
    if side == "mixer":  # behind the converter, so the DC and the image rotate too
        rx = rx * np.exp(2j * np.pi * offset_hz / 1e6 * np.arange(len(rx)))[:, None]
    delivery, status, _ = read(fmt, rx, tx)
    assert delivery >= 0.95
    assert status["carrier_offset_hz"] == pytest.approx(offset_hz * (-1) ** (side == "rx"), abs=0.1)
    assert status["advice"] == ""


@pytest.mark.parametrize("offset_hz", [-200, 3000, 100_000])
def test_a_larger_offset_is_named_with_its_size(offset_hz):
    advice = read(*field(tx_offset_hz=offset_hz)[:3])[1]["advice"]
    assert float(advice.split("differ by ")[1].split()[0]) == pytest.approx(offset_hz, rel=0.01)


@pytest.mark.parametrize(
    ("interferer", "dbm", "least"),
    [("chirp", -70, 0.9), ("hopper", -50, 0.9), ("bursts", -50, 0.9)],
)
def test_other_transmitters_are_weighed_down_and_measured(interferer, dbm, least):
    fmt, rx, tx, gain = field(interferer=interferer, interferer_dbm=dbm, interferer_period_s=3e-4)
    delivery, status, _ = read(fmt, rx, tx)
    assert delivery >= least
    # A slot's mean takes 1 dB off a band as wide as the slot rate, and far more off most hops.
    mean_db = dbm + 20 * np.log10(gain) - 1 - 10 * (interferer != "chirp")
    assert mean_db - (12 if interferer == "hopper" else 4) < status["interference_db"] < mean_db + 2


def resampled(rx, ppm):
    times, fine = np.arange(len(rx)), signal.resample_poly(rx, 4, 1)
    return CubicSpline(np.arange(len(fine)) / 4, fine)(times * (1 - ppm / 1e6))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rx: signal.lfilter([1, -1], [1, -0.99], rx, axis=0), "takes out DC"),
        (lambda rx: rx.real + 0j, "only I or only Q"),
        (lambda rx: rx[:20_000, [0, 0]], "hold the same samples"),
        (lambda rx: 16 * np.round(rx * 32), "converter's steps"),
        (lambda rx: resampled(rx, 200), r"keeps moving, by \+(19|20)\d ppm"),
        (lambda rx: np.column_stack([rx[:, 0], np.roll(rx[:, 1], 300)]), "does not hold the AP's"),
        (lambda rx: np.vstack([rx[:60_000], rx[130_000:]]), "tx and rx may have parted"),
        (lambda rx: np.tanh(3 * rx.view(float)).view(complex), "compression"),
        (lambda rx: rx / 1000, "^$"),
    ],
)
def test_what_a_receiver_or_a_recorder_did_to_rx_is_named(spoil, words):
    fmt, rx, tx, _ = field()
    advice = read(fmt, spoil(rx.astype(complex)), tx)[1]["advice"]
    assert re.search(words, advice)
    assert "TX gain" not in advice.split("; also")[0]


def test_a_tag_at_the_antenna_is_read():
    settings = {"tag_distance_m": (0.15, 1.8), "path_loss_exponent": 2, "headroom_db": 20}
    assert read(*field(seed=1, **settings)[:3])[1]["packets"][0] >= 0.9 * FRAMES


@both
def test_tags_that_die_are_each_named(beacon):
    advice = read(*field(beacon, dead_from=40)[:3])[1]["advice"]
    assert "tag 0 is absent since frame 39, and tag 1 is absent since frame 39" in advice


def test_a_strong_tag_of_another_format_is_not_called_weak():
    fmt, rx, tx, _ = field(tag_distance_m=1, tag_start_slots=230)
    advice = read(fmt, rx, tx)[1]["advice"]
    assert "format" in advice
    assert "weak" not in advice


def test_tags_under_noise_do_not_count_as_asleep():
    fmt, rx, tx, gain = field()
    noise = np.random.default_rng(0).normal(size=(len(rx), 4)).view(complex)
    noise[: 40 * SPS * fmt.frame_len] = 0
    delivery, status, _ = read(fmt, rx + gain * 10 ** (-46 / 20) * noise, tx)
    assert delivery < 0.5
    assert status["delivery_rate"].mean() == pytest.approx(delivery, abs=0.03)
    assert np.isnan(status["tag_snr_db"]).all()
    assert "another transmitter" in status["advice"]


def test_a_tag_beyond_the_format_and_two_with_one_number_are_named():
    fmt, rx, tx, _ = field(tags=3)
    assert "more tags than the format" in read(replace(fmt, tags=2), rx, tx)[1]["advice"]
    assert "two tags send as tag 0" in read(*field(twins=True)[:3])[1]["advice"]
