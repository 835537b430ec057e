"""Named columns from CSV text, wherever the header is and whatever separates the cells."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qkdrate.errors import InputError

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 200
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


@dataclass(frozen=True)
class Sheet:
    """Each row is its line number and its cells, in the order in which columns were asked for."""

    header_line: int
    delimiter: str
    rows: list[tuple[int, list[str]]]


def clean(text: str) -> str:
    """Remove the differences that a reader of the sheet cannot see."""
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


def read_sheet(text: str, file: str, columns: Sequence[str]) -> Sheet:
    lines = re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text.rstrip("\x1a"))
    header_line, delimiter, header = _find_header(lines, file, columns)
    positions = _positions(header, columns)
    for column, found in zip(columns, positions, strict=True):
        if len(found) > 1:
            raise InputError(f"the header has two columns named {column}.", file, header_line)
    last_named = max(position for position, name in enumerate(header) if name)
    rows = []
    reader = _reader(lines[header_line:], delimiter)
    line = header_line + 1
    try:
        for raw in reader:
            cells = [clean(cell) for cell in raw]
            if any(cells):
                if len(cells) <= last_named:
                    short = f"this row has no cell in the column {header[last_named][:40]!r}."
                    raise InputError(f"{short} Complete the row or remove it.", file, line)
                if _has_stray_cell(cells, header):
                    raise InputError(_surplus(delimiter), file, line)
                rows.append((line, [cells[position] for (position,) in positions]))
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"this row is not valid CSV: {error}.", file, line) from None
    return Sheet(header_line, delimiter, rows)


def _reader(lines: list[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _has_stray_cell(cells: list[str], header: list[str]) -> bool:
    """Unnamed columns may only come first, where pandas and R put their row numbers."""
    first = next(position for position, name in enumerate(header) if name)
    return any(
        cell and (position >= len(header) or not header[position])
        for position, cell in enumerate(cells[first:], first)
    )


def _surplus(delimiter: str) -> str:
    advice = " Write counts without commas, or quote them." if delimiter == "," else ""
    return f"this row has more cells than the header has names.{advice}"


def _positions(header: list[str], columns: Sequence[str]) -> list[list[int]]:
    """Where each column is. Case matters only between columns that differ in nothing else."""
    folded = [clean(column).casefold() for column in columns]
    return [
        [
            position
            for position, name in enumerate(header)
            if name == clean(column) or (name.casefold() == fold and folded.count(fold) == 1)
        ]
        for column, fold in zip(columns, folded, strict=True)
    ]


def _find_header(lines: list[str], file: str, columns: Sequence[str]) -> tuple[int, str, list[str]]:
    fewest_missing, closest_line = list(columns), 1
    for line, text in enumerate(lines[:_HEADER_WITHIN_LINES], 1):
        for delimiter in _DELIMITERS:
            try:
                header = [clean(cell) for cell in next(_reader([text], delimiter))]
            except csv.Error:
                continue
            found = zip(columns, _positions(header, columns), strict=True)
            missing = [column for column, positions in found if not positions]
            if not missing:
                return line, delimiter, header
            if len(missing) < len(fewest_missing):
                fewest_missing, closest_line = missing, line
    raise InputError(
        f"no column named {' or '.join(fewest_missing)}. The header must name "
        f"{', '.join(columns)}, separated by commas, semicolons or tabs.",
        file,
        closest_line,
    )
