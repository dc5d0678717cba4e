"""The public interface as plain data, so that a release's can be frozen and compared.

It is the exported names, Companion's blocks, and the members, arguments, fields and flags that the
user docs show. To freeze a release, run this in tests/:

    ../run python -m support.surface > released/VERSION/interface.json
"""

import ast
import contextlib
import dataclasses
import functools
import importlib
import inspect
import io
import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import yaml

import ambc
from ambc_apps.main import COMMANDS, main
from gnuradio import ambc as blocks
from support.flowgraphs import Harness
from support.links import ORTHOGONAL, OverTheAir, simulate

ROOT = Path(ambc.__file__).parents[2]
PACKAGES = ("ambc", "ambc.recording", "ambc.studies", "ambc.survey", "ambc.tap", "gnuradio.ambc")
GNU_RADIOS = {"connect", "forecast", "general_work", "start", "stop"}


@functools.cache
def _shown_code():
    """Each block and each span of code in the user docs."""
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    text = "\n".join(page.read_text() for page in pages if page.stem != "architecture")
    return [block or span for block, span in re.findall(r"```\w*\n(.*?)```|`([^`]+)`", text, re.S)]


@functools.cache
def _shown_words():
    """The names in that code. A flag counts as the setting that it is named after."""
    words = re.findall(r"--[\w-]+|\w+", "\n".join(_shown_code()))
    return {word.removeprefix("--").replace("-", "_") for word in words}


@functools.cache
def _shown_calls():
    """{the last name of what the docs call: the most arguments that they give it by place}"""
    places = Counter()
    for code in _shown_code():
        with contextlib.suppress(SyntaxError):
            for node in ast.walk(ast.parse(code)):
                if isinstance(node, ast.Call):
                    name = ast.unparse(node.func).rpartition(".")[2]
                    given = sum(ast.unparse(argument) != "..." for argument in node.args)
                    places[name] = max(places[name], given)
    return places


def _ours(thing):
    return getattr(thing, "__module__", "").startswith(("ambc", "gnuradio.ambc"))


def _made_in(module, thing):
    return getattr(thing, "__module__", None) == module.__name__


def _members(kind):
    names = {name for base in filter(_ours, kind.__mro__) for name in vars(base)}
    names |= (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    return sorted(name for name in names - GNU_RADIOS if not name.startswith("_"))


def names():
    """{dotted name: what it names}, with every member of every exported class."""
    found = {}
    for path in PACKAGES:
        module = importlib.import_module(path)
        for name in module.__all__:
            found[f"{path}.{name}"] = thing = getattr(module, name)
            inner = _members(thing) if inspect.isclass(thing) else []
            if inspect.ismodule(thing):
                inner = [member for member in vars(thing) if member.startswith("MAX_")]
                inner += [member for member, value in vars(thing).items() if _made_in(thing, value)]
            found |= {f"{path}.{name}.{member}": getattr(thing, member, None) for member in inner}
    return found


def signature(thing):
    """How a function, a method or a class of ours is called; None for anything else."""
    function = inspect.unwrap(thing.__init__ if inspect.isclass(thing) else thing)
    if not (inspect.isfunction(function) and _ours(function)):
        return None
    whole = inspect.signature(function)
    return whole.replace(parameters=[p for p in whole.parameters.values() if p.name != "self"])


def _shown_call(name, thing):
    """The arguments that are required, those that the docs give by place, and those they name."""
    if (whole := signature(thing)) is None:
        return None
    plain = [
        p for p in whole.parameters.values() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]
    required = [p.name for p in plain if p.default is p.empty]
    if dataclasses.is_dataclass(thing) and len(required) > 1 and name not in _shown_calls():
        return None  # a result, which only we make
    places = [p.name for p in plain if p.kind is not p.KEYWORD_ONLY]
    return {
        "required": required,
        "by_place": places[: max(len(required), _shown_calls()[name])],
        "by_name": [p.name for p in plain if p.name in _shown_words() and p.name not in required],
    }


def shown_names():
    """{dotted name: its call as the docs show it, or None}"""
    found = {}
    for path, thing in names().items():
        owner, _, name = path.rpartition(".")
        if owner in (*PACKAGES, "ambc.limits") or name in _shown_words():
            found[path] = _shown_call(name, thing)
    return found


def flags():
    """{command: the flags in its help}"""
    found = {}
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        heads = re.findall(r"^  (-.*?)(?:  |$)", text.getvalue(), re.M)
        found[command] = sorted(set(re.findall(r"--[\w-]+", " ".join(heads))))
    return found


def companion():
    """{block id: its parameters, their options, and its ports}, which users' flowgraphs name."""
    found = {}
    for path in sorted((ROOT / "grc").glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        found[block["id"]] = {
            "options": {each["id"]: each.get("options", []) for each in block["parameters"]},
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
    reader = blocks.reader(
        ORTHOGONAL, "structured", sps=8, sample_rate_hz=1e6, packets=True, vectors=True
    )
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


def _only_shown(lists):
    return {
        key: [each for each in names if each.lstrip("-").replace("-", "_") in _shown_words()]
        for key, names in lists.items()
    }


if __name__ == "__main__":
    parts = {
        "names": shown_names(),
        "flags": _only_shown(flags()),
        "companion": companion(),
        "fields": _only_shown(fields()),
    }
    lines = [
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in parts.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
