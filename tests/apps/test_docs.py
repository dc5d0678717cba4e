"""The code and the commands that the docs show."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from support import ROOT, run_command
from support.detector import LEVEL_DBM, NOMINAL, extremes

from ambc_apps.main import COMMANDS, parse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)
    return [code for language, code in found if language in languages]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python", "sh")], ids=lambda page: page.name
)
def test_a_pages_examples_run(page, tmp_path):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if shell := blocks(page, "sh"):
        run_command("bash", "-e", "-c", "".join(shell), cwd=tmp_path, env=env)
    if (python := blocks(page, "python")) and page.stem != "tutorial":  # which has its own test
        run_command(sys.executable, "-c", "".join(python), cwd=tmp_path, env=env)


def test_commands_that_need_hardware_a_screen_or_minutes_have_valid_flags():
    checked = set()
    for page in PAGES:
        for line in "".join(blocks(page, "console")).replace("\\\n", " ").splitlines():
            words = shlex.split(line.removeprefix("$ ").removesuffix("&"), comments=True)
            if words[:1] in (["ambc"], ["./run"]) and words[1] in COMMANDS:
                parse(words[1:])
                checked.add(words[1])
    assert {"demo", "decode", "usrp", "lu", "figures", "bench", "grc"} <= checked


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), target


def test_the_readme_lists_every_page():
    assert [p.name for p in PAGES[1:] if f"(docs/{p.name})" not in PAGES[0].read_text()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tests_and_examples_that_give_the_figures_exist(page):
    names = re.findall(r"\b(?:tests|examples|tools)/[\w/-]+\.\w+", page.read_text())
    assert [name for name in names if not (ROOT / name).exists()] == []


def test_the_detectors_voltages_are_its_models():
    least, usual = (1e3 * each.volts(10 ** (LEVEL_DBM / 10)) for each in (extremes()[0], NOMINAL))
    page = (ROOT / "docs/firmware.md").read_text()
    assert f"gives {usual:.1f} mV, and at least {least:.1f} mV" in page


def test_sets_of_100_channels_scatter_around_the_gain_over_many():
    flags = "--sets", 3, "--frames", 2
    text = run_command(sys.executable, ROOT / "examples/paper_spread.py", *flags).stdout
    low, high = map(float, re.search(r"tags.*ECM's gain over LS: (\S+) to (\S+)", text).groups())
    assert 5.5 - 1.5 < low < high < 5.5 + 1.5  # `ambc figures` gives 5.5 dB
