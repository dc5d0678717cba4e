"""The receiver on perfect slots, where each frame brings its own leak and images."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.crowds import crowd, send
from support.instruction_sets import on_each_instruction_set

import ambc
from ambc.estimation.scene import fit_slots, receive_slots

ROUGH = {"max_phase_rad": 0.6, "per_chain": True, "gain_spread": 0.1, "tag_skew": 0.05}


@pytest.mark.parametrize(
    ("fmt", "scenario"),
    [
        (crowd(4, 7, data_len=77, block_len=90), ROUGH),
        (crowd(3, 3, data_len=61, block_len=43), {"reflection": (0.6, 0, 0.6)}),
        (crowd(2, 1, data_len=1, block_len=29, lu_modulation="bpsk"), {}),
        (crowd(5, 9, data_len=33, block_len=70, tag_modulation="bpsk"), {}),
        (crowd(6, 3, data_len=40, tag_modulation="8psk", lu_modulation="16qam"), ROUGH),
    ],
    ids=["rough", "absent", "smallest", "bpsk", "8psk"],
)
def test_theta_is_nearer_the_truth_than_a_free_fit_that_knows_every_symbol(fmt, scenario):
    run = send(fmt, 8, packets=(), power_dbm=30, **scenario)
    told = dict.fromkeys(("lu_offset", "lu_image", "noise_var")) | {"soft": False}
    noise_var = np.mean(run.channel.noise_var)
    for _ in on_each_instruction_set():
        result = receive_slots(fmt, run.rx, run.tx, iterations=10, tolerance=0.01, **told)
        assert np.mean(result.lu_symbols != run.data.lu) < 0.01
        assert np.median(result.noise_var) == pytest.approx(noise_var, rel=0.3)
        error = np.median(np.mean(np.abs(result.theta - run.channel.theta) ** 2, (1, 2)))
        assert error < noise_var / fmt.frame_len


@settings(max_examples=10)
@given(st.integers(-40, 40), st.integers(-40, 40), st.integers(1, 3), st.integers(0, 99))
def test_neither_scales_nor_threads_nor_the_other_frames_matter(rx_power, tx_power, threads, seed):
    fmt = crowd(3, 6, data_len=70, block_len=60)
    run = send(fmt, 3, seed, packets=range(4))
    expected = ambc.receive(fmt, run.rx, run.tx, "structured", soft=True)[1:]
    rx, tx = run.rx[1:] * 2.0**rx_power, run.tx[1:] * 2.0**tx_power
    result = ambc.receive(fmt, rx, tx, "structured", soft=True, threads=threads)
    assert np.array_equal(result.tag_llr, expected.tag_llr)
    assert np.array_equal(result.views.h, expected.views.h * 2.0**rx_power)


@settings(max_examples=25)
@example(2, 1, 1, 0, "bpsk", 0, False)
@given(
    *(st.integers(1, 9), st.integers(1, 32), st.integers(1, 120), st.integers(0, 40)),
    *(st.sampled_from(["bpsk", "qpsk", "8psk"]), st.integers(-40, 120), st.booleans()),
)
def test_any_format_at_any_power_gives_finite_results(m, k, slots, spare, modulation, dbm, absent):
    block_len = 2 * max(m, k) + 2 + spare
    fmt = crowd(m, k, data_len=slots, block_len=block_len, tag_modulation=modulation)
    run = send(fmt, 1, packets=(), power_dbm=dbm, reflection=0 if absent else 0.6, max_phase_rad=1)
    fit = fit_slots(fmt, run.rx, run.tx, 3, 0, soft=True)
    # Only the shortest trainings, which `receive` refuses, cannot tell the AP's antennas apart.
    singular = np.linalg.matrix_rank(np.hstack([fmt.pilots.ap.real, fmt.pilots.ap.imag])) < 2 * m
    assert fit.fault.any() == singular
    assert block_len < 10 or not singular
    numbers = {
        name: x for name, x in vars(fit).items() if name not in ("payloads", "start", "period")
    }
    assert all(np.isfinite(values).all() for values in numbers.values())


@pytest.mark.parametrize(
    ("stream", "slots", "value", "fault"),
    [
        ("rx", 3, np.nan, ambc.Fault.NOT_FINITE),
        ("rx", -1, np.inf, ambc.Fault.NOT_FINITE),
        ("tx", -1, 1e30, ambc.Fault.NOT_FINITE),
        ("rx", slice(None), 0, ambc.Fault.SILENT),
        ("tx", slice(30), 1, ambc.Fault.WRONG_TRAINING),
    ],
)
def test_a_faulty_frame_is_zeros_and_spoils_no_other(stream, slots, value, fault):
    fmt = crowd(3, 6, data_len=70, block_len=60)
    run = send(fmt, 2)
    expected = ambc.receive(fmt, run.rx, run.tx, "structured", soft=True)
    getattr(run, stream)[0, slots] = value
    result = ambc.receive(fmt, run.rx, run.tx, "structured", soft=True, strict=False)
    assert result.fault.tolist() == [fault, 0]
    for name in ("theta", "noise_var", "tag_llr", "tag_symbols", "images", "power_fit"):
        assert not getattr(result, name)[0].any()
        assert np.array_equal(getattr(result, name)[1], getattr(expected, name)[1])
