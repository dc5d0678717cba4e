"""The frame generator, the emulators and the error meter."""

import numpy as np
import pytest
from support.flowgraphs import Harness, run
from support.links import ORTHOGONAL, PAPER, decibels

import ambc
from ambc import FrameFormat, Radio, Scenario
from ambc_apps.loopback import Loopback
from gnuradio import ambc as blocks


def generate(fmt=PAPER, most_items=10_000_000, **settings):
    return Harness(
        blocks.frame_generator(fmt, **settings), [], [1, fmt.antennas, fmt.tags]
    ).outputs(most_items)


def emulate(sent, most_items=10_000_000, **settings):
    return Harness(blocks.channel_emulator(PAPER, **settings), sent, [4, 4, 200]).outputs(
        most_items
    )


def test_the_generator_sends_the_training_then_seeded_data():
    lu, ap, tags = generate(frames=70, seed=5)
    for part, pilots in zip((lu, ap, tags), vars(PAPER.pilots).values(), strict=True):
        frames = part.reshape(70, 312, -1)
        assert np.allclose(frames[:, :112], pilots.reshape(112, -1), atol=1e-7)
        assert np.allclose(frames[:, 112:] ** 4, -1, atol=1e-5)
        assert abs(frames[:, 112:].mean()) < 0.03
    assert np.array_equal(generate(frames=3, seed=5, most_items=50)[1], ap[: 3 * 312])
    assert not np.array_equal(generate(frames=3, seed=6)[1], ap[: 3 * 312])


def test_the_generator_repeats_the_users_symbols():
    fmt = FrameFormat(1, 2, 4)
    given = {"lu_symbols": [1, -1, 1j], "ap_symbols": [0.5], "tag_symbols": [[1, -1], [-1, -1]]}
    lu, ap, tags = (
        part.reshape(2, fmt.frame_len, -1)[:, -4:] for part in generate(fmt, frames=2, **given)
    )
    assert lu.ravel().tolist() == [1, -1, 1j, 1, -1, 1j, 1, -1]
    assert (ap == 0.5).all()
    assert tags[1].tolist() == given["tag_symbols"] * 2


def test_the_emulators_output_is_its_theta_times_phi_plus_noise():
    sent = generate(frames=70)
    rx, tx, theta = emulate(sent)
    assert np.array_equal(tx, sent[1])
    phi = ambc.regressors(PAPER, ambc.Symbols(sent[0][:, 0], sent[1], sent[2])).reshape(70, 312, 50)
    noise = rx.reshape(70, 312, 4) - phi @ theta.reshape(70, 4, 50).swapaxes(1, 2)
    assert decibels(np.abs(noise) ** 2) == pytest.approx(-80, abs=0.1)
    assert np.array_equal(emulate(sent, most_items=411)[0], rx)


@pytest.mark.parametrize(("coherence", "changes"), [(1, list(range(1, 9))), (4, [4, 8]), (0, [])])
def test_a_channel_lasts_its_coherence(coherence, changes):
    theta = emulate(generate(frames=9), coherence_frames=coherence)[2]
    assert (np.flatnonzero(np.diff(theta, axis=0).any(1)) + 1).tolist() == changes


def test_power_and_imbalance_change_while_running_under_the_same_fading():
    top, batches = Loopback(PAPER, Scenario(), frames=3000, coherence_frames=0), []
    reader = top.add_reader("ls").receivers[0]
    reader.listen(lambda batch: top.emulator.adjust(power_dbm=20, rx_phase_rad=0, tx_phase_rad=0))
    reader.listen(lambda batch: batches.append(batch.result[-1]))
    run(top)
    before, after = ambc.report(batches[0]), ambc.report(batches[-1])
    assert before.rx.image_rejection_db.max() < 40
    assert after.rx.image_rejection_db.min() > 70
    assert after.tags.rssi_db - before.tags.rssi_db == pytest.approx([10, 10], abs=1)
    summary = top.branches[0].meter.summary
    assert decibels(summary["pilot_crb"]) == pytest.approx(-89.5, abs=0.1)
    assert -89.5 < decibels(summary["mse"]) < -79.5


def test_the_meter_counts_errors_that_were_put_in():
    sent = generate(frames=5)
    decided = np.hstack([sent[0], sent[2]]).reshape(5, 312, 3)[:, 112:].reshape(-1, 3).copy()
    decided[:10, 0] *= -1
    decided[-30:, 2] = 0
    true, estimate = np.ones((5, 200)), np.ones((5, 200)) + 0.5
    meter = blocks.error_meter(PAPER, theta=True)
    Harness(meter, [sent[0], sent[2], *np.hsplit(decided, 3), true, estimate], []).outputs(97)
    summary = meter.summary
    assert (summary["frames"], summary["lu_ser"], summary["mse"]) == (5, 0.01, 50)
    assert summary["tag_ser"].tolist() == [0, 0.03]


def test_the_meter_leaves_out_frames_that_a_sender_slept_through():
    sent = generate(frames=5)
    decided = np.hstack([sent[0], sent[2]]).reshape(5, 312, 3)[:, 112:].reshape(-1, 3).copy()
    sent[2][:312, 0] = decided[:400, 1] = 0  # the receiver misses the second frame too
    meter = blocks.error_meter(PAPER)
    Harness(meter, [sent[0], sent[2], *np.hsplit(decided, 3)], []).outputs()
    assert meter.summary["tag_ser"].tolist() == [0.25, 0]
    assert meter.summary["present_frames"].tolist() == [5, 4, 5]


@pytest.mark.parametrize(
    ("lu", "lu_frames"),
    [
        ({"lu_start_slots": 100, "lu_on_frames": 2, "lu_off_frames": 1}, [0, 1, None, 3, 4, None]),
        ({"lu_start_slots": 100}, [0, 1, 2, 3, 4, None]),  # the run ends within its last frame
        ({"lu_start_slots": 281.9, "lu_clock_ppm": 150}, [0, 1, None, 2, 3, 4]),
        ({"lu_start_slots": 0.1, "lu_clock_ppm": -150}, [0, 1, 2, 4, 5, None]),
    ],
)
def test_the_radio_emulator_tells_what_was_sent_within_each_frame(lu, lu_frames):
    fmt, scenario, radio = ambc.field_scenario(False, beacon=True, tag_awake=(0, 1), **lu)
    sent = generate(fmt, frames=6)
    emulator = blocks.radio_emulator(fmt, scenario, radio)
    *_, true_lu, true_tags = Harness(emulator, sent, [2, 2, 1, 2]).outputs(97)
    frames = sent[0].reshape(6, -1)
    expected = [0 * frames[0] if frame is None else frames[frame] for frame in lu_frames]
    np.testing.assert_array_equal(true_lu.reshape(6, -1), expected)
    np.testing.assert_array_equal(true_tags, sent[2] * [0, 1])


def test_a_loopback_of_long_frames_runs_through_the_parts():
    top = Loopback(FrameFormat(data_len=100_000), Scenario(), frames=3, messages=[b"same"] * 2)
    meter = top.add_parts("ecm").meter
    run(top)
    assert meter.summary["frames"] == 3
    assert decibels(meter.summary["mse"]) == pytest.approx(
        decibels(meter.summary["semi_blind_crb"]), abs=1.5
    )


@pytest.mark.parametrize("time_stamps", [True, False])
def test_the_meter_stays_aligned_across_a_drop_in_the_radio_emulator(time_stamps):
    radio = Radio(drops=((90_000, 30_000),), time_stamps=time_stamps)
    top = Loopback(ORTHOGONAL, Scenario(), frames=70, radio=radio)
    branch = top.add_reader("structured")
    run(top)
    summary, status = branch.meter.summary, branch.receivers[0].status
    assert (status["frame"], status["dropped_samples"]) == (69, 30_000)
    assert 55 <= summary["frames"] == 70 - status["lost_frames"]
    assert summary["lu_ser"] == 0
    assert summary["tag_ser"].max() < 0.03


def test_a_loopback_without_lock_still_ends():
    top = Loopback(ORTHOGONAL, Scenario(power_dbm=-200), frames=300, radio=Radio(sps=4))
    branch = top.add_reader("ls")
    run(top)
    assert branch.meter.summary["frames"] == 0
