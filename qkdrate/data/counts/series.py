"""Blocks one after another, from one file or several: repeated ones, and pooled ones."""

import hashlib
import itertools
import math
import operator
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace

from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.record import Record, Unreadable, pool
from qkdrate.errors import InputError

Item = Record | Unreadable

# Equal counts are no accident if chance gives them less often than 2 to minus this. A log has many
# pairs of blocks, and taking one for a block that a plan has seen costs only some key.
_COPY_BITS, _SEEN_BITS = 60, 36
_LEAST_RUNNING_TOTALS, _UNEVEN_STEPS = 5, 3


def marking_repeats(items: Iterable[Item], seen: Container[str] = ()) -> Iterator[Item]:
    """The same, but a record says if it has the counts of an earlier one or of a `seen` one."""
    files: dict[str, str] = {}
    for item in items:
        if isinstance(item, Record):
            mark, bits = _fingerprint(item)
            if bits > _SEEN_BITS and mark in seen:
                item = replace(item, was_seen=True)
            if bits > _COPY_BITS and mark in files:
                note = (
                    f"Counts in {item.file} repeat earlier ones of {files[mark]}, which chance "
                    "does not explain. Rounds that are logged twice give key only once, so the "
                    "length is an estimate."
                )
                item = replace(item.noting(note), has_copies=True)
            files.setdefault(mark, item.file)
        yield item


def fingerprints(items: Iterable[Item]) -> tuple[str, ...]:
    """What `marking_repeats` knows these blocks by, in whatever order their numbers stand."""
    found = (_fingerprint(item) for item in items if isinstance(item, Record))
    return tuple(sorted({mark for mark, bits in found if bits > _SEEN_BITS}))


def are_running_totals(items: Iterable[Item]) -> bool:
    """Whether no count ever falls, and their sum rises in even steps, far beyond chance."""
    last: list[int] = []
    steps = []
    for item in items:
        counts = [count.value for count in _counts(item)] if isinstance(item, Record) else []
        if last and (len(counts) != len(last) or any(map(operator.lt, counts, last))):
            return False
        steps.append(sum(counts) - sum(last))
        last = counts
    later = steps[1:] if len(steps) >= _LEAST_RUNNING_TOTALS else [0]
    return 0 < max(later) <= _UNEVEN_STEPS * min(later) and min(later) ** 2 > 100 * steps[0]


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


def _counts(record: Record) -> list[Count]:
    if record.table is not None:
        return [Count(*ends) for ends in record.table.counts.reshape(3, -1).T.tolist()]
    return [count for row in record.rows for count in (row.detections, row.errors) if count]


def _fingerprint(record: Record) -> tuple[str, float]:
    """A hash of the counts, and by how many bits an independent block would miss them."""
    exact = sorted(count.value for count in _counts(record) if count.low == count.high)
    bits = sum(math.log2(1 + 4 * math.pi * count) for count in exact) / 2
    return hashlib.blake2b(repr(exact).encode(), digest_size=8).hexdigest(), bits
