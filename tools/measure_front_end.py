"""Measures the tables of docs/front-end.md: ./run python tools/measure_front_end.py

A cost is the power by which perfect slots would have to drop to give the same tag error rate.
"""

import argparse
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import ambc

FORMAT = ambc.FrameFormat(training="orthogonal")
RADIO = ambc.Radio(lu_offset=0.002)
WARM_UP, MEASURED = 100, 60
LOSSES_DB = (0, 1.5, 3, 6, 12)
STEPS = {
    "drift": (1e-3, 3e-3, 1e-2, 3e-2, 1e-1),
    "adc_bits": (17, 16, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6),
    "lu_clock_ppm": (1, 2, 3, 4, 6),
    "lu_delay_samples": (1, 1.5, 2, 2.5, 3),
    "tag_delay_samples": (0.5, 1, 1.5, 2),
}


@cache
def link(seed: int, scenario: ambc.Scenario) -> tuple[ambc.Channel, ambc.Symbols]:
    rng = np.random.default_rng(seed)
    channel = ambc.draw_channel(FORMAT, scenario, rng)
    return channel, ambc.with_training(FORMAT, ambc.random_data(FORMAT, rng, WARM_UP + MEASURED))


def errors(result: ambc.Reception, sent: ambc.Symbols, frames: np.ndarray) -> np.ndarray:
    """Each frame's LU and tag error rates."""
    data = slice(FORMAT.training_len, None)
    lu = np.abs(result.lu_symbols - sent.lu[frames, data]) > 0.1
    tags = np.abs(result.tag_symbols - sent.tags[frames, data]) > 0.1
    return np.stack([lu.mean(1), tags.mean((1, 2))], 1)


@cache
def perfect_rates(scenario: ambc.Scenario, loss_db: float, channels: int) -> np.ndarray:
    rates = []
    for seed in range(channels):
        channel, sent = link(seed, scenario)
        weaker = replace(
            channel, scenario=replace(scenario, power_dbm=scenario.power_dbm - loss_db)
        )
        rx = weaker.apply(sent, np.random.default_rng([seed, 1]))
        result = ambc.receive(FORMAT, rx, sent.ap, "structured")
        rates.append(errors(result, sent, np.arange(len(rx))))
    return np.mean(rates, (0, 1))


@cache
def radio_rates(scenario: ambc.Scenario, radio: ambc.Radio, channels: int) -> np.ndarray:
    """After the warm-up. A frame that is lost counts as guessed."""
    rates = np.full((channels, WARM_UP + MEASURED, 2), 0.75)
    for seed in range(channels):
        channel, sent = link(seed, scenario)
        rng = np.random.default_rng([seed, 2])
        emulator = ambc.RadioEmulator(
            channel, replace(radio, delay_samples=rng.uniform(20, 4096)), rng
        )
        rx = np.concatenate([samples for _, samples in emulator.push(sent) + emulator.finish()])
        reader = ambc.Reader(FORMAT, "structured", sps=radio.sps, threads=1, track=False)
        tx = np.repeat(sent.ap.reshape(-1, FORMAT.antennas), radio.sps, 0)
        for batch in reader.push(rx, tx) + reader.finish():
            rates[seed, batch.frame] = errors(batch.result, sent, batch.frame)
    return rates[:, WARM_UP:].mean((0, 1))


def cost_db(scenario: ambc.Scenario, radio: ambc.Radio, channels: int) -> float:
    perfect = [perfect_rates(scenario, loss, channels)[1] for loss in LOSSES_DB]
    return float(
        np.interp(np.log(radio_rates(scenario, radio, channels)[1]), np.log(perfect), LOSSES_DB)
    )


def tolerance(scenario: ambc.Scenario, name: str, steps: Iterable[float], channels: int) -> str:
    """The added cost of each step, up to the first that costs 1 dB."""
    base, costs = cost_db(scenario, RADIO, channels), []
    for step in steps:
        added = cost_db(scenario, replace(RADIO, **{name: step}), channels) - base
        costs.append(f"{step:g}: {added:.2f}")
        if added > 1:
            break
    return ", ".join(costs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=20, help="the tolerances use half as many")
    channels, paper = parser.parse_args().channels, ambc.Scenario()
    for loss in (0, 3):
        print(f"perfect slots, {loss} dB down: LU, tags", perfect_rates(paper, loss, channels))
    for sps in (8, 4, 5, 6, 12, 16):
        radio = replace(RADIO, sps=sps)
        rates, cost = radio_rates(paper, radio, channels), cost_db(paper, radio, channels)
        print(f"sps {sps}: LU, tags", rates, f"cost {cost:.2f} dB", flush=True)
    for level_db in (-10, -50):
        scenario = replace(paper, self_interference_db=level_db)
        for name, steps in STEPS.items():
            costs = tolerance(
                scenario,
                name,
                steps[6:] if (name, level_db) == ("adc_bits", -50) else steps,
                max(1, channels // 2),
            )
            print(f"self-interference {level_db} dB, {name}: {costs}", flush=True)


if __name__ == "__main__":
    main()
