"""What a file's tolerances and memory cost, and what devices at their limits would get.

Each answer comes from solving the file again with other numbers written in.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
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

# A leak counts as raised from this share on.
_DEARER = 1e-4
# Exact devices may not fit the counts, so a share of the limits is tried too.
_NARROWER = {0.0: "exact devices", 0.25: "limits a quarter as wide"}


def tolerance_costs(source: ProtocolFile, result: Result) -> tuple[ToleranceCost, ...]:
    """For each tolerance or kind of memory, the key with that one alone at 0, and what it costs.

    With several, a last row has them all at 0. The parameters stay those of the result.
    """
    compiled = source.compile(result.parameters)
    rows = [
        (own.name, own.tolerance.text(), tuple(own.edits(0, 12))) for own in compiled.tolerances
    ]
    rows += [(effect.name, effect.text, effect.without) for effect in compiled.memory]
    rows += [("all", "", sum((edits for _, _, edits in rows), ()))] * (len(rows) > 1)
    costs = []
    for name, limits, edits in rows:
        key = _key(_solved(source.edited(edits), result))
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
    if not result.has_key and solved.compiled.tolerances:
        result = replace(result, notes=(*_too_wide(result, source, solved.compiled), *result.notes))
    elif explain and NOMINAL in result.premises:
        result = replace(result, worst_corner=_worst_corner(result, source, solved))
    return replace(result, tolerance_costs=tolerance_costs(source, result)) if explain else result


def _worst_corner(
    result: Result, source: ProtocolFile, solved: "SolvedPoint | PlannedPoint"
) -> Corner | None:
    """Move each number in turn to a limit that lowers the key, and then solve that corner.

    The moves are judged by the nominal solution's tangent, which takes no solve. A ket that shows
    its whole error may leave Eve less room, so the corner is solved again with only those turned
    that raise the leak.
    """
    nominal, ends = corners(source.point(result.parameters))
    source = source.edited(((("compare",), None), (("expect",), None)))

    def real(devices: dict[str, str]) -> Edits:
        return sum((ends[name][value] for name, value in devices.items()), nominal)

    least, leak = solved.tangent(solved.compiled), solved.compiled.leak or 0
    moved, surer = dict[str, str](), dict[str, str]()
    for name, options in ends.items():
        for value in options:
            with suppress(InputError):
                compiled = source.compile(result.parameters, real(moved | {name: value}))
                if (tangent := solved.tangent(compiled)) < least:
                    if ".angle." not in name or (compiled.leak or 0) > leak * (1 + _DEARER):
                        surer[name] = value
                    least, leak, moved[name] = tangent, compiled.leak or 0, value
                    break
    tried = [Corner(_key(result) or 0, {})]
    for devices in filter(None, [moved, surer if surer != moved else None]):
        if (key := _key(_solved(source, result, real(devices), solved))) is not None:
            tried.append(Corner(key, {name: float(value) for name, value in devices.items()}))
    is_searched = any(ends.values()) and math.isfinite(least)
    return min(tried, key=lambda corner: corner.key) if is_searched else None


def _key(result: Result | None) -> float | None:
    if result is None:
        return None
    return result.key_rate if result.rounds is None else result.key_length


def _scaled(source: ProtocolFile, chosen: Sequence[Stated], factor: float) -> ProtocolFile:
    return source.edited(tuple(edit for own in chosen for edit in own.edits(factor, 12)))


def _solved(
    source: ProtocolFile, like: Result, real: Edits = (), near: object = None
) -> Result | None:
    """A plan that starts from a point `near` it is quicker, and good to three digits or more."""
    try:
        compiled = source.compile(like.parameters, real)
    except InputError:
        return None
    blank = Result(file=like.file, method=like.method, status=Status.FAILED)
    if compiled.finite is None:
        return SolvedPoint.solved(compiled, like.method).fill(blank, explain=False, certify=False)
    from qkdrate.study.lengths.finite_rate import PlannedPoint

    ahead = like.kind == "forecast"
    start = near if isinstance(near, PlannedPoint) else None
    point = PlannedPoint.solved(compiled, compiled.finite, ahead=ahead, source=source, like=start)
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
