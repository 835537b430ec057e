"""A file's `clock`, and where its rates and times may stand."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from qkdrate.errors import InputError
from qkdrate.language import units
from qkdrate.language.formula import Formula
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section, formulas
from qkdrate.language.syntax import canonical
from qkdrate.language.units import PLAIN, RATE, TIME
from qkdrate.language.values import Value, as_real

_POWERS = {
    **dict.fromkeys(("clock", "dark_count", "background", "pairs"), RATE),
    **dict.fromkeys(("hold_off", "dead_time", "rounds", "span"), TIME),
}
# These hold any quantity, or are checked where they are used.
_FREE = ("parameters", "define", "compare")
_KINDS = {RATE: "a rate", TIME: "a time", PLAIN: "a plain number"}
_WANTED = {
    RATE: "a chance for each round, or a rate such as 1 kHz",
    TIME: "a number of rounds, or a time such as 10 us",
    PLAIN: "a number without a unit",
}


def check_units(document: Section) -> None:
    with_units = [f for f in formulas(document) if not units.UNITS.keys().isdisjoint(f.names)]
    if not with_units:
        return
    if "clock" not in document:
        raise with_units[0].place.error(
            "a rate or a time needs the number of rounds a second. Add a line such as clock: 1 GHz."
        )
    defined = {canonical(name): f for name, f in document.get("define", {}).items()}

    @cache
    def power(formula: Formula) -> int:
        with formula.place:
            return units.power_of_time(
                formula.tree, lambda n: power(defined[n]) if n in defined else PLAIN
            )

    for key, entry in document.items():
        for wanted, formula in _wanted_powers(entry, _POWERS.get(key, PLAIN), key == "systems"):
            if (given := power(formula)) not in (PLAIN, wanted) and key not in _FREE:
                needs = "the rounds a second, such as 1 GHz" if key == "clock" else _WANTED[wanted]
                kind = _KINDS.get(given, "a product of units")
                raise formula.place.error(f"this is {kind}, but must be {needs}.")


def _wanted_powers(
    entry: Any, power: int, has_labels: bool = False
) -> Iterator[tuple[int, Formula]]:
    """The keys of a section that `has_labels` are the user's own, and name no setting."""
    if isinstance(entry, Formula):
        yield power, entry
    elif isinstance(entry, dict):
        for key, inner in entry.items():
            named = power if has_labels or power else _POWERS.get(key, PLAIN)
            yield from _wanted_powers(
                inner, named, key in ("arms", "intensities", "decoys", "pulses")
            )
    elif isinstance(entry, list):
        for inner in entry:
            yield from _wanted_powers(inner, power)


def read_clock(
    formula: Formula | None, given: Mapping[str, Value], definitions: Mapping[str, Formula]
) -> float | None:
    """In rounds a second."""
    if formula is None:
        return None
    try:
        return Scope({**given, **units.at_clock(1)}, definitions).read(formula, _as_clock)
    except KeyError:
        raise formula.place.error("the clock cannot depend on a system.") from None


def _as_clock(value: Value) -> float:
    if not 1e-3 <= (hertz := as_real(value)) <= 1e15:
        raise InputError(f"this is {hertz:g}, but must be the rounds a second, such as 1 GHz.")
    return float(hertz)


def whole_rounds(value: Value, *, up: bool) -> int:
    """A time in rounds. What is only the error of rounding does not move it."""
    if not 0 <= (rounds := as_real(value)) <= 1e18:
        raise InputError(f"this is {rounds:g} rounds, but a time must be from 0 to 1e18 of them.")
    if math.isclose(rounds, round(rounds), rel_tol=1e-13):
        return round(rounds)
    return math.ceil(rounds) if up else math.floor(rounds)


def read_rounds(formula: Formula, scope: Scope, convert: Callable[[Value], int]) -> int:
    """A number of rounds must be whole, but a time has those that fit into it."""
    if units.UNITS.keys().isdisjoint(formula.names):
        return scope.read(formula, convert)
    return scope.read(formula, lambda value: convert(whole_rounds(value, up=False)))
