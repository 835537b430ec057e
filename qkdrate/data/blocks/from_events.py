"""Which events hold the key, and what their counts say of its errors."""

import math
from collections.abc import Sequence

import numpy as np

from qkdrate.data.blocks.block import NOTHING_TESTED
from qkdrate.data.blocks.class_map import SECRET, ClassMap
from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.record import Row
from qkdrate.language.place import Place
from qkdrate.model.correction import ROUND_UP, Code, Split
from qkdrate.model.guard import check_cost

NO_SPLIT = (
    "the events do not split the key's rounds by their errors, so they do not show what error "
    "correction costs. Count the right and the wrong rounds as events of their own"
)

_NONE = Count.exactly(0)


class KeyEvents:
    def __init__(self, class_map: ClassMap) -> None:
        self._class_map, key_map = class_map, class_map.key_map
        outcomes = [np.flatnonzero(marks) for marks in class_map.detections]
        self._events = [n for n, held in enumerate(outcomes) if (key_map.entry[held] >= 0).any()]
        self._split = Split(key_map, [outcomes[n] for n in self._events])
        self._firsts = [outcomes[n][0] for n in self._events]
        self._settings = np.flatnonzero((class_map.classes[SECRET] >= 0).any(axis=1)).tolist()

    def key(
        self, rows: Sequence[Row], place: Place, *, needs_errors: bool
    ) -> tuple[float, float, float, float | None, float | None]:
        """What `Counted` has of the secret rounds."""
        class_map, split = self._class_map, self._split
        if needs_errors and not split.shows_errors:
            raise place.error(f"{NO_SPLIT}, or state the leak.")
        by_event = {(row.setting, row.basis): row for row in rows if row.detections}
        counts = np.array(
            [
                [self._secret(by_event.get((setting, event)), setting, n, place)
                 for n, event in enumerate(self._events)]
                for setting in self._settings
            ],
            float,
        )  # fmt: skip
        stated, least, most = np.moveaxis(counts, 2, 0)
        cost = math.fsum(split.cost(class_map.code, row) for row in most) * ROUND_UP
        check_cost(class_map.key_map, cost, [split.table(row) for row in stated])
        kept, raw = float(stated.sum()), float(least.sum(axis=0) @ split.raw_bits)
        if (wrong := split.wrong) is None:
            return kept, raw, cost, None, None
        shannon = math.fsum(split.cost(Code(), row) for row in least)
        return kept, raw, cost, shannon, float(stated[:, wrong].sum() / kept) if kept else None

    def _secret(self, row: Row | None, setting: int, number: int, place: Place) -> Count:
        columns = self._class_map.columns
        if row is None or row.detections is None:
            name = columns.bases[self._events[number]] + columns.at(setting)
            raise place.error(f"the count of {name} is missing, and those rounds give key.")
        is_tested = self._class_map.tested[setting, self._firsts[number]]
        if row.tested and row.tested.value and not is_tested:
            raise row.place.error(NOTHING_TESTED)
        return row.detections.minus(row.tested or _NONE)
