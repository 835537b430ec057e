"""Named columns from CSV text, wherever the header is and whatever separates the cells."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qkdrate.errors import InputError
from qkdrate.language.text import decode

_MAX_BYTES = 10_000_000
_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 200
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|Σ|∑):?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.*?) ?(?:[(\[](.*)[)\]]|(%))")
# A unit that is not here might be a scale or a rate, and would change what the numbers mean.
_PLAIN_UNIT = re.compile(
    r"|[-–—#1]|n/?a|none|(raw |total |number of )?"
    r"(counts?|cts|events?|clicks?|pulses?|rounds?|signals?|detections?|errors?|bits?|number|"
    r"coincidences?|integer|int|fraction|ratio|probability|(per |1?/ ?)(pulse|detection))",
    re.IGNORECASE,
)


class MissingColumn(InputError):
    """No line of the file names all the columns that were asked for."""


@dataclass(frozen=True)
class Sheet:
    """Each row is its line number and its cells by column. `percent` names columns in per cent."""

    header_line: int
    delimiter: str
    columns: tuple[str, ...]
    rows: list[tuple[int, dict[str, str]]]
    percent: frozenset[str]
    notes: tuple[str, ...]


def clean(text: str) -> str:
    """Remove the differences that a reader of the sheet cannot see."""
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


def read_sheet(
    data: bytes,
    file: str,
    labels: Mapping[str, Callable[[str], bool]],
    numbers: Mapping[str, Sequence[str]],
    required: Sequence[str] = (),
) -> Sheet:
    """`labels` says for each column of labels which cells it knows.

    `numbers` has the other names of each column of numbers, of which only the `required` ones must
    be there.
    """
    lines = _lines(data, file)
    header_line, delimiter, header = _find_header(lines, file, [*labels, *required])
    positions, units = _columns(header, [*labels, *required], numbers, file, header_line)
    percent = _percent_columns(units, file, header_line)
    last_named = max(position for position, name in enumerate(header) if name)
    rows: list[tuple[int, dict[str, str]]] = []
    notes = []
    for line, cells in _filled_rows(lines, header_line, delimiter, file):
        row = {name: "".join(cells[at : at + 1]) for name, at in positions.items()}
        strange = [row[name] for name, knows in labels.items() if not knows(row[name])]
        amounts = {name: cell for name, cell in row.items() if name in numbers}
        unlabelled = len(strange) == len(labels)
        if any(map(_TOTAL.fullmatch, strange + cells[:1] * unlabelled)):
            notes.append(f"Line {line} of {file} is a total, and was skipped.")
        elif not rows and unlabelled and _are_units(amounts):
            percent |= _percent_columns(amounts, file, line)
            notes.append(f"Line {line} of {file} holds units, and was skipped.")
        elif len(cells) <= last_named:
            short = f"this row has no cell in the column {header[last_named][:40]!r}."
            raise InputError(f"{short} Complete the row or remove it.", file, line)
        elif _has_stray_cell(cells, header):
            raise InputError(_surplus(delimiter), file, line)
        else:
            rows.append((line, row))
    return Sheet(header_line, delimiter, tuple(positions), rows, percent, tuple(notes))


def has_column(data: bytes, file: str, column: str) -> bool:
    try:
        _find_header(_lines(data, file), file, [column])
    except MissingColumn:
        return False
    return True


def _lines(data: bytes, file: str) -> list[str]:
    if len(data) > _MAX_BYTES:
        raise InputError(f"the file is larger than {_MAX_BYTES // 10**6} MB, the limit.", file)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a spreadsheet workbook. Save the sheet as CSV.", file)
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", decode(data, file).rstrip("\x1a"))


def _filled_rows(
    lines: list[str], header_line: int, delimiter: str, file: str
) -> Iterator[tuple[int, list[str]]]:
    reader = _reader(lines[header_line:], delimiter)
    line = header_line + 1
    try:
        for raw in reader:
            if any(cells := [clean(cell) for cell in raw]):
                yield line, cells
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"this row is not valid CSV: {error}.", file, line) from None


def _columns(
    header: list[str],
    required: Sequence[str],
    numbers: Mapping[str, Sequence[str]],
    file: str,
    line: int,
) -> tuple[dict[str, int], dict[str, str]]:
    """Where each column is, and the units that the header gives."""
    found = dict(zip(required, _positions(header, required), strict=True))
    units = {}
    for position, title in enumerate(header):
        match = _WITH_UNIT.fullmatch(title)
        name = (match[1] if match else title).casefold().replace(" ", "_").replace("-", "_")
        for column, others in numbers.items():
            if column not in required and name in (column, *others):
                found.setdefault(column, []).append(position)
                units[column] = (match[2] or match[3] or "") if match else ""
    for column, positions in found.items():
        if len(positions) > 1:
            raise InputError(f"the header has two columns named {column}.", file, line)
    return {column: positions[0] for column, positions in found.items()}, units


def _are_units(cells: Mapping[str, str]) -> bool:
    return not any(re.match(r"[-+−.,]?\d", cell) and cell != "1" for cell in cells.values())


def _percent_columns(units: Mapping[str, str], file: str, line: int) -> frozenset[str]:
    percent = set()
    for column, unit in units.items():
        unit = unit.strip("()[] ")
        if unit.casefold() in ("%", "percent", "per cent"):
            percent.add(column)
        elif not _PLAIN_UNIT.fullmatch(unit):
            raise InputError(
                f"{column} has the unit {unit[:40]!r}, which may change what its numbers mean. "
                "Give plain counts or fractions, and remove the unit.",
                file,
                line,
            )
    return frozenset(percent)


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
    raise MissingColumn(
        f"no column named {' or '.join(fewest_missing)}. The header must name "
        f"{', '.join(columns)}, separated by commas, semicolons or tabs.",
        file,
        closest_line,
    )
