"""`ambc.Reader` as a whole: its input, its batches and its status."""

import sys
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run_command
from support.air import SMALL, arrived, everything, misnumbered, numbers, read, signals
from support.links import ORTHOGONAL, PAPER, simulate

import ambc
from ambc import FrameFormat, InputError


def flat(link):
    return (x.reshape(-1, x.shape[-1]) for x in (link.rx, link.tx))


@pytest.mark.parametrize("method", ambc.METHODS)
@pytest.mark.parametrize("dtype", [np.complex64, complex])
def test_slots_give_what_receive_gives(method, dtype):
    link = simulate(PAPER, 5)
    expected = ambc.receive(PAPER, link.rx.astype(dtype), link.tx.astype(dtype), method)
    reader = ambc.Reader(PAPER, method)
    (batch,) = reader.push(*(x.astype(dtype) for x in flat(link))) + reader.finish()
    assert (batch.frame.tolist(), batch.method, batch.packets) == (list(range(5)), method, [])
    assert np.array_equal(batch.result.theta, expected.theta)
    assert np.array_equal(batch.result.tag_labels, expected.tag_labels)
    assert reader.status["advice"] == ""


@pytest.mark.parametrize("method", ambc.METHODS)
def test_every_method_delivers_from_samples(method):
    rx, tx, _ = signals()
    reader, batches = read(rx, tx, method=method, sample_rate_hz=2e6)
    assert arrived(batches) == everything(range(60))
    assert batches[-1].packets[-1].time_s == pytest.approx(59 * 312 * 8 / 2e6)
    assert (reader.status["advice"], reader.status["delivery_rate"].tolist()) == ("", [1, 1])


def test_once_warm_each_frame_is_decoded_once(monkeypatch):
    from ambc.estimation import receiver

    rx, tx, _ = signals()
    reader, decoded = ambc.Reader(SMALL, "ecm", sps=8, track=False), []
    half, kernel = len(tx) // 2, receiver._receiver
    reader.push(rx[:half], tx[:half])

    def counting(fmt):
        def run(rx, tx, **settings):
            decoded.append(len(rx))
            return kernel(fmt).run(rx, tx, **settings)

        return SimpleNamespace(run=run)

    monkeypatch.setattr(receiver, "_receiver", counting)
    batches = reader.push(rx[half:], tx[half:]) + reader.finish()
    assert sum(decoded) == len(numbers(batches)) > 29


def test_it_works_without_gnu_radio():
    code = """
import sys
sys.modules["gnuradio"] = sys.modules["pmt"] = None
import numpy as np, ambc
fmt, rng = ambc.FrameFormat(training="orthogonal"), np.random.default_rng(0)
data = ambc.random_data(fmt, rng, 1)
data.tags[..., 1] = ambc.PacketCodec(fmt).encode([b"hi"], 1)
sent = ambc.with_training(fmt, data)
rx = ambc.draw_channel(fmt, ambc.Scenario(), rng).apply(sent, rng)
print(ambc.Reader(fmt, packets=True).push(rx[0], sent.ap[0])[0].packets[0].payload)
"""
    assert run_command(sys.executable, "-c", code).stdout == "b'hi'\n"


def eventful(sps):
    """A run with a NaN, a splice, a change of gain and a told gap, as (rx before, rx after, tx)."""
    rx, tx, _ = signals(SMALL, 64, 0, sps)
    frame, rx = 312 * sps, rx.copy()
    rx[3 * frame + 200] = np.nan
    rx[36 * frame + 300 :] *= 0.7
    rx, tx = (np.delete(x, slice(26 * frame + 150 * sps, 27 * frame), 0) for x in (rx, tx))
    return rx[: 58 * frame], rx[58 * frame + 77 :], tx


def outcome(reader, batches):
    status = {name: repr(value) for name, value in reader.status.items() if name != "busy_s"}
    thetas = np.concatenate([batch.result.theta for batch in batches]).tobytes()
    return numbers(batches), thetas, [p for batch in batches for p in batch.packets], status


@pytest.fixture(scope="module", params=[1, 8])
def whole(request):
    before, after, tx = eventful(request.param)
    reader = ambc.Reader(SMALL, "structured", sps=request.param, packets=True, threads=1)
    batches = reader.push(before, tx)
    reader.skip(77)
    return request.param, outcome(reader, batches + reader.push(after) + reader.finish())


@settings(max_examples=4)
@given(seed=st.integers(0, 999), pieces=st.sampled_from([3, 40, 300]), threads=st.integers(1, 3))
def test_neither_the_pieces_nor_the_threads_change_a_bit(whole, seed, pieces, threads):
    (sps, expected), rng = whole, np.random.default_rng(seed)
    before, after, tx = (
        np.split(x, np.sort(rng.integers(len(x), size=pieces))) for x in eventful(sps)
    )
    queues = {"rx": [*before, None, *after], "tx": tx}
    reader, batches = ambc.Reader(SMALL, "structured", sps=sps, packets=True, threads=threads), []
    for name in rng.permutation([name for name, queue in queues.items() for _ in queue]):
        if (piece := queues[name].pop(0)) is None:
            reader.skip(77)
        else:
            batches += reader.push(**{name: piece})
    assert outcome(reader, batches + reader.finish()) == expected
    assert len(expected[2]) > 100


@pytest.mark.parametrize("sps", [1, 8])
@pytest.mark.parametrize("stream", [0, 1])
@pytest.mark.parametrize("spoiled", [[0], [1, 4, 7, 10, 13, 16, 19], [40]])
def test_a_frame_with_a_nan_is_counted_and_spoils_no_other(sps, stream, spoiled):
    streams = [x.copy() for x in signals(sps=sps)[:2]]
    for frame in spoiled:
        streams[stream][(frame * 312 + 2 + 20 * (stream == 0)) * sps :][:sps, 1] = np.nan
    reader, batches = read(*streams, sps=sps)
    assert arrived(batches) == everything(set(range(60)) - set(spoiled))
    assert reader.status["bad_frames"] + reader.status["lost_frames"] == len(spoiled)


@pytest.mark.parametrize("signal", ["locked", "noise", "no frames"])
@pytest.mark.parametrize("sps", [1, 4])
def test_memory_stays_flat(sps, signal):
    rx, tx, _ = signals(SMALL, 60, 0, sps, (), (("lu_offset", 0.0),) * (sps > 1))
    noise = np.random.default_rng(0).normal(size=(len(tx), 4)).astype("f4").view("c8")
    rx, tx = {"locked": (rx[: len(tx)], tx), "noise": (noise, tx), "no frames": (noise, noise)}[
        signal
    ]
    reader, held = ambc.Reader(SMALL, "ls", sps=sps, threads=1), []
    tracemalloc.start()
    for _ in range(9):
        reader.push(rx, tx)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[6:]) - max(held[:4]) < 1.5 * rx.nbytes


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda: ambc.Reader(SMALL, "best"), "method"),
        (lambda: ambc.Reader(SMALL, sps=3), "at least 4"),
        (lambda: ambc.Reader(SMALL, threads=-1), "threads"),
        (lambda: ambc.Reader(SMALL, sample_rate_hz=0), "sample_rate_hz"),
        (lambda: ambc.Reader(FrameFormat(data_len=20), packets=True), "at least 54"),
        (lambda: ambc.Reader(SMALL).push(np.zeros((2, 100))), r"\(samples, 2\)"),
        (lambda: ambc.Reader(SMALL).push(tx=np.zeros((3, 312, 2))), "reshape"),
        (lambda: ambc.Reader(SMALL).push([["a", "b"]]), "numbers"),
        (lambda: ambc.Reader(SMALL, sps=8).skip(-1), "count"),
        (lambda: ambc.Reader(SMALL, sps=8).mark(3), "only slots"),
        (lambda: ambc.Reader(SMALL).mark(3, 0.0, complex("nan")), "lu_image"),
    ],
)
def test_a_mistake_is_named_at_once(act, words):
    with pytest.raises(InputError, match=words):
        act()


@pytest.mark.parametrize("sps", [1, 8])
def test_nothing_is_taken_after_finish_or_from_a_refused_push(sps):
    rx, tx, _ = signals(sps=sps)
    reader = ambc.Reader(SMALL, sps=sps, packets=True)
    with pytest.raises(InputError, match="tx has shape"):
        reader.push(rx, tx.T)
    assert arrived(reader.push(rx, tx) + reader.finish()) == everything(range(60))
    assert reader.finish() == []
    for act in (lambda: reader.push(rx), lambda: reader.push(tx=tx), lambda: reader.skip(1)):
        with pytest.raises(InputError, match="finished"):
            act()


@pytest.mark.parametrize("sps", [1, 8])
def test_after_a_restart_the_counts_go_on(sps):
    rx, tx, _ = signals(sps=sps)
    frame = 312 * sps
    reader, batches = read(rx[: 11 * frame - 1], tx[: 10 * frame], sps=sps)
    reader.restart(50)
    batches += reader.push(rx[50 * frame :], tx[50 * frame :]) + reader.finish()
    # From samples, the frames at a cut hold the spill of slots that tx does not.
    assert arrived(batches) >= everything([*range(9), *range(51, 60)])
    assert not misnumbered(batches)
    assert reader.status["frames"] + reader.status["lost_frames"] == 60


def test_a_gap_in_slots_costs_the_frames_that_it_touches():
    rx, tx, _ = signals(sps=1)
    reader = ambc.Reader(SMALL, packets=True)
    batches = reader.push(rx[:400])
    reader.skip(300)
    batches += reader.push(rx[700:], tx) + reader.finish()
    assert numbers(batches) == [0, *range(3, 60)]
    assert not misnumbered(batches)
    assert reader.status["delivery_rate"].tolist() == [58 / 60] * 2


@pytest.mark.parametrize("method", ["ls", "ecm"])
def test_the_levels_are_the_link_budgets_and_an_absent_tag_has_none(method):
    scenario = {"nakagami_m": 1e6, "max_phase_rad": 0, "reflection": (0.1, 0)}
    budget = ambc.link_budget(ORTHOGONAL, ambc.Scenario(**scenario))
    status = read(*flat(simulate(ORTHOGONAL, 9, **scenario)), ORTHOGONAL, method, 1)[0].status
    assert status["lu_snr_db"] == pytest.approx(budget.lu_dbm + 80, abs=0.5)
    assert status["tag_snr_db"][0] == pytest.approx(budget.tag_lit_by_ap_dbm[0] + 80, abs=0.7)
    assert np.isnan(status["tag_snr_db"][1])
    # A tag below the noise cannot be read, while one that was never there is no fault.
    assert status["advice"].startswith("tag 0 is too weak")


@pytest.mark.parametrize("beacon", [False, True])
@pytest.mark.parametrize(("every", "advice"), [(1, ""), (3, "tag 0 is too weak")])
def test_a_weak_tag_that_loses_most_of_its_packets_is_named(beacon, every, advice):
    fmt, scenario, radio = ambc.field_scenario(
        False, beacon=beacon, tags=1, tag_modulation="bpsk", nakagami_m=1e6, tag_distance_m=4.6
    )
    rng = np.random.default_rng(0)
    data = ambc.random_data(fmt, rng, 31)
    data.tags[::every, :, 0] = ambc.PacketCodec(fmt).encode([b"hi"], 0)
    sent = ambc.with_training(fmt, data)
    emulator = ambc.RadioEmulator(ambc.draw_channel(fmt, scenario, rng), radio, rng)
    rx = np.concatenate([samples for _, samples in emulator.push(sent) + emulator.finish()])
    status = read(rx, np.repeat(sent.ap.reshape(-1, 2), 8, 0), fmt, "structured")[0].status
    assert status["packets"][0] >= 30 // every
    assert status["tag_snr_db"][0] < 5
    assert status["advice"].partition(",")[0] == advice


@pytest.mark.parametrize("sps", [1, 8])
@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"data_len": 150}, "data_len would be 200"),
        ({"data_len": 260}, "data_len would be 200"),
        ({"data_len": 512}, "data_len"),
        ({"tags": 1}, "tags"),
        ({"tags": 2}, "more tags"),
        ({"lu_modulation": "bpsk"}, "lu_modulation"),
        ({"tag_modulation": "bpsk"}, "tag_modulation"),
    ],
    ids=str,
)
def test_a_wrong_format_is_named(wrong, words, sps):
    sent = replace(SMALL, tags=3) if wrong == {"tags": 2} else SMALL
    rx, tx, _ = signals(sent, 24, 0, sps)
    assert words in read(rx, tx, replace(SMALL, **wrong), "ecm", sps)[0].status["advice"]


def test_slots_that_begin_within_a_frame_are_framed_anew():
    rx, tx, _ = signals(sps=1)
    reader, batches = read(rx[100:], tx[100:], sps=1)
    assert arrived(batches) == everything(range(4, 60))
    assert {int(p.payload) - p.frame for p in batches[-1].packets} == {1}
    assert reader.status["splices"] == 0
