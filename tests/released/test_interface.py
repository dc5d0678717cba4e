"""A program that follows a release's user docs still finds every name, argument and flag.

Defaults are behaviour, which each subject's own tests hold.
"""

import inspect
import json
from pathlib import Path

import pytest
from support import surface

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


def accepts(signature, required, by_place, by_name):
    """Whether each call that the docs showed gives its values to the same arguments."""
    try:
        signature.bind(**dict.fromkeys(required))
        signature.bind(**dict.fromkeys(required + by_name))
        placed = signature.bind_partial(*by_place).arguments
    except TypeError:
        return False
    return list(placed) == by_place


@pytest.mark.parametrize(
    ("now", "same"),
    [
        (lambda a, b=1, *, c=2, d=3: None, True),
        (lambda a, b=5, d=3, c=2: None, True),
        (lambda a, b=1, **settings: None, True),
        (lambda a, d=3, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b, c=2: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
    ],
)
def test_the_comparison_of_arguments_sees_a_break(now, same):
    assert accepts(inspect.signature(now), ["a"], ["a", "b"], ["b", "c"]) == same


def test_names_and_arguments(released):
    now = surface.names()
    assert released["names"].keys() - now.keys() == set()
    calls = {name: call for name, call in released["names"].items() if call}
    assert {
        name: call
        for name, call in calls.items()
        if not accepts(surface.signature(now[name]), **call)
    } == {}


@pytest.mark.parametrize("part", ["flags", "fields"])
def test_flags_and_the_fields_of_what_a_run_hands_out(released, part):
    now = getattr(surface, part)()
    for owner, names in released[part].items():
        assert set(names) - set(now[owner]) == set(), owner


def test_companions_blocks_parameters_and_ports(released):
    now = surface.companion()
    for name, then in released["companion"].items():
        block = now[name]
        for key, options in then["options"].items():
            assert set(options) <= set(block["options"][key]), (name, key)
        for side in ("inputs", "outputs"):
            assert block[side][: len(then[side])] == then[side], name
