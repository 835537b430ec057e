"""The survey of a stream, in which a block can be held only against those before it."""

import bisect
from collections import deque
from collections.abc import Iterable, Iterator

from qkdrate.data.counts.footprint import Footprint
from qkdrate.data.counts.record import Item, Record
from qkdrate.data.counts.spans import Span
from qkdrate.data.distinct.survey import Repeat, Survey, copy, is_beyond_chance, marked, overlap

#: Sums and running totals are looked for among so many earlier blocks.
RECENT = 20


class Watch:
    def __init__(self, earlier: Iterable[Footprint] = ()) -> None:
        self._recent = deque(earlier, RECENT)
        self._first: dict[bytes, Footprint] = {}
        self._spans: list[tuple[Span, Footprint]] = []
        self._scales: set[str] | None = None

    def marking(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if isinstance(item, Record):
                repeats = [repeat for each in item.footprints for repeat in self._add(each)]
                item = marked(item, repeats, has_spans=bool(self._scales))
            yield item

    def _add(self, footprint: Footprint) -> list[Repeat]:
        scales = {span.scale for span in footprint.spans}
        self._scales = scales if self._scales is None else scales & self._scales
        if overlaps := [
            repeat for span in footprint.spans for repeat in self._met(span, footprint)
        ]:
            return overlaps
        for span in footprint.spans:
            bisect.insort(self._spans, (span, footprint), key=lambda entry: entry[0])
        original = self._first.setdefault(footprint.counts, footprint)
        if original is not footprint and is_beyond_chance(footprint.bits, len(self._first)):
            return [copy(footprint, original, has_spans=bool(scales))]
        repeats = Survey.of([footprint], list(self._recent)).repeats
        self._recent.append(footprint)
        return list(repeats.values())

    def _met(self, span: Span, footprint: Footprint) -> Iterator[Repeat]:
        """The spans that are held do not overlap, so only the two beside this one can meet it."""
        at = bisect.bisect(self._spans, span, key=lambda entry: entry[0])
        for other, block in self._spans[max(at - 1, 0) : at + 1]:
            if other.scale == span.scale and other.start < span.end and span.start < other.end:
                yield overlap(footprint, block, span.scale)
