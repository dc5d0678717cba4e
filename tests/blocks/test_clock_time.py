"""Packets' `time_utc`, from the library to the tap, against the times at which they were sent."""

import json
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT
from support.ambient import FORMAT, RATE_HZ, room_run
from support.flowgraphs import Harness, run
from support.links import OverTheAir
from support.sigmf_files import write_pair

import ambc as library
from ambc.reader.clock import Clock
from ambc.recording import align, open_pair, open_recording
from ambc_apps.main import main
from gnuradio import ambc, blocks, gr
from gnuradio.ambc.runtime import host_clock
from gnuradio.ambc.runtime.messages import from_pdu
from gnuradio.ambc.runtime.time_stamps import RX_RATE, RX_TIME, utc_tag

START = datetime(2027, 1, 15, 8, 0, 0, 250_000, timezone.utc)
START_S = 1_800_000_000 + Fraction(1, 4)
FRAMES = library.FrameFormat(antennas=2, training="orthogonal")


def after_start_s(text):
    return (datetime.strptime(text, "%Y-%m-%dT%H:%M:%S.%f%z") - START).total_seconds()


def packets(batches):
    return [packet for batch in batches for packet in batch.packets]


def stamps(*pairs, rate_hz=RATE_HZ):
    values = [(at, RX_TIME, utc_tag(time)) for at, time in pairs]
    values += [(0, RX_RATE, pmt.from_double(rate_hz))]
    return [gr.tag_utils.python_to_tag((*each, pmt.PMT_NIL)) for each in values]


@pytest.fixture(scope="module")
def air():
    """60 frames at 4 samples a slot, in each of which the first tag sends its frame's number."""
    link = OverTheAir(FRAMES, 60, 5, library.Scenario(power_dbm=20), sps=4, delay_samples=0.0)
    codec = library.PacketCodec(FRAMES)
    for frame in range(60):
        link.data.tags[frame, :, 0] = codec.encode([bytes([frame])], 0)[0]
    link.send()
    link.rx, link.frame = link.rx.astype(np.complex64), 4 * FRAMES.frame_len
    return link


@pytest.mark.parametrize(
    "start",
    [
        "2027-01-15T09:00:00.25+01:00",
        START.astimezone(timezone(timedelta(hours=-5))),
        1800000000.25,
    ],
)
def test_a_start_in_any_form_and_zone_dates_frames_also_after_a_restart(air, start):
    rx, tx = (x.reshape(-1, 2) for x in (air.channel.apply(air.sent, air.rng), air.sent.ap))
    rate_hz, two = 1000 * FRAMES.frame_len, 2 * FRAMES.frame_len
    reader = library.Reader(FRAMES, packets=True, sample_rate_hz=rate_hz, start_time=start)
    found = packets(reader.push(rx[:two], tx[:two]))
    reader.restart(50_000)
    found += packets(reader.push(rx[:two], tx[:two]))
    seconds = ["00.250", "00.251", "50.250", "50.251"]
    assert [p.time_utc for p in found] == [f"2027-01-15T08:00:{x}000Z" for x in seconds]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"start_time": "15/01/2027"}, "such as"),
        ({"start_time": datetime(2027, 1, 15)}, "no time zone"),
        ({"start_time": 1.8e12}, "Unix seconds"),
        ({"start_time": float("nan")}, "finite"),
        ({"start_time": START, "sample_rate_hz": None}, "sample_rate_hz"),
        ({"start_time": "host", "sample_rate_hz": None}, "sample_rate_hz"),
    ],
)
def test_a_start_that_says_nothing_certain_is_refused(settings, cause):
    with pytest.raises(library.InputError, match=cause):
        ambc.reader(FORMAT, **{"sample_rate_hz": 1e6} | settings)


@given(st.integers(0, 10**13), st.integers(0, 10**6))
def test_months_on_the_time_is_right_to_a_microsecond_by_the_true_rate(samples, step_s):
    clock, true_hz = Clock(1e6), 1_000_000.5
    clock.set(START_S, true_hz)
    clock.position = samples + 1
    clock.set(START_S + step_s)  # what comes later changes nothing
    dated = [library.Packet(b"", 0, None, samples / 1e6, 0.0, 0.0, 0.0)]
    clock.date(dated)
    assert after_start_s(dated[0].time_utc) == pytest.approx(samples / true_hz, abs=6e-7)


def test_bursts_have_no_time_after_a_restart_until_it_is_given_and_the_roster_goes_on():
    rx, tx, _ = room_run()
    reader, runs = library.Reader(FORMAT, sample_rate_hz=RATE_HZ, start_time=START), []
    for size, later_s in ((70_000, None), (55_000, None), (55_000, 60)):
        if later_s:
            reader.set_time(START_S + later_s)
        runs.append(packets(reader.push(rx[:size], tx[:size]) + reader.finish()))
        reader.restart()
    assert {packet.time_utc for packet in runs[1]} == {None}
    for found, later_s in ((runs[0], 0), (runs[2], 60)):
        times = [after_start_s(packet.time_utc) - later_s for packet in found]
        assert times == pytest.approx([packet.time_s for packet in found], abs=1e-6)
    assert next(iter(reader.tags)) == runs[2][-1].tag


def test_a_radios_stamps_date_bursts_across_a_gap_and_a_clock_that_is_set():
    rx, tx, bursts = room_run()
    sent = {(x.tag, x.sequence): x.start_samples / RATE_HZ for x in bursts}
    year_s = 365 * 86400
    times = [(0, 0), (45_000, Fraction(52, 1000)), (73_000, year_s + Fraction(80, 1000))]
    tags = stamps(*((at, START_S + time) for at, time in times))
    reader = ambc.reader(FORMAT, sample_rate_hz=RATE_HZ, vectors=True)
    top = Harness(reader, [np.delete(rx, slice(45_000, 52_000), 0), tx], [], ["packets"], tags)
    top.outputs()
    store = top.stores["packets"]
    messages = [store.get_message(n) for n in range(store.num_messages())]
    found = [from_pdu(message)[0] for message in messages]
    true = np.array([sent[x["tag"], x["sequence"]] for x in found])
    assert set(np.digitize(true, [0.045, 0.08])) == {0, 1, 2}
    errors = [after_start_s(x["time_utc"]) for x in found] - true - year_s * (true > 0.08)
    assert np.abs(errors).max() < 32e-6  # a slot
    # PMT keeps every string for ever.
    assert not pmt.is_symbol(pmt.dict_ref(pmt.car(messages[0]), pmt.intern("time_utc"), pmt.PMT_T))


@pytest.mark.parametrize(
    ("stamp_s", "start_time", "expected_s"),
    [(3, None, None), (START_S, None, 0), (START_S, START_S + 9, 9), (3, "host", 7)],
)
def test_the_block_takes_the_start_that_it_is_told_to(
    air, monkeypatch, stamp_s, start_time, expected_s
):
    now = SimpleNamespace(time=lambda: float(START_S) + 7, monotonic=lambda: 0)
    monkeypatch.setattr(host_clock, "time", now)
    settings = {"sps": 4, "sample_rate_hz": 1e6, "packets": True, "vectors": True}
    reader, found = ambc.reader(FRAMES, **settings, start_time=start_time), []
    reader.listen(lambda batch: found.extend(batch.packets))
    Harness(reader, [air.rx, air.tx], [], tags=stamps((0, Fraction(stamp_s)))).outputs()
    assert len(found) > 55
    starts = [p.time_utc and after_start_s(p.time_utc) - p.frame * air.frame / 1e6 for p in found]
    slack_s = 1e-6 + len(air.rx) / 1e6 * (start_time == "host")  # they may come all at once
    assert starts == [pytest.approx(expected_s, abs=slack_s)] * len(found)


@pytest.mark.parametrize(("start_time", "expected_s"), [(None, 0), (START_S + 9, 9)])
def test_the_recorder_takes_the_same_start_as_the_reader(air, tmp_path, start_time, expected_s):
    name = tmp_path / "run"
    recorder = ambc.recorder(name, FRAMES, 4, 1e6, vectors=True, start_time=start_time)
    Harness(recorder, [air.rx, air.tx], [], tags=stamps((0, START_S))).outputs()
    assert open_recording(name).rx.start_s == START_S + expected_s


def test_the_hosts_clock_puts_unmarked_losses_right_but_ignores_delays(monkeypatch):
    now = SimpleNamespace(s=0.0, time=lambda: 1e9 + now.s, monotonic=lambda: now.s)
    monkeypatch.setattr(host_clock, "time", now)
    clock, news = host_clock.HostClock(1000), {}
    for step in range(300):  # 0.1 s each; 3 s are lost at the 100th, and every other one is late
        true_s = 0.1 * step + 3 * (step >= 100)
        now.s = true_s + 0.1 + 0.09 * (step % 2)
        if (time := clock.arrived(100)) is not None:
            news[step] = float(time) - 1e9 - true_s
    first, second = news
    assert (first, 100 <= second <= 200) == (0, True)
    assert list(news.values()) == pytest.approx([0, 0], abs=1e-6)


def test_the_time_passes_the_front_end_and_a_gap(air):
    gap = slice(round(30.5 * air.frame), round(40.2 * air.frame))
    tags = stamps((0, START_S), (gap.start, START_S + Fraction(gap.stop, 10**6)))
    top, found = gr.top_block(), []
    front = ambc.front_end(FRAMES, 4, vectors=True)
    reader = ambc.reader(FRAMES, sample_rate_hz=250e3, packets=True, vectors=True)
    reader.listen(lambda batch: found.extend(batch.packets))
    for port, (x, own) in enumerate([(np.delete(air.rx, gap, 0), tags), (air.tx, [])]):
        source = blocks.vector_source_c(x.ravel().tolist(), False, 2, own)
        top.connect(source, (front, port), (reader, port))
    run(top)
    assert {0, 28, 43, 58} <= {packet.payload[0] for packet in found}
    for packet in found:
        true_s = packet.payload[0] * air.frame / 1e6
        assert after_start_s(packet.time_utc) == pytest.approx(true_s, abs=1e-6)


def dated_pair(folder, name, samples, start=START):
    captures = [{"sample_start": 0, "datetime": start.isoformat()}]
    channels = samples.shape[1]
    return str(
        write_pair(
            folder / name, samples, num_channels=channels, sample_rate=1e6, captures=captures
        )
    )


def logged(folder, *words):
    log = folder / "log.jsonl"
    log.unlink(missing_ok=True)
    assert main([*map(str, words), "--quiet", "--packet-log", str(log)]) == 0
    return [json.loads(line) for line in log.read_text().splitlines()]


def test_files_that_began_apart_go_by_the_clock_of_rx(air, tmp_path):
    late = round(20.4 * air.frame)
    first = dated_pair(tmp_path, "rx0", air.rx[9000:, :1].copy(), START + timedelta(seconds=0.009))
    second = dated_pair(tmp_path, "rx1", air.rx[late:, 1:].copy(), START + timedelta(hours=1))
    tx = dated_pair(tmp_path, "tx", air.tx, START - timedelta(days=1))
    flags = "--sps", 4, "--antennas", 2, "--training", "orthogonal"
    lines = logged(tmp_path, "decode", "--rx", first, second, "--tx", tx, *flags)
    assert len(lines) > 30
    for line in lines:
        true_s = int(line["payload_hex"], 16) * air.frame / 1e6
        assert after_start_s(line["time_utc"]) == pytest.approx(true_s, abs=50e-6)


def test_padding_a_loop_of_tx_does_not_move_rx_in_time(air, tmp_path):
    one_pass = round(25.6 * air.frame)
    rx = np.tile(air.rx[:one_pass], (3, 1))
    names = [dated_pair(tmp_path, "rx", rx)], [dated_pair(tmp_path, "tx", air.tx[:one_pass])]
    found = align(open_pair(*names, {"antennas": 2, "training": "orthogonal"}, 4))
    assert found.added_gaps >= 2
    played, position = found.recording.rx, 0
    for gap, samples in played.chunks():
        source = played.source_position(position := position + gap)
        assert source < 0 or np.array_equal(samples, rx[source : source + len(samples)])
        position += len(samples)


def test_a_released_recording_has_its_times_and_bare_samples_have_none(tmp_path):
    name = ROOT / "tests/released/0.2.0/beacon"
    capture = json.loads(name.with_suffix(".sigmf-meta").read_text())["captures"][0]
    start_s = after_start_s(capture["core:datetime"][:26].rstrip("Z") + "Z")
    lines = logged(tmp_path, "decode", name)
    times = [after_start_s(line["time_utc"]) - line["time_s"] for line in lines]
    assert times == pytest.approx([start_s] * 24, abs=2e-6)
    for side, samples in zip(("rx", "tx"), room_run(), strict=False):
        samples[:60_000].tofile(tmp_path / f"{side}.cf32")
    sides = "--rx", tmp_path / "rx.cf32", "--tx", tmp_path / "tx.cf32"
    lines = logged(tmp_path, "decode", "--ambient", *sides, "--rate-hz", 1e6)
    assert {("time_s" in line, "time_utc" in line) for line in lines} == {(True, False)}


@pytest.mark.parametrize(
    "flags", ["--frames 5 --method structured", "--ambient --tags 200 --seconds 0.06"]
)
def test_a_demo_starts_now_and_its_recording_gives_the_same_times(tmp_path, flags):
    before_s = (datetime.now(timezone.utc) - START).total_seconds()
    live = logged(tmp_path, "demo", *flags.split(), "--record", tmp_path / "run")
    after_s = (datetime.now(timezone.utc) - START).total_seconds()
    assert live
    assert all(before_s < after_start_s(x["time_utc"]) - x["time_s"] < after_s for x in live)
    replayed = logged(tmp_path, "decode", tmp_path / "run")
    times = ([after_start_s(line["time_utc"]) for line in lines] for lines in (live, replayed))
    assert next(times) == pytest.approx(next(times), abs=1.1e-6)
