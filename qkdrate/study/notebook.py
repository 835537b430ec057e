"""How results show in Python: in one line, or as a table in a notebook."""

import html
from collections.abc import Iterable, Sequence
from decimal import ROUND_FLOOR

from qkdrate.study.rounding import significant

#: Headings with their values. One that is None is left out.
Row = list[tuple[str, object]]


def down(bound: float | None) -> str | None:
    return None if bound is None else f"{float(significant(bound, 7, ROUND_FLOOR)):.7g}"


def summary(row: Row) -> str:
    return ", ".join(f"{name}={value}" for name, value in row if value is not None)


def table(rows: Sequence[Row], remarks: Iterable[str]) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    # A parameter may share its name with a field, so a column is a name and its occurrence.
    filled = [
        {
            (name, [other for other, _ in row[n:]].count(name)): value
            for n, (name, value) in enumerate(row)
            if value is not None
        }
        for row in rows
    ]
    columns = dict.fromkeys(key for row in sorted(filled, key=len, reverse=True) for key in row)
    head = line("th", (name for name, _ in columns))
    body = "".join(line("td", (row.get(column, "") for column in columns)) for row in filled)
    notes = "".join(f"<p><small>{html.escape(text)}</small></p>" for text in remarks)
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>{notes}"
