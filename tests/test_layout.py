"""Imports run one way between the layers, in no cycle, and only of declared libraries."""

import ast
import graphlib
import importlib.util
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from tests.oldest import constraints, read_project

ROOT = Path(__file__).parents[1]

# Each imports only from those after it.
LAYERS = [
    "skcomplete._estimators.ratings",
    "skcomplete._estimators.tables",
    "skcomplete._estimators.series",
    "skcomplete._estimators.completers",
    "skcomplete._estimators.common",
    "skcomplete._dask",
    "skcomplete._inputs",
    "skcomplete._models",
    "skcomplete._solver",
    "skcomplete._lowrank",
    "skcomplete._kernels",
]

# The same within the solver. Power and EstimateOpNorm serve every layer.
SOLVER_LAYERS = [
    "solution",
    "selection",
    "loop",
    "steps",
    "problem",
    "structured",
    "axes",
    "fit",
    "bayes",
    "data",
]
PRIMITIVES = ["skcomplete._solver.steps.power", "skcomplete._solver.steps.estimate_norm"]

# Other layers import these through their `__init__` alone.
SEALED = ["skcomplete._estimators.completers", "skcomplete._solver"]


@pytest.fixture(scope="module")
def imports():
    """The modules that each module imports, within functions and for annotations too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.glob("skcomplete/**/*.py")
    }
    found = {name: set() for name in paths}
    for name, path in paths.items():
        package = ".".join(path.parent.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                members = (f"{base}.{alias.name}" for alias in node.names)
                found[name] |= {member if member in paths else base for member in members}
    return found


def layer_of(module):
    return next((layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")), None)


def test_no_import_is_circular(imports):
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("skcomplete._solver") < order.index("skcomplete")


def test_imports_point_down_the_layers(imports):
    crossings = [
        (module, used)
        for module, uses in imports.items()
        for used in uses
        if layer_of(module) and layer_of(used) not in (None, layer_of(module))
    ]
    assert crossings
    for module, used in crossings:
        assert LAYERS.index(layer_of(module)) < LAYERS.index(layer_of(used)), (module, used)
        assert layer_of(used) not in SEALED or used in SEALED, (module, used)


def test_imports_point_down_within_the_solver(imports):
    depths = {
        module: SOLVER_LAYERS.index(parts[2])
        for module in imports
        if (parts := [*module.split("."), "", ""])[1] == "_solver" and parts[2] in SOLVER_LAYERS
    }
    assert len(set(depths.values())) == len(SOLVER_LAYERS)
    for module, depth in depths.items():
        for used in imports[module] & depths.keys() - set(PRIMITIVES):
            assert depths[used] >= depth, (module, used)


def test_every_imported_library_is_declared_with_a_minimum(imports):
    declared = {line.partition("==")[0] for line in constraints(read_project())}
    libraries = {used.partition(".")[0] for uses in imports.values() for used in uses}
    distributions = packages_distributions()
    for library in libraries - sys.stdlib_module_names - {"skcomplete"}:
        assert declared & set(distributions[library]), library
