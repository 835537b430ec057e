"""A file of counts as a series of blocks. Rates and key lengths both start from here."""

import hashlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from qkdrate.data.counts.events import all_counted
from qkdrate.data.counts.footprint import Footprint, Source
from qkdrate.data.counts.grid import Grid, read_grid
from qkdrate.data.counts.header import (
    BIN_WARNING,
    END,
    FIRST_ROUND,
    START,
    Amount,
    find_header,
)
from qkdrate.data.counts.layout import Columns, Options
from qkdrate.data.counts.numbers import MAX_TOTAL, Count, parse_count
from qkdrate.data.counts.record import TOTALS, Item, Record, Row, Unreadable, pool
from qkdrate.data.counts.series import readable
from qkdrate.data.counts.sheet import Line, Packed, Sheet
from qkdrate.data.counts.spans import Span, time_span
from qkdrate.data.counts.summary import SummaryReader
from qkdrate.data.counts.table import TableReader
from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.problem import Array

_DEFAULTS, _NONE = Options(), Count.exactly(0)


class _Blocks:
    """Makes the records of one sheet."""

    def __init__(
        self, grid: Grid, source: Source, columns: Columns, never: Array | None, options: Options
    ) -> None:
        self.file, self._source, self._columns = source.file, source, columns
        header = find_header(grid, self.file, columns, options.renaming)
        self._sheet = sheet = Sheet(grid, header, self.file, options)
        self._table = TableReader(sheet, columns, never) if header.is_table else None
        self._summary, self._intensities = SummaryReader(sheet), columns.intensities
        self._totals = [amount for amount in header.amounts if amount.quantity in TOTALS]

    def _item(self, name: str | None, rows: list[Packed]) -> Item:
        try:
            lines = [*map(self._sheet.checked, rows)]
            if self._sheet.is_wide and len(lines) > 1:
                note = f"Rows of {self.file} that name the same block were added up."
                return pool((self._read(name, [line]) for line in lines), name).noting(note)
            return self._read(name, lines)
        except InputError as error:
            return Unreadable(self.file, name, error)

    def _no_rows(self) -> InputError:
        return InputError("there are no rows below the header.", self.file, self._sheet.header.line)

    def _read(self, name: str | None, lines: list[Line]) -> Record:
        sheet, notes = self._sheet, list(self._sheet.notes)
        whole_file = name is None and not sheet.is_wide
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
                elif amount.quantity == "rounds" and len(parts) > 1 and self._intensities:
                    rows += self._pulses_by_intensity(lines, amount, rows)
        rounds, marks = totals.get("rounds"), self._marks(lines)
        with place:
            first, times = self._first_round(marks, notes), self._times(marks, notes)
        record = Record(place, name, rows, table, rounds, totals.get("leak"), (*notes,))
        record = replace(record, crowded=totals.get("crowded"), dropped=totals.get("dropped"))
        if rounds is None and not self._columns.are_paired:
            rounds = all_counted(record, self._columns)
        blank = Footprint(
            self._source, place.line, name, "", b"", b"", rounds and rounds.value, first, times
        )
        doubts = (f"qkdrate bin warned of these counts: {t}" for t in marks.get(BIN_WARNING, ()))
        footprint = blank.with_counts(*_disjoint_counts(record))
        return replace(record, doubts=(*doubts,), footprints=(footprint,))

    def _marks(self, lines: list[Line]) -> dict[str, list[str]]:
        """The different texts that a block has in each such column."""
        return {
            mark: [*dict.fromkeys(cells[at] for _, cells in lines if cells[at])]
            for mark, at in self._sheet.header.marks.items()
        }

    def _first_round(self, marks: dict[str, list[str]], notes: list[str]) -> int | None:
        if not (texts := marks.get(FIRST_ROUND)):
            return None
        with Place(path=FIRST_ROUND):
            firsts = {parse_count(text, self._sheet.mark) for text in texts}
        if len(firsts) > 1:
            raise InputError("the rows of this block differ in first round. Give the block's own.")
        if (first := firsts.pop()).low == first.high:
            return first.value
        notes.append(f"A first round in {self.file} lacks digits, and is not used. Save them all.")
        return None

    def _times(self, marks: dict[str, list[str]], notes: list[str]) -> Span | None:
        starts, ends = marks.get(START, []), marks.get(END, [])
        if len(starts) == len(ends) == 1 and (
            span := time_span(starts[0], ends[0], self._sheet.mark)
        ):
            return span
        if starts or ends:
            notes.append(
                f"A start and end in {self.file} are not used. Give a block one of each, and let "
                "them differ: numbers, or times such as 09:05:00 or 2026-03-01 09:05:00."
            )
        return None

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


class Log(_Blocks):
    """The blocks of one file, which are read as they are asked for.

    `notes` are on the file as a whole, and each record has them too.
    """

    def __init__(
        self, grid: Grid, source: Source, columns: Columns, never: Array | None, options: Options
    ) -> None:
        super().__init__(grid, source, columns, never, options)
        sheet, header = self._sheet, self._sheet.header
        if not (blocks := sheet.all_blocks()) and not header.is_table:
            raise self._no_rows()
        self._blocks = list(blocks.items()) or [(None, [])]
        if sheet.is_wide and header.block is None and len(rows := self._blocks[0][1]) > 1:
            self._blocks = [(f"line {row[0]}", [row]) for row in rows]
        if sheet.is_wide:
            self._drop_unmarked_total()
        self.notes = tuple(sheet.notes)

    def __len__(self) -> int:
        return len(self._blocks)

    def __iter__(self) -> Iterator[Item]:
        return (self._item(name, rows) for name, rows in self._blocks)

    def records(self) -> Iterator[Record]:
        """Every block, or the error of the first that cannot be read."""
        return map(readable, self)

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


class Stream(_Blocks):
    """Blocks that are still arriving. They can be read once."""

    def __iter__(self) -> Iterator[Item]:
        last, is_empty = None, True
        for name, rows in self._sheet.arriving_blocks():
            if name is not None and name == last:
                message = "this block was complete, and has been sized. Name each block anew."
                yield Unreadable(self.file, name, InputError(message, self.file, rows[0][0]))
            else:
                yield self._item(f"line {rows[0][0]}" if name is None else name, rows)
            last, is_empty = name, False
        if is_empty:
            raise self._no_rows()


def _disjoint_counts(record: Record) -> tuple[str, list[Count]]:
    """A name for the record's layout, and its counts in an order that depends on nothing else."""
    if record.table is not None:
        ends = record.table.counts.reshape(3, -1).T.tolist()
        return sys.intern(f"table {int(record.table.omitted.sum())}"), [Count(*e) for e in ends]
    layout, counts = [], []
    for row in sorted(
        (row for row in record.rows if row.detections),
        key=lambda row: (row.setting, row.basis or 0),
    ):
        with suppress(InputError):
            row = row.in_counts()
        assert row.detections is not None
        layout.append(f"{row.setting}.{row.basis}{'e' * bool(row.errors)}")
        counts += [row.detections.minus(row.errors), row.errors] if row.errors else [row.detections]
    return sys.intern(" ".join(layout)), counts


def read_log(
    data: bytes,
    file: str,
    columns: Columns,
    never: Array | None = None,
    options: Options = _DEFAULTS,
) -> Log:
    """`never` marks, by setting and outcome, the cells whose signals are never sent."""
    source = Source(file, hashlib.sha256(data).hexdigest())
    return Log(read_grid(data, file, options.sheet), source, columns, never, options)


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
