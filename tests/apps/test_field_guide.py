"""The field guide's tables, against the code and against arithmetic."""

import ast
import re

import numpy as np
import pytest
from support import ROOT

import ambc
from ambc.reader.status.lock import IMPAIRMENTS

GUIDE = (ROOT / "docs" / "field-guide.md").read_text().replace("\N{MINUS SIGN}", "-")
SOURCES = [
    *(path for path in (ROOT / "python/ambc/reader").rglob("*.py") if path.name != "settings.py"),
    ROOT / "python/ambc/estimation/result.py",
    ROOT / "python/ambc/common/errors.py",
    ROOT / "python/gnuradio/ambc/receive/feed.py",
    ROOT / "python/gnuradio/ambc/dashboard/readings.py",
]
NO_ADVICE = (
    "has lost the AP's timing",
    "has another format or slot rate",
    "tx was spliced",
    *";:,",
)
"""How the texts begin that only end another one, or that are the status's `problem`."""


def table(heading):
    """The cells of the rows under the heading that ends so."""
    rows = re.findall(r"(?m)^\|(.*)\|$", GUIDE.split(f"{heading}\n")[1].split("\n#")[0])
    return [[cell.strip() for cell in row.split("|")] for row in rows[2:]]


def texts(node):
    """Every string but for docstrings and errors, with … for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(x.value if isinstance(x, ast.Constant) else "…" for x in node.values)
    elif isinstance(node, ast.Constant):
        yield from [node.value] * isinstance(node.value, str)
    elif not isinstance(node, ast.Raise) and not (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def test_every_piece_of_advice_has_a_row_and_every_row_its_advice():
    found = {text for path in SOURCES for text in texts(ast.parse(path.read_text()))}
    level = "… is … dB above the noise: …"
    found.remove(level)
    for name, (_, remedy) in IMPAIRMENTS.items():
        found.remove(remedy)
        found.add(name.replace("_", " ") + level[1:-1] + remedy)
    keys = [key for row in table("gives advice") for key in re.findall("`(.*?)`", row[0])]
    sentences = {text for text in found if len(text.split()) > 5 and not text.startswith(NO_ADVICE)}
    assert {text for text in sentences if not any(key in text for key in keys)} == set()
    assert [key for key in keys if not any(key in text for text in found)] == []


def test_the_levels_add_up_and_are_the_field_scenarios():
    cells = [row[1:] for row in table("Add up the levels")]
    *steps, total, above = np.array([[float(cell or 0) for cell in row] for row in cells])
    assert sum(steps) == pytest.approx(total)
    budget = ambc.link_budget(*ambc.field_scenario(nakagami_m=1000)[:2])  # next to no fading
    expected = budget.self_interference_dbm, budget.tag_lit_by_ap_dbm[0], budget.lu_dbm
    assert total == pytest.approx(expected, abs=0.1)
    assert above == pytest.approx(total - budget.noise_dbm)
    assert f"at {budget.incident_dbm[0]:.1f} dBm" in GUIDE
