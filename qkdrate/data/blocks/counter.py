"""From a record of counts to a block of rounds, with every check that a key length needs."""

import numpy as np

from qkdrate.data.blocks.block import Block
from qkdrate.data.blocks.class_map import ClassMap
from qkdrate.data.blocks.from_summary import SummaryCounter
from qkdrate.data.blocks.from_table import count_table
from qkdrate.data.counts.numbers import MAX_TOTAL, Count
from qkdrate.data.counts.pulses import Pulses
from qkdrate.data.counts.record import Record
from qkdrate.data.counts.shares import beyond_chance, check_sent
from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.premise import Premise

# No code corrects more than so many bits with fewer than so many.
_SOME_KEY, _LEAST_LEAK = 1000, 10
_IN_BITS = "It is all that error correction disclosed, in bits, and not an efficiency or a share."

_SHARES = "The sources chose each intensity and basis as often as the protocol file says."
_SHARES_ASSUMED = Premise("shares", f"{_SHARES} The counts do not show all pulses that were sent.")
_SHARES_CHECKED = Premise("shares", f"{_SHARES} The pulses sent agree, within chance.", "checked")
_PLANNED_ROUNDS = Premise("rounds", "The block has the planned number of rounds. None was stated.")
_LEAK_FORMULA = Premise(
    "leak",
    "Error correction disclosed no more than a formula gives for the block's errors. What it "
    "really disclosed was not stated.",
)


class Counter:
    """Counts blocks for one plan. One that does not state its rounds has the `planned` ones."""

    def __init__(self, class_map: ClassMap, epsilon: float, planned: int | None = None) -> None:
        assert class_map.draw is not None
        self._class_map, self._epsilon, self._planned = class_map, epsilon, planned
        self._draw = draw = class_map.draw
        self._shares = draw.listed_shares
        self._pulses = Pulses(class_map.columns, draw, [*map(np.flatnonzero, class_map.sent)])
        self._summaries = SummaryCounter(class_map)
        self._has_choices = class_map.columns.shape[0] > 1 or bool(draw.signal.any())

    def block(self, record: Record, leak: float | None = None) -> Block:
        """`leak` is one that is stated elsewhere than in the record."""
        place, notes = record.place, list(record.notes)
        rounds, is_stated, is_fair = self._fair_rounds(record, notes)
        if leak is None and record.leak is not None:
            leak = float(record.leak.high)
        if record.table is not None:
            counted = count_table(self._class_map, record.table, rounds, place, notes)
        else:
            counted = self._summaries.count(record, rounds, notes, needs_errors=leak is None)
        if counted.shifts is not None and (counted.counts + counted.shifts.min(1).sum(0) < 0).any():
            raise place.error(
                "these counts are rounded so coarsely that some could be negative. Save them with "
                "all their digits."
            )
        premises = [_SHARES_CHECKED if is_fair else _SHARES_ASSUMED] * self._has_choices
        premises += [_PLANNED_ROUNDS] * (not is_stated) + [_LEAK_FORMULA] * (leak is None)
        if leak is not None:
            with place:
                check_leak(leak, counted.raw, counted.shannon)
        return Block(
            counted.counts,
            rounds.value,
            counted.kept,
            counted.raw,
            counted.cost if leak is None else leak,
            tuple(notes),
            "key" if is_stated and leak is not None and not record.has_copies else "estimate",
            tuple(premises),
            record.name,
            counted.shifts,
            counted.error_rate,
            record.was_seen,
        )

    def _fair_rounds(self, record: Record, notes: list[str]) -> tuple[Count, bool, bool]:
        """The rounds, whether they were stated, and whether all their shares could be checked."""
        pulses, table = self._pulses, record.table
        if table is not None:
            sent = pulses.in_table(table, record.place) + pulses.in_rows(record.rows)
            shown = None if table.lacks_rounds else table.total
        else:
            totals = pulses.totals(record.rows)
            sent, shown = pulses.in_rows(record.rows) + totals, pulses.rounds(totals)
        rounds, origin = _agreed(record.rounds, shown, record.place, is_table=table is not None), ""
        if not (is_stated := rounds is not None) and self._planned and not record.is_pooled:
            rounds, origin = Count.exactly(self._planned), f"the {self._planned:,} planned rounds"
            file = record.place.file
            notes.append(f"{file} is taken to have the {self._planned:,} rounds that were planned.")
        if rounds is None:
            raise InputError(
                "a key length needs the exact number of signals sent"
                f"{' in all the pooled blocks' * record.is_pooled}. Give it as "
                f"{'--rounds, or in a column named rounds' if self._planned else 'rounds'}.",
                record.place.file,
            )
        if sent:
            origin = origin or f"{rounds.value:,} rounds" * (shown is None)
            excess, columns = beyond_chance(self._epsilon, len(sent)), self._class_map.columns
            check_sent(sent, self._shares, rounds, columns, excess, origin, is_table=bool(table))
        is_known = self._shares is not None and self._draw.chances is not None
        has_signals = not self._draw.signal.any() or any(own.signals for own in sent)
        return rounds, is_stated, shown is not None and is_known and has_signals


def _agreed(
    stated: Count | None, shown: Count | None, place: Place, *, is_table: bool
) -> Count | None:
    if shown is not None and not 0 < shown.value <= MAX_TOTAL:
        raise place.error(f"sent must add up to between 1 and {MAX_TOTAL:.0e}.")
    if stated is None or shown is None:
        return stated or shown
    if not stated.overlaps(shown):
        source = "the table holds" if is_table else "sent adds up to"
        raise place.error(
            f"{source} {shown.value:,} rounds, not {stated.value:,}. Correct one, or leave out "
            "the rounds."
        )
    return stated if stated.high - stated.low < shown.high - shown.low else shown


def check_leak(leak: float, raw: float, shannon: float | None) -> None:
    """Refuse a leak that cannot be one. `shannon` is the limit for the errors, if known."""
    if shannon is not None and leak < shannon / 2:
        raise InputError(
            f"the leak is {leak:,.12g}, but correcting this block's errors takes about "
            f"{shannon:,.0f} bits at least. {_IN_BITS}"
        )
    if shannon is None and 0 < leak < _LEAST_LEAK and raw > _SOME_KEY:
        raise InputError(f"the leak is {leak:g}, for {raw:,.0f} bits of raw key. {_IN_BITS}")
