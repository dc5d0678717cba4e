"""Draw the paper's seven result figures, and print its claims beside what we measure."""

import argparse
import math
from itertools import groupby

from rich import box
from rich.console import Console
from rich.table import Table

from ambc import studies
from ambc.common.text import printable
from ambc.studies import AGREEMENT_DB
from ambc_apps import overwrite, study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        default="figures",
        metavar="DIR",
        help="the folder for the PNG, PDF and CSV files (default: figures)",
    )
    parser.add_argument(
        "--quick", action="store_true", help="fewer points and channels: under a minute"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    overwrite.add_force(parser)
    study.add_pool(parser)


def _measured(claim: studies.Claim) -> str:
    if math.isnan(claim.measured):
        return "not reached"
    if claim.unit == "%":
        return f"{claim.measured:.0f}%"
    return f"{claim.measured:.2f} +- {claim.margin:.2f} {claim.unit}"


def _claims_table(claims: list[studies.Claim]) -> Table:
    table = Table("Claim", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("Paper", "Measured", "Verdict"):
        table.add_column(heading, justify="right", no_wrap=True)
    for figure, group in groupby(claims, lambda claim: claim.figure):
        table.add_row(figure, style="bold")
        for claim in group:
            table.add_row(claim.quantity, claim.paper, _measured(claim), claim.verdict)
        table.add_section()
    return table


def run(args: argparse.Namespace) -> int:
    *files, journal = studies.figure_files(args.out)
    study.guard(files, args.force)
    with study.show_progress(journal) as progress:
        claims = studies.figures(
            args.out,
            quick=args.quick,
            seed=args.seed,
            workers=args.workers,
            scheduler=args.scheduler,
            progress=progress,
        )
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 120
    console.print(_claims_table(claims))
    print(f"Margins are 95% intervals. A number agrees if it is within {AGREEMENT_DB} dB.")
    if args.quick:
        print("This was a quick run, with few channels: run without --quick before quoting it.")
    print(f"Wrote the figures and claims.csv to {printable(args.out)}")
    return 0
