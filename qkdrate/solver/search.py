"""Follow the central path, keep what it shows, and decide when to stop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.bound import REFUTATION_MARGIN
from qkdrate.solver.interior_point import iterates
from qkdrate.solver.iterate import Iterate
from qkdrate.solver.reduced import BlockProblem

# An entropy this small, in nats, is as good as none.
_NOTHING = 1e-13
#: A state counts as an attack when it misses each normalised constraint by less than this.
FEASIBLE = 1e-10
# Steps without progress before giving up.
_PATIENCE = 6


@dataclass(eq=False)
class Search:
    """The iterates so far, the best attack among them, and one that rules all states out."""

    path: list[Iterate] = field(default_factory=list)
    attack: Iterate | None = None
    refutation: Iterate | None = None
    #: The least residual of an attack: how far the data may lie outside the set of states.
    misfit: Array | None = None

    def add(self, iterate: Iterate) -> None:
        self.path.append(iterate)
        residual = np.abs(iterate.residual).max()
        if residual < FEASIBLE:
            if self.attack is None or attack_entropy(iterate) < attack_entropy(self.attack):
                self.attack = iterate
            if (
                self.misfit is None
                or residual < np.abs(self.misfit).max() + 4 * iterate.noise.max()
            ):
                self.misfit = iterate.residual

    def empty_gains(self) -> Array:
        """What each iterate's bound owes to the misfit.

        Data on the boundary may round to just outside it, and large multipliers then prove
        anything. Without this gain, a bound holds for the nearby data that a state does meet.
        """
        if self.misfit is None:
            return np.zeros(len(self.path))
        return np.maximum(np.array([iterate.multipliers for iterate in self.path]) @ self.misfit, 0)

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


def search(
    problem: BlockProblem, tolerance: float, max_steps: int, refutes: Callable[[Iterate], bool]
) -> Search:
    found = Search()
    idle, best_merit, last_residual, last_gap = 0, -np.inf, np.inf, np.inf
    last_excess = 0.0
    for iterate in islice(iterates(problem), max_steps + 1):
        if not np.isfinite(iterate.bound + iterate.allowance):
            break
        found.add(iterate)
        residual, gap = np.abs(iterate.residual).max(), iterate.complementarity
        excess = iterate.bound - iterate.objective - gap - REFUTATION_MARGIN * iterate.turnover
        # Early on, a bound above the state's entropy only means that the state is far off.
        diverging = excess > max(2 * last_excess, 0) and residual > last_residual / 2
        last_excess = excess
        if excess > 0 and residual > last_residual / 2 and refutes(iterate):
            found.refutation = iterate
            break

        wanted = tolerance * abs(iterate.objective)
        merit = iterate.bound - iterate.allowance
        if found.attack is not None:
            merit, entropy = found.merits().max(), attack_entropy(found.attack)
            if entropy <= _NOTHING or entropy - merit <= wanted:
                break

        resolution = max(wanted, iterate.allowance) / 4
        closer = residual < last_residual / 2 and residual > 16 * iterate.noise.max()
        closer |= resolution < gap < last_gap / 2
        idle += 1
        if closer or diverging or merit > best_merit + resolution:
            idle, last_residual, last_gap = 0, residual, gap
            best_merit = max(best_merit, merit)
        if idle >= _PATIENCE:
            break
    return found
