"""Results as CSV, with every digit."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from qkdrate.report.text import exact, printable
from qkdrate.study.result import FINITE_NUMBERS, NUMBERS, OPTIONAL_NUMBERS, Result, Weight

_ORIGIN = ("file", "protocol", "method")
_REMARKS = ("expect", "message", "notes", "premises")
_RESERVED = {*_ORIGIN, "status", *_REMARKS}
_EXPLAINED = ("value", "slope", "ambiguous")
_WEIGHED = ("weight", "bits")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def as_csv(
    results: Iterable[Result], *, alike: bool, is_log: bool = False, is_live: bool = False
) -> Iterator[str]:
    """A header and a row for each result.

    Results that are `alike`, as a sweep's are, take their columns from the first with a bound, and
    so need not be held until the last is known. Where it `is_live`, none is held.
    """
    results = iter(results)
    held = []
    for result in results:
        held.append(result)
        if is_live or (alike and result.entropy is not None):
            break
    columns = _Columns(held, is_log, is_live)
    yield _line(columns.header())
    for result in chain(held, results):
        yield _line(columns.row(result))


class _Columns:
    def __init__(self, results: Sequence[Result], is_log: bool, is_live: bool) -> None:
        self._parameters = _union(
            [*result.parameters, *filter(None, [result.threshold]), *result.optimized]
            for result in results
        )
        is_finite = is_live or any(result.rounds is not None for result in results)
        self._origin = _ORIGIN + (("block",) if is_log else _present(results, ["block"]))
        optional = OPTIONAL_NUMBERS if is_live else _present(results, OPTIONAL_NUMBERS)
        self._numbers = NUMBERS + FINITE_NUMBERS * is_finite + optional
        self._last = ("kind",) * is_finite
        self._last += ("error_rate",) if is_log else _present(results, ["error_rate"])
        self._last += ("warnings",) * (is_finite or any(result.warnings for result in results))
        self._last += _present(results, ["plan", "plan_sha256"])
        self._last += ("bits_per_second",) * any(result.clock for result in results)
        rows = (row for result in results for row in result.explain or ())
        self._parts = _EXPLAINED + _WEIGHED * any(isinstance(row, Weight) for row in rows)
        self._compare = _union(result.compare for result in results)
        self._costs = _union((row.name for row in result.tolerance_costs) for result in results)
        self._explained = _union(
            (slope.name for slope in result.explain or ()) for result in results
        )

    def header(self) -> list[str]:
        # A user's name that is already a column's must not hide it from readers that go by name.
        reserved = {*_RESERVED, *self._origin, *self._numbers, *self._last}
        taken = reserved | set(self._parameters)
        return [
            *self._origin,
            *(f"parameters.{name}" if name in reserved else name for name in self._parameters),
            "status",
            *self._numbers,
            *(
                f"compare.{name}" if name in taken or "." in name else name
                for name in self._compare
            ),
            *(f"{part}.{name}" for name in self._explained for part in self._parts),
            *(f"cost.{name}" for name in self._costs),
            *_REMARKS,
            *self._last,
        ]

    def row(self, result: Result) -> list[Any]:
        slopes = {slope.name: slope for slope in result.explain or ()}
        return [
            *(getattr(result, name) for name in self._origin),
            *map(result.parameters.get, self._parameters),
            result.status.value,
            *(getattr(result, name) for name in self._numbers),
            *map(result.compare.get, self._compare),
            *(
                getattr(slopes.get(name), part, None)
                for name in self._explained
                for part in self._parts
            ),
            *map({row.name: row.cost for row in result.tolerance_costs}.get, self._costs),
            result.expect,
            result.message,
            " ".join(result.notes),
            "; ".join(f"{premise.id}: {premise.state}" for premise in result.premises),
            *(getattr(result, name) for name in self._last),
        ]


def _present(results: Sequence[Result], names: Iterable[str]) -> tuple[str, ...]:
    return tuple(n for n in names if any(getattr(result, n) is not None for result in results))


def _union(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(groups)))


def _line(cells: Iterable[Any]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(map(_cell, cells))
    return buffer.getvalue()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return str(value)
    if isinstance(value, tuple):
        return _cell(" ".join(value))
    if not isinstance(value, str):
        return exact(value)
    text = printable(value)
    # A leading apostrophe tells a spreadsheet that this is text, not a formula to run.
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
