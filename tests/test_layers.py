"""Imports point down, as docs/architecture.md lays the layers out."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "dvrep"
LAYERS = [
    {"_version", "_jit", "_kernel_cache", "_progress", "_random", "errors", "epd", "presets"},
    {"topology", "vectorize"},
    {"io"},
    {"cluster"},
    {"estimators"},
    {"jobs", "evaluation", "reporting", "plot", "views", "datasets"},
    {"cli", "__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
FILES = sorted(PACKAGE.rglob("*.py"))


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted(HEIGHT))
def test_imports_point_down(part):
    for file in (file for file in FILES if file.relative_to(PACKAGE).parts[0].removesuffix(".py") == part):
        for path in imports(file):
            if path[0] == "dvrep":
                assert HEIGHT[path[1]] <= HEIGHT[part], (file, path)
            elif path[0] in ("dask", "distributed"):
                assert HEIGHT[part] >= HEIGHT["cluster"], (file, path)
                assert not any(step.startswith("_") for step in path), (file, path)


def test_every_module_has_a_layer():
    assert {file.relative_to(PACKAGE).parts[0].removesuffix(".py") for file in FILES} == set(HEIGHT)
