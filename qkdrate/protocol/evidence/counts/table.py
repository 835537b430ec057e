"""A CSV file of counts, as a table with one axis for each system."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.text import decode
from qkdrate.problem import Array
from qkdrate.protocol.evidence.counts.numbers import MAX_TOTAL, decimal_mark, parse_count, readings
from qkdrate.protocol.evidence.counts.sheet import clean, read_sheet

_MAX_BYTES = 10_000_000
_SAME_INTENSITY = 1e-9


def read_counts(
    data: bytes,
    file: str,
    labels: Mapping[str, Sequence[str]],
    intensities: Mapping[str, float] | None = None,
) -> Array:
    r"""The counts as integers, with an axis for each system, after one for any intensities.

    Every combination of labels needs exactly one row.

    >>> read_counts(b"B;Count\nV;1,2E+03\nH;7", "counts.csv", {"B": ["H", "V"]})
    array([   7, 1200])
    """
    axes = [_Axis(name, system_labels) for name, system_labels in labels.items()]
    if intensities is not None:
        axes.insert(0, _Axis("intensity", list(intensities), list(intensities.values())))
    columns = [axis.column for axis in axes] + ["count"]
    if len(set(columns)) < len(columns):
        raise InputError("a system is named like the count or intensity column. Rename it.", file)
    sheet = read_sheet(_text(data, file), file, columns)
    mark = decimal_mark([cells[-1] for _, cells in sheet.rows], sheet.delimiter)
    lines: dict[tuple[int, ...], int] = {}
    counts = []
    for line, (*cells, count) in sheet.rows:
        try:
            outcome = tuple(axis.find(cell) for axis, cell in zip(axes, cells, strict=True))
            counts.append(parse_count(count, mark))
        except InputError as error:
            raise InputError(error.message, file, line) from None
        if lines.setdefault(outcome, line) != line:
            repeated = f"{_describe(axes, outcome)} is repeated from line {lines[outcome]}"
            raise InputError(f"{repeated}. Give each outcome one row.", file, line)
    _check_complete(axes, lines, file, sheet.header_line)
    if sum(counts) > MAX_TOTAL:
        raise InputError(f"the counts add up to more than {MAX_TOTAL:.0e}, the limit.", file)
    table = np.zeros([len(axis.labels) for axis in axes], np.int64)
    table[tuple(zip(*lines, strict=True))] = counts
    parts = zip([f" at intensity {name}" for name in intensities or ()], table, strict=False)
    for where, part in [("", table), *parts]:
        if not part.any():
            raise InputError(f"every count{where} is 0.", file, sheet.header_line)
    return table


class _Axis:
    """One column's labels. Intensities also have values, which may stand for their names."""

    def __init__(self, column: str, labels: Sequence[str], values: Sequence[float] = ()) -> None:
        self.column = column
        self.labels = labels
        self._values = values
        self._known = {clean(label): position for position, label in enumerate(labels)}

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


def _text(data: bytes, file: str) -> str:
    if len(data) > _MAX_BYTES:
        raise InputError(f"the file is larger than {_MAX_BYTES // 10**6} MB, the limit.", file)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a spreadsheet workbook. Save the sheet as CSV.", file)
    return decode(data, file)


def _describe(axes: list[_Axis], outcome: tuple[int, ...]) -> str:
    pairs = zip(axes, outcome, strict=True)
    return ", ".join(f"{axis.column} = {axis.labels[position]}" for axis, position in pairs)


def _check_complete(
    axes: list[_Axis], lines: Mapping[tuple[int, ...], int], file: str, header_line: int
) -> None:
    sizes = [len(axis.labels) for axis in axes]
    for outcome in itertools.product(*map(range, sizes)):
        if outcome not in lines:
            others = math.prod(sizes) - len(lines) - 1
            raise InputError(
                f"the row for {_describe(axes, outcome)} is missing"
                f"{f', with {others} more' if others else ''}. "
                "A missing row is not a zero: write 0 for an outcome that never occurred.",
                file,
                header_line,
            )
