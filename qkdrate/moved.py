"""Modules that a release had under another name. The old names still import them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_STUDIES = {
    "rates": ("rate", "misfit"),
    "searches": ("ascent", "batch", "cube", "optimum", "ranges", "sweep", "threshold"),
    "lengths": ("finite_rate", "length", "sizing"),
}
#: From each old name to the new one. The modules within a package move with it.
MOVED = {
    **{name: f"problem.{name}" for name in ("classes", "entries", "graph", "sparsity")},
    **{f"study.questions.{n}": f"study.{new}.{n}" for new, old in _STUDIES.items() for n in old},
    "study.questions.loading": "study.loading",
    "protocol.evidence.counts": "data.counts",
    "protocol.counts": "data.counts",
    "protocol.samples": "data.samples",
    "protocol.model": "protocol.compiled",
    "solver.size": "solver.reduced",
    "solver.golden_thompson.exponential": "solver.golden_thompson.barrier",
    "study.searches.walls": "study.searches.constraints",
    "study.searches.stairs": "study.searches.optimum",
}
_EMPTIED = ("study.questions",)


def _new_name(name: str) -> str | None:
    old = name.removeprefix("qkdrate.")
    package, _, module = old.rpartition(".")
    if old in MOVED:
        return f"qkdrate.{MOVED[old]}"
    return f"qkdrate.{MOVED[package]}.{module}" if package in MOVED else None


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_emptied = name.removeprefix("qkdrate.") in _EMPTIED
        if name.startswith("qkdrate.") and (is_emptied or _new_name(name)):
            return ModuleSpec(name, self, is_package=is_emptied)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # The import system hands out whatever stands here afterwards.
        if new := _new_name(module.__name__):
            sys.modules[module.__name__] = import_module(new)


def install() -> None:
    sys.meta_path.insert(0, _Finder())
