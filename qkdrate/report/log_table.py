"""The blocks of a log for people: a line each as they are sized, and then their total."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from qkdrate.report.lengths import gist, plan_name, total_rows
from qkdrate.report.screen import Column, Screen
from qkdrate.report.table import PAGE_ROWS, notes_text, warnings_text
from qkdrate.report.text import assignments, down, up
from qkdrate.report.verdict import located_message, outcome, source_of, summary
from qkdrate.study.lengths.total import Total
from qkdrate.study.result import Result

_MOST_NOTES = 30


def log_table(
    results: Iterable[Result], screen: Screen, page_rows: int = PAGE_ROWS
) -> Iterator[str]:
    results, total, outcomes = iter(results), Total(), Counter[str]()
    # Each note with the first block that has it, and the number that do.
    noted: dict[str, tuple[str, int]] = {}
    layout: dict[str, int] = {}
    named: set[str | None] = set()
    last_warnings: dict[str, tuple[str, str, int]] = {}
    while page := list(islice(results, page_rows)):
        for result in page:
            if result.plan_sha256 not in named:
                named.add(result.plan_sha256)
                yield _heading(result, screen)
        warnings = _warnings(page)
        new = [_with_blocks(*said) for key, said in warnings.items() if key not in last_warnings]
        yield warnings_text(new, screen)
        last_warnings = warnings
        columns = _columns(page, layout)
        widths = {c.heading: max(c.width, layout.get(c.heading, 0)) for c in columns}
        yield screen.lines(columns, list(widths.values()), with_heading=widths != layout)
        layout = widths
        for result in page:
            total.add(result)
            outcomes[outcome(result)] += 1
            for note in result.notes:
                if note in noted or len(noted) < _MOST_NOTES:
                    first, times = noted.get(note) or (source_of(result), 0)
                    noted[note] = first, times + 1
        if messages := [screen.paragraph(located_message(r), "  ") for r in page if r.message]:
            yield "\n" + "".join(messages) + "\n" * (len(page) == page_rows)
    yield "\n" + screen.facts(total_rows(total))
    sized = total.blocks - total.failed
    notes = [n if blocks[1] >= sized else _with_blocks(n, *blocks) for n, blocks in noted.items()]
    yield notes_text(notes, screen)
    yield "\n" + screen.paragraph(summary(outcomes, "block"))


def _heading(result: Result, screen: Screen) -> str:
    plan = "" if result.plan_sha256 is None else f", plan {plan_name(result)}"
    parameters = assignments(result.parameters, result.parameters, result.units)
    return f"{screen.title(f'{result.protocol}{plan}')}{screen.series(parameters)}\n"


def _warnings(page: list[Result]) -> dict[str, tuple[str, str, int]]:
    """Each as the first block has it, with that block and the number that have its like."""
    warnings: dict[str, tuple[str, str, int]] = {}
    for result in page:
        for warning in result.warnings:
            text, first, times = warnings.get(gist(warning)) or (warning, source_of(result), 0)
            warnings[gist(warning)] = text, first, times + 1
    return warnings


def _with_blocks(note: str, first: str, times: int) -> str:
    return f"{first}{f' and {times - 1:,} more' if times > 1 else ''}: {note}"


def _columns(page: list[Result], shown: dict[str, int]) -> list[Column]:
    def whole(name: str) -> list[str]:
        return ["-" if (n := getattr(row, name)) is None else f"{n:,}" for row in page]

    rates = ["-" if row.error_rate is None else f"{up(100 * row.error_rate, 3)}%" for row in page]
    is_one_log = all(row.block is not None and row.file == page[0].file for row in page)
    columns = [
        Column("file", [row.file for row in page], "left", spare=is_one_log),
        Column("block", [row.block or "-" for row in page], "left"),
        Column("rounds", whole("rounds")),
        Column("error rate", rates),
        Column("key length", whole("key_length")),
        Column("net length", whole("net_length")),
        Column("bits/s", [down(row.bits_per_second) for row in page]),
        Column("kind", [row.kind or "-" for row in page], "left"),
        Column("status", [row.status for row in page], "left"),
        Column("warning", ["yes" if row.warnings else "-" for row in page], "left"),
    ]
    return [c for c in columns if c.heading in shown or (not c.spare and set(c.cells) != {"-"})]
