"""The public interface as plain data, so that a release's can be frozen and compared.

To freeze a release: ./run python -m support.surface > released/VERSION/interface.json, in tests/.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import yaml

import ambc
from ambc_apps.main import COMMANDS, _parser
from gnuradio import ambc as blocks
from support.flowgraphs import Harness
from support.links import ORTHOGONAL, OverTheAir, simulate

MODULES = (
    *("ambc", "ambc.limits", "ambc.reference", "ambc.recording", "ambc.studies", "ambc.tap"),
    "gnuradio.ambc",
)
SCHEDULERS = {"forecast", "general_work", "start", "stop"}


def _ours(thing):
    return getattr(thing, "__module__", "").startswith(("ambc", "gnuradio.ambc"))


def _arguments(function):
    """Each argument as "name", "name=default", "*name=default" if keyword-only, or "**name"."""
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        marks.get(each.kind, "")
        + name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for name, each in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def _members(kind):
    names = {name for base in filter(_ours, kind.__mro__) for name in vars(base)}
    names |= (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    return sorted(name for name in names - SCHEDULERS if not name.startswith("_"))


def names():
    """{dotted name: its arguments, or None if it is not called}"""
    found = {}
    for path in MODULES:
        module = ambc.reference if path == "ambc.reference" else importlib.import_module(path)
        own = [
            name
            for name, value in vars(module).items()
            if name.isupper() or getattr(value, "__module__", None) == module.__name__
        ]
        for name in getattr(module, "__all__", [n for n in own if not n.startswith("_")]):
            thing = getattr(module, name)
            made = inspect.isclass(thing) and inspect.isfunction(thing.__init__)
            plain = inspect.isfunction(inspect.unwrap(thing)) if callable(thing) else False
            called = plain or (made and _ours(thing.__init__))
            found[f"{path}.{name}"] = (
                _arguments(thing.__init__ if made else thing) if called else None
            )
            for member in _members(thing) if inspect.isclass(thing) else ():
                value = getattr(thing, member, None)
                method = inspect.isfunction(value)
                found[f"{path}.{name}.{member}"] = _arguments(value) if method else None
    return found


def flags():
    """{command: {flag: its default}}"""
    found = {}
    for command in COMMANDS:
        (choice,) = (each for each in _parser(command)._actions if each.dest == "command")
        found[command] = {
            flag: repr(action.default)
            for action in choice.choices[command]._actions
            for flag in action.option_strings or [action.dest]
        }
    return found


def companion():
    """{block id: its parameters' defaults, their options, and its ports}"""
    found = {}
    for path in sorted((Path(ambc.__file__).parents[2] / "grc").glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        parameters = block.get("parameters", [])
        found[block["id"]] = {
            "defaults": {each["id"]: str(each.get("default")) for each in parameters},
            "options": {each["id"]: each["options"] for each in parameters if "options" in each},
            **{
                side: [port.get("id", port.get("label")) for port in block.get(side, [])]
                for side in ("inputs", "outputs")
            },
        }
    return found


def fields():
    """{what a run hands out: the names of its fields}"""
    found, air, link = {}, OverTheAir(frames=6), simulate(ORTHOGONAL, 2)
    for tag in range(2):
        air.data.tags[..., tag] = ambc.PacketCodec(ORTHOGONAL).encode([b"x"], tag)
    air.send()
    ports, batches = ["channel", "symbols", "packets", "status", "constellation"], []
    reader = blocks.reader(ORTHOGONAL, "structured", sps=8, packets=True, vectors=True)
    reader.listen(batches.append)
    top = Harness(reader, [air.rx, air.tx], [1] * 3, ports)
    top.outputs()
    for port in [name for name in ports if name != "status"]:  # which carries `reader.status`
        found[f"{port} message"] = sorted(top.messages(port)[-1][0])
    found["reader.status"] = sorted(reader.status)
    front_end = blocks.front_end(ORTHOGONAL, 8, vectors=True)
    Harness(front_end, [air.rx, air.tx], [4, 4]).outputs()
    found["front_end.status"] = sorted(front_end.status)
    library, slots = air.front_end()
    report = ambc.report(batches[0].result)
    for name, value in {
        "a batch": batches[0],
        "FrontEnd's batch": slots[0],
        "FrontEnd.status": library.status,
        "report": report,
        "report.tx": report.tx,
        "report.tags": report.tags,
        "simulate": link,
        "views": ambc.views(ORTHOGONAL, np.zeros(ORTHOGONAL.columns)),
        "link_budget": ambc.link_budget(ORTHOGONAL, ambc.Scenario()),
    }.items():
        found[name] = _members(type(value))
    return found


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (names, flags, companion, fields)}
    lines = [
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in parts.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
