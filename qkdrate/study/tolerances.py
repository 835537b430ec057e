"""What a file's tolerances cost, and what devices at their limits would get.

Each answer comes from solving the file again with other numbers written in.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from qkdrate.errors import InputError
from qkdrate.premise import NOMINAL
from qkdrate.protocol.compiled import Compiled
from qkdrate.protocol.devices.tolerances import Stated
from qkdrate.protocol.document.edits import Edits
from qkdrate.protocol.file import ProtocolFile
from qkdrate.protocol.variations import corners
from qkdrate.solver.solution import Status
from qkdrate.study.rates.rate import SolvedPoint
from qkdrate.study.result import Corner, Result, ToleranceCost

if TYPE_CHECKING:
    from qkdrate.study.lengths.finite_rate import PlannedPoint

# Exact devices may not fit the counts, so a share of the limits is tried too.
_NARROWER = {0.0: "exact devices", 0.25: "limits a quarter as wide"}


def tolerance_costs(source: ProtocolFile, result: Result) -> tuple[ToleranceCost, ...]:
    """For each tolerance, the key with that one alone at 0, and what the `result` lacks of it.

    With several, a last row has them all at 0. The parameters stay those of the result.
    """
    stated = source.compile(result.parameters).tolerances
    rows = [(own.name, own.tolerance.text(), [own]) for own in stated]
    rows += [("all", "", list(stated))] * (len(stated) > 1)
    costs = []
    for name, limits, chosen in rows:
        key = _key(_solved(_scaled(source, chosen, 0), result))
        own = _key(result)
        cost = None if key is None or own is None else max(key - own, 0)
        costs.append(ToleranceCost(name, limits, key, cost))
    return tuple(costs)


def with_tolerances(
    result: Result, source: ProtocolFile, solved: "SolvedPoint | PlannedPoint", *, explain: bool
) -> Result:
    """The result, with whatever its tolerances explain of it."""
    if result.key_rate is None:
        return result
    if not result.has_key:
        result = replace(result, notes=(*_too_wide(result, source, solved.compiled), *result.notes))
    elif explain and NOMINAL in result.premises:
        result = replace(result, worst_corner=_worst_corner(result, source, solved))
    return replace(result, tolerance_costs=tolerance_costs(source, result)) if explain else result


def _worst_corner(
    result: Result, source: ProtocolFile, solved: "SolvedPoint | PlannedPoint"
) -> Corner | None:
    """Move each number in turn to a limit that lowers the key, and then solve that corner.

    The moves are judged by the nominal solution's tangent, which takes no solve.
    """
    edits, ends = corners(source.point(result.parameters))
    source = source.edited(((("compare",), None), (("expect",), None)))

    def tangent(real: Edits) -> float:
        try:
            return solved.tangent(source.compile(result.parameters, real))
        except InputError:
            return math.inf

    least, devices = solved.tangent(solved.compiled), {}
    for name, options in ends.items():
        for value, move in options.items():
            if (key := tangent(edits + move)) < least:
                least, edits, devices[name] = key, edits + move, float(value)
                break
    if not any(ends.values()) or (forecast := _key(_solved(source, result, edits))) is None:
        return None
    nominal = _key(result) or 0
    return Corner(forecast, devices) if forecast < nominal else Corner(nominal, {})


def _key(result: Result | None) -> float | None:
    if result is None:
        return None
    return result.key_rate if result.rounds is None else result.key_length


def _scaled(source: ProtocolFile, chosen: Sequence[Stated], factor: float) -> ProtocolFile:
    return source.edited(tuple(edit for own in chosen for edit in own.edits(factor, 12)))


def _solved(source: ProtocolFile, like: Result, real: Edits = ()) -> Result | None:
    try:
        compiled = source.compile(like.parameters, real)
    except InputError:
        return None
    blank = Result(file=like.file, method=like.method, status=Status.FAILED)
    if compiled.finite is None:
        return SolvedPoint.solved(compiled, like.method).fill(blank, explain=False, certify=False)
    from qkdrate.study.lengths.finite_rate import PlannedPoint

    ahead = like.kind == "forecast"
    point = PlannedPoint.solved(compiled, compiled.finite, ahead=ahead, source=source)
    return point.fill(blank, explain=False, certify=False)


def _too_wide(result: Result, source: ProtocolFile, compiled: Compiled) -> Iterator[str]:
    for factor, narrower in _NARROWER.items():
        other = _solved(_scaled(source, compiled.tolerances, factor), result)
        if (key := _key(other)) is None:
            continue
        if key > 0:
            amount = f"{key:.3g} bits per signal" if result.rounds is None else f"{key:,} bits"
            yield (
                f"The tolerances are too wide for any key: {narrower} would give {amount}. "
                "--explain shows what each of them costs."
            )
        return
