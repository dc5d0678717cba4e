"""Several stages in one call of the kernel give what each gives in a call of its own."""

import gc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.links import PAPER

import ambc
from ambc import _kernel, cpu
from ambc.reader.cancel import terms
from ambc.reader.decode import fit
from ambc.reader.decode.search import search
from ambc.reader.frames import Frames
from ambc.reader.settings import ReaderSettings

FRAMES, MARGIN = 21, 2
RNG, CODEC = np.random.default_rng(0), ambc.PacketCodec(PAPER)
PAYLOADS = [[bytes([frame, tag]) for tag in range(PAPER.tags)] for frame in range(FRAMES)]
TABLE = terms.linear_terms(PAPER.antennas, MARGIN)
TAPS = 1e-6 * RNG.normal(size=(2 * len(TABLE) + 1, 2 * PAPER.antennas))
PROBE = RNG.normal(size=(5, PAPER.training_len))


def signals():
    data = ambc.random_data(PAPER, RNG, FRAMES)
    for tag in range(PAPER.tags):
        data.tags[..., tag] = CODEC.encode([own[tag] for own in PAYLOADS], tag)
    sent = ambc.with_training(PAPER, data)
    rx = ambc.draw_channel(PAPER, ambc.Scenario(power_dbm=25), RNG).apply(sent, RNG)
    return rx, sent.ap.astype("c8")


RX, TX = signals()
SENT = np.pad(TX, ((0, 0), (MARGIN, MARGIN), (0, 0)))


@settings(max_examples=12)
@given(st.integers(1, FRAMES), st.integers(1, 5), st.sampled_from([1, 7]), st.booleans())
def test_a_pass_changes_no_bit(count, threads, step, wide):
    """With `wide` tx the detector needs a copy of rx, which must wait until that is written."""
    tx, leak = TX[:count].astype("c16" if wide else "c8"), (SENT[:count], 1, TABLE, MARGIN, TAPS)
    stages = _kernel.Pass(threads)
    frames = Frames(0, _kernel.subtract_terms(RX[:count], *leak, stages), tx, 1e-5)
    energies = _kernel.probe_trainings(frames.rx, PROBE, [2, 5], stages)
    found = search(PAPER, ReaderSettings("structured", packets=True), frames, stages, step)

    rx = _kernel.subtract_terms(RX[:count], *leak)
    result = ambc.receive(PAPER, rx, tx, "structured", soft=True, lu_offset=1e-5)
    measured = fit.Fit.of(PAPER, fit.sums(Frames(0, rx, tx, 1e-5), result, step), step)
    assert np.array_equal(energies, _kernel.probe_trainings(rx, PROBE, [2, 5], 1))
    for name in ("theta", "tag_llr", "lu_labels", "power_fit", "images"):
        assert np.array_equal(getattr(found.result, name), getattr(result, name)), name
    assert np.array_equal([*vars(found.fit).values()], [*vars(measured).values()])
    assert found.payloads.tolist() == PAYLOADS[:count]


def test_a_pass_keeps_its_arrays_and_runs_once():
    stages, expected = _kernel.Pass(2), _kernel.subtract_terms(RX, SENT, 1, TABLE, MARGIN, TAPS)
    rx = _kernel.subtract_terms(RX.copy(), SENT.copy(), 1, TABLE.copy(), MARGIN, +TAPS, stages)
    energies = _kernel.probe_trainings(rx, PROBE.copy(), [5], stages)
    del rx
    gc.collect()
    _ = [np.full_like(x, 7) for x in (RX, SENT, TABLE, TAPS, PROBE)]  # in their place, if freed
    assert [stages.run(), stages.run()] == [True, False]
    assert np.array_equal(energies, _kernel.probe_trainings(expected, PROBE, [5], 1))


def test_for_a_profiler_no_stage_waits():
    expected = _kernel.probe_trainings(TX, PROBE, [5], 1)
    with cpu.stage_by_stage():
        assert np.array_equal(_kernel.probe_trainings(TX, PROBE, [5], cpu.new_pass(2)), expected)
    _kernel.probe_trainings(TX, PROBE, [5], stages := cpu.new_pass(2))
    assert stages.run()


def test_a_pass_refuses_a_stage_with_other_frames():
    stages = _kernel.Pass(1)
    _kernel.probe_trainings(TX, PROBE, [5], stages)
    with pytest.raises(ValueError, match="same frames"):
        _kernel.probe_trainings(TX[1:], PROBE, [5], stages)
    with pytest.raises(ValueError, match="a number or a Pass"):
        _kernel.probe_trainings(TX, PROBE, [5], None)
