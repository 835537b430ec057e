"""Why data fits no state. A cause is named only if the file, edited to have it, was seen to fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem import Operators, Problem
from qkdrate.problem.classes import Classes
from qkdrate.protocol.compiled import Compiled
from qkdrate.protocol.devices.tolerances import Stated
from qkdrate.protocol.document.edits import Edits
from qkdrate.protocol.file import ProtocolFile
from qkdrate.protocol.variations import Quantity, quantities
from qkdrate.solver import solve
from qkdrate.solver.finite import fit_frequencies
from qkdrate.study.lengths.sizing import Misfit, allowed_misfit
from qkdrate.study.result import Result

# The least limit that fits is found to within this factor, and written with these digits.
_RESOLUTION, _DIGITS = 1.3, 2
# Newton's method takes slopes over this relative step, and stops at a step that leaves this share.
_STEP, _SLOW, _MOST_STEPS = 1e-4, 0.7, 6
_TROUBLE = (InputError, np.linalg.LinAlgError, MemoryError)


def with_causes(result: Result, source: ProtocolFile, compiled: Compiled) -> Result:
    """An infeasible result, with the wider tolerances that fit, or else the values that do."""
    file, stated = _Variants(source, result.parameters), compiled.tolerances
    wider = list(filter(None, (file.least_limits([tolerance]) for tolerance in stated)))
    if not wider and len(stated) > 1:
        wider = list(filter(None, [file.least_limits(stated)]))
    if wider:
        advice = (
            f"To fit, widen the tolerance {', or else '.join(wider)}. That is about the least that "
            "does, and leaves the key too hopeful: state what your calibration supports."
        )
    elif values := file.fitting_values():
        advice = (
            f"The data fits if {', or else if '.join(values)}. Other values may fit too, so take "
            "the real one from a calibration."
        )
    else:
        advice = "No single intensity, efficiency or stated tolerance was found that makes it fit."
    return replace(result, message=f"{result.message} {advice}")


@dataclass(frozen=True)
class _Variants:
    source: ProtocolFile
    parameters: dict[str, float]

    def fits(self, edits: Edits) -> bool:
        try:
            compiled = self.source.edited(edits).compile(self.parameters)
            if (finite := compiled.finite) is None:
                return solve(compiled.problem.without_key()).gap is not None
            misfit = Misfit.of(finite.classes, finite.block)
        except _TROUBLE:
            return False
        allowed = allowed_misfit(finite.block.counts, finite.uncounted, finite.epsilon)
        return misfit is None or misfit.bits <= allowed

    def least_limits(self, chosen: Sequence[Stated]) -> str | None:
        def fits(factor: float) -> bool:
            return self.fits(tuple(e for stated in chosen for e in stated.edits(factor, _DIGITS)))

        low, high = 1.0, min(stated.tolerance.plausible_growth for stated in chosen)
        if high <= low or not fits(high):
            return None
        while high > _RESOLUTION * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if fits(middle) else (middle, high)
        return " and ".join(
            f"{stated.tolerance.key} of {stated.system} from {stated.tolerance.text()} to "
            f"{stated.tolerance.times(high).text(_DIGITS)}"
            for stated in chosen
        )

    def fitting_values(self) -> list[str]:
        values = []
        for quantity in quantities(self.source.point(self.parameters)):
            if (factor := self._likeliest(quantity)) is not None:
                tries = (quantity.rounded(factor, digits) for digits in (2, 3, 5))
                values.append(next((s for f, s in tries if self.fits(quantity.edits(f))), ""))
        return list(filter(None, values))

    def _likeliest(self, quantity: Quantity) -> float | None:
        """By Newton's method: a Poisson count's distance is nearly linear in its mean's root."""
        root, distance = 1.0, self._distance(quantity.edits(1))
        for _ in range(_MOST_STEPS):
            fall = distance - self._distance(quantity.edits((root * (1 - _STEP)) ** 2))
            # A step that would change the sign of the root is far beyond any that can help.
            if not (math.isfinite(fall) and _STEP * distance < 4 * abs(fall)):
                break
            moved = root * min(max(1 - _STEP * distance / fall, 0.3), 3)
            if not (nearer := self._distance(quantity.edits(moved**2))) < _SLOW * distance:
                break
            root, distance = moved, nearer
        return None if root == 1 else root**2

    def _distance(self, edits: Edits) -> float:
        """The root of the counts' divergence from those of the nearest state."""
        try:
            classes, rounds = _as_classes(self.source.edited(edits).compile(self.parameters))
            return math.sqrt(max(rounds * fit_frequencies(classes, rounds, 1e-5).divergence, 0))
        except _TROUBLE:
            return math.nan


def _as_classes(compiled: Compiled) -> tuple[Classes, float]:
    """The data as classes of so many rounds. A rate's rows weigh as their intervals suggest."""
    if compiled.finite is not None:
        return compiled.finite.classes, compiled.finite.block.trials
    assert compiled.fit is not None
    problem, tally = compiled.problem.without_key(), compiled.fit.tally
    if (tally.lower < 0).any():
        raise InputError("these rows are no probabilities.")
    counted = compiled.fit.start + np.arange(count := len(tally.observed))
    exact = np.setdiff1d(np.flatnonzero(problem.lower == problem.upper), counted)
    trials = tally.upper / np.maximum(tally.upper - tally.lower, 1e-15) ** 2
    rounds = 2 * float(trials.sum()) + 1
    rows, scale = np.append(counted, exact), np.append(trials / rounds, np.ones(len(exact)))
    entries = problem.operators.entries.sums(len(rows), np.arange(len(rows)), rows)
    operators = Operators.from_entries(entries.scaled(scale[entries.index]))
    values = scale * np.append(tally.observed, problem.lower[exact])
    problem = Problem(
        problem.kraus_entries, problem.key, operators, values, marginal=problem.marginal
    )
    return Classes(problem, count + 1, np.zeros(len(problem.key), int)), rounds
