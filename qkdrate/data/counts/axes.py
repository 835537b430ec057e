"""The columns of a file of counts that hold labels."""

import math
from collections.abc import Sequence

from qkdrate.data.counts.grid import clean
from qkdrate.data.counts.numbers import readings
from qkdrate.errors import InputError

_SAME_INTENSITY = 1e-9


class Axis:
    """One column's labels. Intensities also have values, which may stand for their names."""

    def __init__(self, column: str, labels: Sequence[str], values: Sequence[float] = ()) -> None:
        self.column = column
        self.labels = labels
        self._values = values
        self._known = {clean(label): position for position, label in enumerate(labels)}

    def knows(self, cell: str) -> bool:
        return bool(self.matches(cell))

    def matches(self, cell: str) -> list[int]:
        if cell not in self._known and len(matches := self._loose_matches(cell)) != 1:
            return matches
        return [self.find(cell)]

    def find(self, cell: str) -> int:
        if cell not in self._known:
            matches = self._loose_matches(cell)
            if len(matches) != 1:
                problem = "could be several labels" if matches else "is unknown"
                raise InputError(f"{self.column}: {cell[:40]!r} {problem}. {self._choices()}")
            self._known[cell] = matches[0]
        return self._known[cell]

    def _loose_matches(self, cell: str) -> list[int]:
        """Spreadsheets change case (TRUE) and respell labels that look like numbers (01, +1)."""
        numbers = set(readings(cell).values())
        matches = {
            position
            for position, label in enumerate(map(clean, self.labels))
            if _fold(label) == _fold(cell) or readings(label).get(".") in numbers
        }
        matches.update(
            position
            for position, value in enumerate(self._values)
            if any(math.isclose(number, value, rel_tol=_SAME_INTENSITY) for number in numbers)
        )
        return list(matches)

    def _choices(self) -> str:
        valued = [f"{a} or {b:.12g}" for a, b in zip(self.labels, self._values, strict=False)]
        shown = ", ".join((valued or self.labels)[:20])
        return f"Write one of: {shown}{', ...' if len(self.labels) > 20 else '.'}"


def _fold(label: str) -> str:
    return label.casefold().replace("−", "-")


def describe_outcome(axes: Sequence[Axis], outcome: tuple[int, ...]) -> str:
    pairs = zip(axes, outcome, strict=True)
    return ", ".join(f"{axis.column} = {axis.labels[position]}" for axis, position in pairs)


def note_line(
    lines: dict[tuple[int, ...], int], axes: Sequence[Axis], outcome: tuple[int, ...], line: int
) -> None:
    """Record where an outcome's row is, unless it already has one."""
    if lines.setdefault(outcome, line) != line:
        raise InputError(
            f"{describe_outcome(axes, outcome)} is repeated from line {lines[outcome]}. "
            "Give each outcome one row."
        )
