"""Samples from a CSV file, a batch at a time."""

import csv
import io
import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from qkdrate.data.counts.grid import HEADER_WITHIN_LINES, UNCLOSED_QUOTE, clean
from qkdrate.data.counts.numbers import decimal_mark, parse_number, readings
from qkdrate.data.samples.columns import Batch, Positions, Wanted, not_a_number
from qkdrate.errors import InputError
from qkdrate.language.text import encodings_of
from qkdrate.problem.entries import Array

_DELIMITERS = ",;\t| "
_LONGEST_LINE = 2**16
_BATCH_CHARACTERS = 2**19
_CELLS_THAT_SHOW_A_MARK = 200


class TextSamples:
    """A header names the columns. Without one, they come in the order of `wanted`."""

    def __init__(self, stream: io.BufferedReader, file: str, wanted: Wanted) -> None:
        self._file, self._wanted, self._read = file, wanted, 0
        self._mark: str | None = None
        encoding = _encoding(stream.peek(4096))
        self._unit = 4 if "32" in encoding else 2 if "16" in encoding else 1
        lines = self._lines(io.TextIOWrapper(stream, encoding, errors="replace"))
        head = list(islice(lines, HEADER_WITHIN_LINES))
        self._skipped, self._delimiter, self._width, self.positions = self._layout(head)
        self._rest = chain(head[self._skipped :], lines)

    def _lines(self, text: io.TextIOWrapper) -> Iterator[str]:
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise InputError(f"a line is far too long. {self._wanted.advice}")
            self._read += len(line)
            yield line.strip(" \n\x1a")

    def _layout(self, head: list[str]) -> tuple[int, str, int, Positions]:
        """The lines before the first round, the delimiter, and the number and use of columns."""
        for number, line in enumerate(head):
            splits = [(d, _cells(line.lstrip("# "), d)) for d in _DELIMITERS]
            try:
                for delimiter, cells in splits:
                    if (positions := self._wanted.by_title(cells)) is not None:
                        return number + 1, delimiter, len(cells), positions
            except InputError as error:
                if delimiter == " ":  # This may be a title that speaks of q and p.
                    continue
                raise InputError(error.message, self._file, number + 1) from None
        # Titles that are not understood must not be passed over: their order might be another.
        for number, line in enumerate(head):
            if line and not line.startswith("#"):
                for delimiter in ";\t|, ":
                    cells = _cells(line, delimiter)
                    if len(cells) > 2 and any(map(readings, cells[-2:])):
                        return number, delimiter, len(cells), self._wanted.in_order(len(cells))
                break
        raise InputError(f"no columns are named q and p. {self._wanted.advice}")

    def batches(self) -> Iterator[Batch]:
        reader = csv.reader(self._rest, delimiter=self._delimiter, skipinitialspace=True)
        rows, lines, start = [], [], self._read
        done = 0
        try:
            for row in reader:
                if reader.line_num > (done := done + 1):
                    raise InputError(UNCLOSED_QUOTE, self._file, self._skipped + done)
                if len(row) == self._width and any(row):
                    rows.append(row)
                elif any(map(clean, row)):
                    rows.append(self._fitted(row, self._skipped + reader.line_num))
                else:
                    continue
                lines.append(self._skipped + reader.line_num)
                if self._read - start > _BATCH_CHARACTERS:
                    yield self._batch(rows, lines)
                    rows, lines, start = [], [], self._read
        except csv.Error as error:
            is_quoted = reader.line_num > done + 1
            message = UNCLOSED_QUOTE if is_quoted else f"this row is not valid CSV: {error}."
            raise InputError(message, self._file, self._skipped + done + 1) from None
        if rows:
            yield self._batch(rows, lines)

    def _fitted(self, row: list[str], line: int) -> list[str]:
        """Only cells that are not used may be missing, and only empty ones may be added."""
        if len(row) <= max(self.positions.used) or any(map(clean, row[self._width :])):
            message = f"this row should have {self._width} cells, but has {len(row)}."
            raise InputError(message, self._file, line)
        return row

    def _batch(self, rows: list[list[str]], lines: list[int]) -> Batch:
        columns = [[row[at] for row in rows] for at in self.positions.used]
        labelled = len(self._wanted.axes)
        if self._mark is None:
            shown = (own[:_CELLS_THAT_SHOW_A_MARK] for own in columns[labelled : labelled + 2])
            self._mark = decimal_mark(map(clean, chain(*shown)), self._delimiter)
        found = [
            (self._numbers if n in (labelled, labelled + 1) else self._labels)(n, own, lines)
            for n, own in enumerate(columns)
        ]
        q, p, *tested = found[labelled:]
        return Batch(found[:labelled], q, p, tested[0] if tested else None, self._read * self._unit)

    def _labels(self, column: int, cells: list[str], lines: list[int]) -> Array:
        known = dict.fromkeys(cells, 0)
        for cell in known:
            try:
                known[cell] = self._wanted.find(column, cell)
            except InputError as error:
                raise InputError(error.message, self._file, lines[cells.index(cell)]) from None
        return np.array([known[cell] for cell in cells])

    def _numbers(self, column: int, cells: list[str], lines: list[int]) -> Array:
        joined = "".join(cells)
        if "_" not in joined and (self._mark == "." or "." not in joined):
            plain = [cell.replace(",", ".") for cell in cells] if self._mark == "," else cells
            with suppress(ValueError):
                if np.isfinite(numbers := np.array([*map(float, plain)])).all():
                    return numbers
        name = self._wanted.names[column]
        return np.array([self._number(name, *pair) for pair in zip(cells, lines, strict=True)])

    def _number(self, name: str, cell: str, line: int) -> float:
        try:
            number = parse_number(text, self._mark, name) if readings(text := clean(cell)) else None
            if number is None or not math.isfinite(float(number)):
                raise not_a_number(name, cell)
        except InputError as error:
            raise InputError(error.message, self._file, line) from None
        return float(number)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _encoding(head: bytes) -> str:
    first, *others = encodings_of(head)
    # The head may end within a character.
    return others[0] if others and "\ufffd" in head.decode(first, "replace")[:-1] else first
