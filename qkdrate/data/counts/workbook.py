"""One sheet of an .xlsx file, as the texts of its cells."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import openpyxl
from openpyxl.utils import get_column_letter

from qkdrate.errors import InputError
from qkdrate.language.place import listing, unknown

_FORMULA = re.compile(rb"<(\w+:)?f[ />]")
_CALCULATE_ON_LOAD = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")
_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row\s[^<>]*\bhidden=[\"'](?:1|true)")
_QUOTED = re.compile(r'"[^"]*"|\\.')
# A lone cell far to the right or far down brings the empty ones before it.
_BYTES_PER_CELL = 10


class Workbook:
    def __init__(
        self,
        data: bytes,
        file: str,
        sheet: str | None,
        limit: int,
        header_lines: int,
        clean: Callable[[str], str],
    ) -> None:
        self._file, self._limit, self._header_lines, self._clean = file, limit, header_lines, clean
        with self._opening(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            has_formulas = self._check_archive(archive)
            book = _load(data, stored=True)
            self._sheet = self._choose(book, sheet)
            # Only a second reading tells a formula without a value from an empty cell.
            self._written = _load(data, stored=False)[self._sheet.title] if has_formulas else None
            # A program that cannot calculate stores a 0 for each formula, and sets this flag.
            self._is_uncalculated = has_formulas and _has(archive, _CALCULATE_ON_LOAD)
            hidden = len(_HIDDEN_ROW.findall(archive.read(self._sheet._worksheet_path)))
        note = f"{file} has {hidden:,} hidden row{'s' * (hidden > 1)}, read like any other."
        self.notes = [note] if hidden else []

    def headers(self) -> Iterator[tuple[int, str, list[str]]]:
        return ((line, "", cells) for line, cells in self._rows(0, self._header_lines))

    def rows(self, after: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        return self._rows(after, None)

    def cell_name(self, line: int, position: int) -> str:
        return f" (cell {get_column_letter(position + 1)}{line})"

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, MemoryError):
            raise
        except Exception:
            # openpyxl passes on whatever its parsers raise.
            raise InputError(
                "this is a spreadsheet workbook or an archive that cannot be opened. "
                "Save it as .xlsx again, or as CSV.",
                self._file,
            ) from None

    def _check_archive(self, archive: zipfile.ZipFile) -> bool:
        """Whether it has formulas. A part cannot unpack to more than the size that it states."""
        if (size := sum(part.file_size for part in archive.infolist())) > self._limit:
            raise InputError(
                f"this workbook unpacks to {size / 1e6:,.0f} MB, and the limit is "
                f"{self._limit // 10**6} MB. Split it, or save the sheet as CSV.",
                self._file,
            )
        return _has(archive, _FORMULA)

    def _choose(self, book: Any, name: str | None) -> Any:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if name is None:
            filled = [title for title, sheet in sheets.items() if self._is_filled(sheet)]
            if len(filled) > 1:
                raise InputError(
                    f"this workbook has the sheets {listing(filled)}. Pick one with --sheet, "
                    "or with sheet beside the file's name in a protocol.",
                    self._file,
                )
            name = [*filled, *sheets][0]
        if name not in sheets:
            raise InputError(unknown("sheet", name, sheets), self._file)
        return sheets[name]

    def _is_filled(self, sheet: Any) -> bool:
        rows = itertools.islice(_cells(sheet), self._header_lines)
        return any(cell.value is not None for row in rows for cell in row)

    def _rows(self, after: int, last: int | None) -> Iterator[tuple[int, list[str]]]:
        written = itertools.repeat(()) if self._written is None else _cells(self._written)
        rows = enumerate(zip(_cells(self._sheet), written, strict=False), 1)
        room, width = self._limit // _BYTES_PER_CELL, 0
        while True:
            # Warnings are switched off between rows only, since the caller's code runs at each.
            with self._opening():
                found = [
                    (line, [*map(self._text, itertools.zip_longest(*pair))])
                    for line, pair in itertools.islice(rows, 50)
                ]
            if not found:
                return
            for line, cells in found:
                if (room := room - len(cells) - 1) < 0:
                    raise InputError(
                        "this sheet spans too many cells. Remove those far from the table.",
                        self._file,
                        line,
                    )
                if last is not None and line > last:
                    return
                # Empty cells at the end of a row are not stored.
                width = max(width, len(cells))
                if line > after and any(cells):
                    yield line, cells + [""] * (width - len(cells))

    def _text(self, pair: tuple[Any, Any]) -> str:
        cell, written = pair
        # A formula that gave an empty text is stored with the type of a text.
        lacks_value = self._is_uncalculated or (cell.value is None and cell.data_type == "n")
        if lacks_value and written is not None and written.data_type == "f":
            return self._clean("=" + str(getattr(written.value, "text", written.value))[1:])
        if (value := cell.value) is None:
            return ""
        if isinstance(value, bool) or not isinstance(value, int | float):
            return self._clean(str(value))
        return _number(value, cell.number_format)


def _has(archive: zipfile.ZipFile, pattern: re.Pattern[bytes]) -> bool:
    names = (name for name in archive.namelist() if name.endswith(".xml"))
    return any(pattern.search(archive.read(name)) for name in names)


def _load(data: bytes, *, stored: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=stored)


def _cells(sheet: Any) -> Iterator[Any]:
    # The size that a sheet states for itself may be wrong, and would cut rows off.
    sheet.reset_dimensions()
    return iter(sheet.iter_rows())


def _number(value: float, style: str | None) -> str:
    """With every stored digit, and the zeros and the per cent sign that the sheet shows."""
    if style in (None, "General") and value == int(value):
        return str(int(value))
    style = _QUOTED.sub("", (style or "").partition(";")[0])
    number = Decimal(f"{value:.15g}" if abs(value) < 1e15 else value).scaleb(2 * ("%" in style))
    shown = re.search(r"\.(0+)", style)
    digits = max(-int(number.as_tuple().exponent), 0)
    if shown and "E" not in style.upper() and (digits or "%" in style or abs(number) <= 100):
        digits = max(digits, len(shown[1]))
    # An exponent keeps 12.000 from being taken for twelve thousand.
    return f"{number:.{digits}f}" + "e0" * (digits == 3) + "%" * ("%" in style)
