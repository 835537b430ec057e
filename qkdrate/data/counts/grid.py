"""The rows of cells in a CSV file or a workbook, before any of them has a meaning."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_COUNTS_BYTES
from qkdrate.language.text import decode

HEADER_WITHIN_LINES = 200

UNCLOSED_QUOTE = (
    'a quote (") opens in this row and is not closed, so it would swallow the rows below. '
    "Close it, or remove it."
)

# Each cell of a line is tried as a title, so the search for the header must end somewhere.
_HEADER_WITHIN_CHARACTERS = 100_000
_DELIMITERS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


class Grid(Protocol):
    #: On the file as a whole. They are complete once its rows have been read.
    notes: list[str]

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
    text = decode(data, file).rstrip("\x1a")
    return Text((line[0] for line in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)), file)


class Text:
    """CSV, read once and no further than asked. Where it `is_live`, each line is one row."""

    def __init__(self, lines: Iterable[str], file: str, *, is_live: bool = False) -> None:
        self._rest, self._head = iter(lines), list[str]()
        self._file, self._is_live, self._has_ended = file, is_live, False
        self.notes: list[str] = []

    def headers(self) -> Iterator[tuple[int, str, list[str]]]:
        room = _HEADER_WITHIN_CHARACTERS
        for text in itertools.islice(self._rest, HEADER_WITHIN_LINES):
            self._head.append(text)
            if len(text) > _HEADER_WITHIN_CHARACTERS:
                message = "this line is far too long for a header. Give each row its own line."
                raise InputError(message, self._file, len(self._head))
            if (room := room - len(text)) < 0:
                return
            for delimiter in _DELIMITERS:
                try:
                    cells: list[str] = next(_reader([text], delimiter), [])
                except csv.Error:
                    continue
                yield len(self._head), delimiter, [*map(clean, cells)]

    def _lines(self, after: int) -> Iterator[str]:
        yield from self._head[after:]
        yield from self._rest
        self._has_ended = True

    def rows(self, after: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        lines, line = self._lines(after), after + 1
        readers = (_reader([text], delimiter) for text in lines) if self._is_live else None
        try:
            for reader in readers or [_reader(lines, delimiter)]:
                start = line
                for raw in reader:
                    following = start + reader.line_num
                    if following > line + 1 and (self._has_ended or _holds_rows(raw, delimiter)):
                        raise InputError(UNCLOSED_QUOTE, self._file, line)
                    if any(cells := [*map(clean, raw)]):
                        yield line, cells
                    line = following
        except csv.Error as error:
            is_quoted = start + reader.line_num > line + 1
            message = UNCLOSED_QUOTE if is_quoted else f"this row is not valid CSV: {error}."
            raise InputError(message, self._file, line) from None

    def cell_name(self, line: int, position: int) -> str:
        return ""


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines is no remark, but rows between two stray quotes."""
    pieces = (re.split(f"[\r\n{delimiter}]", cell) for cell in cells if re.search("[\r\n]", cell))
    return any(
        len(inside) >= len(cells) and any(re.fullmatch(r"[\d.,eE+-]+", p.strip()) for p in inside)
        for inside in pieces
    )


def _reader(lines: Any, delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
