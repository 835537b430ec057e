"""Follow the central path, keep what it shows, and decide when to stop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.objectives.bound import REFUTATION_MARGIN
from qkdrate.solver.path.interior_point import Path
from qkdrate.solver.path.iterate import Iterate

#: An entropy this small, for each round that can give key, is as good as none.
NOTHING = 1e-11
#: A state counts as an attack when it misses each constraint by less than this, in its own units.
FEASIBLE = 1e-10
# Steps without progress before giving up. While no state fits, twice as many are allowed.
_PATIENCE = 6


@dataclass(eq=False)
class Search:
    """The iterates so far, the best attack among them, and one that rules all states out."""

    path: list[Iterate] = field(default_factory=list)
    attack: Iterate | None = None
    refutation: Iterate | None = None
    #: The attack of least residual, which shows how far the data lies outside the set of states.
    nearest: Iterate | None = None

    def add(self, iterate: Iterate) -> "Search":
        self.path.append(iterate)
        if iterate.miss < FEASIBLE:
            if self.attack is None or attack_entropy(iterate) < attack_entropy(self.attack):
                self.attack = iterate
            if self.nearest is None or iterate.miss < self.nearest.miss + 4 * iterate.least_miss:
                self.nearest = iterate
        return self

    def attacks(self) -> list[Iterate]:
        """All that meet the constraints, the best first."""
        return sorted((own for own in self.path if own.miss < FEASIBLE), key=attack_entropy)

    def empty_gains(self) -> Array:
        """What each iterate's bound owes to the misfit.

        Data on the boundary may round to just outside it, and large multipliers then prove
        anything. Without this gain, a bound holds for the nearby data that a state does meet.
        """
        if self.nearest is None:
            return np.zeros(len(self.path))
        misfit = self.nearest.residual
        return np.maximum([iterate.multipliers @ misfit for iterate in self.path], 0)

    def merits(self) -> Array:
        """What each iterate's bound is likely to be worth."""
        merits = np.array([iterate.bound - iterate.allowance for iterate in self.path])
        merits -= 2 * self.empty_gains()
        if self.attack is not None:
            merits -= 2 * np.maximum(merits - attack_entropy(self.attack), 0)
        return merits


def attack_entropy(iterate: Iterate) -> float:
    """The entropy of the nearest state that meets the constraints exactly, from above."""
    # At the boundary it goes as √residual, which is twice what the tangent predicts.
    return iterate.objective + 2 * abs(float(iterate.multipliers @ iterate.residual))


class _Progress:
    """Counts the steps since the path last got anywhere."""

    def __init__(self, first: Iterate) -> None:
        self.idle = 0
        self._mark = self._previous = first
        self._merit = -np.inf

    def is_stuck_outside(self, iterate: Iterate) -> bool:
        """Whether the bound outruns the state's entropy while the residual stays."""
        return _excess(iterate) > 0 and iterate.miss > self._mark.miss / 2

    def note(self, iterate: Iterate, merit: float, resolution: float) -> None:
        mark, previous, gap = self._mark, self._previous, iterate.complementarity
        self.idle, self._previous = self.idle + 1, iterate
        # Multipliers that keep growing will outweigh any deficit in the end.
        excess, last_excess = (_excess(own) + max(own.deficit, 0) for own in (iterate, previous))
        if (
            merit > self._merit + resolution
            or 16 * iterate.least_miss < iterate.miss < mark.miss / 2
            or resolution < gap < mark.complementarity / 2
            or (iterate.miss > mark.miss / 2 and excess > 2 * max(last_excess, 0))
        ):
            self.idle, self._mark, self._merit = 0, iterate, max(self._merit, merit)


def _excess(iterate: Iterate) -> float:
    """How far the bound lies above what the state and the data's rounding can account for."""
    margin = iterate.complementarity + REFUTATION_MARGIN * iterate.turnover
    return iterate.bound - iterate.objective - margin


def _is_spent(iterate: Iterate, nearest: Iterate) -> bool:
    """Whether the rows' blur has outgrown the gap, so that further steps would drift off them."""
    worth = float(iterate.multipliers @ iterate.residual)
    return 64 * nearest.miss < iterate.miss < FEASIBLE and 8 * iterate.complementarity < worth


def search(
    path: Path, aim: Callable[[float], float], max_steps: int, refutes: Callable[[Iterate], bool]
) -> Search:
    """`aim` gives the gap that is wanted at a value of the objective."""
    found, progress = Search(), None
    nothing = NOTHING / 10 * path.objective.problem.entropy_unit
    for iterate in islice(path.walk(aim), max_steps + 1):
        if not np.isfinite(iterate.bound + iterate.allowance):
            break
        found.add(iterate)
        progress = progress or _Progress(iterate)
        if progress.is_stuck_outside(iterate) and refutes(iterate):
            found.refutation = iterate
            break

        wanted = aim(iterate.objective)
        merit = iterate.bound - iterate.allowance
        if found.attack is not None:
            merit, entropy = found.merits().max(), attack_entropy(found.attack)
            if entropy <= nothing or entropy - merit <= wanted:
                break
            # From here on, larger multipliers would only lose more to rounding than the whole gap.
            if iterate.allowance > 4 * (entropy - merit) > iterate.complementarity:
                break
            if found.nearest and _is_spent(iterate, found.nearest):
                break
        progress.note(iterate, merit, max(wanted, iterate.allowance) / 4)
        if progress.idle >= _PATIENCE * (1 if found.attack else 2):
            break
    return found
