"""A laboratory's logs under one plan: read them, and size each block once."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from qkdrate.certificate.plan import Plan
from qkdrate.data.counts.footprint import Footprint
from qkdrate.data.counts.log import Log, Stream
from qkdrate.data.counts.record import Item, Record, Unreadable
from qkdrate.data.counts.series import marking_seen, pooled
from qkdrate.data.distinct.survey import Survey, common_scales
from qkdrate.data.distinct.watch import RECENT, Watch
from qkdrate.errors import InputError
from qkdrate.study.lengths.job import Job
from qkdrate.study.lengths.key_record import KeyRecord, OnKept
from qkdrate.study.lengths.sizer import sizer_of
from qkdrate.study.lengths.sources import (
    SUFFIXES,
    Counts,
    Headers,
    each_log,
    name_of,
    open_log,
    read_log,
)
from qkdrate.study.paths import PathLike
from qkdrate.study.result import Result

__all__ = ["SUFFIXES", "Job", "Series", "lengths", "read_log"]

# Each commit waits for the disk, so the blocks of a file are recorded so many at a time.
_BLOCKS_IN_A_COMMIT = 200


@dataclass(frozen=True, eq=False)
class Series:
    """The blocks of some logs, in order. A file that cannot be read stands for one block.

    `pool` is how many make one, where None is all of them.
    """

    logs: Sequence[Log | Stream | Unreadable]
    pool: int | None

    @classmethod
    def read(
        cls,
        plan: Plan,
        sources: Counts,
        pool: int | None,
        sheet: str | None,
        columns: Headers | None,
    ) -> "Series":
        if pool is not None and (not isinstance(pool, int) or pool < 1):
            raise InputError(f"blocks are pooled in whole numbers from 1 up, not {pool}.")
        logs: list[Log | Stream | Unreadable] = []
        for source in (each := each_log(sources)):
            try:
                may_wait = len(each) == 1 and pool is not None
                logs.append(open_log(plan, source, sheet, columns, may_wait=may_wait))
            except InputError as error:
                logs.append(Unreadable(name_of(source), None, error))
        return cls(logs, pool)

    @property
    def is_live(self) -> bool:
        """Whether its blocks are still arriving, so that their number is not known."""
        return any(isinstance(log, Stream) for log in self.logs)

    @property
    def sizes(self) -> list[int]:
        """The blocks of each file, before any are pooled."""
        return [len(log) if isinstance(log, Log) else 1 for log in self.logs]

    def __len__(self) -> int:
        blocks = sum(self.sizes)
        return -(-blocks // (self.pool or blocks or 1))

    def results(
        self,
        job: Job,
        record: KeyRecord | None = None,
        *,
        raises: bool = False,
        on_read: Callable[[], None] = lambda: None,
        on_kept: OnKept = lambda number, result: None,
    ) -> Iterator[Result]:
        """`on_kept` gets each result before it is final, with its row or its row in the record."""

        def counted(items: Iterable[Item]) -> Iterator[Item]:
            for item in items:
                on_read()
                yield item

        items = marking_seen(counted(self._surveyed(job, record)), set(job.sizer.class_map.seen))
        if self.pool != 1:
            items = pooled(
                map(job.checked, items) if self.is_live or sum(self.sizes) > 1 else items, self.pool
            )
        if self.is_live or len(self) > 1:
            items = job.for_each(items)
        blocks = map(job.size if raises else job.attempt, items)
        if record is None:
            for row, sized in enumerate(blocks):
                on_kept(row, sized.result)
                yield sized.result
            return
        while batch := list(itertools.islice(blocks, 1 if self.is_live else _BLOCKS_IN_A_COMMIT)):
            yield from record.keep(batch, job.sizer.plan, on_kept, raises=raises)

    def _blocks(self, job: Job) -> Iterator[Item]:
        each = ([log] if isinstance(log, Unreadable) else log for log in self.logs)
        blocks = itertools.chain.from_iterable(each)
        return (job.with_rounds(item, is_pooled=self.pool != 1) for item in blocks)

    def _surveyed(self, job: Job, record: KeyRecord | None) -> Iterator[Item]:
        # A log of several blocks shows by itself what they are.
        earlier = record.latest(RECENT) if record and sum(self.sizes) == 1 else []
        if self.is_live:
            items = Watch(earlier).marking(self._blocks(job))
        else:
            footprints = _footprints(self._blocks(job))
            if len({footprint.layout for footprint in footprints}) > 1:
                footprints = _footprints(map(job.in_classes, self._blocks(job)))
            items = Survey.of(footprints, earlier).marking(self._blocks(job))
        scales = record.scales() if record else None
        for item in items:
            if scales is not None and isinstance(item, Record) and item.is_distinct:
                item = replace(item, is_distinct=bool(scales & common_scales(item.footprints)))
            yield item


def _footprints(items: Iterable[Item]) -> list[Footprint]:
    return [each for item in items if isinstance(item, Record) for each in item.footprints]


def lengths(
    plan: Plan | PathLike,
    logs: Counts,
    leak: float | None = None,
    *,
    rounds: float | None = None,
    pool: int | None = 1,
    sheet: str | None = None,
    columns: Headers | None = None,
    certify: bool = False,
    record: PathLike | None = None,
) -> Iterator[Result]:
    """A result for each block of these logs, as it is sized. One that is refused has a message.

    A log is a file, a folder, a stream, a mapping, rows or a DataFrame. Each `pool` blocks count
    as one, and None pools them all. `leak` and `rounds` hold for each. `record` is an SQLite file
    that keeps every block, and refuses those that it holds.
    """
    job = Job(sizer := sizer_of(plan), leak, rounds, certify=certify)
    series = Series.read(sizer.plan, logs, pool, sheet, columns)

    def recorded(path: PathLike) -> Iterator[Result]:
        with KeyRecord(path) as opened:
            yield from series.results(job, opened)

    return series.results(job) if record is None else recorded(record)
