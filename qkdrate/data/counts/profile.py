"""One column of losses, from a CSV file or a workbook."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from qkdrate.data.counts.grid import Grid, clean, read_grid
from qkdrate.data.counts.header import TOTAL
from qkdrate.data.counts.numbers import parse_number
from qkdrate.data.counts.sheet import are_units
from qkdrate.errors import InputError
from qkdrate.language.place import shorten, unknown

MAX_ROWS = 100_000

_DECIBELS = re.compile(r"[(\[]? ?(dB|decibels?|[-–—]|) ?[)\]]?", re.IGNORECASE)
_UNIT_IN_TITLE = re.compile(r"[(\[]([^()\[\]]*)[)\]]$|(%)$")
# A title's brackets may hold anything but another unit.
_OTHER_UNIT = re.compile(r"%|per ?cent|linear|ratio|fraction|dBm|dB ?/ ?k?m|k?m|Np", re.IGNORECASE)
_MOST_NOTED = 5


@dataclass(frozen=True)
class Losses:
    """The loss in each row, in dB, and the headers of the `other` columns."""

    decibels: tuple[float, ...]
    other: tuple[str, ...]
    notes: tuple[str, ...] = ()


@lru_cache(maxsize=4)
def read_losses(data: bytes, file: str, column: str, sheet: str | None = None) -> Losses:
    grid = read_grid(data, file, sheet)
    start, delimiter, headers = _header(grid, column, file)
    position = [*map(_folded, headers)].index(_folded(column))
    width = max(n for n, header in enumerate(headers, 1) if header)
    if (unit := _UNIT_IN_TITLE.search(_folded(headers[position]))) and _OTHER_UNIT.fullmatch(
        unit[1] or "%"
    ):
        raise _not_decibels(unit[0], file, start)
    cells: list[tuple[int, str]] = []
    skipped = []
    for line, row in grid.rows(start, delimiter):
        text = "".join(row[position : position + 1])
        if any(map(TOTAL.fullmatch, row[: max(position, 1)])):
            skipped.append(f"Line {line} of {file} is a total, and was skipped.")
            continue
        if row[:width] == headers[:width]:
            skipped.append(f"Line {line} of {file} repeats the header, and was skipped.")
            continue
        if not cells and are_units(row) and "1" not in row:
            if not _DECIBELS.fullmatch(text):
                raise _not_decibels(text, file, line)
            skipped.append(f"Line {line} of {file} holds units, and was skipped.")
            continue
        if any(row[len(headers) :]) or (delimiter == "," and any(row[width:])):
            raise InputError(
                "this row has more cells than the header. Write decimals with a point.", file, line
            )
        if len(cells) == MAX_ROWS:
            raise InputError(f"a profile has at most {MAX_ROWS:,} rows.", file, line)
        cells.append((line, text))
    if not cells:
        raise InputError("there are no rows below this header.", file, start)
    decibels = []
    for line, text in cells:
        try:
            decibels.append(_loss(text))
        except InputError as error:
            where = f"{shorten(headers[position])}{grid.cell_name(line, position)}"
            raise InputError(f"{where}: {error.message}", file, line) from None
    if more := len(skipped[_MOST_NOTED:]):
        skipped[_MOST_NOTED:] = [f"{more:,} more such lines of {file} were skipped."]
    other = tuple(h for n, h in enumerate(headers) if h and n != position)
    return Losses(tuple(decibels), other, (*skipped, *grid.notes))


def _not_decibels(unit: str, file: str, line: int) -> InputError:
    return InputError(f"the loss has the unit {shorten(unit)!r}. Give it in dB.", file, line)


def _folded(header: str) -> str:
    return unicodedata.normalize("NFKC", clean(header)).lstrip("#% ").casefold()


def _header(grid: Grid, column: str, file: str) -> tuple[int, str, list[str]]:
    """The first line that names the column, split into as many cells as it can be."""
    ways = list(grid.headers())
    found = [way for way in ways if _folded(column) in map(_folded, way[2])]
    if not found:
        named = (cells for _, _, cells in ways if not any(cell[:1].isdigit() for cell in cells))
        widest: list[str] = max(named, key=len, default=[])
        raise InputError(unknown("column", column, widest), file)
    # Beside a lone column, a comma is a decimal mark.
    line, delimiter, headers = min(found, key=lambda way: (way[0], -len(way[2]), way[1] == ","))
    if [*map(_folded, headers)].count(_folded(column)) > 1:
        raise InputError(f"two columns are called '{shorten(column)}'. Rename one.", file, line)
    return line, delimiter, headers


def _loss(text: str) -> float:
    if not text:
        raise InputError("the loss is missing. Remove the row if nothing was sent.")
    # No loss has a thousands separator, so three decimals are not in doubt.
    loss = parse_number(text.removesuffix("dB").rstrip(), "," if "," in text else ".", "loss")
    if not 0 <= loss <= 1000:
        raise InputError(f"the loss is {shorten(text)}, but must be from 0 to 1000 dB.")
    return float(loss)
