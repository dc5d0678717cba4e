"""What each release offered is still there, and is still called in the same way."""

import json
from pathlib import Path

import pytest
from support import surface

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


def accepts(now, then):
    """Whether every call that suited the arguments `then` means the same under `now`."""
    by_place = [argument for argument in then if not argument.startswith("*")]
    by_name = {argument.lstrip("*") for argument in now}
    new = by_name - {argument.lstrip("*") for argument in then}
    return (
        now[: len(by_place)] == by_place
        and all(argument.lstrip("*") in by_name for argument in then)
        and all("=" in argument or f"**{argument}" in now for argument in new)
    )


@pytest.mark.parametrize(
    ("now", "same"),
    [
        (["a", "b=1", "*c=2", "*d=3"], True),
        (["a", "b=1", "c=2"], True),
        (["a", "b=2", "*c=2"], False),
        (["a", "d=3", "b=1", "*c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*c=2", "*d"], False),
    ],
)
def test_the_comparison_of_arguments_sees_a_break(now, same):
    assert accepts(now, ["a", "b=1", "*c=2"]) == same


def test_names_arguments_and_defaults(released):
    now = surface.names()
    assert released["names"].keys() - now.keys() == set()
    called = {name: then for name, then in released["names"].items() if then is not None}
    assert {name: now[name] for name, then in called.items() if not accepts(now[name], then)} == {}


def test_flags_and_their_defaults(released):
    now = surface.flags()
    for command, flags in released["flags"].items():
        assert {flag: now[command].get(flag) for flag in flags} == flags, command


def test_companions_blocks_parameters_and_ports(released):
    now = surface.companion()
    for name, then in released["companion"].items():
        block = now[name]
        assert {key: block["defaults"].get(key) for key in then["defaults"]} == then["defaults"]
        for key, options in then["options"].items():
            assert set(options) <= set(block["options"][key]), (name, key)
        for side in ("inputs", "outputs"):
            assert block[side][: len(then[side])] == then[side], name


def test_the_fields_of_the_status_the_messages_and_the_results(released):
    now = surface.fields()
    for name, fields in released["fields"].items():
        assert set(fields) - set(now[name]) == set(), name
