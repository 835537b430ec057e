"""How every block of one call is checked and sized."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.record import Item, Record, Unreadable
from qkdrate.data.counts.series import readable
from qkdrate.errors import Fault, ImpossibleCounts, InputError
from qkdrate.problem.charged import balanced
from qkdrate.protocol.evidence.measurement import as_rounds
from qkdrate.study.lengths.fitting import Fitter
from qkdrate.study.lengths.key_record import Sized
from qkdrate.study.lengths.sizer import Sizer
from qkdrate.study.loading import diagnose


class Job:
    """`leak` and `rounds` hold for each block."""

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
        self.sizer, self._leak = sizer, None if leak is None else float(leak)
        self.fitter = Fitter(balanced(sizer.plan.classes, sizer.plan.rounds)) if check_fit else None
        self._certify = certify

    def size(self, item: Item) -> Sized:
        """Raises InputError for counts that are refused."""
        sizer, record = self.sizer, readable(item).stating(self.rounds, self._leak, "the command")
        try:
            block = sizer.counter.block(record, self._leak)
        except (ImpossibleCounts, Fault) as error:
            return Sized(sizer.blank(record.file, record.name, *diagnose(error)), record.footprints)
        if any(row.gain for row in record.rows):
            note = f"The gains in {record.file} are not used, since a key length rests on counts."
            block = replace(block, notes=(*block.notes, note))
        result = sizer.size(block, record.file, self.fitter, certify=self._certify)
        if result.message and record.name is not None:
            result = replace(result, message=f"from line {record.place.line}, {result.message}")
        return Sized(result, record.footprints, block, is_doubted=bool(record.doubts))

    def attempt(self, item: Item) -> Sized:
        """Like `size`, but a block that is refused gives a row too."""
        try:
            return self.size(item)
        except InputError as error:
            # Without its traceback, the error does not hold on to its block.
            result = self.sizer.blank(item.file, item.name, *diagnose(error.with_traceback(None)))
            return Sized(result, item.footprints if isinstance(item, Record) else ())

    def checked(self, item: Item) -> Item:
        """A block on its way into a pool."""
        try:
            return self.sizer.counter.checked(readable(item))
        except InputError as error:
            return Unreadable(item.file, item.name, error)

    def with_rounds(self, item: Item, *, is_pooled: bool) -> Item:
        """A first round needs the block's rounds, which `sent` or the command may give."""
        if isinstance(item, Record) and len(item.footprints) == 1 and not item.footprints[0].rounds:
            with suppress(InputError):
                stated = self.sizer.counter.stated_rounds(item)
                rounds = stated.high if stated else None if is_pooled else self.rounds
                return replace(item, footprints=[item.footprints[0]._replace(rounds=rounds)])
        return item

    def in_classes(self, item: Item) -> Item:
        """With a footprint that is the same for every layout of a block's counts."""
        if isinstance(item, Record) and len(item.footprints) == 1:
            with suppress(InputError, Fault):
                # No class but the last depends on the rounds, and none on the leak.
                rounds = item.footprints[0].rounds
                block = self.sizer.counter.block(item.stating(rounds, None, ""), math.inf)
                slack = (
                    0 * block.counts if block.shifts is None else abs(block.shifts).max(1).sum(0)
                )
                pairs = zip(block.counts[:-1].tolist(), slack.tolist(), strict=False)
                counts = [Count(n, n - off, n + off) for n, off in pairs]
                return replace(item, footprints=[item.footprints[0].with_counts("classes", counts)])
        return item

    def for_each(self, items: Iterable[Item]) -> Iterator[Item]:
        """The blocks of a log, with a note on the numbers that were given for all of them."""
        given = [f"the {self.rounds:,} rounds"] if self.rounds else []
        given += [f"the leak of {self._leak:,.12g} bits"] if self._leak is not None else []
        note = f"Each block is taken to have {' and '.join(given)} that the command gives."
        return (item.noting(note) if given and isinstance(item, Record) else item for item in items)
