"""Counts that a program holds, as the cells that a file of them would have."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from qkdrate.data.counts.grid import HEADER_WITHIN_LINES, clean
from qkdrate.errors import InputError


def is_frame(counts: object) -> bool:
    """Whether this is a pandas DataFrame, without importing pandas."""
    return hasattr(counts, "columns") and hasattr(counts, "itertuples")


def is_row(item: object) -> bool:
    """Whether a collection that starts with this holds rows, and not files or plain numbers."""
    if isinstance(item, list | tuple):
        return any(isinstance(cell, str) for cell in item)
    return isinstance(item, Mapping) and not any(map(_is_column, item.values()))


class Rows:
    """A grid of a mapping, a DataFrame, or rows that are mappings or lists below a header."""

    def __init__(self, counts: Any, file: str) -> None:
        self._file, self._head = file, list[list[str]]()
        self._rest = ([*map(_text, row)] for row in self._rows_of(counts))
        self.notes: list[str] = []

    def headers(self) -> Iterator[tuple[int, str, list[str]]]:
        for cells in itertools.islice(self._rest, HEADER_WITHIN_LINES):
            self._head.append(cells)
            yield len(self._head), "", cells

    def rows(self, after: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        rows = enumerate(itertools.chain(self._head[after:], self._rest), after + 1)
        return ((line, cells) for line, cells in rows if any(cells))

    def cell_name(self, line: int, position: int) -> str:
        return ""

    def _rows_of(self, counts: Any) -> Iterator[Iterable[Any]]:
        if is_frame(counts):
            frame = counts.reset_index() if any(counts.index.names) else counts
            # Column by column, each number keeps its type, and so shows how many digits it has.
            columns = [frame.iloc[:, n].array for n in range(len(frame.columns))]
            return itertools.chain([frame.columns], zip(*columns, strict=True))
        if not isinstance(counts, Mapping):
            return self._listed(iter(counts))
        if not any(map(_is_column, counts.values())):
            return self._listed(iter([counts]))
        if len({len(c) if _is_column(c) else None for c in counts.values()}) > 1:
            raise InputError(
                "these columns differ in length. Give each a value for every row.", self._file
            )
        return itertools.chain([counts], zip(*counts.values(), strict=True))

    def _listed(self, rows: Iterator[Any]) -> Iterator[Iterable[Any]]:
        titles = None
        for line, row in enumerate(rows, 2):
            if not isinstance(row, Mapping):
                if not _is_column(row):
                    raise InputError("each row must be a mapping or a list of cells.", self._file)
                yield row
                continue
            if titles is None:
                yield (titles := dict.fromkeys(row))
            if extra := [key for key in row if key not in titles]:
                message = f"this row has {extra[0]!r}, which the first lacks. Give it there too."
                raise InputError(f"{message} None stands for an empty cell.", self._file, line)
            yield map(row.get, titles)


def _is_column(value: object) -> bool:
    is_text = isinstance(value, str | bytes | Mapping)
    return hasattr(value, "__len__") and not is_text and getattr(value, "ndim", 1) > 0


def _text(value: Any) -> str:
    if value is None or str(value) in ("<NA>", "NaT"):
        return ""
    if isinstance(value, numbers.Integral) or not isinstance(value, numbers.Real):
        return clean(str(value))
    if not math.isfinite(number := float(value)):
        return "" if math.isnan(number) else str(number)
    # Beyond its mantissa a float has lost digits, as a spreadsheet's 3.39E+07 has.
    kind = np.finfo(value.dtype if isinstance(value, np.floating) else float)
    if kind.bits < 64 and abs(number) > 2 ** (kind.nmant + 1):
        return f"{number:.{kind.precision - 1}E}"
    if number.is_integer():
        return str(int(number))
    # An exponent keeps 1.125 from being taken for a thousand and more.
    text = str(value) if isinstance(value, np.floating) else repr(number)
    return text if "e" in text else f"{text}e0"
