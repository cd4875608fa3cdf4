"""Imports point up the list of the package's parts, and never down it."""

import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import pvf

PACKAGE = Path(pvf.__file__).parent
LAYERS = [
    "_moved",
    "exceptions",
    "_utils",
    "metrics",
    "noise",
    "selection",
    "tables",
    "models",
    "cohort",
    "study",
    "cli",
]
SOURCES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("pvf.") and name != "pvf.__version__")


def test_every_part_has_its_place():
    assert {layer_of(path) for path in SOURCES} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1]) - ({"cohort"} if layer == "study" else set())
    wrong = {
        str(path.relative_to(PACKAGE)): others
        for path in SOURCES
        if layer_of(path) == layer and (others := set(imported_layers(path)) - allowed)
    }
    assert wrong == {}


def test_every_warning_goes_through_one_function():
    callers = [path.name for path in SOURCES if "warnings.warn(" in path.read_text()]
    assert callers == ["exceptions.py"]


def type_names(path):
    """A module's classes and type aliases. The aliases in cli/options.py are named after their flags."""
    tree = ast.parse(path.read_bytes())
    yield from (node.name.lstrip("_") for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    if path != PACKAGE / "cli/options.py":
        assigned = (ast.unparse(node.targets[0]) for node in tree.body if isinstance(node, ast.Assign))
        yield from (name for name in assigned if re.fullmatch("[A-Z][a-z][A-Za-z]*", name))


def test_no_two_types_share_a_name():
    counts = Counter(name for path in SOURCES for name in type_names(path))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_benchmark_finds_all_that_it_imports():
    scripts = Path(__file__).parents[1] / "scripts"
    done = subprocess.run([sys.executable, "-m", "benchmarks", "absent"], cwd=scripts, capture_output=True, text=True)
    assert "Unknown section 'absent'" in done.stderr
