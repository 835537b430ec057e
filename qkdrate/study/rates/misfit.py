"""How far data is from fitting any state, in words that an experimenter can act on."""

import math
from decimal import ROUND_CEILING

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.protocol.compiled import Fit
from qkdrate.solver import solve
from qkdrate.study.rounding import significant

_LEAST, _MOST = 1e-5, 0.999
_RESOLUTION = 1.02
# Less than this many times the least margin leaves only a sliver of states.
_AMPLE = 1.5
_PLAUSIBLE = 0.2
_MOST_CELLS = 4


def diagnosis(problem: Problem, fit: Fit) -> str | None:
    """Why data is infeasible, or None if the file's own constraints are at fault alone."""
    search = _Search(problem, fit)
    search.fits(fit.systematic)
    least = search.least(max(fit.systematic, _LEAST), _MOST)
    if least is None and not search.fits(math.inf):
        return None
    margin = "No systematic margin below 100% would make it fit."
    if least is not None:
        margin = f"It fits from systematic: {_percent(least)} under data."
        if least > _PLAUSIBLE:
            margin = f"It would take systematic: {_percent(least)} to fit, too much to assume."
    opening = "the data fits no state of the devices as described."
    return " ".join(filter(None, [opening, *fit.hints, search.clash(), margin]))


def sliver_warning(problem: Problem, fit: Fit) -> str | None:
    """A note if the data fits, but only just, by the margin that it was given."""
    search = _Search(problem, fit)
    if search.fits(fit.systematic / _AMPLE):
        return None
    least = search.least(fit.systematic / _AMPLE, fit.systematic) or fit.systematic
    return (
        f"The data fits only from systematic: {_percent(least)}. So near to that, few states are "
        "left and the rate is too hopeful. Use a margin that your calibration supports, well above."
    )


def _percent(share: float) -> str:
    return f"{significant(100 * share, 2, ROUND_CEILING):f}%"


class _Search:
    def __init__(self, problem: Problem, fit: Fit) -> None:
        self._problem, self._tally = problem.without_key(), fit.tally
        self._rows = slice(fit.start, fit.start + len(fit.tally.observed))
        self._conflict: tuple[float, Array] | None = None

    def fits(self, systematic: float) -> bool:
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        limits = (-np.inf, np.inf) if math.isinf(systematic) else self._tally.widened(systematic)
        lower[self._rows], upper[self._rows] = limits
        solution = solve(self._problem.replaced(lower=lower, upper=upper))
        if solution.conflict is not None:
            self._conflict = systematic, solution.conflict[self._rows]
        return solution.gap is not None

    def least(self, low: float, high: float) -> float | None:
        """The least margin that fits, for data that `low` does not."""
        if not self.fits(high):
            return None
        while high > _RESOLUTION * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self.fits(middle) else (middle, high)
        return high

    def clash(self) -> str:
        """The cells that rule out the largest margin that failed, and how far they are off."""
        if self._conflict is None:
            return ""
        (systematic, conflict), tally = self._conflict, self._tally
        weights = np.abs(conflict) * np.maximum(tally.observed, tally.deviation)
        limits = np.where(conflict > 0, *tally.widened(systematic))
        cells = []
        for row in np.argsort(-weights, kind="stable")[
            : min(_MOST_CELLS, np.count_nonzero(weights))
        ]:
            excess, sizes = abs(tally.observed[row] - limits[row]), []
            if tally.observed[row]:
                sizes.append(f"{100 * excess / tally.observed[row]:.2g}%")
            if tally.deviation[row]:
                sizes.append(f"{excess / tally.deviation[row]:,.0f} standard deviations")
            side = "high" if conflict[row] > 0 else "low"
            cells.append(f"{tally.events.names[row]} is too {side} by {', or '.join(sizes)}")
        return f"These cells clash most: {'; '.join(cells)}." if cells else ""
