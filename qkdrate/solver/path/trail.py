"""Points that a search for a plan has passed, from which one for a similar plan can start."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from qkdrate.solver.objectives.likelihood import Likelihoods
from qkdrate.solver.objectives.renyi import Renyi
from qkdrate.solver.path.interior_point import Path
from qkdrate.solver.path.iterate import Iterate, PathPoint


@dataclass(frozen=True, eq=False)
class Trail:
    """Each point with its gap. Later ones lie further along."""

    #: The sizes of the blocks, which of the rows are soft, and whether the state is complex.
    _shape: tuple[object, ...]
    _points: list[tuple[float, PathPoint]] = field(default_factory=list)

    @classmethod
    def of(cls, path: Path) -> "Trail":
        layout, rows = (problem := path.objective.problem).layout, problem.upper > problem.lower
        return cls((layout.sizes.tolist(), layout.entries, rows.tolist(), layout.is_complex))

    def take_over(self, other: "Trail") -> bool:
        """Add the other's points if they have the same shape. Tells whether there are any now."""
        self._points.extend(other._points if other._shape == self._shape else ())
        return bool(self._points)

    def extend(self, iterates: Iterable[Iterate]) -> None:
        self._points.extend((iterate.complementarity, iterate.point) for iterate in iterates)

    def go_back(self, path: Path, gap: float) -> None:
        """Put the path at the last point with at least this gap, and forget those from there on."""
        while len(self._points) > 1 and self._points[-1][0] < gap:
            self._points.pop()
        point = self._points.pop()[1]
        assert isinstance(point.slacks, Likelihoods) and isinstance(path.objective, Renyi)
        multipliers, slacks = path.objective.carried(point.slacks, point.multipliers)
        path.point = replace(point, multipliers=multipliers, slacks=slacks)
