"""On a linear radio `structured` searches on slots, and the receiver steps in when needed."""

from functools import cache

import numpy as np
import pytest
from support.air import SMALL, numbers, read, signals
from support.room import FIELD, Room, Visit

import ambc
from ambc.reader.decode.tracker import Tracker
from ambc.reader.sync.aligner import Aligner

FRAME, FRAMES, CHANGE = FIELD.frame_len * 8, 60, 32


@cache
def visit(*kept, **changes):
    return Visit(frames=FRAMES, seed=2, room=Room(adc_bits=16).only(*kept), **changes)


def spliced(after):
    return np.concatenate([visit().rx[: CHANGE * FRAME], after.rx[CHANGE * FRAME :]]), after.tx


def right(batches, first=0):
    packets = [p for batch in batches for p in batch.packets if p.frame >= first]
    return sum(p.payload == visit().payloads[p.tag][p.frame] for p in packets)


@pytest.fixture
def by_receiver(monkeypatch):
    """The numbers of the frames that the receiver decodes."""
    frames, decode = [], Tracker.decode

    def noted(*given):
        decoded = decode(*given)
        frames.extend([] if decoded.by_search else decoded.detection.frames.numbers)
        return decoded

    monkeypatch.setattr(Tracker, "decode", noted)
    return frames


def test_the_search_on_slots_reads_a_linear_radio_as_well(by_receiver, monkeypatch):
    weak = visit(tag_distance_m=3.5)

    def error_rate():
        batches = read(weak.rx, weak.tx, FIELD, packets=False, track=False)[1]
        symbols = np.concatenate([batch.result.tag_symbols for batch in batches])
        return np.mean(np.abs(symbols - weak.data.tags) > 0.1)

    on_slots = error_rate()
    assert not by_receiver
    monkeypatch.setattr("ambc.reader.decode.tracker.SPARE_TRAINING", np.inf)
    assert 0.005 < on_slots < 1.1 * error_rate()
    assert len(by_receiver) == FRAMES


@pytest.mark.parametrize(
    ("impairment", "level"),
    [
        ("amplifier_dbc", "distortion_db"),
        ("phase_noise_dbc", "phase_noise_db"),
        ("person_db", "motion_db"),
    ],
)
def test_an_impairment_that_begins_is_taken_on_and_reported(by_receiver, impairment, level):
    reader, batches = read(*spliced(visit(impairment)), FIELD)
    assert min(by_receiver) >= CHANGE - 1
    assert len(numbers(batches)) >= FRAMES - 2
    assert right(batches, CHANGE + 10) == 2 * (FRAMES - CHANGE - 10)
    assert reader.status[level] > reader.status["noise_db"]


def test_tags_that_fade_get_the_codes_help(monkeypatch):
    rx, tx = spliced(visit(tag_distance_m=5))
    with_it = right(read(rx, tx, FIELD, track=False)[1], CHANGE)
    monkeypatch.setattr("ambc.reader.decode.second_look.rescue", lambda *_: None)
    assert with_it > right(read(rx, tx, FIELD, track=False)[1], CHANGE) + 3


def test_the_cuts_change_no_bit_when_the_detector_changes():
    rx, tx = spliced(visit("phase_noise_dbc"))
    reader, batches = ambc.Reader(FIELD, "structured", sps=8, packets=True), []
    for start in range(0, len(rx), 7001):
        batches += reader.push(rx[start : start + 7001], tx[start : start + 7001])
    both = batches + reader.finish(), read(rx, tx, FIELD)[1]
    cut, whole = (np.concatenate([batch.result.tag_llr for batch in each]) for each in both)
    assert np.array_equal(cut, whole)


def test_a_narrower_mean_is_fitted_as_well_as_by_a_new_start(monkeypatch):
    rx, tx, _ = signals(SMALL, 24, 0, 8, (), (("lu_delay_samples", 1.5),))
    narrowed, aim = read(rx, tx)[0].status["noise_db"], Aligner.aim
    monkeypatch.setattr("ambc.reader.sync.steadiness.trims", lambda *_: (0.0, 0.0))
    assert narrowed < read(rx, tx)[0].status["noise_db"] - 6
    monkeypatch.setattr(Aligner, "aim", lambda self, offset: aim(self, offset, 1.7))
    assert narrowed < read(rx, tx)[0].status["noise_db"] + 0.5
