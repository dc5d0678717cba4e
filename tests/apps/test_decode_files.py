"""`ambc decode` on files as people have them: begun apart, looped, and with gaps of every kind.

The LU's data differ in every frame, so they show whether a frame has its true number.
"""

import datetime
import functools
import json

import numpy as np
import pytest
from support.links import OverTheAir
from support.sigmf_files import metadata, noise, write_archive, write_pair

import ambc
from ambc.recording import Recorder
from ambc_apps.main import main

FMT = ambc.FrameFormat(antennas=2, training="orthogonal")
FLAGS = ("--antennas", 2, "--training", "orthogonal", "--method", "ls", "--no-packets")
FRAMES = 120
both = pytest.mark.parametrize("sps", [1, 4])
both_slowly = pytest.mark.parametrize("sps", [1, pytest.param(4, marks=pytest.mark.slow)])


class Run:
    """rx and tx of `FRAMES` frames, whose AP sends its data again after `loop`."""

    def __init__(self, sps, loop):
        self.sps, self.frame = sps, FMT.frame_len * sps
        air = OverTheAir(FMT, 1, 5, ambc.Scenario(power_dbm=20), sps=4, delay_samples=37.3)
        air.data = ambc.random_data(FMT, air.rng, FRAMES)
        air.data.ap[:] = air.data.ap[np.arange(FRAMES) % loop]
        air.send()
        self.lu, self.rx, self.tx = air.data.lu, air.rx.astype(np.complex64), air.tx
        if sps == 1:
            signals = air.channel.apply(air.sent, air.rng), air.sent.ap
            self.rx, self.tx = (x.reshape(-1, 2).astype(np.complex64) for x in signals)

    def at(self, frames):
        return round(frames * self.frame)

    def without(self, signal, start, stop):
        return np.concatenate([signal[: self.at(start)], signal[self.at(stop) :]])

    def hiss(self, samples, level=1.0):
        return noise(samples, 2) * np.float32(level * self.rx.std())


@functools.cache
def make_run(sps, loop=FRAMES):
    return Run(sps, loop)


@pytest.fixture
def decode(tmp_path, monkeypatch, capfd):
    """Gives the frames' numbers and the messages. `true` maps a number to the run's frame."""
    monkeypatch.chdir(tmp_path)

    def names(side, signal):
        parts = signal if isinstance(signal, list) else [signal]
        for n, part in enumerate(parts):
            if not isinstance(part, str):
                part.tofile(f"{side}{n}.dat")
        return [p if isinstance(p, str) else f"{side}{n}.dat" for n, p in enumerate(parts)]

    def run(sent, rx, tx, *flags, true=lambda numbers: numbers, status=0):
        words = "--rx", *names("rx", rx), "--tx", *names("tx", tx), "--sps", sent.sps, *FLAGS
        code = main(["decode", *map(str, (*words, *flags)), "--out", "result.npz"])
        said = capfd.readouterr().err
        assert code == status, said
        assert "keep up" not in said  # a file does not say why it has a gap
        if status:
            return None, said
        with np.load("result.npz") as result:
            numbers, symbols = result["frame_index"], result["lu_symbols"]
        right = (np.abs(symbols - sent.lu[true(numbers)]) < 1e-3).mean(1) > 0.9
        assert right.mean() > 0.95, (numbers[~right], said)
        return set(numbers[right].tolist()), said

    return run


def pair(folder, name, samples, *captures):
    """A SigMF pair whose captures are (sample_start, seconds, digits)."""
    items = []
    for start, seconds, digits in captures:
        time = datetime.datetime(2024, 1, 1) + datetime.timedelta(seconds=seconds)
        text = time.isoformat(timespec="microseconds")[: 20 + digits].rstrip(".")
        items.append({"sample_start": start, "datetime": text + "Z"})
    write_pair(folder / name, samples, num_channels=2, sample_rate=1e5, captures=items)
    return name


@both_slowly
@pytest.mark.parametrize("level", [0, 1])
def test_rx_may_begin_first_with_silence_or_loud_noise(decode, sps, level):
    run = make_run(sps)
    frames, said = decode(run, np.concatenate([run.hiss(300_001, level), run.rx]), run.tx)
    assert frames == set(range(FRAMES))
    assert f"rx begins {300_001 + 37 * (sps > 1):,} samples before tx" in said


@both
def test_rx_may_begin_later_and_with_noise(decode, sps):
    run = make_run(sps)
    rx = np.concatenate([run.hiss(run.at(20)), run.rx[run.at(70.4) :]])
    frames, said = decode(run, rx, run.tx)
    assert frames >= set(range(73, FRAMES))
    assert "after tx" in said
    assert "gaps" not in said


@both_slowly
def test_frame_0_is_the_first_whole_one_in_a_tx_that_began_later(decode, sps):
    run = make_run(sps)
    tx = np.pad(run.tx[run.at(50.1) : run.at(100)], ((run.at(7.7), 0), (0, 0)))
    frames, said = decode(run, run.rx, tx, true=lambda numbers: numbers + 51)
    assert frames >= set(range(1, 48))
    assert "of rx were left out: tx has ended" in said


@both
def test_each_antennas_file_has_its_own_start_and_type(decode, sps):
    run = make_run(sps)
    rx = [np.pad(run.rx[:, 0], (9001, 0)), "rx1.cf64"]
    run.rx[run.at(10) :, 1].astype(complex).tofile(rx[1])
    shorts = np.round(run.tx[:, 1].copy().view(np.float32) * 32767).astype("<i2")
    tx = [run.tx[:, 0] * np.float32(32767 / 32768), "tx1.sc16"]
    np.pad(shorts, (2 * 555, 0)).tofile(tx[1])
    frames, said = decode(run, rx, tx, "--method", "amdd")
    assert frames >= set(range(12, FRAMES))
    assert f"rx0.dat begins {9001 + run.at(10):,} samples before" in said
    assert "tx1.sc16 begins 555 samples before" in said


@both_slowly
@pytest.mark.parametrize(("first", "held"), [(0, 30), (26.5, 30), (0, 44.5)])
def test_a_loop_is_followed_from_the_pass_in_which_rx_begins(decode, sps, first, held):
    run = make_run(sps, 30)
    frames, said = decode(run, run.rx[run.at(first) :], run.tx[: run.at(held)])
    assert frames >= set(range(round(first + 0.1), FRAMES))
    assert "no lock" not in said
    assert f"loop of {run.at(30):,} samples" in said


@both_slowly
def test_a_loop_may_begin_inside_a_frame_and_cross_a_gap(decode, sps):
    run = make_run(sps, 30)
    rx, tx = run.without(run.rx, 70.2, 81.9)[run.at(0.6) :], run.tx[run.at(0.6) : run.at(30.6)]
    frames, _ = decode(run, rx, tx, true=lambda numbers: numbers + 1)
    assert frames >= set(range(1, 68)) | set(range(83, FRAMES - 2))


@both
def test_a_loop_that_cuts_a_frame_gives_that_frame_a_number(decode, sps):
    run = make_run(sps)
    one_pass = run.at(25.6)
    delay = 37 * (sps > 1)
    rx = np.tile(run.rx[delay : delay + one_pass], (3, 1))
    frames, said = decode(run, rx, run.tx[:one_pass], true=lambda numbers: numbers % 26)
    assert frames >= {26 * n + frame for n in range(3) for frame in range(1, 25)}
    assert "the cut frame of each pass has a number too" in said


@both_slowly
def test_a_tx_that_repeats_gets_a_word_and_the_flag_settles_it(decode, sps):
    run = make_run(sps, 30)
    rx = run.rx[run.at(75) :]
    _, said = decode(run, rx, run.tx, true=lambda numbers: numbers + 60)
    assert "wrong by a multiple of 30; --rx-start" in said
    frames, said = decode(run, rx, run.tx, "--rx-start", run.at(75) + 900)
    assert frames >= set(range(76, FRAMES - 1))
    assert "wrong" not in said


@both_slowly
@pytest.mark.parametrize("digits", [6, 2, 0])
@pytest.mark.parametrize("side", ["rx", "tx"])
def test_a_gap_that_only_a_rough_time_marks_is_crossed(decode, tmp_path, sps, digits, side):
    run = make_run(sps)
    signals = {"rx": run.rx, "tx": run.tx}
    captures = (0, 0.7, digits), (run.at(30.3), 0.7 + run.at(91.1) / 1e5, digits)
    signals[side] = pair(tmp_path, side, run.without(signals[side], 30.3, 91.1), *captures)
    frames, _ = decode(run, *signals.values())
    assert frames >= set(range(29)) | set(
        range(94 if side == "rx" or sps == 1 else 102, FRAMES - 1)
    )


@both_slowly
def test_a_hosts_jitter_makes_no_gap(decode, tmp_path, sps):
    run = make_run(sps)
    captures = [(run.at(n), run.at(n) / 1e5 + 0.003 * (n % 7), 6) for n in range(0, FRAMES, 15)]
    frames, said = decode(run, pair(tmp_path, "rx", run.rx, *captures), run.tx)
    assert frames == set(range(FRAMES))
    assert "gaps" not in said


@both_slowly
@pytest.mark.parametrize("digits", [3, 1])
def test_a_gap_in_both_files_is_counted_or_gets_a_word(decode, tmp_path, sps, digits):
    run = make_run(sps)
    captures = (0, 0, digits), (run.at(30.3), run.at(91.1) / 1e5, digits)
    rx, tx = (
        pair(tmp_path, name, run.without(signal, 30.3, 91.1), *captures)
        for name, signal in (("rx", run.rx), ("tx", run.tx))
    )
    if digits == 3:
        frames, said = decode(run, rx, tx)
        assert frames >= set(range(29)) | set(range(94, FRAMES - 1))
    else:
        frames, said = decode(run, rx, tx, true=lambda n: np.where(n < 30, n, n - n[-1] + 119))
        assert len(frames) >= 55
    assert ("frame numbers may be wrong" in said) == (digits == 1)


@both_slowly
def test_an_unmarked_gap_beyond_the_readers_reach_is_crossed_in_an_archive(decode, tmp_path, sps):
    run = make_run(sps)
    members = {
        "rx.sigmf-meta": metadata(num_channels=2),
        "rx.sigmf-data": bytes(run.without(run.rx, 30.3, 91.1)),
    }
    frames, said = decode(run, write_archive(tmp_path / "rx.sigmf.gz", members).name, run.tx)
    assert frames >= set(range(29)) | set(range(93, FRAMES))
    assert f"rx lacks {run.at(91.1) - run.at(30.3):,} samples" in said


@both_slowly
def test_a_short_rx_says_what_was_left_of_tx(decode, sps):
    run = make_run(sps)
    _, said = decode(run, run.rx[: run.at(40)], run.tx)
    assert f"the last {run.at(80) + 37 * (sps > 1):,} samples of tx were left out" in said


def test_the_files_own_times_reach_beyond_the_search(decode, tmp_path, monkeypatch):
    monkeypatch.setattr("ambc.recording.matching.MAX_OFFSET_SAMPLES", 2**14)
    run = make_run(4)
    rx = run.rx[run.at(90) :]
    _, said = decode(run, rx, run.tx, status=2)
    assert "--rx-start" in said.splitlines()[-1]
    rx, tx = pair(tmp_path, "rx", rx, (0, 1.2, 1)), pair(tmp_path, "tx", run.tx, (0, 0, 1))
    assert decode(run, rx, tx)[0] >= set(range(91, FRAMES))


@both
def test_a_wrong_type_is_named_with_its_flag(decode, sps):
    run = make_run(sps)
    rx, tx = (
        np.round(x.view(np.float32) / np.abs(x).max() * 32767).astype("<i2")[: run.at(20)]
        for x in (run.rx, run.tx)
    )
    floats = run.tx[: run.at(20)]
    for files, flags in (
        ((rx, floats), ()),
        ((rx, tx), ()),
        ((rx, floats), ("--datatype", "ci16")),
    ):
        assert "--datatype" in decode(run, *files, *flags, status=2)[1].splitlines()[-1]
    floats.tofile("tx.cf32")
    for sent, flags in (("tx.cf32", ()), (floats, ("--tx-datatype", "cf32"))):
        assert decode(run, rx, sent, "--datatype", "ci16", *flags)[0] >= set(range(19))


def test_a_wrong_data_len_is_named_with_the_right_one(decode):
    run = make_run(4)
    said = decode(run, run.rx[:20_000], run.tx[:20_000], "--data-len", 100, status=2)[1]
    assert said.endswith("give --data-len 200\n")


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = make_run(1)
    with Recorder("run", FMT, 1, settings={"method": "amdd"}) as recorder:
        recorder.write_rx(run.rx[: run.at(3)])
        recorder.write_tx(run.tx[: run.at(3)])
    rx, tx = (x[: run.at(3)].reshape(3, -1, 2) for x in (run.rx, run.tx))
    return functools.partial(ambc.receive, FMT, rx, tx)


def test_rx_and_tx_use_what_our_recording_stores_however_it_is_spelt(recorded, tmp_path):
    document = json.loads((tmp_path / "run.sigmf-meta").read_text())
    document["global"]["ambc:format"] |= {"antennas": "2", "tags": 2.0, "lu_modulation": " QPSK "}
    document["global"] |= {"ambc:sps": "1", "ambc:settings": {"method": "LS", "iterations": 2.0}}
    (tmp_path / "run.sigmf-meta").write_text(json.dumps(document))
    for flags, method in (([], "ls"), (["--method", "ecm", "--antennas", "2"], "ecm")):
        assert main(["decode", "--rx", "run", "--tx", "run-tx", "--out", "a.npz", *flags]) == 0
        assert np.array_equal(np.load("a.npz")["theta"], recorded(method, 2).theta)


def test_out_refuses_another_formats_extension_and_other_files(recorded, tmp_path, capfd):
    (tmp_path / "notes").write_text("mine")
    for name, cause in (("a.CSV", "name it a.npz"), ("notes", "--force")):
        assert main(["decode", "run", "--out", name]) == 2
        assert cause in capfd.readouterr().err
    assert not (tmp_path / "a.CSV").exists()
    assert (tmp_path / "notes").read_text() == "mine"
    for flags in (["plain"], ["plain"], ["a.1"], ["notes", "--force"]):
        assert main(["decode", "run", "--out", *flags]) == 0
        assert np.array_equal(np.load(flags[0])["theta"], recorded("amdd").theta)


def test_plain_symbols_are_a_success_with_a_remark(recorded, capfd):
    assert main(["decode", "run"]) == 0
    assert "decoded 3 frames\nno packet arrived" in capfd.readouterr().err


def test_a_terminal_gets_bars_and_a_pipe_none(decode, monkeypatch):
    run = make_run(1)
    rx = np.pad(run.rx, ((50_000, 0), (0, 0)))
    assert "\x1b" not in decode(run, rx, run.tx)[1]
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    said = decode(run, rx, run.tx)[1]
    assert "finding rx in tx" in said
    assert "━" in said.partition("were left out")[2]
