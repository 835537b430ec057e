"""What a file's tolerances cost, and which must grow for its counts to fit.

Each answer comes from solving the file again with other limits written in.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.protocol.compiled import Compiled
from qkdrate.protocol.devices.tolerances import Stated
from qkdrate.protocol.file import ProtocolFile
from qkdrate.solver import solve
from qkdrate.solver.solution import Status
from qkdrate.study.rates.rate import SolvedPoint
from qkdrate.study.result import Result, ToleranceCost

# The least limit that fits is found to within this factor, and written with these digits.
_RESOLUTION, _DIGITS = 1.3, 2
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
    result: Result, source: ProtocolFile, compiled: Compiled, *, explain: bool
) -> Result:
    """The result, with whatever its tolerances explain of it."""
    if result.status == Status.INFEASIBLE and (compiled.fit or compiled.finite):
        return _with_advice(result, source, compiled)
    if result.key_rate is None:
        return result
    if not result.has_key:
        result = replace(result, notes=(*_too_wide(result, source, compiled), *result.notes))
    return replace(result, tolerance_costs=tolerance_costs(source, result)) if explain else result


def _key(result: Result | None) -> float | None:
    if result is None:
        return None
    return result.key_rate if result.rounds is None else result.key_length


def _scaled(
    source: ProtocolFile, chosen: Sequence[Stated], factor: float, digits: int = 12
) -> ProtocolFile:
    return source.edited(tuple(edit for own in chosen for edit in own.edits(factor, digits)))


def _solved(source: ProtocolFile, like: Result) -> Result | None:
    try:
        compiled = source.compile(like.parameters)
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


def _with_advice(result: Result, source: ProtocolFile, compiled: Compiled) -> Result:
    def fits(chosen: Sequence[Stated], factor: float) -> bool:
        try:
            return _fits(_scaled(source, chosen, factor, _DIGITS).compile(result.parameters))
        except (InputError, np.linalg.LinAlgError, MemoryError):
            return False

    def least(chosen: Sequence[Stated]) -> str | None:
        low, high = 1.0, min(own.tolerance.plausible_growth for own in chosen)
        if high <= low or not fits(chosen, high):
            return None
        while high > _RESOLUTION * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if fits(chosen, middle) else (middle, high)
        return " and ".join(
            f"{own.tolerance.key} of {own.system} from {own.tolerance.text()} to "
            f"{own.tolerance.times(high).text(_DIGITS)}"
            for own in chosen
        )

    stated, message = compiled.tolerances, result.message or ""
    found = list(filter(None, (least([own]) for own in stated)))
    if not found and len(stated) > 1:
        found = list(filter(None, [least(stated)]))
    if not found:
        return replace(result, message=f"{message} No wider tolerance of those stated explains it.")
    known = compiled.finite or compiled.fit
    for hint in known.hints if known else ():
        message = message.replace(f" {hint}", "")
    advice = (
        f"To fit, widen the tolerance {', or else '.join(found)}. That is about the least that "
        "does, and leaves the key too hopeful: state what your calibration supports."
    )
    return replace(result, message=f"{message} {advice}")


def _fits(compiled: Compiled) -> bool:
    if (finite := compiled.finite) is None:
        return solve(compiled.problem.without_key()).gap is not None
    from qkdrate.study.lengths.sizing import Misfit, allowed_misfit

    misfit = Misfit.of(finite.classes, finite.block)
    allowed = allowed_misfit(finite.block.counts, finite.uncounted, finite.epsilon)
    return misfit is None or misfit.bits <= allowed
