"""Results gathered into curves, keeping only what a plot shows."""

import itertools
import math
import statistics
from dataclasses import dataclass, field
from pathlib import PurePath

from qkdrate.errors import InputError
from qkdrate.report import quantities
from qkdrate.report.text import assignments, with_unit
from qkdrate.study.result import Result

_LOG_SPAN = 300
_LOG_QUARTILE = 20
_LOG_SPAN_OF_A_LOSS = 8


@dataclass
class Curve:
    """One file, by one method, with all but one parameter held. NaN marks a missing value."""

    protocol: str
    file: str
    method: str
    #: The text for each parameter that is the same at all points, or is optimised.
    held: dict[str, str]
    #: The sweep's further parameters, with their values.
    others: dict[str, float]
    series: int
    x: list[float] = field(default_factory=list)
    #: Each number that the vertical axis may turn out to show.
    numbers: list[dict[str, float | None]] = field(default_factory=list)
    #: For each point, whether it has key. None where there is no rate.
    has_key: list[bool | None] = field(default_factory=list)
    compare: dict[str, dict[float, float]] = field(default_factory=dict)
    y: list[float] = field(default_factory=list)


class Curves:
    """A number against each sweep's first parameter, or thresholds against what they differ in.

    `y` names the number. By default it is the key rate, per second if all results have a clock.
    """

    def __init__(self, y: str | None = None) -> None:
        self.x_label = self.y_label = ""
        #: Warnings and notes, each once.
        self.remarks: dict[str, None] = {}
        #: Whether the curves are amounts of key.
        self.shows_key = False
        self._y, self._along, self._sought = y, "", ""
        self._labels: dict[str, str] = {}
        self._units: dict[str, str] = {}
        self._parameters: dict[str, None] = {}
        self._is_estimate = False
        self._curves: dict[tuple[object, ...], Curve] = {}
        self._thresholds: list[Result] = []

    def add(self, result: Result, series: int = 0) -> None:
        """Results with different `series` numbers never share a curve."""
        if result.threshold is not None:
            self._thresholds.append(result)
        elif result.swept and result.swept[0] in result.parameters:
            self._add(result, result.swept[0], series)
        else:
            raise InputError("only the results of sweeps and thresholds can be plotted.")

    def finish(self) -> list[Curve]:
        if self._thresholds:
            self._add_thresholds()
        if not (curves := list(self._curves.values())):
            raise InputError("there are no results to plot.")
        quantity = self._quantity(curves)
        self.shows_key = quantity in quantities.KEY_FIELDS
        self.x_label, self.y_label = self.label_of(self._along), self._label_of_y(quantity)
        for curve in curves:
            values = (numbers.get(quantity) for numbers in curve.numbers)
            curve.y = [
                math.nan if y is None or (self.shows_key and y <= 0) else float(y) for y in values
            ]
            _scale_comparisons(curve, quantity)
        # A file that lacks the number, such as another file's parameter, has no curve.
        having = [c for c in curves if any(at.get(quantity) is not None for at in c.numbers)]
        return curves if self.shows_key else having or curves

    def needs_log_axis(self, curves: list[Curve]) -> bool:
        """Key falls exponentially with a loss or a distance, so there a small span is enough."""
        if self.shows_key and self._units.get(self._along) in ("dB", "km"):
            keys = [y for curve in curves for y in curve.y if y > 0]
            return bool(keys) and max(keys) > _LOG_SPAN_OF_A_LOSS * min(keys)
        return _spans_decades(curves)

    def label_of(self, name: str) -> str:
        return quantities.parameter_label(name, self._labels.get(name), self._units.get(name))

    def _quantity(self, curves: list[Curve]) -> str:
        points = [numbers for curve in curves for numbers in curve.numbers]
        if self._y is None and self._sought:
            return f"parameters.{self._sought}"
        if self._y is None:
            clocks = [point["clock"] for point in points if point["key_rate"] is not None]
            return "bits_per_second" if clocks and all(clocks) else "key_rate"
        compared = dict.fromkeys(name for curve in curves for name in curve.compare)
        quantity = quantities.resolve(self._y, self._parameters, compared)
        if all(numbers.get(quantity) is None for numbers in points):
            raise InputError(f"none of these results has a value of {self._y} to plot.")
        return quantity

    def _label_of_y(self, quantity: str) -> str:
        group, _, name = quantity.partition(".")
        if group == "parameters":
            return self.label_of(name) + " at the threshold" * (name == self._sought)
        return name or quantities.field_label(quantity, is_estimate=self._is_estimate)

    def _add(self, result: Result, along: str, series: int) -> None:
        if self._along:
            check_alike({with_unit(self._along, self._units), with_unit(along, result.units)})
        self._along = along
        self._labels, self._units = result.labels | self._labels, result.units | self._units
        self._parameters |= dict.fromkeys(result.parameters)
        self._is_estimate |= result.kind == "estimate"
        others = {name: result.parameters.get(name, math.nan) for name in result.swept[1:]}
        names = [name for name in result.parameters if name not in (along, result.threshold)]
        held = dict(zip(names, assignments(result.parameters, names, result.units), strict=True))
        held |= {name: f"best {name}" for name in result.optimized}
        curve = self._curves.setdefault(
            (series, result.file, result.method, result.optimized, *others.items()),
            Curve(str(result.protocol), result.file, result.method, held, others, series),
        )
        if held != curve.held and result.status != "invalid":
            curve.held = {name: text for name, text in held.items() if curve.held.get(name) == text}
        curve.x.append(x := result.parameters[along])
        wanted = self._y or (f"parameters.{self._sought}" if self._sought else "bits_per_second")
        curve.numbers.append(quantities.numbers_of(result, (wanted, "key_rate", "clock")))
        curve.has_key.append(None if result.key_rate is None else result.has_key)
        for name, value in result.compare.items():
            curve.compare.setdefault(name, {})[x] = math.nan if value is None else value
        self.remarks |= dict.fromkeys(f"Warning: {text}" for text in result.warnings)
        self.remarks |= dict.fromkeys(f"Note: {text}" for text in result.notes)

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
        self._sought = sought
        for result in results:
            self._add(result, differing[0], 0)


def check_alike(axes: set[str]) -> None:
    """Refuse parameters, given with their units, that cannot share an axis."""
    if len(axes) > 1:
        raise InputError(f"one plot cannot run along both {' and '.join(sorted(axes)[:2])}.")


def _scale_comparisons(curve: Curve, quantity: str) -> None:
    """Comparisons are rates per signal, so they are drawn only beside a rate."""
    if quantity == "bits_per_second":
        clocks = {x: at["clock"] or math.nan for x, at in zip(curve.x, curve.numbers, strict=True)}
        curve.compare = {
            name: {x: value * clocks[x] for x, value in points.items()}
            for name, points in curve.compare.items()
        }
    elif quantity not in ("key_rate", "signed_rate"):
        curve.compare = {}


def names_of(curves: list[Curve], without: str | None = None) -> list[str]:
    """For each curve, whatever but the method and one parameter tells it from the others."""

    def title(curve: Curve) -> str:
        # Copies of one file often keep its name.
        files = {other.file for other in curves if other.protocol == curve.protocol}
        if len(files) == 1:
            return curve.protocol
        stems = {PurePath(file).stem for file in files}
        return PurePath(curve.file).stem if len(stems) == len(files) else curve.file

    titles, names = [*map(title, curves)], []
    for curve, shown in zip(curves, titles, strict=True):
        peers = [other.held for other, name in zip(curves, titles, strict=True) if name == shown]
        held = [
            text
            for name, text in curve.held.items()
            if name != without and any(other.get(name) != text for other in peers)
        ]
        names.append(", ".join([shown] * (len(set(titles)) > 1) + held))
    return names


def _spans_decades(curves: list[Curve]) -> bool:
    """Whether a linear axis would hide much of some curve, or the peaks of some curves."""
    if any(y < 0 for curve in curves for y in curve.y):
        return False
    rates = [positive for curve in curves if (positive := [y for y in curve.y if y > 0])]
    return any(map(spread_widely, [*rates, [max(positive) for positive in rates]]))


def spread_widely(rates: list[float]) -> bool:
    if len(rates) < 2 or max(rates) < _LOG_SPAN * min(rates):
        return False
    # The one tiny rate next to a threshold is no reason for a log axis.
    return max(rates) > _LOG_QUARTILE * statistics.quantiles(rates, method="inclusive")[0]


def is_geometric(values: list[float]) -> bool:
    """Whether these points are spaced more evenly on a log scale than on a linear one."""
    if len(points := sorted(set(values))) < 3 or points[0] <= 0 or points[-1] < 10 * points[0]:
        return False
    steps = [later - earlier for earlier, later in itertools.pairwise(points)]
    ratios = [math.log(later / earlier) for earlier, later in itertools.pairwise(points)]
    return max(ratios) * min(steps) < max(steps) * min(ratios)
