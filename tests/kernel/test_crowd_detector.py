"""The crowd detector's kernel against its plain twin, and the twin's propagation against theory."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.crowds import crowd, send
from support.instruction_sets import on_each_instruction_set

import ambc
from ambc.estimation import crowd_reference, propagation
from ambc.estimation.crowd import fit_crowd
from ambc.estimation.crowd_channel import Fit
from ambc.frame.constellations import CONSTELLATIONS

ROUGH = {"max_phase_rad": 0.6, "per_chain": True, "gain_spread": 0.1, "tag_skew": 0.05}
CARRIER = {"lu_offset": 1e-5, "lu_image": 0.1j, "noise_var": 1.2e-8}


@pytest.mark.parametrize(
    ("fmt", "scenario", "told", "code"),
    [
        (crowd(4, 7, data_len=77, block_len=90), ROUGH | {"power_dbm": 5}, {}, True),
        (crowd(3, 3, data_len=61, block_len=43), {"reflection": (0.6, 0, 0.6)}, CARRIER, True),
        (crowd(1, 1, data_len=1, block_len=19, lu_modulation="bpsk"), {}, {}, False),
        (crowd(5, 9, data_len=33, block_len=70, tag_modulation="bpsk"), {}, CARRIER, False),
        (crowd(6, 3, data_len=40, tag_modulation="8psk", lu_modulation="16qam"), ROUGH, {}, True),
    ],
    ids=["turns", "absent", "smallest", "bpsk", "8psk"],
)
def test_the_kernel_matches_the_plain_form(fmt, scenario, told, code):
    run = send(fmt, 1, packets=range(fmt.tags - 1) if code else (), **scenario)
    plain = crowd_reference.detect(Fit(fmt, run.rx[0], 3 * run.tx[0], **told), 2, 0, code)
    told = {name: np.array([value]) for name, value in told.items()}
    for _ in on_each_instruction_set():
        fit = fit_crowd(fmt, run.rx, 3 * run.tx, 2, 0, code, **told)
        for name, expected in plain.items():
            distance = np.linalg.norm(fit[name][0] - expected)
            assert distance <= 5e-3 * np.linalg.norm(expected), name
        leak_error = np.abs(fit["leak"][0] - plain["leak"]) ** 2
        assert leak_error.mean() < 0.1 * plain["noise_var"] / fmt.frame_len


@pytest.mark.parametrize("names", [["bpsk"], ["qpsk"], ["16qam"], ["qpsk", "bpsk", "qpsk"]])
def test_propagation_is_exact_for_senders_on_orthogonal_ways(names):
    rng, points = np.random.default_rng(0), [CONSTELLATIONS[name] for name in names]
    ways = np.linalg.qr(rng.normal(size=(30, 3, 6)).view(complex))[0][:, : len(names)]
    received = rng.normal(size=(30, 6))
    priors = [rng.normal(size=(30, len(each).bit_length() - 1)) for each in points]
    slopes = np.hstack([propagation.slopes_of(p, ways[:, u], 0) for u, p in enumerate(points)])
    senders = list(zip(points, priors, strict=True))
    found = propagation.propagate(received, slopes, senders, 0.7, propagation.ALONE)

    bits = np.array(list(itertools.product((0, 1), repeat=np.hstack(priors).shape[1])))
    errors = received.view(complex)[:, None] - np.array(list(itertools.product(*points))) @ ways
    metric = -(np.abs(errors) ** 2).sum(2) / 0.7 - np.hstack(priors) @ bits.T
    expected = [metric[:, bit == 0].max(1) - metric[:, bit == 1].max(1) for bit in bits.T]
    llr = np.hstack(found.llr) + np.hstack(priors)
    assert llr == pytest.approx(np.transpose(expected), abs=1e-3)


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
    fit = fit_crowd(fmt, run.rx, run.tx, 3, 0, soft=True)
    # Only the shortest trainings, which `receive` refuses, cannot tell the AP's antennas apart.
    singular = np.linalg.matrix_rank(np.hstack([fmt.pilots.ap.real, fmt.pilots.ap.imag])) < 2 * m
    assert fit["fault"].any() == singular
    assert block_len < 10 or not singular
    assert all(np.isfinite(values).all() for values in fit.values())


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
