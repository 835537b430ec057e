"""Results gathered into curves, keeping only what a plot shows."""

import itertools
import math
import statistics
from dataclasses import dataclass, field

from qkdrate.errors import InputError
from qkdrate.report.text import assignments, with_unit
from qkdrate.study.result import Result

_LOG_SPAN = 300
_LOG_QUARTILE = 20


@dataclass
class Curve:
    """One protocol, by one method, with all but one parameter held. NaN marks a missing rate."""

    protocol: str
    method: str
    held: tuple[str, ...]
    x: list[float] = field(default_factory=list)
    y: list[float] = field(default_factory=list)
    compare: dict[str, dict[float, float]] = field(default_factory=dict)


class Curves:
    """Key rates against each sweep's first parameter, or thresholds against what they differ in."""

    def __init__(self) -> None:
        self.x_label = ""
        self.y_label = "Key rate (bits per signal)"
        self.notes: dict[str, None] = {}
        self._curves: dict[tuple[object, ...], Curve] = {}
        self._thresholds: list[Result] = []

    def add(self, result: Result, series: int = 0) -> None:
        """Results with different `series` numbers never share a curve."""
        if result.threshold is not None:
            self._thresholds.append(result)
        elif result.swept and result.swept[0] in result.parameters:
            self._add(result, result.swept[0], result.key_rate, series)
        else:
            raise InputError("only the results of sweeps and thresholds can be plotted.")

    def finish(self) -> list[Curve]:
        if self._thresholds:
            self._add_thresholds()
        if not self._curves:
            raise InputError("there are no results to plot.")
        return list(self._curves.values())

    def _add(self, result: Result, along: str, y: float | None, series: int) -> None:
        label = with_unit(along, result.units)
        if self.x_label not in ("", label):
            raise InputError(f"one plot cannot run along both {self.x_label} and {label}.")
        self.x_label = label
        key = (series, result.file, result.method, *map(result.parameters.get, result.swept[1:]))
        moving = (along, result.threshold, *result.optimized)
        names = [name for name in result.parameters if name not in moving]
        held = tuple(assignments(result.parameters, names, result.units))
        curve = self._curves.setdefault(key, Curve(str(result.protocol), result.method, held))
        if held != curve.held and result.status != "invalid":
            curve.held = tuple(text for text in held if text in curve.held)
        x = result.parameters[along]
        curve.x.append(x)
        curve.y.append(math.nan if y is None else y)
        if result.threshold is None:
            for name, value in result.compare.items():
                curve.compare.setdefault(name, {})[x] = math.nan if value is None else value
        self.notes |= dict.fromkeys(result.notes)

    def _add_thresholds(self) -> None:
        results, self._thresholds = self._thresholds, []
        first, sought = results[0], str(results[0].threshold)
        differing = [
            name
            for name in first.parameters
            if name not in (sought, *first.optimized)
            and len({result.parameters.get(name) for result in results}) > 1
        ]
        if (
            self._curves
            or len(differing) != 1
            or any(row.threshold != sought or differing[0] not in row.parameters for row in results)
        ):
            raise InputError(
                "to be plotted, thresholds must all be of one parameter and differ in one other."
            )
        self.y_label = f"Threshold of {with_unit(sought, first.units)}"
        for result in results:
            self._add(result, differing[0], result.parameters.get(sought), 0)


def spans_decades(curves: list[Curve]) -> bool:
    """Whether a linear axis would hide much of some curve, or the peaks of some curves."""
    rates = [positive for curve in curves if (positive := [y for y in curve.y if y > 0])]
    return any(map(_spread_widely, [*rates, [max(positive) for positive in rates]]))


def _spread_widely(rates: list[float]) -> bool:
    if len(rates) < 2 or max(rates) < _LOG_SPAN * min(rates):
        return False
    # The one tiny rate next to a threshold is no reason for a log axis.
    return max(rates) > _LOG_QUARTILE * statistics.quantiles(rates, method="inclusive")[0]


def is_geometric(values: list[float]) -> bool:
    """Whether these are the points of a sweep on a log scale."""
    if len(values) < 3 or min(values) <= 0 or max(values) < 10 * min(values):
        return False
    ratios = [later / earlier for earlier, later in itertools.pairwise(sorted(values))]
    return math.isclose(min(ratios), max(ratios), rel_tol=1e-6)
