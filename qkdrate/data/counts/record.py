"""One block of rounds, as a file states it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qkdrate.data.counts.footprint import Footprint
from qkdrate.data.counts.layout import Columns
from qkdrate.data.counts.numbers import MAX_TOTAL, Count
from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.problem.entries import Array

Interval = tuple[float, float]

COUNTED = ("detections", "errors", "sent", "tested", "tested_errors")
#: Those that belong to a whole block.
TOTALS = ("rounds", "leak", "crowded", "dropped")
# The product of a rate and a count may miss a whole number by this share.
_SLIP = 1e-14
_MOST_NOTES, _MOST_WARNINGS = 20, 3


class Row(NamedTuple):
    """What a summary has for one basis at one setting; a `basis` of None is any basis.

    None is an empty cell. A rate is the interval that rounds to what was typed.
    """

    place: Place
    setting: int
    basis: int | None
    detections: Count | None = None
    errors: Count | None = None
    sent: Count | None = None
    tested: Count | None = None
    tested_errors: Count | None = None
    gain: Interval | None = None
    error_rate: Interval | None = None

    def in_counts(self) -> "Row":
        """The same without rates. An error rate becomes the counts that round to it."""
        if self.gain is None and self.error_rate is None:
            return self
        if self.detections is None:
            raise self.place.error(
                "a key length or a sum of blocks rests on counts, not on typed rates. Give the "
                "detections, or ask for the rate of one block with --asymptotic."
            )
        errors = self.errors
        if errors is None and self.error_rate is not None:
            low = math.ceil(self.detections.low * self.error_rate[0] * (1 - _SLIP))
            high = math.floor(self.detections.high * self.error_rate[1] * (1 + _SLIP))
            if low > high:
                raise self.place.error(
                    f"no whole number of errors among {self.detections.value:,} detections has "
                    "this error rate. Give the errors instead."
                )
            errors = Count(min((low + high) // 2, self.detections.value), low, high)
        return self._replace(errors=errors, gain=None, error_rate=None)


@dataclass(frozen=True, eq=False)
class Table:
    """Counts by setting and outcome, as stated, at least and at most.

    The `omitted` cells have no row, and only the rounds give their total. A `pooled` one has no
    number of its own: it is omitted, or holds the total of all those.
    """

    counts: Array
    tested: Array | None
    omitted: Array
    pooled: Array

    @property
    def total(self) -> Count:
        return Count(*self.counts.sum(axis=(1, 2)).tolist())

    @property
    def lacks_rounds(self) -> bool:
        """Whether no row holds the total of the pooled cells."""
        return bool(self.pooled.any() and (self.omitted == self.pooled).all())


@dataclass(frozen=True, eq=False)
class Record:
    """A summary's `rows` or a `table`, with the rounds and the leak where they are stated."""

    place: Place
    name: str | None = None
    rows: list[Row] = field(default_factory=list)
    table: Table | None = None
    rounds: Count | None = None
    leak: Count | None = None
    notes: tuple[str, ...] = ()
    is_pooled: bool = False
    #: Whether the plan was made from some of its rounds.
    was_seen: bool = False
    #: Whether the file shows that no other block of the command has any of its rounds.
    is_distinct: bool = False
    warnings: tuple[str, ...] = ()
    #: Warnings that rule out a key.
    doubts: tuple[str, ...] = ()
    #: One for each block or row that was added into it.
    footprints: Sequence[Footprint] = ()
    #: The blocks of this pool, if they have yet to be checked one by one.
    unchecked: Iterable["Item"] = ()
    #: What the rule for dead times needs, and the unbroken stretches of rounds that were added up.
    crowded: Count | None = None
    dropped: Count | None = None
    stretches: int = 1

    @property
    def file(self) -> str:
        return self.place.file or ""

    def stating(self, rounds: int | None, leak: float | None, where: str) -> "Record":
        """With the rounds and the leak that are given `where`. The file's own must agree."""
        if rounds is not None and self.rounds is not None and not self.rounds.allows(rounds):
            raise self.place.error(
                f"the column rounds adds up to {self.rounds.value:,}, but {where} gives "
                f"{rounds:,} rounds. Correct one, or leave it out."
            )
        if leak is not None and self.leak is not None and not self.leak.allows(math.ceil(leak)):
            raise self.place.error(
                f"the column leak adds up to {self.leak.value:,} bits, but {where} gives "
                f"{leak:,.12g}. Correct one, or leave it out."
            )
        return self if rounds is None else replace(self, rounds=Count.exactly(rounds))

    def noting(self, note: str) -> "Record":
        return replace(self, notes=(*self.notes, note))


@dataclass(frozen=True, eq=False)
class Unreadable:
    """A block of a log that could not be read. The others are not affected."""

    file: str
    name: str | None
    error: InputError


Item = Record | Unreadable


def without_errors(
    rows: list[Row], bases: Sequence[int], columns: Columns
) -> tuple[list[Row], list[str]]:
    """The rows, less the errors of `bases` that can have none, and a note on each such basis."""
    stated = {row.basis for row in rows if row.errors or row.error_rate or row.tested_errors}
    notes = [
        f"The errors of {columns.bases[basis]} are not used: no outcome of that basis is an error."
        for basis in bases
        if basis in stated
    ]
    nothing: dict[str, Any] = dict.fromkeys(("errors", "error_rate", "tested_errors"))
    return [row._replace(**nothing) if row.basis in bases else row for row in rows], notes


def pool(records: Iterable[Record], name: str | None) -> Record:
    """One block that holds the rounds of all these."""
    remaining = iter(records)
    whole = next(remaining)
    footprints = list(whole.footprints)
    for record in remaining:
        whole = _added(whole, record)
        footprints += record.footprints
    return replace(whole, name=name, footprints=footprints)


def _added(first: Record, second: Record) -> Record:
    def differ(what: str) -> InputError:
        start = f"line {first.place.line} of {first.place.file}"
        return second.place.error(
            f"this block and the one at {start} differ in {what}, so they cannot be added up. "
            "Give the same numbers for each."
        )

    def add(name: str, a: Count | None, b: Count | None) -> Count | None:
        if (a is None) != (b is None):
            raise differ(f"whether {name} is given")
        if a is None or b is None:
            return None
        if a.high + b.high > MAX_TOTAL:
            raise second.place.error(f"the counts add up to more than {MAX_TOTAL:.0e}, the limit.")
        return a.plus(b)

    others = {row[1:3]: row.in_counts() for row in second.rows}
    if (first.table is None) != (second.table is None) or others.keys() != {
        row[1:3] for row in first.rows
    }:
        raise differ("their rows")
    rows = []
    for row in (row.in_counts() for row in first.rows):
        other = others[row[1:3]]
        sums = [add(name, getattr(row, name), getattr(other, name)) for name in COUNTED]
        rows.append(Row(*row[:3], *sums))  # type: ignore[arg-type]
    table = first.table
    if table is not None and (more := second.table) is not None:
        add("count", table.total, more.total)
        alike = np.array_equal([table.omitted, table.pooled], [more.omitted, more.pooled])
        if not alike or (table.tested is None) != (more.tested is None):
            raise differ("their rows or columns")
        tested = None if table.tested is None else table.tested + more.tested
        table = replace(table, counts=table.counts + more.counts, tested=tested)
    rounds, leak, crowded, dropped = (add(n, getattr(first, n), getattr(second, n)) for n in TOTALS)
    return Record(
        first.place,
        first.name,
        rows,
        table,
        rounds,
        leak,
        _united(first.notes, second.notes, _MOST_NOTES),
        is_pooled=True,
        was_seen=first.was_seen or second.was_seen,
        is_distinct=first.is_distinct and second.is_distinct,
        warnings=_united(first.warnings, second.warnings, _MOST_WARNINGS),
        doubts=_united(first.doubts, second.doubts, _MOST_WARNINGS),
        crowded=crowded,
        dropped=dropped,
        stretches=first.stretches + second.stretches,
    )


def _united(first: tuple[str, ...], second: tuple[str, ...], most: int) -> tuple[str, ...]:
    return tuple(dict.fromkeys(first + second))[:most]
