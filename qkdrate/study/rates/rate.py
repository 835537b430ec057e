"""One point of one protocol: compile, solve, and say what the numbers mean."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qkdrate import __version__
from qkdrate.problem import Problem
from qkdrate.problem.entries import Entries, stored
from qkdrate.protocol.compiled import Compiled, Expectation, Fit
from qkdrate.solver import solve
from qkdrate.solver.solution import Solution, Status
from qkdrate.study import premises
from qkdrate.study.rates.misfit import diagnosis, sliver_warning
from qkdrate.study.rates.trial import Trial
from qkdrate.study.result import Result, Slope
from qkdrate.study.rounding import signed_rate

if TYPE_CHECKING:
    from qkdrate.certificate import Certificate

# The largest relative gap at which multipliers still give good slopes.
_SLOPES_NEED = 1e-4


@dataclass(frozen=True, eq=False)
class SolvedPoint:
    """A compiled protocol with its solution."""

    compiled: Compiled
    solution: Solution

    @classmethod
    def solved(cls, compiled: Compiled, method: str) -> "SolvedPoint":
        if compiled.premise is not None and (check := solve(compiled.premise)).entropy is None:
            message = (
                f"{check.message} So the simulation cannot supply the cost of error correction."
            )
            return cls(compiled, Solution(check.status, message=message))
        return cls(compiled, solve(compiled.problem, method, leak=compiled.leak or 0))

    @property
    def signed_rate(self) -> float | None:
        entropy, leak = self.solution.entropy, self.compiled.leak
        return None if entropy is None or leak is None else signed_rate(float(entropy), float(leak))

    @property
    def factor(self) -> Entries | None:
        """F, where F F† is the best attack found."""
        return stored(self.solution, "factor") if self.solution.delta else None

    def trial(self) -> Trial | None:
        if (signed := self.signed_rate) is None:
            return None
        return Trial(signed, signed + 2 * (self.compiled.leak or 0))

    def near(self, other: Compiled) -> Trial | None:
        """The trial of a protocol that differs very little, without solving it."""
        from qkdrate.solver.nearby import entropy_lagrangian, is_near

        if self._lagrangian is None or not is_near(self.compiled.problem, other.problem):
            return None
        if (moved := entropy_lagrangian(other.problem, self.solution)) is None:
            return None
        entropy, leak = (self.solution.entropy or 0) + moved - self._lagrangian, other.leak or 0
        return Trial(entropy - leak, entropy + leak)

    def tangent(self, other: Compiled) -> float:
        """Up to a constant, the rate that these multipliers prove from other statistics."""
        problem, slopes = other.problem, self.solution.multipliers
        if slopes is None or len(slopes) != len(problem.lower):
            return math.inf
        limits = np.where(slopes > 0, problem.lower, problem.upper)
        return float(slopes[slopes != 0] @ limits[slopes != 0]) - (other.leak or 0)

    @cached_property
    def _lagrangian(self) -> float | None:
        """None unless the solution is close enough to the optimum to show its slopes."""
        from qkdrate.solver.nearby import entropy_lagrangian

        solution = self.solution
        if not solution.delta or solution.gap is None:
            return None
        if solution.gap > _SLOPES_NEED * ((solution.entropy or 0) + (self.compiled.leak or 0)):
            return None
        return entropy_lagrangian(self.compiled.problem, solution)

    def fill(self, blank: Result, *, explain: bool, certify: bool) -> Result:
        """`blank`, which says what was run, with this point's numbers."""
        compiled, solution = self.compiled, self.solution
        result = started(blank, compiled, solution.status, solution.message)
        if compiled.fit is not None:
            result = _with_fit(result, compiled.problem, compiled.fit)
        if solution.entropy is None:
            return result
        signed = self.signed_rate
        result = replace(result, premises=premises.merged(premises.OF_A_RATE, compiled.premises))
        result = replace(
            result,
            key_rate=None if signed is None else max(0.0, signed),
            signed_rate=signed,
            entropy=float(solution.entropy),
            leak=_finite(compiled.leak),
            pass_probability=_finite(compiled.pass_probability),
            error_rate=compiled.error_rate,
            gap=_finite(solution.gap),
            explain=self._slopes() if explain else None,
            certificate=self._certificate(result) if certify else None,
        )
        return judged(result, compiled)

    def _slopes(self) -> tuple[Slope, ...]:
        from qkdrate.solver import dependent_rows

        problem, solution = self.compiled.problem, self.solution
        if solution.multipliers is None:
            return ()
        attack = solution.averages(problem) if solution.delta else None
        ambiguous = dependent_rows(problem)
        slopes = []
        for row in self.compiled.named:
            lower, upper = _finite(problem.lower[row]), _finite(problem.upper[row])
            if lower is not None and lower == upper:
                value: float | None = lower
            else:
                value = None if attack is None else _finite(attack[row])
            slope = float(solution.multipliers[row])
            slopes.append(
                Slope(problem.names[row], value, lower, upper, slope, bool(ambiguous[row]))
            )
        return tuple(slopes)

    def _certificate(self, result: Result) -> "Certificate":
        from qkdrate.certificate import Certificate

        solution = self.solution
        assert solution.multipliers is not None
        assert solution.delta is not None and solution.entropy is not None
        return Certificate(
            self.compiled.problem,
            stored(solution, "factor"),
            solution.multipliers,
            solution.delta,
            solution.entropy,
            origin_of(result),
        )


def started(blank: Result, compiled: Compiled, status: Status, message: str | None) -> Result:
    return replace(
        blank,
        parameters=plain(compiled.parameters),
        compare={name: _finite(value) for name, value in compiled.compare.items()},
        notes=tuple(compiled.notes),
        warnings=(*compiled.unproven, *compiled.warnings),
        clock=compiled.clock,
        status=status,
        message=message,
    )


def judged(result: Result, compiled: Compiled) -> Result:
    """A result with numbers, held against what the file expects."""
    result = replace(result, kind="estimate") if compiled.unproven else result
    if result.optimized and not result.has_key and not result.may_have_key:
        message = f"no value of {' and '.join(result.optimized)} that was tried gives key."
        result = replace(result, message=message)
    if compiled.expect is None or result.key_rate is None or result.method != "tight":
        return result
    miss = _miss(compiled.expect, result.key_rate)
    return replace(result, expect="missed" if miss else "met", message=miss or result.message)


def origin_of(result: Result) -> dict[str, Any]:
    """What a certificate records of where it came from."""
    known = {name: getattr(result, name) for name in ("file", "protocol", "parameters")}
    remarks = {"notes": list(result.notes), "premises": premises.as_records(result.premises)}
    known |= {"clock": result.clock} if result.clock else {}
    return known | remarks | {"version": __version__}


def _with_fit(result: Result, problem: Problem, fit: Fit) -> Result:
    if result.status == Status.INFEASIBLE:
        return replace(result, message=diagnosis(problem, fit) or result.message)
    if (
        fit.systematic
        and result.status != Status.FAILED
        and (warning := sliver_warning(problem, fit))
    ):
        return replace(result, notes=(*result.notes, warning))
    return result


def plain(parameters: Mapping[str, float]) -> dict[str, float]:
    """Python floats, whichever kind of number the values were."""
    return {name: float(value) for name, value in parameters.items()}


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _miss(expect: Expectation, key_rate: float) -> str | None:
    """How the rate departs from what the file expects. Written so that NaN is a miss."""
    found = f"expect: the key rate is {float(key_rate)!r}"
    if expect.key_rate is not None and not abs(key_rate - expect.key_rate) <= expect.tolerance:
        return f"{found}, not within {expect.tolerance:g} of {expect.key_rate:.12g}."
    if expect.min is not None and not key_rate >= expect.min:
        return f"{found}, below the minimum {expect.min:.12g}."
    if expect.max is not None and not key_rate <= expect.max:
        return f"{found}, above the maximum {expect.max:.12g}."
    return None
