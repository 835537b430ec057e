"""The verdict on every block of a command, from the footprints of them all."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qkdrate.data.counts.footprint import Footprint, Source
from qkdrate.data.counts.record import Item, Record, Unreadable
from qkdrate.data.counts.spans import CLOCK, ROUNDS, Span
from qkdrate.data.distinct.running_totals import Readings, is_rising_log, nested_chains
from qkdrate.data.distinct.sums import CHANCE_BITS, sums
from qkdrate.errors import InputError

_SETTLED_BY = " A column 'first round', or 'start' and 'end', shows which rounds each block has."
_ADVICE = {
    ROUNDS: "Give each round to one block, and keep counting rounds across restarts.",
    CLOCK: "Give each round to one block, and add the dates if these are different days.",
}


class Repeat(NamedTuple):
    """Why a block's rounds may be in another. One that is `certain` is refused."""

    message: str
    certain: bool = False


@dataclass(frozen=True)
class Survey:
    """`repeats` go by position. `has_spans` says that all blocks lie on one scale."""

    repeats: dict[int, Repeat]
    has_spans: bool

    @classmethod
    def of(
        cls,
        footprints: Sequence[Footprint],
        earlier: Sequence[Footprint] = (),
        *,
        has_spans: bool = False,
    ) -> "Survey":
        """`earlier` blocks of the same run were sized already, and get no verdict.

        `has_spans` is for blocks whose spans are not in their footprints.
        """
        has_spans = has_spans or bool(common_scales(footprints))
        repeats = dict(_copies(footprints, has_spans=has_spans))
        originals = [n for n in range(len(footprints)) if n not in repeats]
        for layout in dict.fromkeys(footprint.layout for footprint in footprints):
            rows = [n for n in originals if footprints[n].layout == layout]
            known = {footprints[n].counts for n in rows} if earlier else set()
            before = [
                old
                for old in earlier
                if old.layout == layout and old.counts not in known and (old.spans or not has_spans)
            ]
            alike = [*before, *(footprints[n] for n in rows)]
            for row, message in _contained(alike, len(before), has_spans=has_spans):
                repeats.setdefault(rows[row - len(before)], Repeat(message))
        return cls(repeats | dict(overlaps(footprints, (f.spans for f in footprints))), has_spans)

    def marking(self, items: Iterable[Item]) -> Iterator[Item]:
        """The blocks that were surveyed, in the same order, each with its verdict."""
        position = 0
        for item in items:
            if isinstance(item, Record):
                rows = range(position, position := position + len(item.footprints))
                repeats = [self.repeats[n] for n in rows if n in self.repeats]
                item = marked(item, repeats, has_spans=self.has_spans)
            yield item


def marked(record: Record, repeats: Sequence[Repeat], *, has_spans: bool) -> Item:
    for repeat in repeats:
        if repeat.certain:
            error = InputError(repeat.message, record.file, record.place.line)
            return Unreadable(record.file, record.name, error)
    if any(each.first_round is not None and not each.rounds for each in record.footprints):
        record = record.noting(f"The first round in {record.file} is not used without its rounds.")
    if repeats:
        return replace(record, doubts=(*record.doubts, repeats[0].message))
    return replace(record, is_distinct=True) if has_spans else record


def common_scales(footprints: Iterable[Footprint]) -> set[str]:
    """Those on which every block has a span."""
    kinds = {frozenset(span.scale for span in footprint.spans) for footprint in footprints}
    return set(frozenset.intersection(*kinds)) if kinds else set()


def is_beyond_chance(bits: float, blocks: int) -> bool:
    """Whether counts that carry so many `bits` would match none of the `blocks` by chance."""
    return bits > CHANCE_BITS + math.log2(max(blocks, 1))


def overlap(block: Footprint, other: Footprint, scale: str) -> Repeat:
    advice = _ADVICE.get(scale, "Give each round to one block, or correct the times.")
    by = "first round and rounds" if scale == ROUNDS else "start and end"
    return Repeat(f"this block overlaps {other.label(block)}, by their {by}. {advice}", True)


def copy(block: Footprint, original: Footprint, *, has_spans: bool) -> Repeat:
    return Repeat(
        f"Counts repeat those of {original.label(block)}, which chance does not explain. Rounds "
        "that are logged twice give key only once, so remove the copy."
        + _SETTLED_BY
        * (not has_spans)
    )


def overlaps(
    footprints: Sequence[Footprint], spans: Iterable[Iterable[Span]]
) -> Iterator[tuple[int, Repeat]]:
    """Every block that overlaps another, given the `spans` of each."""
    furthest: tuple[Span, int] | None = None
    for span, row in sorted((s, n) for n, each in enumerate(spans) for s in each):
        if furthest is None or furthest[0].scale != span.scale:
            furthest = span, row
            continue
        if span.start < furthest[0].end:
            for a, b in ((row, furthest[1]), (furthest[1], row)):
                yield a, overlap(footprints[a], footprints[b], span.scale)
        if span.end > furthest[0].end:
            furthest = span, row


def _copies(footprints: Sequence[Footprint], *, has_spans: bool) -> Iterator[tuple[int, Repeat]]:
    first: dict[bytes, int] = {}
    # Small blocks may agree by chance, but not a stretch of them.
    bits, last = 0.0, -2
    for row, footprint in enumerate(footprints):
        if (original := first.setdefault(footprint.counts, row)) == row:
            bits = 0
            continue
        bits, last = footprint.bits + bits * (original == last + 1), original
        if is_beyond_chance(bits, len(footprints)):
            yield row, copy(footprint, footprints[original], has_spans=has_spans)


def _contained(
    footprints: Sequence[Footprint], sized: int, *, has_spans: bool
) -> Iterator[tuple[int, str]]:
    """Sums and running totals, among blocks of one layout. The first `sized` have their keys."""
    if len(footprints) < 2 or len(footprints) == sized or not footprints[0].counts:
        return
    readings, settle = _readings(footprints), _SETTLED_BY * (not has_spans)
    is_sum = np.zeros(len(footprints), bool)
    for row, terms in sums(readings.counts[:, ~readings.slack.any(axis=0)]):
        is_sum[row], total = True, footprints[row]
        if row >= sized:
            ends = " to ".join(footprints[n].label(total) for n in (terms[0], terms[-1]))
            cause = f"Counts are the sum of {len(terms):,} other blocks, from {ends}."
            yield row, f"{cause} A total holds their rounds again, so remove it.{settle}"
        elif terms[-1] >= sized:
            cause = (
                f"This block and {len(terms) - 1:,} before it add up to "
                f"{total.label(footprints[terms[-1]])}, which was sized already."
            )
            yield terms[-1], f"{cause} Use the key of that total or theirs, never both.{settle}"
    # Files of one block each may be the readings of one counter, and so may an earlier command's.
    lengths = Counter(footprint.source for footprint in footprints)
    logs: dict[Source | None, list[int]] = {}
    for row in (kept := np.flatnonzero(~is_sum)).tolist():
        file = footprints[row].source
        logs.setdefault(file if lengths[file] > 1 and not sized else None, []).append(row)
    chained = set(kept[nested_chains(readings[kept], has_spans=has_spans)].tolist())
    for source, rows in logs.items():
        if chained.intersection(rows) or (
            not has_spans and is_rising_log(readings[np.array(rows)])
        ):
            where = "these blocks" if source is None else source.file
            message = (
                f"The counts of {where} look like running totals, which hold the same rounds "
                f"again and again. Give each block's own counts.{settle}"
            )
            yield from ((row, message) for row in rows if row >= sized)


def _readings(footprints: Sequence[Footprint]) -> Readings:
    exact = bytes(len(footprints[0].counts))
    counts, slack = (
        np.frombuffer(b"".join(packed), np.int64).reshape(len(footprints), -1)
        for packed in ([f.counts for f in footprints], [f.slack or exact for f in footprints])
    )
    return Readings(counts, slack, np.array([f.rounds or math.nan for f in footprints], float))
