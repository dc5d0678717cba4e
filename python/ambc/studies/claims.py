"""The claims of the paper's simulation section, each beside what we measure."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ambc.studies.results import Results

AGREEMENT_DB = 0.5
"""The paper's numbers are approximate readings of curves, each of only 100 channels."""


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, and our value for the same quantity."""

    figure: str
    quantity: str
    paper: str
    measured: float
    margin: float
    """Half the width of a 95% interval; NaN where there is none."""
    unit: str
    verdict: str
    """One of agrees, differs, and unresolved: this run has too few channels to tell."""


@dataclass(frozen=True)
class Reading:
    """A value in dB with its 95% margin."""

    value: float
    margin: float

    def __sub__(self, other: "Reading") -> "Reading":
        # Curves share their channels and so move together: this overstates the margin.
        return Reading(self.value - other.value, math.hypot(self.margin, other.margin))


def crossing(powers: np.ndarray, levels: np.ndarray, target: float) -> float:
    """Where a falling curve first reaches `target`, by linear interpolation; NaN if it does not."""
    below = np.flatnonzero(levels <= target)
    if len(below) == 0 or below[0] == 0 or not np.isfinite(levels[below[0]]):
        return math.nan
    n = below[0]
    share = (levels[n - 1] - target) / (levels[n - 1] - levels[n])
    return float(powers[n - 1] + share * (powers[n] - powers[n - 1]))


def power_for(results: Results, method: str, metric: str, target: float) -> Reading:
    """The power at which `metric` falls to `target`, which is not in dB."""
    curve = results.where(origin="paper", method=method)
    level, low, high = (curve[metric + end] for end in ("", "_low", "_high"))
    if metric != "mse_db":
        with np.errstate(divide="ignore"):
            level, low, high = 10 * np.log10([level, low, high])
    powers = curve["power_dbm"]
    power = crossing(powers, level, 10 * math.log10(target))
    if math.isnan(power):
        return Reading(math.nan, math.nan)
    # The margin of the level, turned into one of power by the slope of the last few points.
    n = max(int(np.searchsorted(powers, power)), 1)
    back = max(n - 3, 0)
    slope = (level[back] - level[n]) / (powers[n] - powers[back])
    spread = np.interp(power, powers[n - 1 : n + 1], (high - low)[n - 1 : n + 1] / 2)
    return Reading(power, float(spread / slope))


def _mse(results: Results, method: str, **settings: Any) -> Reading:
    (row,) = results.where(origin="paper", method=method, **settings).rows
    return Reading(row["mse_db"], (row["mse_db_high"] - row["mse_db_low"]) / 2)


def against(figure: str, quantity: str, paper_db: float, ours: Reading) -> Claim:
    """A claim that gives a number."""
    miss = abs(ours.value - paper_db)
    verdict = (
        "agrees" if miss <= AGREEMENT_DB else "differs" if miss > ours.margin else "unresolved"
    )
    return Claim(figure, quantity, f"{paper_db:g} dB", ours.value, ours.margin, "dB", verdict)


def _positive(figure: str, quantity: str, paper: str, ours: Reading) -> Claim:
    sure = abs(ours.value) > ours.margin
    verdict = "unresolved" if not sure else "agrees" if ours.value > 0 else "differs"
    return Claim(figure, quantity, paper, ours.value, ours.margin, "dB", verdict)


def _share(figure: str, quantity: str, paper: str, share: float, low: float, high: float) -> Claim:
    verdict = "agrees" if low < share < high else "differs"
    return Claim(figure, quantity, paper, 100 * share, math.nan, "%", verdict)


def _power_claims(tables: Mapping[str, Results]) -> Iterator[Claim]:
    name = "mse_vs_power_m4"
    table = tables[name]

    def gap(method: str, bound: str, power: float) -> Reading:
        return _mse(table, method, power_dbm=power) - _mse(table, bound, power_dbm=power)

    def gain(method: str) -> Reading:
        return power_for(table, "ls", "mse_db", 1e-9) - power_for(table, method, "mse_db", 1e-9)

    def ls_gap() -> Reading:
        gaps = [gap("ls", "pilot-crb", power) for power in set(table["power_dbm"])]
        return max(gaps, key=lambda reading: abs(reading.value))

    blind = "semi-blind-crb"
    yield against(name, "LS above the pilot CRB, at worst", 0, ls_gap())
    yield against(name, "AMDD's gain over LS at MSE 1e-9", 6.6, gain("amdd"))
    yield against(name, "ECM's gain over LS at MSE 1e-9", 10.6, gain("ecm"))
    yield against(name, "ECM above the semi-blind CRB at 10 dBm", 0.5, gap("ecm", blind, 10))
    yield against(name, "ECM above the semi-blind CRB at 30 dBm", 0.5, gap("ecm", blind, 30))
    yield against(name, "AMDD above the semi-blind CRB at 30 dBm", 3, gap("amdd", blind, 30))
    name = "mse_vs_power_m8"
    table = tables[name]
    yield against(name, "LS above the pilot CRB, at worst", 0, ls_gap())
    yield _positive(name, "AMDD's gain over LS at MSE 1e-9", "a gain", gain("amdd"))
    lead = power_for(table, "amdd", "mse_db", 1e-9) - power_for(table, "ecm", "mse_db", 1e-9)
    yield _positive(name, "ECM's gain over AMDD at MSE 1e-9", "a gain", lead)


def _data_claims(tables: Mapping[str, Results]) -> Iterator[Claim]:
    name = "mse_vs_data_len"
    lengths = tables[name]["data_len"]
    for antennas in (4, 8):
        for method in ("amdd", "ecm"):
            short, long = (
                _mse(tables[name], method, antennas=antennas, data_len=length)
                for length in (lengths.min(), lengths.max())
            )
            what = f"{method.upper()}'s gain from D={lengths.min()} to {lengths.max()}"
            yield _positive(name, f"{what}, M={antennas}", "a gain", short - long)


def _iteration_claims(tables: Mapping[str, Results]) -> Iterator[Claim]:
    name = "mse_vs_iterations"
    last = tables[name]["iterations"].max()
    for antennas, power, enough in ((4, 10, 5), (8, 10, 5), (4, -5, 10)):
        start, early, end = (
            _mse(tables[name], "ecm", antennas=antennas, power_dbm=power, iterations=n).value
            for n in (0, enough, last)
        )
        what = f"ECM's gain in dB after {enough} of {last} iterations, M={antennas}, {power} dBm"
        yield _share(name, what, "most", (start - early) / (start - end), 0.5, math.inf)


def _rate_claims(tables: Mapping[str, Results]) -> Iterator[Claim]:
    for metric, who, target, claims in (
        ("lu_ser", "LU", "1e-4", {"amdd": (2.8, 3.0), "ecm": (4.4, 1.4)}),
        ("tag_ser", "tag", "1e-3", {"amdd": (5.0, None), "ecm": (6.0, 1.4)}),
    ):
        name, at = f"{metric}_vs_power", f"at {who} SER {target}"
        needs = {
            method: power_for(tables[name], method, metric, float(target))
            for method in ("ls", "amdd", "ecm", "known")
        }
        for method, (gain, gap) in claims.items():
            label, power = method.upper(), needs[method]
            yield against(name, f"{label}'s gain over LS {at}", gain, needs["ls"] - power)
            if gap is not None:
                yield against(
                    name, f"{label} behind the known channel {at}", gap, power - needs["known"]
                )


def _tag_count_claims(tables: Mapping[str, Results]) -> Iterator[Claim]:
    name = "mse_vs_tags"
    counts = sorted(set(tables[name]["tags"]))
    ls, amdd, ecm = (
        [_mse(tables[name], method, tags=count) for count in counts]
        for method in ("ls", "amdd", "ecm")
    )
    span = f"K={counts[0]} to {counts[-1]}"
    leads = [worse - better for worse, better in zip(amdd, ecm, strict=True)]
    least = min(leads, key=lambda reading: reading.value)
    yield _positive(name, f"ECM's least lead over AMDD, {span}", "a lead", least)
    for n in (0, -1):
        share = (ls[n] - amdd[n]).value / (ls[n] - ecm[n]).value
        what = f"AMDD's place from LS to ECM in dB, K={counts[n]}"
        yield _share(name, what, "midway", share, 1 / 3, 2 / 3)
    for label, curve in (("LS", ls), ("AMDD", amdd), ("ECM", ecm)):
        yield _positive(name, f"Rise of {label}'s MSE from {span}", "a rise", curve[-1] - curve[0])


def check_claims(tables: Mapping[str, Results]) -> list[Claim]:
    """Read each claim off the tables of the figures, which are given by name."""
    groups = _power_claims, _data_claims, _iteration_claims, _rate_claims, _tag_count_claims
    return [claim for group in groups for claim in group(tables)]
