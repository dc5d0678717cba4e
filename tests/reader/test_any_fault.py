"""Any one fault, at any time and level: packets arrive, or the advice is true."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import ambc

SPS, PATIENCE, COUNTED = 8, 20, 8
"""The fault has `PATIENCE` frames, and packets are counted in the `COUNTED` after those."""
SEEN = r"no lock: rx (does not fit|changes every|has risen)|frames keep being lost|changes within"
"""What was seen, with no one cause."""
TRANSMITTER = "another transmitter|receiver clips"


def between(low, high):
    return st.floats(low, high, allow_nan=False)


def powers_of_ten(low, high):
    return between(low, high).map(lambda exponent: 10**exponent)


def interferer(kind, **more):
    return {"interferer": st.just(kind), "interferer_dbm": between(-90, -25), **more}


OFFSETS = st.tuples(st.sampled_from([-1, 1]), powers_of_ten(-1, 5)).map(np.prod)
FAULTS = {
    "tone": (interferer("tone", interferer_hz=between(-4e5, 4e5)), TRANSMITTER),
    "chirp": (interferer("chirp"), TRANSMITTER),
    "hopper": (interferer("hopper", interferer_duty=between(0.05, 1)), TRANSMITTER),
    "bursts": (interferer("bursts", interferer_duty=between(0.05, 1)), TRANSMITTER),
    "tx carrier": ({"tx_offset_hz": OFFSETS}, "carriers differ"),
    "rx carrier": ({"rx_offset_hz": OFFSETS}, "carriers differ"),
    "skew": (
        {"antenna_delay_samples": st.tuples(st.just(0), powers_of_ten(-1, 3))},
        "within 64 samples",
    ),
    "settling": ({"settling_s": powers_of_ten(-2.5, -0.5)}, "settling"),
    "gain control": (
        {"agc_step_db": powers_of_ten(-1, 1), "agc_period_s": powers_of_ten(-2.5, -1)},
        "gain control|receiver clips",
    ),
    "swap": ({"iq_swapped": st.just(True)}, "swapped"),
    "full scale": ({"full_scale": powers_of_ten(-2, 4)}, "scale"),
}


def run(seed, beacon, start, fault):
    """The share of packets in the counted frames, the true delivery rate, and the status."""
    fmt, scenario, radio = ambc.field_scenario(beacon=beacon, tag_distance_m=2)
    first = start + PATIENCE
    rng, frames = np.random.default_rng(seed), first + COUNTED + 4
    channel, data = ambc.draw_channel(fmt, scenario, rng), ambc.random_data(fmt, rng, frames)
    for tag in range(fmt.tags):
        data.tags[..., tag] = ambc.PacketCodec(fmt).encode([b"%d" % n for n in range(frames)], tag)
    sent = ambc.with_training(fmt, data)
    before, after = (
        ambc.Symbols(*(part[rows] for part in vars(sent).values()))
        for rows in (slice(start), slice(start, None))
    )
    emulator = ambc.RadioEmulator(channel, radio, rng)
    runs = emulator.push(before) if start else []
    emulator.radio = replace(radio, **fault)
    rx = np.concatenate([part for _, part in runs + emulator.push(after) + emulator.finish()])
    reader = ambc.Reader(fmt, sps=SPS, sample_rate_hz=1e6, packets=True, threads=1)
    batches = reader.push(rx, np.repeat(sent.ap.reshape(-1, fmt.antennas), SPS, 0))
    numbers = np.array([packet.frame for batch in batches for packet in batch.packets], int)
    status = reader.status
    counted = np.count_nonzero((first <= numbers) & (numbers < first + COUNTED))
    passed = max(1, status["frames"] + status["lost_frames"])
    return counted / (fmt.tags * COUNTED), len(numbers) / (fmt.tags * passed), status


def check(name, data):
    levels, words = FAULTS[name]
    fault = data.draw(st.fixed_dictionaries(levels))
    case = data.draw(st.tuples(st.integers(0, 99), st.booleans(), st.integers(0, 50)))
    delivery, true_rate, status = run(*case, fault)
    advice = status["advice"]
    assert status["delivery_rate"].mean() <= true_rate + 0.02
    assert delivery >= 0.5 or re.search(f"{words}|{SEEN}", advice), advice
    assert delivery >= 0.5 or "TX gain" not in advice.replace("RX gain or the TX gain", "")


@pytest.mark.parametrize("name", FAULTS)
@settings(max_examples=3)
@given(data=st.data())
def test_packets_arrive_or_the_advice_is_true(name, data):
    check(name, data)


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
@settings(max_examples=25, phases=[Phase.generate])
@given(data=st.data())
def test_the_same_on_many_more(name, data):
    check(name, data)


@pytest.mark.parametrize("hz", [45, 51, 80])
def test_a_path_that_moves_steadily_hides_no_sudden_offset(hz):
    delivery, _, status = run(41, False, 41, {"rx_offset_hz": hz})
    assert delivery >= 0.9
    assert status["carrier_offset_hz"] == pytest.approx(-hz, abs=1)


@settings(max_examples=12)
@given(st.integers(0, 99), st.booleans())
def test_without_a_fault_there_is_no_advice(seed, beacon):
    assert run(seed, beacon, 10, {})[2]["advice"] == ""
