"""The pulses that a record shows: a summary's column `sent`, or a table's totals."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, cached_property, reduce

import numpy as np

from qkdrate.data.counts.layout import Columns, Draw
from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.record import Row, Table
from qkdrate.data.counts.shares import Sent
from qkdrate.language.place import Place
from qkdrate.problem.entries import Array


class Pulses:
    """`outcomes` has those of each basis, and `received` how often the receivers choose it."""

    def __init__(
        self,
        columns: Columns,
        draw: Draw,
        outcomes: Sequence[Array],
        received: Sequence[float] | None = None,
    ) -> None:
        self._columns, self._draw = columns, draw
        self._outcomes, self._received = outcomes, received
        self._signals: dict[int | None, frozenset[int]] = {
            basis: frozenset(draw.signal[own].tolist()) for basis, own in enumerate(outcomes)
        }
        self._signals[None] = frozenset(draw.signal.tolist())
        self._chance = cache(self._chance_of)
        shares = np.ones(columns.shape[0]) if draw.shares is None else draw.shares
        self._occurring = np.flatnonzero(shares).tolist()

    def in_rows(self, rows: Sequence[Row]) -> list[Sent]:
        """Those whose chance is known."""
        found = []
        for row in rows:
            if row.sent is None or (chance := self._chance(row.setting, row.basis)) is None:
                continue
            name, received = None, 1.0
            if row.basis is not None:
                name = self._columns.bases[row.basis]
                received = self._received[row.basis] if self._received else 1.0
            found.append(Sent(row.place, row.setting, row.sent, chance, name, received))
        return found

    def totals(self, rows: Sequence[Row]) -> list[Sent]:
        """All pulses of each setting at which the rows count every signal. The rows must agree."""
        by_setting: dict[int, dict[frozenset[int], Row]] = defaultdict(dict)
        for row in rows:
            if row.sent is not None:
                first = by_setting[row.setting].setdefault(self._signals[row.basis], row)
                self._check_same(row, first.sent, f"line {first.place.line} gives")
        totals = []
        for setting, own in by_setting.items():
            whole = own.pop(self._signals[None], None)
            covered = [signal for signals in own for signal in signals]
            total = None
            if len(covered) == len(set(covered)) and self._is_all(setting, set(covered)):
                total = reduce(Count.plus, (row.sent for row in own.values() if row.sent))
            if whole is not None and whole.sent is not None:
                self._check_same(whole, total, "the bases add up to")
                totals.append(Sent(whole.place, setting, whole.sent, 1.0))
            elif total is not None:
                totals.append(Sent(next(iter(own.values())).place, setting, total, 1.0))
        return totals

    def rounds(self, totals: Sequence[Sent]) -> Count | None:
        """The sum of such totals, if no setting lacks one."""
        if not {sent.setting for sent in totals}.issuperset(self._occurring):
            return None
        return reduce(Count.plus, (sent.pulses for sent in totals))

    def in_table(self, table: Table, place: Place) -> list[Sent]:
        """For each setting, and each signal there. A table that lacks some rounds shows none."""
        if table.pooled.any():
            return []
        draw, found = self._draw, []
        by_signal = table.counts @ (draw.signal[:, None] == np.arange(draw.signal.max() + 1))
        for setting, counts in enumerate(by_signal.transpose(1, 2, 0)):
            found.append(Sent(place, setting, Count(*counts.sum(axis=0).tolist()), 1.0))
            if draw.chances is not None and len(counts) > 1:
                rows = zip(
                    counts.tolist(), draw.chances[setting].tolist(), self._names, strict=True
                )
                found += [Sent(place, setting, Count(*n), chance, name) for n, chance, name in rows]
        return found

    @cached_property
    def _names(self) -> list[str]:
        """Of the signals: the labels that all their outcomes share."""
        labels = np.array(np.unravel_index(np.arange(self._columns.shape[1]), self._columns.labels))
        first = np.unique(self._draw.signal, return_index=True)[1]
        sources = (labels == labels[:, first[self._draw.signal]]).all(axis=1)
        systems = [
            own for own, is_source in zip(self._columns.systems, sources, strict=True) if is_source
        ]
        return [
            " and ".join(own[1][n] for own, n in zip(systems, chosen, strict=True))
            for chosen in labels[sources][:, first].T
        ]

    def _chance_of(self, setting: int, basis: int | None) -> float | None:
        return 1.0 if basis is None else self._draw.chance(setting, self._outcomes[basis])

    def _is_all(self, setting: int, signals: set[int]) -> bool:
        chances, left = self._draw.chances, self._signals[None] - signals
        return not left or (
            chances is not None and bool(signals) and not chances[setting, [*left]].any()
        )

    def _check_same(self, row: Row, other: Count | None, source: str) -> None:
        if row.sent is not None and other is not None and not row.sent.overlaps(other):
            raise row.place.error(
                f"sent is {row.sent.value:,}{self._columns.at(row.setting)}, but {source} "
                f"{other.value:,} for the same pulses. Correct one, or leave it out."
            )
