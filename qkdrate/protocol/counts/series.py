"""Blocks one after another, from one file or several: repeated ones, and pooled ones."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.protocol.counts.record import Record, Unreadable, pool

Item = Record | Unreadable

# Two blocks are taken for copies if chance would make them equal less often than 2 to minus this.
_COPY_BITS = 60


def marking_copies(items: Iterable[Item]) -> Iterator[Item]:
    """The same, but a record that has the counts of an earlier one says so."""
    seen: dict[int, Place] = {}
    for item in items:
        if isinstance(item, Record) and (mark := _fingerprint(item)) is not None:
            if (first := seen.get(mark)) is None:
                seen[mark] = item.place
            else:
                note = (
                    f"Counts in {item.place.file} repeat earlier ones of {first.file}, which "
                    "chance does not explain. Rounds that are logged twice give key only once, so "
                    "the length is an estimate."
                )
                item = replace(item.noting(note), has_copies=True)
        yield item


def pooled(items: Iterable[Item], size: int | None) -> Iterator[Item]:
    """Each `size` blocks as one, or all of them. One that cannot be read spoils its pool."""
    for _, group in itertools.groupby(enumerate(items), lambda pair: size and pair[0] // size):
        first = last = whole = next(group)[1]
        count = 1
        for _, last in group:  # noqa: B031
            whole, count = _joined(whole, last), count + 1
        if isinstance(whole, Record) and size is None and count > 1:
            whole = whole.noting(f"{count:,} blocks are pooled into this one.")
        if isinstance(whole, Record) and size is not None and count < size:
            whole = whole.noting(f"The last block pools only {count:,}, not {size:,}.")
        yield replace(whole, name=None if size is None else _span(first, last))


def _joined(whole: Item, more: Item) -> Item:
    if isinstance(whole, Unreadable):
        return whole
    try:
        return more if isinstance(more, Unreadable) else pool([whole, more], None)
    except InputError as error:
        return Unreadable(more.file, None, error)


def _span(first: Item, last: Item) -> str:
    names = [item.name or item.file for item in (first, last)]
    return names[0] if first is last else " to ".join(names)


def _fingerprint(record: Record) -> int | None:
    """None for counts so small that another block may well have the same."""
    counts = [row.detections for row in record.rows] + [row.errors for row in record.rows]
    exact = [count.value for count in counts if count and count.low == count.high]
    if (table := record.table) is not None:
        exact += table.counts[0][table.counts[1] == table.counts[2]].tolist()
    bits = sum(math.log2(1 + 4 * math.pi * count) for count in exact) / 2
    return hash((*exact,)) if bits > _COPY_BITS else None
