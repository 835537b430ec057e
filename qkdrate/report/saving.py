"""The choice of a format, and results written in it."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import groupby
from typing import TYPE_CHECKING, Any, Literal

from qkdrate.errors import InputError
from qkdrate.report.csv_text import as_csv
from qkdrate.report.json_text import as_json
from qkdrate.study.files import write_text
from qkdrate.study.result import Result

if TYPE_CHECKING:
    from qkdrate.report.screen import Screen

Shape = Literal["single", "sweep", "sweeps", "batch", "log", "stream"]

_FORMAT_OF_SUFFIX = {".csv": "csv", ".json": "json", ".txt": "table"}


def choose_format(path: str | None, format: str | None) -> str:
    """The format asked for, or else the one that the file's suffix implies."""
    if format is not None and format not in _FORMAT_OF_SUFFIX.values():
        raise InputError(f"there is no format {format}. Choose table, csv or json.")
    if format is not None or path is None:
        return format or "table"
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in _FORMAT_OF_SUFFIX:
        raise InputError("end this name in .csv, .json or .txt, or give a format.", path)
    return _FORMAT_OF_SUFFIX[suffix]


def render(
    results: Iterable[Result], format: str, shape: Shape, screen: "Screen | None" = None
) -> Iterator[str]:
    if format == "json":
        if shape in ("log", "stream"):
            yield from _log_json(results, is_live=shape == "stream")
        else:
            yield from as_json(map(Result.to_record, results))
        return
    if format == "csv":
        is_log, is_live = shape in ("log", "stream"), shape == "stream"
        yield from as_csv(results, alike=is_log or shape == "sweep", is_log=is_log, is_live=is_live)
        return
    from qkdrate.report import table
    from qkdrate.report.screen import Screen

    screen = screen or Screen()
    if shape == "single":
        for result in results:
            yield from table.single_table(result, screen)
    elif shape in ("log", "stream"):
        from qkdrate.report.log_table import log_table

        yield from log_table(results, screen, 1 if shape == "stream" else table.PAGE_ROWS)
    elif shape == "batch":
        yield from table.batch_table(results, screen)
    else:
        for number, (_, rows) in enumerate(groupby(results, _origin)):
            yield from ["\n"] * bool(number)
            yield from table.sweep_table(rows, screen)


def _origin(result: Result) -> tuple[object, ...]:
    """What the points of one sweep share."""
    return result.file, result.method, result.swept, result.optimized


def _log_json(results: Iterable[Result], *, is_live: bool) -> Iterator[str]:
    from qkdrate.study.lengths.total import Total

    def record(result: Result) -> dict[str, Any]:
        total.add(result)
        return result.to_record()

    total = Total()
    return as_json(map(record, results), lambda: asdict(total), is_live=is_live)


def save(
    results: Result | Iterable[Result], path: str | os.PathLike[str], format: str | None = None
) -> None:
    """Write results as `-o` does: as "table", "csv" or "json", by default after the suffix.

    >>> save(qkdrate.sweep(qkdrate.load("bb84.yaml"), "Q=0:0.1:3"), "rates.json")
    >>> len(qkdrate.read_results("rates.json"))
    3
    """
    file = os.fspath(path)
    format = choose_format(file, format)
    rows = [results] if isinstance(results, Result) else list(results)
    shape: Shape = "batch"
    if rows and all(row.swept for row in rows):
        shape = "sweep" if len(set(map(_origin, rows))) == 1 else "sweeps"
    elif len(rows) == 1:
        shape = "single"
    elif rows and all(row.block is not None for row in rows):
        shape = "log"
    write_text(file, render(rows, format, shape))
