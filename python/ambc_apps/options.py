"""Flags that several subcommands share. Each is named after the library's setting."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from ambc import METHODS, FrameFormat, Scenario
from ambc.frame.constellations import LU_MODULATIONS, TAG_MODULATIONS
from ambc.frame.format import TRAININGS
from ambc.simulation.scenario import PER_TAG

FORMAT_HELP = {
    "antennas": "AP antennas, M",
    "tags": "tags, K",
    "data_len": "data slots in a frame, D",
    "training": "the training at each frame's start",
    "block_len": "slots in a training block: one number, or N1,N2,N3 for three-phase training",
    "lu_modulation": "the LU's constellation",
    "tag_modulation": "the tags' constellation",
}
SCENARIO_HELP = {
    "power_dbm": "transmit power of each AP antenna and of the LU",
    "lu_power_dbm": "the LU's power, if it differs",
    "noise_dbm": "noise power at each antenna",
    "self_interference_db": "mean gain from one AP antenna to another",
    "carrier_hz": "carrier frequency, for the path loss",
    "reference_distance_m": "distance up to which the path loss is that of free space",
    "path_loss_exponent": "path loss exponent",
    "nakagami_m": "shape of the Nakagami fading; 1 is Rayleigh",
    "lu_distance_m": "distance from the LU to the AP",
    "tag_distance_m": "distance from the tags to the AP",
    "lu_tag_distance_m": "distance from the LU to the tags",
    "reflection": "the tags' reflection coefficient; 0 makes a tag absent",
    "tag_skew": "tags take the state t + skew t*",
    "on_off": "binary tags switch between reflecting and absorbing",
    "lu_on": "the LU transmits",
    "tx_gain": "gain imbalance of the transmit chains, as a ratio",
    "rx_gain": "gain imbalance of the receive chains, as a ratio",
    "gain_spread": "each gain varies by up to this fraction",
    "tx_phase_rad": "phase imbalance of the transmit chains; drawn if not given",
    "rx_phase_rad": "phase imbalance of the receive chains; drawn if not given",
    "max_phase_rad": "drawn phase imbalances lie between 0 and this",
    "per_chain": "draw an imbalance for each chain, not one for each direction",
    "power_split": "share of its incident power that a tag harvests from",
    "harvest_efficiency": "efficiency of a tag's harvester",
}
_CHOICES = {
    "training": TRAININGS,
    "lu_modulation": LU_MODULATIONS,
    "tag_modulation": TAG_MODULATIONS,
}


def one_or_several(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    """An argparse type that reads ``2`` as a number and ``2,3`` as a tuple."""

    def numbers(text: str) -> Any:
        values = tuple(kind(part) for part in text.split(","))
        return values[0] if len(values) == 1 else values

    return numbers


def add_settings(
    parser: argparse.ArgumentParser, title: str, defaults: Any, helps: dict[str, str]
) -> None:
    """Add a flag for each named field of the dataclass `defaults`; one not given reads as None."""
    group = parser.add_argument_group(title)
    kinds = {field.name: str(field.type) for field in fields(defaults)}
    for name, text in helps.items():
        default = None if name == "block_len" else getattr(defaults, name)
        kind = float if "float" in kinds[name] else int
        how: dict[str, Any] = {"type": kind, "metavar": "X" if kind is float else "N"}
        if name in _CHOICES:
            how = {"choices": _CHOICES[name]}
        elif isinstance(default, bool):
            how = {"action": argparse.BooleanOptionalAction}
        elif "tuple" in kinds[name]:
            how["type"] = one_or_several(kind)
        if name in PER_TAG:
            text += "; one value, or one for each tag with commas"
        if default not in (None, ()):
            text += f" (default: {default})"
        group.add_argument("--" + name.replace("_", "-"), help=text, **how)


def given(args: argparse.Namespace, names: dict[str, str]) -> dict[str, Any]:
    """The settings among `names` that the user gave."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def add_format(parser: argparse.ArgumentParser, **defaults: Any) -> None:
    """Add the flags of `FrameFormat`. Pass the same `defaults` to `frame_format`."""
    add_settings(parser, "frame format", FrameFormat(**defaults), FORMAT_HELP)


def frame_format(args: argparse.Namespace, **defaults: Any) -> FrameFormat:
    """The format that the flags describe."""
    return FrameFormat(**defaults | given(args, FORMAT_HELP))


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `Scenario`."""
    add_settings(parser, "scenario", Scenario(), SCENARIO_HELP)


def scenario(args: argparse.Namespace) -> Scenario:
    """The scenario that the flags describe."""
    return Scenario(**given(args, SCENARIO_HELP))


def add_receiver(parser: argparse.ArgumentParser, method: str | None = "ecm") -> None:
    """Add --method and the settings of `ambc.receive`."""
    group = parser.add_argument_group("receiver")
    default = f" (default: {method})" if method else ""
    group.add_argument("--method", choices=METHODS, default=method, help="the estimator" + default)
    for flag, kind, text in (
        ("--iterations", int, "the most iterations of ecm and structured (default: 10)"),
        ("--tolerance", float, "how early they may stop; 0 runs every iteration"),
        ("--noise-var", float, "the noise variance at rx's scale; estimated if not given"),
        ("--threads", int, "threads that share each batch of frames (default: up to 4)"),
    ):
        group.add_argument(flag, type=kind, metavar="N" if kind is int else "X", help=text)


def receiver_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `ambc.receive` or the reader block that the user gave, but the method."""
    return given(args, dict.fromkeys(("iterations", "tolerance", "noise_var", "threads"), ""))
