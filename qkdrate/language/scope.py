"""Names and their values: given ones, definitions in any order, and the built-ins."""

import graphlib
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import TypeVar

from qkdrate.errors import InputError
from qkdrate.language.builtins import BUILTINS
from qkdrate.language.doubts import collecting_doubts, raise_doubt
from qkdrate.language.formula import Formula
from qkdrate.language.interpreter import evaluate
from qkdrate.language.limits import budget, exhausted
from qkdrate.language.place import Place, listing, unknown
from qkdrate.language.units import UNITS
from qkdrate.language.values import Value, as_real
from qkdrate.quantum.linalg import strict_arithmetic

T = TypeVar("T")


class Scope:
    """Evaluates formulas. A definition is evaluated once, and its errors count only if it is used.

    Names are in their `canonical` spelling, and have passed `check_names` and `check_cycles`.
    """

    def __init__(self, given: Mapping[str, Value], definitions: Mapping[str, Formula]) -> None:
        self._values = dict(given)
        self._definitions = definitions
        self._started: set[str] = set()
        self._doubts: dict[str, list[str]] = {}
        self._errors: dict[str, InputError] = {}

    @cached_property
    def names(self) -> Collection[str]:
        return ChainMap(self._values, dict.fromkeys(self._definitions))

    def read(self, formula: Formula, convert: Callable[[Value], T]) -> T:
        return self._read(formula, convert)[0]

    def read_undoubted(self, formula: Formula, convert: Callable[[Value], T]) -> T:
        """Like `read`, for a value that nothing else will check."""
        value, doubts = self._read(formula, convert)
        if doubts:
            raise formula.place.error(doubts[0])
        return value

    def value(self, formula: Formula) -> Value:
        return self.read(formula, lambda value: value)

    def _read(self, formula: Formula, convert: Callable[[Value], T]) -> tuple[T, list[str]]:
        with formula.place, strict_arithmetic(), collecting_doubts() as doubts:
            return convert(evaluate(formula.tree, self._lookup)), doubts

    def _lookup(self, name: str) -> Value:
        if name in self._definitions and name not in self._values:
            self._define(name)
            if name not in self._values:
                cycle = self._definitions[name].place.error("this depends on itself, via a system.")
                raise self._errors.get(name, cycle)
        for doubt in self._doubts.get(name, ()):
            raise_doubt(doubt)
        return self._values[name] if name in self._values else BUILTINS[name]

    def _define(self, name: str) -> None:
        """Evaluate what a definition needs first, so that long chains take no recursion."""
        pending = [(name, False)]
        while pending:
            name, ready = pending.pop()
            formula = self._definitions[name]
            if name in self._started:
                continue
            if not ready:
                pending.append((name, True))
                pending.extend((n, False) for n in formula.names if n in self._definitions)
                continue
            self._started.add(name)
            try:
                self._values[name], self._doubts[name] = self._read(formula, lambda value: value)
            except InputError as error:
                if exhausted():
                    raise
                self._errors[name] = error


def check_names(formulas: Iterable[Formula], known: Collection[str], advice: str) -> None:
    for formula in formulas:
        for name in formula.names:
            if name in UNITS and name not in known:
                raise formula.place_of_name(name).error(
                    "a parameter is a plain number. Put its unit where the file uses it, as in "
                    f"name * 1 {UNITS[name]}."
                )
            if name not in known and name not in BUILTINS:
                message = unknown(
                    "name", name, [*BUILTINS, *(n for n in known if n not in UNITS)], advice
                )
                raise formula.place_of_name(name).error(message)


def check_cycles(definitions: Mapping[str, Formula]) -> None:
    try:
        graphlib.TopologicalSorter({name: f.names for name, f in definitions.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise definitions[cycle[0]].place.error(
            f"this is defined in terms of itself, in the cycle {listing(cycle)}. Rename one."
        ) from None


def evaluate_number(text: str) -> float:
    """The value of an expression that uses built-in names only. Whole numbers stay `int`.

    >>> evaluate_number("2^3"), evaluate_number("5%")
    (8, 0.05)
    """
    formula = Formula.of_text(text, Place())
    check_names([formula], (), "Only numbers and built-in names, such as pi, can be used here.")
    with budget():
        return Scope({}, {}).read(formula, as_real)
