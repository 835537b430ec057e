"""The totals of a record whose rows are events, or whose rounds are paired."""

from dataclasses import replace
from functools import reduce

from qkdrate.data.counts.layout import Columns
from qkdrate.data.counts.numbers import MAX_TOTAL, Count
from qkdrate.data.counts.record import Record
from qkdrate.data.counts.shares import Sent


def all_counted(record: Record, columns: Columns) -> Count | None:
    """The sum of a whole table, or of all events at every setting."""
    if record.table is not None:
        return None if record.table.lacks_rounds else record.table.total
    if not columns.has_events or _missing(record, columns):
        return None
    total = reduce(Count.plus, (row.detections for row in record.rows if row.detections))
    if not 0 < total.value <= MAX_TOTAL:
        raise record.place.error(f"the counts must add up to between 1 and {MAX_TOTAL:.0e}.")
    return total


def sent_in_events(record: Record, columns: Columns) -> list[Sent]:
    """The pulses of each of several settings, where all its events are counted."""
    sent = []
    for setting in range(columns.shape[0] if columns.shape[0] > 1 else 0):
        rows = [row for row in record.rows if row.setting == setting and row.detections]
        if len(rows) == len(columns.bases):
            total = reduce(Count.plus, (row.detections for row in rows if row.detections))
            sent.append(Sent(rows[0].place, setting, total, 1.0))
    return sent


def in_pairs(record: Record, columns: Columns, slots: Count | None) -> Record:
    """The record with its pairs for its rounds. Nothing else shows them, so it must count all."""
    if (pairs := all_counted(record, columns)) is None:
        lacking = "Give events, and count each"
        if columns.has_events:
            lacking = f"Add the count of {_missing(record, columns)[0]}"
        raise record.place.error(
            f"with pairing, the rounds do not show the number of pairs, so every pair must be "
            f"counted. {lacking}."
        )
    if slots is not None and 2 * pairs.low > slots.high:
        raise record.place.error(
            f"{slots.value:,} slots cannot hold these {pairs.value:,} pairs. With pairing, the "
            "rounds are all the slots that were sent."
        )
    return replace(record, rounds=pairs)


def _missing(record: Record, columns: Columns) -> list[str]:
    counted = {(row.setting, row.basis) for row in record.rows if row.detections}
    return [
        name + columns.at(setting)
        for setting in range(columns.shape[0])
        for event, name in enumerate(columns.bases)
        if (setting, event) not in counted
    ]
