"""A file of counts as a series of blocks. Rates and key lengths both start from here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from qkdrate.data.counts.grid import read_grid
from qkdrate.data.counts.header import TOTALS, Amount, find_header
from qkdrate.data.counts.layout import Columns, Options
from qkdrate.data.counts.numbers import MAX_TOTAL, Count
from qkdrate.data.counts.record import Record, Row, Unreadable, pool
from qkdrate.data.counts.series import are_running_totals
from qkdrate.data.counts.sheet import Line, Sheet
from qkdrate.data.counts.summary import SummaryReader
from qkdrate.data.counts.table import TableReader
from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.problem import Array

_DEFAULTS, _NONE = Options(), Count.exactly(0)


class Log:
    """The blocks of one file, which are read as they are asked for.

    `notes` are on the file as a whole, and each record has them too.
    """

    def __init__(self, sheet: Sheet, columns: Columns, never: Array | None) -> None:
        self.file, self._sheet, header = sheet.file, sheet, sheet.header
        self._table = TableReader(sheet, columns, never) if header.is_table else None
        self._summary, self._intensities = SummaryReader(sheet), columns.intensities
        self._totals = [amount for amount in header.amounts if amount.quantity in TOTALS]
        self._row_is_whole = all(at is None for at in header.labels)
        if not sheet.blocks and not header.is_table:
            raise InputError("there are no rows below the header.", self.file, header.line)
        self._blocks = list(sheet.blocks.items()) or [(None, [])]
        if self._row_is_whole and header.block is None and len(rows := self._blocks[0][1]) > 1:
            self._blocks = [(f"line {row[0]}", [row]) for row in rows]
        if self._row_is_whole:
            self._drop_unmarked_total()
        self._is_running = False
        if len(self) > 1 and are_running_totals(self):
            self._is_running = True
            sheet.notes.append(
                f"No count in {self.file} ever falls, and they rise evenly, as running totals do. "
                "Those hold the same rounds again and again, so each length is an estimate. Give "
                "each block's own counts."
            )
        self.notes = tuple(sheet.notes)

    def __len__(self) -> int:
        return len(self._blocks)

    def __iter__(self) -> Iterator[Record | Unreadable]:
        for name, rows in self._blocks:
            try:
                record: Record | Unreadable = self._record(name, rows)
            except InputError as error:
                record = Unreadable(self.file, name, error)
            if self._is_running and isinstance(record, Record):
                record = replace(record, has_copies=True)
            yield record

    def records(self) -> Iterator[Record]:
        """Every block, or the error of the first that cannot be read."""
        for record in self:
            if isinstance(record, Unreadable):
                raise record.error
            yield record

    def _record(self, name: str | None, rows: list[tuple[int, str]]) -> Record:
        lines = [*map(self._sheet.checked, rows)]
        if self._row_is_whole and len(lines) > 1:
            note = f"Rows of {self.file} that name the same block were added up."
            return pool((self._read(name, [line]) for line in lines), name).noting(note)
        return self._read(name, lines)

    def _read(self, name: str | None, lines: list[Line]) -> Record:
        sheet, notes = self._sheet, list(self._sheet.notes)
        whole_file = name is None and not self._row_is_whole
        place = Place(self.file, sheet.header.line if whole_file else lines[0][0])
        table = self._table.read(lines, notes, place) if self._table else None
        rows = [] if table else self._summary.read(lines, notes)
        if not table and not rows:
            raise place.error("the rows hold no numbers.")
        totals: dict[str, Count] = {}
        for amount in self._totals:
            parts = [sheet.count(line, amount, notes) for line in lines if line[1][amount.position]]
            if parts:
                totals[amount.quantity] = total = reduce(Count.plus, parts)
                if total.high > MAX_TOTAL or (amount.quantity == "rounds" and not total.value):
                    raise place.error(f"{amount.quantity} must be from 1 to {MAX_TOTAL:.0e}.")
                if len(parts) > 1 and len(set(parts)) == 1 and total.value:
                    notes.append(
                        f"The column {amount.quantity} of {self.file} is the same in each row, "
                        "and its cells were added up. Give a block's total in one row only."
                    )
                elif amount.quantity == "rounds" and len(parts) > 1:
                    rows += self._pulses_by_intensity(lines, amount, rows)
        return Record(place, name, rows, table, totals.get("rounds"), totals.get("leak"), (*notes,))

    def _pulses_by_intensity(self, lines: list[Line], amount: Amount, rows: list[Row]) -> list[Row]:
        """Rounds that are given for several intensities show their shares, as `sent` would."""
        sheet, found = self._sheet, dict[int, Row]()
        cells = [
            (line, sheet.count(line, amount, [])) for line in lines if line[1][amount.position]
        ]
        values = [count.value for _, count in cells]
        is_spread_evenly = max(values) - min(values) <= len(values)
        if is_spread_evenly or any(row.sent and row.basis is None for row in rows):
            return []
        for line, count in cells:
            labels = [label or 0 for label in sheet.labels(line)[: len(self._intensities)]]
            setting = int(np.ravel_multi_index((0, *labels), (1, *self._intensities)))
            row = found.get(setting) or Row(Place(self.file, line[0], "rounds"), setting, None)
            found[setting] = row._replace(sent=row.sent.plus(count) if row.sent else count)
        return [*found.values()] if sum(row.sent != _NONE for row in found.values()) > 1 else []

    def _drop_unmarked_total(self) -> None:
        """A last row that is the sum of the others would count all their rounds again."""
        if len(self._blocks) < 3 or len(last := self._blocks[-1][1]) > 1:
            return
        sheet, others = self._sheet, [row for _, rows in self._blocks[:-1] for row in rows]

        def numbers(row: tuple[int, str], amount: int) -> Count:
            line = (row[0], row[1].split("\n") + [""] * len(sheet.header.titles))
            return sheet.count(line, sheet.header.amounts[amount], [])

        counted = [n for n, a in enumerate(sheet.header.amounts) if a.quantity == "detections"]
        try:
            totals = [numbers(last[0], n) for n in counted]
            is_total = sum(total.value > 100 for total in totals) > 0 and all(
                (added := reduce(Count.plus, (numbers(row, n) for row in others))).low <= total.high
                and total.low <= added.high
                for n, total in zip(counted, totals, strict=True)
            )
        except InputError:
            return
        if is_total:
            del self._blocks[-1]
            sheet.notes.append(f"Line {last[0][0]} of {self.file} is a total, and was skipped.")


def read_log(
    data: bytes,
    file: str,
    columns: Columns,
    never: Array | None = None,
    options: Options = _DEFAULTS,
) -> Log:
    """`never` marks, by setting and outcome, the cells whose signals are never sent."""
    grid = read_grid(data, file, options.sheet)
    header = find_header(grid, file, columns, options.renaming)
    return Log(Sheet(grid, header, file, options), columns, never)


def read_counts(
    data: bytes,
    file: str,
    labels: Mapping[str, Sequence[str]],
    intensities: Mapping[str, float] | None = None,
) -> Array:
    r"""A full table as integers, with an axis for each system, after one for any intensities.

    Every combination of labels needs exactly one row.

    >>> read_counts(b"B;Count\nV;1,2E+03\nH;7", "counts.csv", {"B": ["H", "V"]})
    array([   7, 1200])
    """
    settings = (("intensity", (*intensities,), (*intensities.values(),)),) if intensities else ()
    columns = Columns(settings, tuple((name, (*own,), ()) for name, own in labels.items()), ())
    record = pool(read_log(data, file, columns).records(), None)
    assert record.table is not None
    if record.table.omitted.any():
        raise record.place.error("the rows without a click are missing. Add them.")
    return record.table.counts[0].reshape(*columns.intensities, *columns.labels)
