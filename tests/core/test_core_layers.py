"""Imports run down the layers of docs/contributing.md, and never up."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
TABLE = PAGE.split("| layer |")[1].split("\n\n")[0].splitlines()[2:]
DEPTH = {
    name: depth
    for depth, row in enumerate(TABLE)
    for name in re.findall(r"`(\w+)`", row.split("|")[2])
}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bwsnooping"):
            yield from (f"{node.module}.{alias.name}".split(".")[1] for alias in node.names)


def test_no_module_imports_from_a_higher_layer():
    upward = []
    for path in (ROOT / "bwsnooping").rglob("*.py"):
        own = path.relative_to(ROOT).with_suffix("").parts[1]
        if not own.startswith("_"):
            higher = {name for name, depth in DEPTH.items() if depth < DEPTH[own]}
            upward += [(path.name, name) for name in imported_parts(path) if name in higher]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for types alone, count too."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "bwsnooping").rglob("*.py")
    }
    graph = {}
    for module, path in files.items():
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        graph[module] = {
            name if (name := f"{node.module}.{alias.name}") in files else node.module
            for node in nodes
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        } - {"bwsnooping"}
    assert set(files) <= set(graphlib.TopologicalSorter(graph).static_order())
