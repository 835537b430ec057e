"""The rows below a header, sorted into blocks, and the numbers in their cells."""

import re
from collections.abc import Iterator

from qkdrate.data.counts.grid import Grid, clean
from qkdrate.data.counts.header import RATES, Amount, Header
from qkdrate.data.counts.layout import Options
from qkdrate.data.counts.numbers import Count, decimal_mark, parse_count, parse_rate
from qkdrate.errors import InputError
from qkdrate.language.place import Place, listing, shorten

#: A row's line and its cells.
Line = tuple[int, list[str]]

_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|Σ|∑|mean|average):?", re.IGNORECASE)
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
    """`blocks` has the rows of each block by its name, which is None without a block column."""

    def __init__(self, grid: Grid, header: Header, file: str, options: Options) -> None:
        self.header, self.file, self._grid, self._options = header, file, grid, options
        self.blocks: dict[str | None, list[tuple[int, str]]] = {}
        self.notes = list(self._on_columns())
        self._percent = self._in_percent(header.line, [a.unit for a in header.amounts])
        self._last_named = max(n for n, title in enumerate(header.titles) if title)
        self._first_named = next(n for n, title in enumerate(header.titles) if title)
        self._unnamed = [n for n, t in enumerate(header.titles) if not t and n > self._first_named]
        self._mark = decimal_mark(self._sort_rows(), header.delimiter)

    def rows(self, name: str | None) -> Iterator[Line]:
        return map(self.checked, self.blocks[name])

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
            count = parse_count(text, self._mark, typed=typed, bits=quantity == "leak")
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

    def _sort_rows(self) -> Iterator[str]:
        """Fill `blocks`, and yield every cell that should hold a number."""
        header, skipped = self.header, []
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
            if any(map(_TOTAL.fullmatch, [*strange, *cells[:1] * unlabelled, name or ""])):
                skipped.append(f"Line {line} of {self.file} is a total, and was skipped.")
            elif unlabelled and padded[: len(header.titles)] == header.titles:
                skipped.append(f"Line {line} of {self.file} repeats the header, and was skipped.")
            elif not self.blocks and unlabelled and _are_units(amounts):
                self._percent |= self._in_percent(line, amounts)
                skipped.append(f"Line {line} of {self.file} holds units, and was skipped.")
            else:
                self.blocks.setdefault(name, []).append((line, _JOINER.join(cells)))
                yield from (amount.rstrip("% ") for amount in amounts)
        self.notes += skipped[:_MOST_NOTED]
        if more := len(skipped[_MOST_NOTED:]):
            self.notes.append(f"{more:,} more such lines of {self.file} were skipped.")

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


def _are_units(cells: list[str]) -> bool:
    return not any(re.match(r"[-+−.,]?\d|=", cell) and cell != "1" for cell in cells)
