"""The rows of cells in a CSV file or a workbook, before any of them has a meaning."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, Protocol

from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_COUNTS_BYTES
from qkdrate.language.text import decode

HEADER_WITHIN_LINES = 200

_DELIMITERS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


class Grid(Protocol):
    def headers(self) -> Iterator[tuple[int, str, list[str]]]:
        """Each way to read one of the first lines: its number, the delimiter and the cells."""

    def rows(self, after: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        """The number and the cells of each later line that has any."""

    def cell_name(self, line: int, position: int) -> str:
        """What a spreadsheet calls this cell, in brackets, or nothing."""


def clean(text: str) -> str:
    """Remove the differences that a reader of the sheet cannot see."""
    if text.isascii() and text.isalnum():
        return text
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


def read_grid(data: bytes, file: str, sheet: str | None = None) -> Grid:
    if len(data) > MAX_COUNTS_BYTES:
        raise InputError(
            f"the file is larger than {MAX_COUNTS_BYTES // 10**6} MB, the limit.", file
        )
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "this is a spreadsheet workbook of an old kind, or has a password. "
            "Save it as .xlsx without one, or as CSV.",
            file,
        )
    if data.startswith(b"PK\x03\x04"):
        from qkdrate.data.counts.workbook import Workbook

        return Workbook(data, file, sheet, MAX_COUNTS_BYTES, HEADER_WITHIN_LINES, clean)
    if sheet is not None:
        raise InputError("this is no workbook, so it has no sheets. Leave the sheet out.", file)
    return _Text(decode(data, file).rstrip("\x1a"), file)


class _Text:
    def __init__(self, text: str, file: str) -> None:
        self._text, self._file = text, file

    def _lines(self) -> Iterator[str]:
        return (line[0] for line in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", self._text))

    def headers(self) -> Iterator[tuple[int, str, list[str]]]:
        for line, text in zip(range(1, HEADER_WITHIN_LINES + 1), self._lines(), strict=False):
            for delimiter in _DELIMITERS:
                try:
                    yield line, delimiter, [*map(clean, next(_reader([text], delimiter)))]
                except csv.Error:
                    continue

    def rows(self, after: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        lines = self._lines()
        for _ in range(after):
            next(lines)
        reader, line = _reader(lines, delimiter), after + 1
        try:
            for raw in reader:
                if any(cells := [*map(clean, raw)]):
                    yield line, cells
                line = after + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"this row is not valid CSV: {error}.", self._file, line) from None

    def cell_name(self, line: int, position: int) -> str:
        return ""


def _reader(lines: Any, delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
