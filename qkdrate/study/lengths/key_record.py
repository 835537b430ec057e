"""Every block that a system has sized, in an SQLite file, so that none gives key twice."""

import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

from qkdrate.certificate.plan import Plan
from qkdrate.data.blocks.block import Block
from qkdrate.data.counts.footprint import Footprint, Source
from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.spans import Span
from qkdrate.data.distinct.survey import common_scales, is_beyond_chance
from qkdrate.errors import InputError
from qkdrate.solver.solution import Status
from qkdrate.study.formats import RECORD_FORMAT
from qkdrate.study.paths import PathLike
from qkdrate.study.result import Result

OnKept = Callable[[int, Result], None]

_APPLICATION = int.from_bytes(b"QKDr")
_WAIT_SECONDS = 120
# Counts that could agree by chance need only so many bits if the block's name agrees too.
_BITS_BESIDE_A_NAME = 10
_RANKS = {None: 0, "estimate": 1, "key": 2}
_SCHEMA = """
CREATE TABLE identity (token TEXT NOT NULL);
INSERT INTO identity VALUES (lower(hex(randomblob(16))));
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY AUTOINCREMENT, sized_at TEXT, file TEXT, name TEXT, plan_sha256 TEXT,
    kind TEXT, key_length INTEGER, rounds INTEGER, epsilon REAL, authentication INTEGER,
    error_rate REAL, warnings TEXT, message TEXT, is_doubted INTEGER, scales TEXT);
CREATE TABLE counts (
    block INTEGER NOT NULL, fingerprint BLOB, name TEXT, layout TEXT, counts BLOB, slack BLOB,
    rounds INTEGER);
CREATE INDEX counts_by_fingerprint ON counts (fingerprint);
CREATE INDEX counts_by_block ON counts (block);
CREATE TABLE spans (block INTEGER NOT NULL, scale TEXT, start NUMERIC, stop NUMERIC);
CREATE INDEX spans_by_start ON spans (scale, start);
CREATE INDEX spans_by_block ON spans (block);
CREATE VIEW totals AS SELECT
    count(*) AS blocks,
    coalesce(sum(key_length * (kind = 'key')), 0) AS key_length,
    min(total(epsilon), 1.0) AS epsilon,
    coalesce(sum(authentication), 0) AS authentication
FROM blocks
"""


class Sized(NamedTuple):
    """A result, and what the record needs of its block. One that was not read has no footprint."""

    result: Result
    footprints: Sequence[Footprint]
    block: Block | None = None
    is_doubted: bool = False


class Totals(NamedTuple):
    """Only keys count in `key_length`, but every block in the other two."""

    blocks: int
    key_length: int
    epsilon: float
    authentication: int


class _Held(NamedTuple):
    id: int
    sized_at: str
    file: str
    name: str | None
    kind: str | None
    key_length: int | None
    is_doubted: bool
    scales: str

    def yields_to(self, sized: Sized) -> bool:
        """A block that gave no key may be sized again, once what it lacked is stated."""
        if self.is_doubted and (self.scales or not common_scales(sized.footprints)):
            return False
        return self.kind is None or _RANKS[self.kind] < _RANKS[sized.result.kind]


class KeyRecord:
    """A block is checked and added in one transaction, which ends before its result is given."""

    def __init__(self, path: PathLike) -> None:
        self.file = os.fspath(path)
        with self._reporting():
            # An absolute path cannot be one of SQLite's names for a database that is never saved.
            self._db = sqlite3.connect(
                os.path.abspath(path), _WAIT_SECONDS, isolation_level=None, check_same_thread=False
            )
        try:
            with self.locked():
                self._prepare()
                self.token: str = self._db.execute("SELECT token FROM identity").fetchone()[0]
        except InputError:
            self._db.close()
            raise

    def __enter__(self) -> "KeyRecord":
        return self

    def __exit__(self, *exception: object) -> None:
        self._db.close()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """A transaction, for which other processes wait."""
        with self._reporting(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(f"cannot be used as a record: {error}.", self.file) from None

    def _prepare(self) -> None:
        application, version, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if not tables and not application:
            for statement in _SCHEMA.split(";"):
                self._db.execute(statement)
            self._db.execute(f"PRAGMA application_id = {_APPLICATION}")
            self._db.execute(f"PRAGMA user_version = {RECORD_FORMAT}")
        elif application != _APPLICATION:
            raise InputError("this database is no record of qkdrate. Name a new file.", self.file)
        elif version > RECORD_FORMAT:
            raise InputError("written by a newer qkdrate. Upgrade to use it.", self.file)

    def totals(self) -> Totals:
        with self._reporting():
            return Totals(*self._db.execute("SELECT * FROM totals").fetchone())

    def scales(self) -> set[str] | None:
        """Those on which every key has a span; None if there is no key yet."""
        with self._reporting():
            rows = self._db.execute("SELECT DISTINCT scales FROM blocks WHERE kind = 'key'")
            each = [set(scales.split(",")) - {""} for (scales,) in rows]
        return set.intersection(*each) if each else None

    def latest(self, count: int) -> list[Footprint]:
        """The last rows that were recorded, oldest first. Of their spans, only a scale is given."""
        with self._reporting():
            rows = self._db.execute(
                "SELECT file, counts.name, layout, counts, slack, counts.rounds, scales "
                "FROM counts JOIN blocks ON id = block WHERE layout IS NOT NULL "
                "ORDER BY counts.rowid DESC LIMIT ?",
                (count,),
            ).fetchall()
        return [
            Footprint(Source(file), None, *rest)._replace(
                times=Span(scales, 0, 0) if scales else None
            )
            for file, *rest, scales in reversed(rows)
        ]

    def keep(
        self,
        batch: Sequence[Sized],
        plan: Plan,
        on_kept: OnKept = lambda row, result: None,
        *,
        raises: bool = False,
    ) -> list[Result]:
        """The results, with a refusal in place of each block that is held already."""
        results = []
        with self.locked():
            (rows,) = self._db.execute("SELECT coalesce(max(rowid), 0) FROM counts").fetchone()
            for sized in batch:
                result = sized.result
                marks = [(each.fingerprint, each) for each in _with_classes(sized)]
                held = self._holding(sized, marks, rows + len(batch))
                if bar := next((block for block in held if not block.yields_to(sized)), None):
                    error = InputError(self._refusal(bar), result.file, sized.footprints[0].line)
                    if raises:
                        raise error
                    result = _refused(result, str(error))
                elif sized.footprints:
                    for table, column in (
                        ("blocks", "id"),
                        ("counts", "block"),
                        ("spans", "block"),
                    ) * bool(held):
                        self._db.executemany(
                            f"DELETE FROM {table} WHERE {column} = ?", [(b.id,) for b in held]
                        )
                    on_kept(self._add(sized, marks, plan) - 1, result)
                results.append(result)
        return results

    def _holding(
        self, sized: Sized, marks: list[tuple[bytes, Footprint]], rows: int
    ) -> list[_Held]:
        ids: dict[int, None] = {}
        for fingerprint, footprint in marks:
            query = "SELECT block, name FROM counts WHERE fingerprint = ? LIMIT 100"
            for block, name in self._db.execute(query, (fingerprint,)).fetchall():
                is_named_alike = name == footprint.name and footprint.bits > _BITS_BESIDE_A_NAME
                if is_named_alike or is_beyond_chance(footprint.bits, rows):
                    ids[block] = None
        for scale, start, end in (span for each in sized.footprints for span in each.spans):
            # The spans that are held do not overlap, so they end in the order in which they start.
            query = (
                "SELECT block, stop FROM spans WHERE scale = ? AND start < ? ORDER BY start DESC"
            )
            for block, stop in self._db.execute(query, (scale, end)):
                if stop <= start:
                    break
                ids[block] = None
        query = f"SELECT {', '.join(_Held._fields)} FROM blocks WHERE id = ?"
        return [_Held(*self._db.execute(query, (block,)).fetchone()) for block in ids]

    def _add(self, sized: Sized, marks: list[tuple[bytes, Footprint]], plan: Plan) -> int:
        result = sized.result
        values = (
            *(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC", _text(result.file), result.block),
            *(result.plan_sha256, result.kind, result.key_length, result.rounds, plan.epsilon),
            *(plan.authentication, result.error_rate, _text(" ".join(result.warnings))),
            *(result.message and _text(result.message), sized.is_doubted),
            ",".join(sorted(common_scales(sized.footprints))),
        )
        block = self._db.execute(
            f"INSERT INTO blocks VALUES (NULL{', ?' * len(values)})", values
        ).lastrowid
        assert block is not None
        self._db.executemany(
            "INSERT INTO counts VALUES (?, ?, ?, ?, ?, ?, ?)",
            (
                (
                    block,
                    mark,
                    f.name,
                    *((f.layout, f.counts, f.slack, f.rounds) if f.layout else [None] * 4),
                )
                for mark, f in marks
            ),
        )
        spans = ((block, *span) for each in sized.footprints for span in each.spans)
        self._db.executemany("INSERT INTO spans VALUES (?, ?, ?, ?)", spans)
        return block

    def _refusal(self, held: _Held) -> str:
        name = held.file if held.name is None else f"block {held.name} of {held.file}"
        length = f"{held.key_length:,} bits ({held.kind})" if held.kind else "no length"
        return (
            f"{self.file} already holds rounds of this block: {name} got {length} at "
            f"{held.sized_at}. Each round gives key only once."
        )


def _with_classes(sized: Sized) -> list[Footprint]:
    """The counts of its classes know a block again in a file of another layout."""
    if sized.block is None:
        return list(sized.footprints)
    counts = [*map(Count.exactly, sorted(sized.block.counts[:-1].tolist()))]
    return [*sized.footprints, sized.footprints[0].with_counts("", counts)]


def _text(text: str) -> str:
    """A file's name may hold bytes that are no text."""
    return text.encode(errors="backslashreplace").decode()


def _refused(result: Result, message: str) -> Result:
    kept = ("file", "protocol", "block", "method", "parameters", "plan", "plan_sha256")
    return Result(status=Status.INVALID, message=message, **{n: getattr(result, n) for n in kept})
