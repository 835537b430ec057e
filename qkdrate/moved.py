"""Modules that a release had under another name. The old names still import them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_ROOMS = {
    "rates": ("rate", "misfit"),
    "searches": ("ascent", "batch", "cube", "optimum", "ranges", "sweep", "threshold"),
    "lengths": ("finite_rate", "length", "sizing"),
}
_OF_COUNTS = ("axes", "intervals", "numbers", "sheet", "summary", "table")
MOVED = {
    **{name: f"problem.{name}" for name in ("classes", "entries", "graph", "sparsity")},
    **{f"study.questions.{n}": f"study.{room}.{n}" for room, own in _ROOMS.items() for n in own},
    "study.questions.loading": "study.loading",
    "protocol.evidence.counts": "protocol.counts",
    **{f"protocol.evidence.counts.{n}": f"protocol.counts.{n}" for n in _OF_COUNTS},
}
_EMPTIED = ("study.questions",)


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        old = name.removeprefix("qkdrate.")
        if old != name and (old in MOVED or old in _EMPTIED):
            return ModuleSpec(name, self, is_package=old in _EMPTIED)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # The import system hands out whatever stands here afterwards.
        if new := MOVED.get(module.__name__.removeprefix("qkdrate.")):
            sys.modules[module.__name__] = import_module(f"qkdrate.{new}")


def install() -> None:
    sys.meta_path.insert(0, _Finder())
