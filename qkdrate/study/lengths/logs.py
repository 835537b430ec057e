"""A laboratory's logs under one plan: read them, size each block, and add up the keys."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from qkdrate.certificate.plan import Plan
from qkdrate.data.counts import log as logs
from qkdrate.data.counts.layout import Options
from qkdrate.data.counts.log import Log
from qkdrate.data.counts.record import Record, Unreadable
from qkdrate.data.counts.renaming import checked_renaming, read_renaming_file
from qkdrate.data.counts.series import Item, marking_repeats, pooled
from qkdrate.errors import Fault, ImpossibleCounts, InputError
from qkdrate.language.limits import MAX_COUNTS_BYTES
from qkdrate.language.place import Place
from qkdrate.language.text import read_limited
from qkdrate.protocol.evidence.measurement import as_rounds
from qkdrate.study.lengths.fitting import Fitter
from qkdrate.study.lengths.sizer import Sizer, sizer_of
from qkdrate.study.loading import diagnose
from qkdrate.study.paths import PathLike, expand
from qkdrate.study.result import Result

#: The laboratory's own header for each of our names, or a YAML file that has them.
Headers = Mapping[str, str] | PathLike

SUFFIXES = (".csv", ".xlsx")


def read_log(
    plan: Plan | PathLike,
    path: PathLike,
    *,
    sheet: str | None = None,
    columns: Headers | None = None,
) -> Log:
    """A CSV file or a workbook, whose `len` is its number of blocks.

    `columns` takes the place of the headers that the plan stores.
    """
    class_map, file = sizer_of(plan).class_map, os.fspath(path)
    if file.lower().endswith(".npz"):
        raise InputError("this is a plan or a certificate, where a file of counts belongs.", file)
    if columns is None or isinstance(columns, Mapping):
        pairs = class_map.headers if columns is None else columns.items()
        renaming = checked_renaming([(*pair, Place(file)) for pair in pairs], class_map.columns)
    else:
        renaming = read_renaming_file(os.fspath(columns), class_map.columns)
    assert class_map.draw is not None
    with Place(file):
        data, options = read_limited(Path(file), MAX_COUNTS_BYTES), Options(renaming, sheet, True)
        return logs.read_log(data, file, class_map.columns, class_map.draw.never, options)


class Job:
    """How every block of one call is sized. `leak` and `rounds` hold for each."""

    def __init__(
        self,
        sizer: Sizer,
        leak: float | None,
        rounds: float | None,
        check_fit: bool = True,
        certify: bool = False,
    ) -> None:
        if leak is not None and not 0 <= leak < math.inf:
            raise InputError(f"the leak is {leak:g}, but must be a number of bits, from 0 up.")
        try:
            self.rounds = None if rounds is None else as_rounds(rounds)
        except InputError as error:
            raise InputError(f"rounds: {error.message}") from None
        self._sizer, self._leak = sizer, None if leak is None else float(leak)
        self.fitter, self._certify = Fitter(sizer.plan.classes) if check_fit else None, certify

    def size(self, record: Item) -> Result:
        """Raises InputError for counts that are refused."""
        if isinstance(record, Unreadable):
            raise record.error
        sizer, place = self._sizer, record.place
        record = record.stating(self.rounds, self._leak, "the command")
        try:
            block = sizer.counter.block(record, self._leak)
        except (ImpossibleCounts, Fault) as error:
            return sizer.blank(record.file, record.name, *diagnose(error))
        if any(row.gain for row in record.rows):
            note = f"The gains in {place.file} are not used, since a key length rests on counts."
            block = replace(block, notes=(*block.notes, note))
        result = sizer.size(block, record.file, self.fitter, certify=self._certify)
        if result.message and record.name is not None:
            return replace(result, message=f"from line {place.line}, {result.message}")
        return result

    def attempt(self, item: Item) -> Result:
        """Like `size`, but a block that is refused gives a row too."""
        try:
            return self.size(item)
        except InputError as error:
            # Without its traceback, the error does not hold on to its block.
            return self._sizer.blank(item.file, item.name, *diagnose(error.with_traceback(None)))

    def for_each(self, items: Iterable[Item]) -> Iterator[Item]:
        """The blocks of a log, with a note on the numbers that were given for all of them."""
        given = [f"the {self.rounds:,} rounds"] if self.rounds else []
        given += [f"the leak of {self._leak:,.12g} bits"] if self._leak is not None else []
        note = f"Each block is taken to have {' and '.join(given)} that the command gives."
        return (item.noting(note) if given and isinstance(item, Record) else item for item in items)


@dataclass(frozen=True, eq=False)
class Series:
    """The blocks of some logs, in order. A file that cannot be read stands for one block.

    `pool` is how many make one, where None is all of them.
    """

    logs: Sequence[Log | Unreadable]
    pool: int | None
    seen: frozenset[str]

    @classmethod
    def read(
        cls,
        plan: Plan,
        sources: Iterable[PathLike | Log],
        pool: int | None,
        sheet: str | None,
        columns: Headers | None,
    ) -> "Series":
        if pool is not None and (not isinstance(pool, int) or pool < 1):
            raise InputError(f"blocks are pooled in whole numbers from 1 up, not {pool}.")
        found: list[Log | Unreadable] = []
        for source in sources:
            if isinstance(source, Log):
                found.append(source)
                continue
            for file in expand(source, SUFFIXES):
                try:
                    found.append(read_log(plan, file, sheet=sheet, columns=columns))
                except InputError as error:
                    found.append(Unreadable(file, None, error))
        return cls(found, pool, frozenset(sizer_of(plan).class_map.seen))

    @property
    def sizes(self) -> list[int]:
        """The blocks of each file, before any are pooled."""
        return [len(log) if isinstance(log, Log) else 1 for log in self.logs]

    def __len__(self) -> int:
        blocks = sum(self.sizes)
        return -(-blocks // (self.pool or blocks or 1))

    def blocks(self) -> Iterator[Item]:
        """Before any are pooled."""
        each = (log if isinstance(log, Log) else [log] for log in self.logs)
        return marking_repeats(itertools.chain.from_iterable(each), self.seen)

    def pooling(self, blocks: Iterable[Item]) -> Iterator[Item]:
        return iter(blocks) if self.pool == 1 else pooled(blocks, self.pool)


def lengths(
    plan: Plan | PathLike,
    logs: PathLike | Log | Iterable[PathLike | Log],
    leak: float | None = None,
    *,
    rounds: float | None = None,
    pool: int | None = 1,
    sheet: str | None = None,
    columns: Headers | None = None,
    certify: bool = False,
) -> Iterator[Result]:
    """A result for each block of these files, as it is sized. One that is refused has a message.

    Each `pool` blocks count as one, and None pools them all. `leak` and `rounds` hold for each.
    """
    job = Job(sizer := sizer_of(plan), leak, rounds, certify=certify)
    sources = [logs] if isinstance(logs, str | os.PathLike | Log) else logs
    series = Series.read(sizer.plan, sources, pool, sheet, columns)
    items = series.pooling(series.blocks())
    return map(job.attempt, job.for_each(items) if len(series) > 1 else items)
