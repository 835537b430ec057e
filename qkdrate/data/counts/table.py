"""A count for every combination of labels."""

from collections.abc import Iterable, Iterator

import numpy as np

from qkdrate.data.counts.axes import describe_outcome, note_line
from qkdrate.data.counts.header import Amount
from qkdrate.data.counts.layout import NO_CLICK, Columns
from qkdrate.data.counts.numbers import MAX_TOTAL, Count
from qkdrate.data.counts.record import Table
from qkdrate.data.counts.sheet import Line, Sheet
from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.problem import Array


class TableReader:
    """A cell whose signals are `never` sent needs no row."""

    def __init__(self, sheet: Sheet, columns: Columns, never: Array | None) -> None:
        self._sheet, self._columns = sheet, columns
        self._axes = sheet.header.axes[: len(columns.settings) + len(columns.systems)]
        self._counts = [a for a in sheet.header.amounts if a.quantity == "count"]
        self._tests = {a.detector: a for a in sheet.header.amounts if a.quantity == "tested"}
        if strays := self._tests.keys() - {amount.detector for amount in self._counts}:
            title = sheet.header.titles[self._tests[strays.pop()].position]
            message = f"the column {title[:40]!r} needs one with the count of the same labels."
            raise InputError(message, sheet.file, sheet.header.line)
        self._never = np.zeros(columns.shape, bool) if never is None else never
        silent = columns.with_label(NO_CLICK)
        self._silent = silent.any(axis=0) & ~self._never
        # Between two receivers, the row in which neither clicks may hold all those rounds.
        is_pair = not columns.settings and silent.any(axis=1).tolist() == [True, True]
        self._single = self._silent & ~silent.all(axis=0) if is_pair else None

    def read(self, lines: Iterable[Line], notes: list[str], place: Place) -> Table:
        """`place` is where to report what is wrong with the table as a whole."""
        sheet, axes, shape = self._sheet, self._axes, self._columns.shape
        rows: dict[tuple[int, ...], int] = {}
        seen: dict[tuple[int, ...], int] = {}
        numbers: dict[tuple[int, ...], tuple[Count, Count]] = {}
        named = [
            a
            for a, at in zip(sheet.header.axes, sheet.header.labels, strict=True)
            if at is not None
        ]
        for line in lines:
            labels = sheet.labels(line)
            with Place(sheet.file, line[0]):
                for outcome, amount in self._outcomes(line, labels, notes):
                    count = sheet.count(line, amount, notes)
                    test = self._tested(line, self._tests.get(amount.detector), count, notes)
                    if outcome in numbers:
                        # A label such as none occurs in the row of each basis.
                        count, test = map(Count.plus, numbers[outcome], (count, test))
                    numbers[outcome], seen[outcome] = (count, test), line[0]
                note_line(rows, named, tuple(n for n in labels if n is not None), line[0])
        counts, tested = ([pair[n] for pair in numbers.values()] for n in (0, 1))
        if sum(count.high for count in counts) > MAX_TOTAL:
            raise InputError(
                f"the counts add up to more than {MAX_TOTAL:.0e}, the limit.", sheet.file
            )
        sizes = [len(axis.labels) for axis in axes]
        cells = np.ravel_multi_index(tuple(np.array([*seen], int).reshape(-1, len(axes)).T), sizes)
        lines_at, tables = np.zeros(shape, int), np.zeros((2, 3, *shape), np.int64)
        lines_at.ravel()[cells] = [*seen.values()]
        if counts:
            tables.reshape(2, 3, -1)[:, :, cells] = np.transpose([counts, tested], (0, 2, 1))
        if (unsent := self._never & (tables[0, 0] > 0)).any():
            raise Place(sheet.file, int(lines_at[unsent][0])).error(
                "by the file's probabilities this is never sent. Correct them."
            )
        omitted = (lines_at == 0) & ~self._never
        with place:
            pooled = self._pooled(omitted, sizes)
            self._check_some_rounds(tables[0, 0], omitted)
        return Table(tables[0], tables[1] if self._tests else None, omitted, pooled)

    def _outcomes(
        self, line: Line, labels: tuple[int | None, ...], notes: list[str]
    ) -> Iterator[tuple[tuple[int, ...], Amount]]:
        """Those that a row counts, each with its column."""
        basis, labels = labels[len(self._axes) :], labels[: len(self._axes)]
        for amount in self._counts:
            meant = amount.detector or (0,)
            if basis and basis[0] is not None:
                system = labels.index(None) - len(self._columns.settings)
                by_basis = [held[system] for held in self._columns.in_bases]
                meant = tuple(
                    label
                    for label in meant
                    if label in by_basis[basis[0]] or not any(label in held for held in by_basis)
                )
            title = self._sheet.header.titles[amount.position][:40]
            if len(meant) > 1:
                raise InputError(f"the column {title!r} has several labels of this row's basis.")
            if meant:
                yield tuple(meant[0] if label is None else label for label in labels), amount
            elif line[1][amount.position] and self._sheet.count(line, amount, notes).value:
                raise InputError(
                    f"the column {title!r} has a count, but is not of this row's basis."
                )

    def _tested(self, line: Line, amount: Amount | None, count: Count, notes: list[str]) -> Count:
        if amount is None or not line[1][amount.position]:
            return Count.exactly(0)
        if (tested := self._sheet.count(line, amount, notes)).low > count.high:
            raise InputError("this row has more tested rounds than its count.")
        return tested

    def _pooled(self, omitted: Array, sizes: list[int]) -> Array:
        """The cells without a click, if the table leaves out all of them as it may."""
        if not omitted.any():
            return omitted
        ways = [way for way in (self._silent, self._single) if way is not None]
        if any((omitted == way).all() for way in ways):
            return np.asarray(self._silent)
        missing = next((omitted & ~way for way in ways if (omitted >= way).all()), omitted)
        axes, first = self._axes, np.flatnonzero(missing)[0]
        outcome = tuple(map(int, np.unravel_index(first, sizes)))
        advice = "write 0 for an outcome that never occurred."
        if any(axis.labels[n] == "multi" for axis, n in zip(axes, outcome, strict=True)):
            advice += (
                " Without a count of several clicks there is no key, unless the receiver has "
                "assume_one_photon: true."
            )
        others = int(missing.sum()) - 1
        raise InputError(
            f"the row for {describe_outcome(axes, outcome)} is missing"
            f"{f', with {others} more' if others else ''}. A missing row is not a zero: {advice}"
        )

    def _check_some_rounds(self, counts: Array, omitted: Array) -> None:
        if omitted.any():
            return
        if not counts.any():
            raise InputError("every count is 0.")
        for setting in np.flatnonzero(~counts.any(axis=1)).tolist():
            raise InputError(
                f"every count at intensity {self._columns.setting_name(setting)} is 0."
            )
