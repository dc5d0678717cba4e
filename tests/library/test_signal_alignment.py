"""`align` puts rx in step with tx, and searches only as far as it must."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from support.sigmf_files import noise, run_capped

import ambc
from ambc.recording import align, open_pair

SMALL = {"antennas": 2, "training": "orthogonal"}


def sent(fields, sps, frames, seed=0):
    fmt = ambc.FrameFormat(**fields)
    slots = ambc.with_training(fmt, ambc.random_data(fmt, np.random.default_rng(seed), frames)).ap
    return np.repeat(slots.reshape(-1, fmt.antennas), sps, 0).astype(np.complex64)


def heard(tx, level=0.5):
    """Through a random matrix, with DC and with noise of that share of the signal's amplitude."""
    clean = tx @ noise(tx.shape[1], tx.shape[1], 1)
    return clean + 3 + noise(*tx.shape, 2) * np.float32(level * clean.std() / 2**0.5)


def aligned(folder, rx, tx, fields, sps, **options):
    rx.tofile(folder / "rx.cf32")
    tx.tofile(folder / "tx.cf32")
    recording = open_pair([folder / "rx.cf32"], [folder / "tx.cf32"], fields, sps)
    return recording, align(recording, **options)


def whole(signal):
    """With NaNs in its gaps."""
    parts = [(np.full((gap, signal.channels), np.nan), part) for gap, part in signal.chunks()]
    return np.concatenate([part for pair in parts for part in pair])


FORMATS = st.fixed_dictionaries(
    {
        "antennas": st.sampled_from([1, 2, 4, 6]),
        "tags": st.integers(1, 3),
        "training": st.sampled_from(["three-phase", "orthogonal", "random"]),
        "data_len": st.sampled_from([120, 200, 1500]),
    }
) | st.just({"antennas": 2, "training": "random", "data_len": 200, "beacon": True})


@settings(max_examples=20)
@given(FORMATS, st.sampled_from([1, 4, 5]), st.integers(-30_000, 30_000), st.integers(0, 9000))
def test_any_start_is_found_to_the_sample(tmp_path_factory, fields, sps, start, lead):
    tx = sent(fields, sps, (30_000 // sps + 16_000) // fields["data_len"])
    rx = np.concatenate([noise(lead, fields["antennas"]), heard(tx)[max(0, start) :]])
    tx = tx[max(0, -start) :]
    _, found = aligned(tmp_path_factory.mktemp("start"), rx, tx, fields, sps)
    assert found.rx_start == start - lead


@settings(max_examples=15, phases=[Phase.explicit, Phase.generate])
@given(st.lists(st.integers(-9000, 9000), min_size=1, max_size=3).filter(sum))  # or no check sees
@example([-70_000])
def test_slots_stay_in_step_after_unmarked_losses_and_pauses(tmp_path_factory, jumps):
    tx = sent(SMALL, 1, 200)
    clean, parts, at = heard(tx, 0.01), [], 0
    for jump in jumps:
        parts += [clean[at : at + 7001], np.full((max(0, -jump), 2), 3, np.complex64)]
        at += 7001 + max(0, jump)
    rx = np.concatenate([*parts, clean[at:]])
    _, found = aligned(tmp_path_factory.mktemp("jumps"), rx, tx, SMALL, 1)
    right = (whole(found.recording.rx) == clean).all(1)
    # Where in a training a jump lies cannot be told.
    assert not any("loop" in remark for remark in found.remarks)
    assert right.sum() >= len(tx) - sum(max(0, jump) + 130 for jump in jumps)


@pytest.mark.parametrize(("sps", "delay"), [(1, 0), (8, 4000)])
def test_an_ordinary_pair_is_left_as_it_is_without_a_search(tmp_path, sps, delay):
    tx, steps = sent(SMALL, sps, 30), []
    rx = np.pad(heard(tx), ((delay, 0), (0, 0)))
    recording, found = aligned(tmp_path, rx, tx, SMALL, sps, progress=steps.append)
    assert found.recording is recording
    assert (found.rx_start, found.frames, found.remarks, steps) == (-delay, range(30), (), [])


@pytest.mark.parametrize("lead", [10**5, 10**6])
def test_the_search_goes_only_as_far_as_the_start(tmp_path, lead):
    tx, steps = sent(SMALL, 8, 100), []
    rx = np.pad(heard(tx), ((lead, 0), (0, 0)))
    _, found = aligned(tmp_path, rx, tx, SMALL, 8, progress=steps.append)
    assert found.rx_start == -lead
    assert lead / 2 < sum(steps) - len(tx) < 2 * lead + 10**5  # tx is read once, for repeats


def test_another_runs_tx_is_no_match_for_all_its_trainings(tmp_path):
    fields = {"antennas": 2, "tags": 3, "data_len": 40}
    rx, tx = heard(sent(fields, 4, 300, seed=1), 0), sent(fields, 4, 300)[100:-100]
    assert aligned(tmp_path, rx, tx, fields, 4)[1].rx_start is None


@pytest.mark.slow
@pytest.mark.parametrize("first", ["rx", "tx"])
def test_sixteen_seconds_are_searched_in_little_memory(tmp_path, first):
    tx, lead = sent(SMALL, 8, 20), 16_000_000
    for side, signal in (("rx", heard(tx)), ("tx", tx)):
        with (tmp_path / side).open("wb") as file:
            if side == first == "tx":
                sent(SMALL, 8, 20, seed=1).tofile(file)
            file.seek(lead * 16 * (side == first))
            signal.tofile(file)
    code = f'print(align(open_pair(["rx"], ["tx"], {SMALL}, 8)).rx_start)'
    assert int(run_capped(code, tmp_path, spare_mb=200)) == (lead if first == "tx" else -lead)
