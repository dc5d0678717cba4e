"""Simulate every combination of some settings, and write a CSV file and a plot.

A setting takes several values (--antennas 2 4 8) or a range that includes its end
(--power-dbm -10:20:5). Flags override the TOML file. A rerun continues from the finished points.
"""

import argparse
import math
import re
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from ambc import METHODS, FrameFormat, InputError, Scenario, studies
from ambc.studies.plots import setting_text
from ambc.studies.point import ERRORS_OF, STUDY_METHODS, Effort, Receiver
from ambc.studies.settings import COMPOUND, EFFORT, VARIABLE
from ambc.studies.sweeps import outputs
from ambc_apps import options, study

MAX_PRINTED_ROWS = 60
_RECEIVER_HELP = {
    "iterations": "the most iterations of ecm and structured",
    "tolerance": "how early they may stop; 0 runs every iteration",
    "known_noise": "tell the receiver the noise variance, which it otherwise estimates",
}


def _add_varied(parser: argparse.ArgumentParser, title: str, defaults: Any, helps: dict) -> Any:
    """The flags of the other commands, but each taking any number of values."""
    single = argparse.ArgumentParser(add_help=False)
    options.add_settings(single, title, defaults, helps)
    group = parser.add_argument_group(title)
    for action in single._actions:
        flag, *negation = action.option_strings
        if negation:
            group.add_argument(flag, nargs="*", metavar="true|false", help=action.help)
            group.add_argument(
                *negation,
                action="store_const",
                const=["false"],
                dest=action.dest,
                help=argparse.SUPPRESS,
            )
        else:
            text = f"{action.help}: {', '.join(action.choices)}" if action.choices else action.help
            group.add_argument(flag, nargs="+", metavar=action.metavar or "NAME", help=text)
    return group


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Left to itself, argparse takes -10:20:5 and -1e1 for flags.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.usage = "ambc sweep [FILE.toml] [--SETTING VALUE ...] [--out DIR]"
    parser.add_argument("file", nargs="?", metavar="FILE.toml", help="settings, named as the flags")
    parser.add_argument(
        "--out",
        default="sweep",
        metavar="DIR",
        help="a folder for the results, or a CSV file to put them beside (default: sweep)",
    )
    parser.add_argument(
        "--x", metavar="SETTING", help="the plot's x axis (default: the one with the most values)"
    )
    _add_varied(parser, "frame format", FrameFormat(), options.FORMAT_HELP)
    _add_varied(parser, "scenario", Scenario(), options.SCENARIO_HELP)
    _add_varied(parser, "receiver", Receiver(), _RECEIVER_HELP).add_argument(
        "--method",
        nargs="+",
        metavar="NAME",
        help="estimators, the detector given the known channel, and bounds: "
        f"{', '.join(STUDY_METHODS)} (default: {' '.join(METHODS)})",
    )
    group = parser.add_argument_group("trials")
    group.add_argument("--seed", nargs="+", metavar="N", help="decides every number (default: 0)")
    for flag, text in (
        ("--channels", f"channels for each point, one frame each (default: {Effort().channels})"),
        ("--errors", "then go on until there are this many symbol errors"),
        ("--max-channels", "but stop at this many channels (default: 100 times --channels)"),
    ):
        group.add_argument(flag, type=int, metavar="N", help=text)
    group.add_argument("--errors-of", choices=ERRORS_OF, help="whose errors count (default: both)")
    study.add_pool(parser)


def _value(name: str, text: str) -> Any:
    """A flag's word as TOML would type it; the library checks what it is worth."""
    if text.lower().endswith(".toml"):
        raise InputError(f"{text!r} was read as a value of {name}: put the file before the flags")
    if "," in text:
        if name not in COMPOUND:
            raise InputError(
                f"{name} is {text!r}: put spaces between values, and a point before decimals"
            )
        return [_value(name, part) for part in text.split(",")]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    settings = {} if args.file is None else studies.read_settings(args.file)
    for name in VARIABLE:
        if (words := getattr(args, name)) is not None:
            settings[name] = [_value(name, word) for word in words or ["true"]]
    settings |= options.given(args, dict.fromkeys(EFFORT, ""))
    if args.x is not None:
        settings["x"] = args.x.replace("-", "_")
    return settings


def _rate(row: dict[str, Any], who: str) -> str:
    if not row[f"{who}_symbols"]:
        return ""
    return f"{row[f'{who}_ser']:.2e}" if row[f"{who}_errors"] else "no errors"


def _table(results: studies.Results) -> Table:
    names = list(dict.fromkeys([*results.varied, "method"]))
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in (*names, "MSE (dB)", "LU SER", "tag SER", "channels"):
        table.add_column(heading, justify="right", overflow="fold")
    for row in results.rows[:MAX_PRINTED_ROWS]:
        margin = (row["mse_db_high"] - row["mse_db_low"]) / 2
        table.add_row(
            *(setting_text(row[name]) for name in names),
            "" if math.isnan(row["mse_db"]) else f"{row['mse_db']:.2f} +- {margin:.2f}",
            _rate(row, "lu"),
            _rate(row, "tag"),
            str(row["channels"]),
        )
    return table


def run(args: argparse.Namespace) -> int:
    settings, files = _settings(args), outputs(args.out)
    with study.show_progress(files.journal) as progress:
        results = studies.sweep(
            out=args.out,
            workers=args.workers,
            scheduler=args.scheduler,
            progress=progress,
            **settings,
        )
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(_table(results))
    if len(results) > MAX_PRINTED_ROWS:
        print(f"These are the first {MAX_PRINTED_ROWS} of {len(results)} points.")
    if faults := results["faults"].sum():
        print(f"{faults} frames could not be decoded, and count as wrong: see the faults column.")
    print("Wrote " + ", ".join(map(study.printable, (files.csv, files.png, files.pdf))))
    return 0
