"""One number of each block, as a chart that a page can hold without a script."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

# A longer run is drawn in so many columns, each from the least to the greatest of its blocks.
_MOST_COLUMNS = 240
_MOST_LABELS = 5


@dataclass(frozen=True)
class Mark:
    """Positions are in per cent of the chart, from the left and from the top."""

    x: float
    top: float
    bottom: float
    state: str


@dataclass(frozen=True)
class Chart:
    marks: list[Mark]
    #: Each has its position and its value.
    ticks: list[tuple[float, float]]
    labels: list[tuple[float, str]]
    is_dense: bool


def chart(values: Sequence[float | None], states: Sequence[str], names: Sequence[str]) -> Chart:
    """Blocks of different `states` get different marks. One that is refused lies on the axis."""
    count, highest = len(values), max(filter(None, values), default=1)
    unit = 10 ** math.floor(math.log10(highest / 4))
    step = next(unit * factor for factor in (1, 2, 5, 10) if 4 * unit * factor >= highest)
    steps, columns = math.floor(highest / step) + 1, min(count, _MOST_COLUMNS)
    groups: dict[tuple[bool, int, str], list[float]] = {}
    for row, (value, state) in enumerate(zip(values, states, strict=True)):
        if value is not None or state == "refused":
            height = 100 - 100 * (value or 0) / (step * steps)
            groups.setdefault((state != "key", row * columns // count, state), []).append(height)
    marks = [
        Mark(100 * (column + 0.5) / columns, min(heights), max(heights), state)
        for (_, column, state), heights in sorted(groups.items())
    ]
    shown = sorted({round(n * (count - 1) / (_MOST_LABELS - 1)) for n in range(_MOST_LABELS)})
    return Chart(
        marks,
        [(100 - 100 * n / steps, n * step) for n in range(steps + 1)],
        [(100 * (row + 0.5) / count, names[row]) for row in shown],
        columns > _MOST_COLUMNS / 3,
    )
