"""Imports point one way, so that each part can be read, and trusted, without those after it."""

import ast
import graphlib
import importlib
from pathlib import Path

import pytest

import qkdrate
from qkdrate.moved import MOVED

ROOT = Path(qkdrate.__file__).parent
FILES = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in ROOT.rglob("*.py")}
FILES = {name.removesuffix(".__init__"): path for name, path in FILES.items()}

# Within each list, a part may import only those before it.
ORDERS = [
    [
        *(
            "errors",
            "premise",
            "problem",
            "quantum",
            "model",
            "simulation",
            "arrayfile",
            "language",
            "data",
        ),
        *("protocol", "certificate", "solver", "study", "report", "cli"),
    ],
    ["study.rates", "study.lengths"],
    [
        "protocol.document",
        "protocol.devices",
        "protocol.evidence",
        "protocol.key",
        "protocol.finite",
    ],
    ["solver.reductions", "solver.path"],
    ["solver.objectives", "solver.path"],
]
APART = [("solver", "protocol"), ("solver", "certificate"), ("certificate", "protocol")]
APART += [("data", "quantum")]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("qkdrate."):
            module = node.module.removeprefix("qkdrate.")
            for alias in node.names:
                yield f"{module}.{alias.name}" if f"{module}.{alias.name}" in FILES else module


IMPORTS = {name: set(imported(path)) for name, path in FILES.items() if name != "__init__"}


def within(module, part):
    return module == part or module.startswith(f"{part}.")


def crossings(importer, target):
    return [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if within(module, importer) and within(other, target)
    ]


@pytest.mark.parametrize("order", ORDERS, ids=lambda order: order[-1])
def test_a_part_imports_only_those_before_it(order):
    assert all(part in FILES for part in order)
    pairs = [(part, later) for n, part in enumerate(order) for later in order[n + 1 :]]
    assert [found for pair in pairs for found in crossings(*pair)] == []


@pytest.mark.parametrize(("importer", "target"), APART)
def test_the_solver_and_the_checker_stand_alone(importer, target):
    assert crossings(importer, target) == []


def test_no_modules_import_each_other_even_inside_a_function():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


def test_the_path_that_the_manual_shows_for_intervals_stays():
    from qkdrate.protocol.counts import clopper_pearson

    assert clopper_pearson(0, 1, 0.5)[1] == pytest.approx(0.75, rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new"), [*MOVED.items(), ("protocol.counts.log", "data.counts.log")]
)
def test_a_module_that_moved_imports_by_its_released_name(old, new):
    assert importlib.import_module(f"qkdrate.{old}") is importlib.import_module(f"qkdrate.{new}")
