"""From a record of counts to a block of rounds, with every check that a key length needs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qkdrate.data.blocks.block import Block, Counted
from qkdrate.data.blocks.class_map import ClassMap
from qkdrate.data.blocks.from_summary import SummaryCounter
from qkdrate.data.blocks.from_table import count_table
from qkdrate.data.blocks.leak import leak_warnings
from qkdrate.data.counts.events import all_counted, in_pairs, sent_in_events
from qkdrate.data.counts.numbers import MAX_TOTAL, Count
from qkdrate.data.counts.pulses import Pulses
from qkdrate.data.counts.record import Record
from qkdrate.data.counts.series import readable
from qkdrate.data.counts.shares import Sent, beyond_chance, check_sent
from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.model.correction import Code
from qkdrate.premise import Premise
from qkdrate.problem.memory import History

_MOST_WARNINGS = 3

DISTINCT_ASSUMED = Premise(
    "distinct_blocks",
    "No round of this block is in any other block that gives key. Only the first rounds or the "
    "times of all blocks can show that.",
)
DISTINCT_CHECKED = Premise(
    "distinct_blocks",
    "No round is counted twice among the blocks that were sized or recorded together, as their "
    "first rounds or their times show.",
    "checked",
)
_NO_ROUNDS = "The number of signals sent was not stated, so the planned one was taken."
_NO_LEAK = "The bits that error correction disclosed were not stated, so a formula gave them."
_UNCHECKED_ZERO = (
    "The leak is 0, and the events do not show that the key has no errors. Any disclosed bit that "
    "it leaves out makes the key too long."
)
_SHARES = "The sources chose each intensity and basis as often as the protocol file says."
_SHARES_ASSUMED = Premise("shares", f"{_SHARES} The counts do not show all pulses that were sent.")
_SHARES_CHECKED = Premise("shares", f"{_SHARES} The pulses sent agree, within chance.", "checked")
_PLANNED_ROUNDS = Premise("rounds", "The block has the planned number of rounds. None was stated.")
_LEAK_FORMULA = Premise(
    "leak",
    "Error correction disclosed no more than a formula gives for the block's errors. What it "
    "really disclosed was not stated.",
)
_RULES = {
    "crowded": "With a dead time, a click counts only if no detector of its receiver fired in the "
    "dead time before it, and crowded is the number of key rounds that another click followed "
    "within a dead time.",
    "dropped": "With a dead time and afterpulses, it is the number of firings that the rule for "
    "dead times or the time window discards.",
}


class Counter:
    """Counts blocks for one plan. One that does not state its rounds has the `planned` ones.

    Each must state the counts of its history that the plan `needs`.
    """

    def __init__(
        self,
        class_map: ClassMap,
        epsilon: float,
        planned: int | None = None,
        needs: tuple[str, ...] = (),
        *,
        has_afterpulses: bool = False,
    ) -> None:
        self._needs, self._has_afterpulses = needs, has_afterpulses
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
        trials = self._trials(record, rounds) or rounds
        if record.table is not None:
            counted = count_table(self._class_map, record.table, trials, place, notes)
        else:
            counted = self._summaries.count(record, trials, notes, needs_errors=leak is None)
        if counted.shifts is not None and (counted.counts + counted.shifts.min(1).sum(0) < 0).any():
            raise place.error(
                "these counts are rounded so coarsely that some could be negative. Save them with "
                "all their digits."
            )
        if self._has_afterpulses:
            check_dropped_are_paid(record, self._needs)
        history = history_of(record, self._needs, notes)
        if self._needs and record.crowded and record.crowded.low > _most_kept(counted):
            raise place.error(
                f"crowded counts some of the key rounds, of which there are {counted.kept:,.0f}."
            )
        premises = [_SHARES_CHECKED if is_fair else _SHARES_ASSUMED] * self._has_choices
        premises += [_PLANNED_ROUNDS] * (not is_stated) + [_LEAK_FORMULA] * (leak is None)
        premises.append(DISTINCT_CHECKED if record.is_distinct else DISTINCT_ASSUMED)
        warnings = [*record.warnings]
        for block in record.unchecked:
            warnings += self.checked(readable(block)).warnings
        del warnings[_MOST_WARNINGS:]
        if leak is not None:
            with place:
                warnings += self._leak_warnings(leak, counted.raw, counted.shannon, record)
        reasons = (*record.doubts, *[_NO_ROUNDS] * (not is_stated), *[_NO_LEAK] * (leak is None))
        return Block(
            counted.counts,
            rounds.value,
            counted.kept,
            counted.raw,
            counted.cost if leak is None else leak,
            tuple(notes),
            "estimate" if reasons else "key",
            tuple(premises),
            record.name,
            counted.shifts,
            counted.error_rate,
            record.was_seen,
            (*record.doubts, *warnings),
            reasons,
            record.footprints,
            history,
            trials.value if self._class_map.columns.are_paired else None,
        )

    def checked(self, record: Record) -> Record:
        """A block on its way into a pool, whose sum could hide a wrong leak or wrong shares."""
        rounds, table = self._trials(record, self.stated_rounds(record)), record.table
        if table is not None:
            counted = count_table(self._class_map, table, rounds or table.total, record.place, [])
            raw, shannon = counted.raw, counted.shannon
        elif rounds is not None:
            counted = self._summaries.count(record, rounds, [], needs_errors=False)
            raw, shannon = counted.raw, counted.shannon
        else:
            raw, shannon = self._summaries.raw_and_shannon(record)
        if record.leak is None:
            return record
        with record.place:
            warnings = self._leak_warnings(record.leak.high, raw, shannon, record)
        where = f"Line {record.place.line} of {record.file}"
        return replace(record, warnings=(*record.warnings, *(f"{where}: {w}" for w in warnings)))

    def _leak_warnings(
        self, leak: float, raw: float, shannon: float | None, record: Record
    ) -> list[str]:
        warnings = leak_warnings(leak, raw, shannon, self._errors(record))
        if shannon is None and self._class_map.columns.has_events and raw and not leak:
            warnings.append(_UNCHECKED_ZERO)
        if shannon is None and (flip := self._class_map.flip):
            # Even a key without errors of its own has its flips to be corrected.
            rounds = raw / max(self._class_map.raw_bits.max(), 1)
            warnings += leak_warnings(leak, raw, rounds * Code().cost_of_errors(flip, flip, 2), ())
        return warnings

    def stated_rounds(self, record: Record) -> Count | None:
        """Those that the record gives in any way. Its shares are checked against them."""
        pulses, table = self._pulses, record.table
        if (columns := self._class_map.columns).are_paired:
            return record.rounds
        is_shown = all_counted(record, columns) or (
            not table and pulses.rounds(pulses.totals(record.rows))
        )
        return self._fair_rounds(record, [])[0] if record.rounds or is_shown else None

    def _trials(self, record: Record, rounds: Count | None) -> Count | None:
        """What the classes add up to."""
        columns = self._class_map.columns
        return in_pairs(record, columns, rounds).rounds if columns.are_paired else rounds

    def _errors(self, record: Record) -> Iterator[tuple[int, int]]:
        """The errors and the detections of each group of rounds whose errors are stated."""
        for row in (row.in_counts() for row in record.rows if row.basis is not None):
            if self._class_map.errors[row.basis].any():
                if row.errors and row.detections:
                    yield row.errors.low, row.detections.high
                elif row.tested_errors and row.tested:
                    yield row.tested_errors.low, row.tested.high

    def _fair_rounds(self, record: Record, notes: list[str]) -> tuple[Count, bool, bool]:
        """The rounds, whether they were stated, and whether all their shares could be checked."""
        pulses, table = self._pulses, record.table
        sent: list[Sent] = []
        if (columns := self._class_map.columns).are_paired:
            # Eve chooses the pairs, so their labels need not have the sources' shares.
            shown = None
        elif columns.has_events and table is None:
            sent = sent_in_events(record, columns) + pulses.in_rows(record.rows)
            shown = all_counted(record, columns)
        elif table is not None:
            sent = pulses.in_table(table, record.place) + pulses.in_rows(record.rows)
            shown = None if table.lacks_rounds else table.total
        else:
            totals = pulses.totals(record.rows)
            sent, shown = pulses.in_rows(record.rows) + totals, pulses.rounds(totals)
        is_table = table is not None or columns.has_events
        rounds, origin = _agreed(record.rounds, shown, record.place, is_table=is_table), ""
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
            excess = beyond_chance(self._epsilon, len(sent))
            check_sent(sent, self._shares, rounds, columns, excess, origin, is_table=is_table)
        is_known = self._shares is not None and self._draw.chances is not None
        has_signals = not self._draw.signal.any() or any(own.signals for own in sent)
        return rounds, is_stated, bool(shown and sent) and is_known and has_signals


def history_of(record: Record, needs: tuple[str, ...], notes: list[str]) -> History:
    """Rounded counts are taken at their greatest."""
    counts = dict.fromkeys(_RULES, 0)
    for name, rule in _RULES.items():
        stated = getattr(record, name)
        if name in needs and stated is None:
            raise record.place.error(f"there is no key without a column named {name}. {rule}")
        if name in needs:
            counts[name] = stated.high
        elif stated is not None:
            notes.append(f"The column {name} of {record.file} is not used by these devices.")
    return History(counts["crowded"], counts["dropped"], record.stretches)


def check_dropped_are_paid(record: Record, needs: tuple[str, ...]) -> None:
    """For receivers with afterpulses. Only those with a dead time pay for dropped firings."""
    if "dropped" not in needs and record.dropped and record.dropped.high:
        raise record.place.error(
            "a firing that was dropped can leave an afterpulse too, and these devices pay only for "
            "those of clicks. Count each firing as a click of its round, or state a dead_time that "
            "is longer than any hold_off, and count by its rule."
        )


def _most_kept(counted: Counted) -> float:
    rounded = 0 if counted.shifts is None else np.abs(counted.shifts).sum()
    return float(counted.kept + rounded)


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
