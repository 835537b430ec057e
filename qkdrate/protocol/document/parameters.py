"""The `parameters` of a file, and the values that a command gives them."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.hints import decimal_comma
from qkdrate.language.place import Place, shorten, unknown
from qkdrate.language.scope import Scope, check_names, evaluate_number
from qkdrate.language.shapes import Section, formulas
from qkdrate.language.syntax import canonical
from qkdrate.language.values import Value, as_integer, as_list, as_real, plain
from qkdrate.protocol.compiled import Parameter


def read_parameters(document: Section) -> dict[str, Parameter]:
    declared = document.get("parameters", {})
    advice = "A parameter is a plain number. Put what depends on other names under define."
    names = {canonical(name) for name in (*declared, *document.get("define", ()))}
    for formula in formulas(declared):
        if used := [name for name in formula.names if name in names]:
            raise formula.place.error(f"this uses '{shorten(used[0])}'. {advice}")
        check_names([formula], (), advice)
    return {name: _parameter(name, entry) for name, entry in declared.items()}


def _number(value: Value) -> float:
    return 1 * as_real(value)  # True becomes 1.


def _parameter(name: str, entry: Formula | Section) -> Parameter:
    scope = Scope({}, {})
    if isinstance(entry, Formula):
        return Parameter(name, scope.read(entry, _number))
    readers = {"default": _number, "range": _range, "steps": _steps, "values": _values}
    fields: dict[str, Any] = {
        key: scope.read(value, readers[key]) if key in readers else value.text or None
        for key, value in entry.items()
    }
    if "values" in entry and (pair := re.fullmatch(r"\[(\d+),(\d+)\]", entry["values"].text)):
        raise entry["values"].place.error(decimal_comma(*pair.groups()))
    if fields.get("scale") == "log" and min(fields.get("range", [1])) <= 0:
        raise entry["range"].place.error("a log scale needs a range above 0.")
    return Parameter(name, **fields)


def _range(value: Value) -> tuple[float, ...]:
    ends = tuple(map(_number, as_list(value)))
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError("write [low, high], with low below high and decimals with a point.")
    return ends


def _steps(value: Value) -> int:
    if (steps := as_integer(value)) < 1:
        raise InputError("steps counts the points of a sweep, so it is at least 1.")
    return steps


def _values(value: Value) -> tuple[float, ...]:
    values = tuple(map(_number, as_list(value)))
    if not values or len(set(values)) < len(values):
        raise InputError("list one or more different numbers, and write decimals with a point.")
    return values


def resolve(
    parameters: Mapping[str, Parameter], overrides: Mapping[str, float | str], file: str
) -> dict[str, float]:
    values = {name: parameter.default for name, parameter in parameters.items()}
    declared = {canonical(name): name for name in parameters}
    for name, value in overrides.items():
        if canonical(name) not in declared:
            raise InputError(unknown("parameter", name, parameters), file)
        with Place(file, None, f"the value for {shorten(name)}"):
            values[declared[canonical(name)]] = _override(value)
    return values


def _override(value: object) -> float:
    if isinstance(value, str):
        return _number(evaluate_number(value))
    if isinstance(value, numbers.Integral):
        return _number(plain(int(value)))
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"a finite real number is needed, not {shorten(repr(value))}.")
    return float(value)
