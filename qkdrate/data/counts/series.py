"""Blocks one after another, from one file or several: pooled ones, and those that a plan saw."""

import hashlib
import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.record import Item, Record, Unreadable, pool
from qkdrate.errors import InputError

# Equal counts are no accident if chance gives them less often than 2 to minus this. Taking a block
# for one that a plan has seen costs only some key.
_SEEN_BITS = 36


def marking_seen(items: Iterable[Item], seen: Collection[str]) -> Iterator[Item]:
    """The same, but a record says if it has the counts of a `seen` one."""
    for item in items:
        if seen and isinstance(item, Record):
            mark, bits = _fingerprint(item)
            item = replace(item, was_seen=bits > _SEEN_BITS and mark in seen)
        yield item


def fingerprints(items: Iterable[Item]) -> tuple[str, ...]:
    """What `marking_seen` knows these blocks by, in whatever order their numbers stand."""
    found = (_fingerprint(item) for item in items if isinstance(item, Record))
    return tuple(sorted({mark for mark, bits in found if bits > _SEEN_BITS}))


def pooled(items: Iterable[Item], size: int | None) -> Iterator[Item]:
    """Each `size` blocks as one, or all of them. One that is refused spoils its pool."""
    remaining = iter(items)
    for first in remaining:
        group = _Group(first, itertools.islice(remaining, size and size - 1))
        whole = group.added_up()
        if isinstance(whole, Record) and size is None and group.count > 1:
            whole = whole.noting(f"{group.count:,} blocks are pooled into this one.")
        if isinstance(whole, Record) and size is not None and group.count < size:
            whole = whole.noting(f"The last block pools only {group.count:,}, not {size:,}.")
        yield replace(whole, name=None if size is None else _span(first, group.last))


class _Group:
    def __init__(self, first: Item, rest: Iterator[Item]) -> None:
        self._items, self.last, self.count = itertools.chain([first], rest), first, 0

    def _counted(self) -> Iterator[Item]:
        for self.last in self._items:  # noqa: B020
            self.count += 1
            yield self.last

    def added_up(self) -> Item:
        try:
            return pool(map(readable, self._counted()), None)
        except InputError as error:
            spoilt = Unreadable(self.last.file, None, error)
        for _ in self._counted():
            pass
        return spoilt


def readable(item: Item) -> Record:
    if isinstance(item, Unreadable):
        raise item.error
    return item


def _span(first: Item, last: Item) -> str:
    names = [item.name or item.file for item in (first, last)]
    return names[0] if first is last else " to ".join(names)


def _counts(record: Record) -> list[Count]:
    if record.table is not None:
        return [Count(*ends) for ends in record.table.counts.reshape(3, -1).T.tolist()]
    return [count for row in record.rows for count in (row.detections, row.errors) if count]


def _fingerprint(record: Record) -> tuple[str, float]:
    """A hash of the counts, and by how many bits an independent block would miss them."""
    exact = sorted(count.value for count in _counts(record) if count.low == count.high)
    bits = sum(math.log2(1 + 4 * math.pi * count) for count in exact) / 2
    return hashlib.blake2b(repr(exact).encode(), digest_size=8).hexdigest(), bits
