"""Proven, tight secret key rates for quantum key distribution.

>>> import qkdrate
>>> round(qkdrate.load("bb84.yaml").rate(Q=0.05).key_rate, 6)
0.427206
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qkdrate import moved

__version__ = "0.4.0"

moved.install()

if TYPE_CHECKING:
    from qkdrate.certificate import Plan, read_certificate, read_plan
    from qkdrate.errors import InputError
    from qkdrate.problem import Problem
    from qkdrate.report.html.page import write_report
    from qkdrate.report.plot import plot
    from qkdrate.report.saving import save
    from qkdrate.solver import solve
    from qkdrate.solver.solution import Solution, Status
    from qkdrate.study.attack import Attack
    from qkdrate.study.bundled import examples
    from qkdrate.study.lengths.length import length, plan
    from qkdrate.study.lengths.logs import lengths, read_log
    from qkdrate.study.lengths.total import Total, total
    from qkdrate.study.loading import Protocol, load
    from qkdrate.study.result import Result, Results, read_results
    from qkdrate.study.samples import bin_samples
    from qkdrate.study.searches.batch import run
    from qkdrate.study.searches.sweep import sweep
    from qkdrate.study.searches.threshold import threshold
    from qkdrate.study.verification import Verification, verify
    from qkdrate.study.writers import write_certificate, write_plan, write_problem, write_protocol

__all__ = [
    "Attack",
    "InputError",
    "Plan",
    "Problem",
    "Protocol",
    "Result",
    "Results",
    "Solution",
    "Status",
    "Total",
    "Verification",
    "bin_samples",
    "examples",
    "length",
    "lengths",
    "load",
    "plan",
    "plot",
    "read_certificate",
    "read_log",
    "read_plan",
    "read_results",
    "run",
    "save",
    "solve",
    "sweep",
    "threshold",
    "total",
    "verify",
    "write_certificate",
    "write_plan",
    "write_problem",
    "write_protocol",
    "write_report",
]

# Loaded on first use: the command starts faster, and `verify` runs without the solver.
_MODULES = {
    "certificate": ("Plan", "read_certificate", "read_plan"),
    "errors": ("InputError",),
    "problem": ("Problem",),
    "report.html.page": ("write_report",),
    "report.plot": ("plot",),
    "report.saving": ("save",),
    "solver": ("solve",),
    "solver.solution": ("Solution", "Status"),
    "study.searches.batch": ("run",),
    "study.lengths.length": ("length", "plan"),
    "study.lengths.logs": ("lengths", "read_log"),
    "study.lengths.total": ("Total", "total"),
    "study.attack": ("Attack",),
    "study.bundled": ("examples",),
    "study.loading": ("Protocol", "load"),
    "study.result": ("Result", "Results", "read_results"),
    "study.samples": ("bin_samples",),
    "study.searches.sweep": ("sweep",),
    "study.searches.threshold": ("threshold",),
    "study.verification": ("Verification", "verify"),
    "study.writers": ("write_certificate", "write_plan", "write_problem", "write_protocol"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"qkdrate.{module}"), name)
    raise AttributeError(f"module 'qkdrate' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
