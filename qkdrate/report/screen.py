"""Text laid out for reading. Every string passes through here as plain text, never as markup."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qkdrate.report.text import printable

_STYLES = {
    "optimal": "green",
    "met": "green",
    "bound": "yellow",
    **dict.fromkeys(("infeasible", "failed", "invalid", "missed"), "bold red"),
}
_GAP = 2


@dataclass(frozen=True)
class Column:
    """A `spare` column is left out, the last first, if the table is too wide with it."""

    heading: str
    cells: Sequence[str]
    justify: Literal["left", "right"] = "right"
    spare: bool = False

    @property
    def width(self) -> int:
        return max(cell_len(printable(text)) for text in (self.heading, *self.cells))


@dataclass(frozen=True)
class Screen:
    """Where text will be shown. The defaults give the same bytes on any machine."""

    width: int = 80
    color: bool = False
    unicode: bool = True

    def title(self, text: str) -> str:
        return self._render(Text(printable(text), "bold"), self.width)

    def paragraph(self, text: str, indent: str = "") -> str:
        return self._wrap(printable(text), indent)

    def series(self, items: Sequence[str]) -> str:
        """Items with commas between them, none broken across lines."""
        joined = ", ".join(printable(item).replace(" ", "\0") for item in items)
        return self._wrap(joined, "").replace("\0", " ")

    def facts(self, rows: Iterable[tuple[str, str]]) -> str:
        """Labels, each with its text beside it."""
        table = Table.grid(padding=(0, _GAP))
        table.add_column(style="dim", overflow="fold", max_width=self.width * 2 // 5)
        table.add_column(overflow="fold")
        for label, text in rows:
            table.add_row(Text(printable(label)), _cell(text))
        return self._render(table, self.width)

    def table(self, columns: Sequence[Column]) -> str:
        """Columns under their headings. A table overflows rather than cut a number short."""
        sized = [(column, column.width) for column in columns]

        def needed() -> int:
            return sum(width + _GAP for _, width in sized) - _GAP

        for entry in reversed(list(sized)):
            if entry[0].spare and needed() > self.width:
                sized.remove(entry)
        table = Table(
            box=box.SIMPLE_HEAD if self.unicode else None,
            show_edge=False,
            pad_edge=False,
            padding=(0, _GAP - self.unicode, 0, 0),
        )
        for column, width in sized:
            table.add_column(Text(printable(column.heading)), justify=column.justify, width=width)
        for row in zip(*(column.cells for column, _ in sized), strict=True):
            table.add_row(*map(_cell, row))
        return self._render(table, needed() + _GAP * len(sized))

    def lines(self, columns: Sequence[Column], widths: Sequence[int], *, with_heading: bool) -> str:
        """A part of a very long table, which is far quicker to lay out than a `table`."""

        def line(cells: Iterable[str]) -> str:
            padded = []
            for cell, column, width in zip(map(printable, cells), columns, widths, strict=True):
                room = " " * (width - cell_len(cell))
                padded.append(cell + room if column.justify == "left" else room + cell)
            return (" " * _GAP).join(padded).rstrip() + "\n"

        rule = "─" * (sum(widths) + _GAP * (len(widths) - 1)) + "\n" if self.unicode else ""
        heading = line(column.heading for column in columns) + rule if with_heading else ""
        return heading + "".join(map(line, zip(*(c.cells for c in columns), strict=True)))

    def _wrap(self, text: str, indent: str) -> str:
        lines = textwrap.wrap(
            text,
            self.width,
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        return "".join(f"{line}\n" for line in lines)

    def _render(self, content: Table | Text, width: int) -> str:
        buffer = io.StringIO()
        console = Console(
            file=buffer,
            width=width,
            height=25,
            force_terminal=self.color,
            force_jupyter=False,
            color_system="standard" if self.color else None,
            legacy_windows=False,
            markup=False,
            emoji=False,
            highlight=False,
        )
        console.print(content)
        return "".join(f"{line.rstrip()}\n" for line in buffer.getvalue().splitlines())


def _cell(text: str) -> Text:
    return Text(printable(text), _STYLES.get(text, ""))
