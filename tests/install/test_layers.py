"""Imports point one way, as docs/architecture.md lists."""

import ast
import graphlib

import pytest
from support import ROOT

SOURCE = ROOT / "python"
FILES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(SOURCE.rglob("*.py"))
}
MODULES = {*FILES, "ambc._kernel"}
LAYERS = [
    ["ambc._kernel", "ambc.common"],
    ["ambc.limits", "ambc.cpu"],
    ["ambc.frame"],
    ["ambc.estimation"],
    ["ambc.simulation", "ambc.reader", "ambc.reference"],
    ["ambc.recording", "ambc.tap"],
    ["ambc.studies"],
    ["ambc.survey"],
    ["ambc"],
    ["gnuradio"],
    ["ambc_apps"],
]
"""From the bottom up. Parts of one layer do not import each other."""
HEIGHTS = {part: height for height, parts in enumerate(LAYERS) for part in parts}


def imports(source):
    """(module, name) for each import at any depth. The name is None for a whole module."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole, None) if whole in MODULES else (node.module, alias.name)


def part(module):
    first, *rest = module.split(".")
    return f"ambc.{rest[0]}" if first == "ambc" and rest else first


def exported(module):
    for node in ast.parse(FILES[module].read_text()).body if module in FILES else ():
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            return ast.literal_eval(node.value)
    return []


def upward(importer, source):
    """The imports that do not point down."""
    return [
        module
        for module, name in imports(source)
        if module.split(".")[0] in HEIGHTS
        and part(module) != part(importer)
        and HEIGHTS[part(module)] >= HEIGHTS[part(importer)]
        and not (module == "ambc" and only_for_its_version(source, name))
    ]


def only_for_its_version(source, name):
    used = {
        node.attr
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "ambc"
    }
    return ({name} if name else used) <= {"__version__", "__file__"}


def private(source):
    """What a command takes that no package lists. `ambc.common` serves every layer."""
    found, aliases = [], {}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module == "gnuradio":
            aliases |= {a.asname or a.name: "gnuradio.ambc" for a in node.names if a.name == "ambc"}
    used = [
        (aliases[node.value.id], node.attr)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in aliases
    ]
    for module, name in [*imports(source), *used]:
        if not module.startswith(("ambc.", "gnuradio.ambc")) and module != "ambc":
            continue
        if part(module) == "ambc.common" or module == "ambc.limits":
            continue
        listed = exported(module) if module.count(".") < 2 else []
        if not listed or (name is not None and name not in listed):
            found.append(f"{module}.{name}" if name else module)
    return found


def test_imports_point_down():
    found = {module: upward(module, path.read_text()) for module, path in FILES.items()}
    assert {module: wrong for module, wrong in found.items() if wrong} == {}


def test_commands_use_only_public_names():
    found = {m: private(path.read_text()) for m, path in FILES.items() if part(m) == "ambc_apps"}
    assert {module: wrong for module, wrong in found.items() if wrong} == {}


def test_no_two_modules_import_each_other():
    graph = {
        importer: {m for m, _ in imports(path.read_text()) if m in FILES} - {"ambc", importer}
        for importer, path in FILES.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_only_the_kernel_has_an_underscore():
    words = {word for module in MODULES for word in module.split(".")}
    assert {word for word in words if word.startswith("_")} == {"_kernel", "__main__"}


@pytest.mark.parametrize(
    ("importer", "source"),
    [
        ("ambc.reader.x", "from ambc.simulation.channel import Channel"),
        ("ambc.estimation.x", "def f():\n from ambc import simulation"),
        ("ambc.common.x", "from ambc import limits"),
        ("ambc.frame.x", "import ambc\nambc.receive"),
        ("ambc.studies.x", "from gnuradio import gr"),
        ("gnuradio.ambc.x", "import ambc_apps.main"),
    ],
)
def test_an_upward_import_is_seen(importer, source):
    assert upward(importer, source)


@pytest.mark.parametrize(
    "source",
    [
        "from gnuradio.ambc.runtime import failure",
        "from gnuradio import ambc as blocks\nblocks.runtime.failure",
        "from ambc.frame.format import FrameFormat",
        "from ambc.studies import grid",
        "from ambc import _kernel",
    ],
)
def test_a_private_name_is_seen(source):
    assert private(source)
