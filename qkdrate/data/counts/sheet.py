"""The rows below a header, sorted into blocks, and the numbers in their cells."""

import math
import re
from collections.abc import Iterator

from qkdrate.data.counts.grid import Grid, clean
from qkdrate.data.counts.header import RATES, TOTAL, Amount, Header
from qkdrate.data.counts.layout import Options
from qkdrate.data.counts.numbers import Count, decimal_mark, parse_count, parse_rate, readings
from qkdrate.errors import InputError
from qkdrate.language.place import Place, listing, shorten

#: A row's line and its cells.
Line = tuple[int, list[str]]
#: The same with its cells joined.
Packed = tuple[int, str]

# A unit that is not here might be a scale or a rate, and would change what the numbers mean.
_PLAIN_UNIT = re.compile(
    r"|[-–—#1]|n/?a|none|(raw |total |number of )?"
    r"(counts?|cts|events?|clicks?|pulses?|rounds?|signals?|detections?|errors?|bits?|number|"
    r"coincidences?|integer|int|fraction|ratio|probability|(per |1?/ ?)(pulse|detection))",
    re.IGNORECASE,
)
# In a title that `columns` names, brackets may hold anything but a scale or a rate.
_SCALED_UNIT = re.compile(r"(?i:hz|/ ?s\b|per s|[cb]ps|byte|\d[e^]|10|×)|^[kMG]?B?$|^[kMG]bit")
# Rows are kept as single texts, which take a fifth of the memory. No clean cell has this in it.
_JOINER = "\n"
_MOST_NOTED = 5


class Sheet:
    """A block's name is None without a block column."""

    def __init__(self, grid: Grid, header: Header, file: str, options: Options) -> None:
        self.header, self.file, self._grid, self._options = header, file, grid, options
        self.notes = list(self._on_columns())
        self._percent = self._in_percent(header.line, [a.unit for a in header.amounts])
        self._last_named = max(n for n, title in enumerate(header.titles) if title)
        self._first_named = next(n for n, title in enumerate(header.titles) if title)
        self._unnamed = [n for n, t in enumerate(header.titles) if not t and n > self._first_named]
        self.is_wide = all(at is None for at in header.labels)
        self.mark: str | None = None
        # A number in each style that the sheet has shown, which together show its decimal mark.
        self._styles: dict[str, str] = {}

    def all_blocks(self) -> dict[str | None, list[Packed]]:
        blocks: dict[str | None, list[Packed]] = {}
        for name, row in self._named_rows():
            blocks.setdefault(name, []).append(row)
        self.notes += self._grid.notes
        return blocks

    def arriving_blocks(self) -> Iterator[tuple[str | None, list[Packed]]]:
        """Each as soon as it has a row for all labels, or else when the next one begins."""
        pairs = zip(self.header.axes, self.header.labels, strict=True)
        complete = math.prod(len(axis.labels) for axis, at in pairs if at is not None)
        current, rows = None, list[Packed]()
        for name, row in self._named_rows():
            if rows and name != current:
                yield current, rows
                rows = []
            current = name
            rows.append(row)
            if len(rows) == complete:
                yield current, rows
                rows = []
        if rows:
            yield current, rows

    def checked(self, row: tuple[int, str]) -> Line:
        line, cells, titles = row[0], row[1].split(_JOINER), self.header.titles
        if len(cells) <= self._last_named:
            short = f"this row has no cell in the column {titles[self._last_named][:40]!r}."
            raise InputError(f"{short} Complete the row or remove it.", self.file, line)
        # Unnamed columns may only come first, where pandas and R put their row numbers.
        if any(cells[len(titles) :]) or any("".join(cells[n : n + 1]) for n in self._unnamed):
            commas = " Write counts without commas, or quote them." * (self.header.delimiter == ",")
            message = f"this row has more cells than the header has names.{commas}"
            raise InputError(message, self.file, line)
        if self.header.block is not None and not cells[self.header.block]:
            raise InputError("this row names no block. Fill in its cell.", self.file, line)
        return line, cells

    def labels(self, row: Line) -> tuple[int | None, ...]:
        """Of each axis that has a column."""
        axes, positions = self.header.axes, self.header.labels
        try:
            return tuple(
                None if at is None else axis.find(row[1][at])
                for axis, at in zip(axes, positions, strict=True)
            )
        except InputError as error:
            raise InputError(error.message, self.file, row[0]) from None

    def count(self, row: Line, amount: Amount, notes: list[str]) -> Count:
        """`notes` gains one if this is the first count that has lost digits."""
        text, quantity = row[1][amount.position], amount.quantity
        # A clock sets the pulses, so a round number of them that someone typed is likely true.
        typed = self._options.for_key and quantity not in ("rounds", "sent")
        try:
            count = parse_count(text, self.mark, typed=typed, bits=quantity == "leak")
        except InputError as error:
            raise self._place(row[0], amount).error(error.message) from None
        if count.low != count.high and not any("all their digits" in note for note in notes):
            notes.append(
                f"Counts in {self.file} are rounded, such as {text} on line {row[0]}. Each was "
                "taken at the worse end of its range. Save them with all their digits."
            )
        return count

    def rate(self, row: Line, amount: Amount) -> tuple[float, float]:
        try:
            return parse_rate(row[1][amount.position], amount.position in self._percent)
        except InputError as error:
            raise self._place(row[0], amount).error(error.message) from None

    def _place(self, line: int, amount: Amount) -> Place:
        titled = amount.renamed or any(label is not None for label in amount.labels)
        titled = titled or self.header.axes[-1].column == "event"
        name = shorten(self.header.titles[amount.position]) if titled else amount.quantity
        return Place(self.file, line, name + self._grid.cell_name(line, amount.position))

    def _on_columns(self) -> Iterator[str]:
        titles = {title.casefold() for title in self.header.titles}
        if strange := self.header.strange:
            several = len(strange) > 1
            yield (
                f"The column{'s' * several} {listing(strange)} of {self.file} "
                f"{'are' if several else 'is'} not understood, and so not used."
            )
        absent = [own for _, own in self._options.renaming if clean(own).casefold() not in titles]
        if 0 < len(absent) < len(self._options.renaming):
            yield f"{self.file} lacks {listing(absent)}, which columns names."

    def _named_rows(self) -> Iterator[tuple[str | None, Packed]]:
        """The rows that hold counts, each with the name of its block."""
        header, skipped, has_begun = self.header, 0, False
        self.mark = decimal_mark((), header.delimiter)
        named = [
            (a, at) for a, at in zip(header.axes, header.labels, strict=True) if at is not None
        ]
        positions = [amount.position for amount in header.amounts]
        for line, cells in self._grid.rows(header.line, header.delimiter):
            padded = cells + [""] * (len(header.titles) - len(cells))
            strange = [padded[at] for axis, at in named if not axis.knows(padded[at])]
            amounts = [padded[at] for at in positions]
            name = None if header.block is None else padded[header.block]
            unlabelled = len(strange) == len(named)
            if any(map(TOTAL.fullmatch, [*strange, *cells[:1] * unlabelled, name or ""])):
                cause = "is a total"
            elif unlabelled and padded[: len(header.titles)] == header.titles:
                cause = "repeats the header"
            elif not has_begun and unlabelled and are_units(amounts):
                self._percent |= self._in_percent(line, amounts)
                cause = "holds units"
            else:
                has_begun = True
                self._learn_mark(amounts)
                yield name, (line, _JOINER.join(cells))
                continue
            if (skipped := skipped + 1) <= _MOST_NOTED:
                self.notes.append(f"Line {line} of {self.file} {cause}, and was skipped.")
        if skipped > _MOST_NOTED:
            more = skipped - _MOST_NOTED
            self.notes.append(f"{more:,} more such lines of {self.file} were skipped.")

    def _learn_mark(self, amounts: list[str]) -> None:
        for text in (amount.rstrip("% ") for amount in amounts if not amount.isdigit()):
            if (style := f"{[*readings(text)]} {'.' in text}") not in self._styles:
                self._styles[style] = text
                self.mark = decimal_mark(self._styles.values(), self.header.delimiter)

    def _in_percent(self, line: int, units: list[str]) -> set[int]:
        percent = set()
        for amount, written in zip(self.header.amounts, units, strict=True):
            unit, name = written.strip("()[] "), amount.renamed or amount.quantity
            if unit.casefold() in ("%", "percent", "per cent"):
                if amount.quantity not in RATES:
                    advice = "Put per cent under gain or error_rate."
                    advice = "Give counts, not per cent." if self.header.is_table else advice
                    raise InputError(f"{name} is a count. {advice}", self.file, line)
                percent.add(amount.position)
            elif not _PLAIN_UNIT.fullmatch(unit) and not self._is_harmless(unit, amount, line):
                raise InputError(
                    f"{name} has the unit {unit[:40]!r}, which may change what its numbers mean. "
                    "Give plain counts or fractions, and remove the unit.",
                    self.file,
                    line,
                )
        return percent

    def _is_harmless(self, unit: str, amount: Amount, line: int) -> bool:
        """Brackets in a title may also hold a label, or words of the laboratory's own."""
        if line != self.header.line:
            return False
        if amount.renamed:
            return not _SCALED_UNIT.search(unit)
        pairs = zip(self.header.axes, amount.labels, strict=True)
        labels = {axis.labels[n].casefold() for axis, n in pairs if n is not None}
        return set(re.split(r"[\s,]+", unit.casefold())) <= labels


def are_units(cells: list[str]) -> bool:
    return not any(re.match(r"[-+−.,]?\d|=", cell) and cell != "1" for cell in cells)
