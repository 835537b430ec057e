"""The classes of a block whose file has the detections and errors of each basis."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qkdrate.data.blocks.block import NOTHING_TESTED, Counted, uncompared_note
from qkdrate.data.blocks.class_map import REVEALED, SECRET, ClassMap
from qkdrate.data.blocks.from_events import KeyEvents
from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.record import Record, Row, without_errors
from qkdrate.language.place import Place, listing
from qkdrate.model.correction import ROUND_UP, Code, ErrorModel, KeyMap
from qkdrate.model.guard import check_cost, spread
from qkdrate.problem.entries import Array

_NUMBERS = ("detections", "errors", "tested", "tested_errors")
_NONE = Count.exactly(0)
_NEEDS_BASES = (
    "A plan for summaries needs statistics: bases, and the detections and errors of every basis at "
    "every intensity."
)
_NEEDS_EVENTS = "A plan for events needs the count of each, and a file without statistics: all."


class Number(NamedTuple):
    """The cell `name` of a summary's `row`. `cells` is a layered mask of the rounds it counts."""

    row: int
    name: str
    cells: Array


class _KeyRow(NamedTuple):
    row: int
    is_tested: bool
    errors: ErrorModel
    #: The guard's tables of one right and one wrong round.
    spread: Array


@dataclass(frozen=True, eq=False)
class _Recipe:
    """For rows with the same cells filled in. The rounds come before the `numbers`.

    `classes` turns those into the count of each class. Each column of `checks` must give 0.
    """

    numbers: list[Number]
    classes: Array
    checks: Array
    key_rows: list[_KeyRow]
    unused: list[str]


def basis_cells(class_map: ClassMap, setting: int, basis: int) -> dict[str, Array]:
    """For each column of a summary's row, a layered mask of the rounds that it counts."""
    masks = {}
    for name, part, marks in (
        ("detections", "tested", class_map.detections),
        ("errors", "tested_errors", class_map.errors),
    ):
        masks[name], masks[part] = np.zeros((2, *class_map.classes.shape), bool)
        masks[name][:, setting] = marks[basis] & (class_map.classes[:, setting] >= 0)
        masks[part][REVEALED] = masks[name][REVEALED] & class_map.tested
    return masks


def numbers_of(class_map: ClassMap, rows: list[Row]) -> list[Number]:
    """What the rows count. They must be in counts."""
    found = []
    for position, row in enumerate(rows):
        masks = {} if row.basis is None else basis_cells(class_map, row.setting, row.basis)
        for name, cells in masks.items():
            if getattr(row, name) is not None:
                found.append(Number(position, name, cells))
            elif name == "tested" and cells.any():
                advice = (
                    "columns named tested and tested_errors, for those of the detections and errors"
                )
                if class_map.columns.has_events:
                    advice = "a column named tested, with how many of each event were revealed"
                raise row.place.error(
                    f"the protocol reveals some of these rounds as a test. Add {advice}."
                )
    return found


class SummaryCounter:
    def __init__(self, class_map: ClassMap) -> None:
        self._class_map = class_map
        self._recipes: dict[object, _Recipe] = {}
        self._events = KeyEvents(class_map) if class_map.columns.has_events else None
        self._blind = [n for n, errors in enumerate(class_map.errors) if not errors.any()]

    def count(
        self, record: Record, rounds: Count, notes: list[str], *, needs_errors: bool
    ) -> Counted:
        place, rows = record.place, self._in_counts(record.rows, notes)
        key = self._events and self._events.key(rows, place, needs_errors=needs_errors)
        recipe = self._known_recipe(rows, place)
        if recipe.unused:
            notes.append(
                f"The plan has no use for {listing(recipe.unused)} in {place.file}, as none of its "
                "classes needs them."
            )
        for own in recipe.key_rows:
            row = rows[own.row]
            if needs_errors and not own.errors.is_decisive and own.spread[1].any():
                notes += {uncompared_note(self._class_map.columns.bases[row.basis or 0])} - {*notes}
            if not own.is_tested and any(n and n.value for n in (row.tested, row.tested_errors)):
                raise row.place.error(NOTHING_TESTED)
        stated = [rounds, *(getattr(rows[row], name) for row, name, _ in recipe.numbers)]
        ends = np.array(stated, np.int64).T
        counts, slack = ends[0] @ recipe.classes, (ends[2] - ends[1]) @ np.abs(recipe.checks)
        # Doubles show a sum that whole numbers would wrap around.
        rough = ends[0].astype(float) @ recipe.classes
        is_off = (np.abs(ends[0] @ recipe.checks) > slack + 1e-14 * rounds.value).any()
        if is_off or counts.min() < 0 or np.abs(rough).max() > 2 * rounds.value:
            raise place.error(f"the rows contradict each other, or the {rounds.value:,} rounds.")
        shifts = None
        if (rounded := ends[1] != ends[2]).any():
            shifts = (ends[1:] - ends[0]).T[rounded, :, None] * recipe.classes[rounded, None]
        return Counted(counts, shifts, *(key or self._key(rows, recipe.key_rows, needs_errors)))

    def raw_and_shannon(self, record: Record) -> tuple[float, float | None]:
        """As `count` gives them, for a block whose rounds need not be known."""
        rows = self._in_counts(record.rows, [])
        key = self._events and self._events.key(rows, record.place, needs_errors=False)
        _, raw, _, shannon, _ = key or self._key(
            rows, self._known_recipe(rows, record.place).key_rows, False
        )
        return raw, shannon

    def _known_recipe(self, rows: list[Row], place: Place) -> _Recipe:
        pattern = tuple((*row[1:3], *(getattr(row, n) is None for n in _NUMBERS)) for row in rows)
        if pattern not in self._recipes:
            self._recipes[pattern] = self._recipe(rows, place)
        return self._recipes[pattern]

    def _in_counts(self, rows: list[Row], notes: list[str]) -> list[Row]:
        class_map = self._class_map
        if self._blind:
            rows, remarks = without_errors(rows, self._blind, class_map.columns)
            notes += remarks
        rows = [row.in_counts() for row in rows]
        for position, row in enumerate(rows if class_map.unsure else ()):
            if row.basis in class_map.unsure and (seen := row.detections) is not None:
                rows[position] = row._replace(errors=Count(seen.value // 2, 0, seen.low))
                name = class_map.columns.bases[row.basis]
                note = (
                    f"This plan tells errors apart in the rows of {name}, where a receiver has no "
                    "value. They were taken at their worst. A new plan does without them."
                )
                notes += [note] * (note not in notes)
        return rows

    def _recipe(self, rows: list[Row], place: Place) -> _Recipe:
        class_map, possible = self._class_map, self._class_map.classes >= 0
        numbers, key_rows = (
            numbers_of(class_map, rows),
            [] if self._events else self._key_rows(rows, place),
        )
        counting = [number for number in numbers if number.cells.any()]
        # Each class must be a sum and difference of what was counted.
        sets = np.array([possible[possible], *(n.cells[possible] for n in counting)], float).T
        wanted = class_map.classes[possible][:, None] == np.arange(len(class_map.names))
        classes, checks = _combinations(sets, wanted)
        if (open_ := (sets @ classes != wanted).any(axis=0)).any():
            raise place.error(
                "these rows do not give the rounds in the class "
                f"'{class_map.names[open_.argmax()]}'. "
                "They may belong to another plan. "
                + (_NEEDS_EVENTS if self._events else _NEEDS_BASES)
            )
        is_used = np.count_nonzero(np.hstack([classes, checks]), axis=1)
        used = {number[:2] for number, own in zip(counting, is_used[1:], strict=True) if own}
        used |= {(own.row, name) for own in key_rows for name in _NUMBERS}
        if self._events:
            used |= {number[:2] for number in numbers if number.cells[SECRET].any()}
        unused = [
            f"the {name} of {class_map.columns.bases[rows[row].basis or 0]}"
            + class_map.columns.at(rows[row].setting)
            for row, name, _ in numbers
            if (row, name) not in used
        ]
        return _Recipe(counting, classes, checks, key_rows, unused)

    def _key_rows(self, rows: list[Row], place: Place) -> list[_KeyRow]:
        """The rows whose detections are the rounds that give key."""
        class_map, found = self._class_map, []
        unpaid = class_map.classes[SECRET] >= 0
        for position, row in enumerate(rows):
            if row.basis is None:
                continue
            entries = np.flatnonzero(class_map.costed[row.basis])
            if not (own := np.isin(class_map.entry, entries) & unpaid[row.setting]).any():
                continue
            unpaid[row.setting, own] = False
            kept = np.flatnonzero(np.isin(class_map.entry, entries))
            outcomes = class_map.key_map, kept, kept[class_map.errors[row.basis, kept]]
            is_tested = class_map.tested[row.setting, own].any()
            found.append(
                _KeyRow(position, is_tested, KeyMap.error_model(*outcomes), spread(*outcomes))
            )
        if unpaid.any():
            raise place.error(
                "error correction needs a row for just the outcomes of each entry of sifting, at "
                "each key intensity. Add it, and list them alike under bases."
            )
        return found

    def _key(
        self, rows: list[Row], key_rows: list[_KeyRow], needs_errors: bool
    ) -> tuple[float, float, float, float | None, float | None]:
        """What `Counted` has of the secret rounds."""
        kept = raw = cost = shannon = wrong = compared = 0.0
        has_errors, tables, code = False, [], self._class_map.code
        for key_row in key_rows:
            row, model = rows[key_row.row], key_row.errors
            if row.detections is None or (
                row.errors is None and needs_errors and model.is_decisive
            ):
                raise row.place.error(
                    "these rounds give key, so error correction needs their detections and errors. "
                    "A stated leak can stand in for the errors."
                )
            secret = row.detections.minus(row.tested or _NONE)
            kept += secret.value
            raw += secret.low * math.log2(model.symbols)
            if row.errors is None:
                cost += secret.high * model.cost(code, 0, 1)
                tables.append(secret.value * key_row.spread[0])
                continue
            # Without the tested errors, any number of the errors may be among the tested rounds.
            unknown = Count(0, 0, (row.tested or _NONE).high)
            errors = row.errors.minus(row.tested_errors or unknown)
            if errors.low > secret.high:
                raise row.place.error("the untested rounds have more errors than detections.")
            lowest, highest = errors.low / max(secret.high, 1), errors.high / max(secret.low, 1)
            cost += secret.high * model.cost(code, lowest, highest := min(highest, 1))
            tables.append(
                [max(secret.value - errors.value, 0), min(errors.value, secret.value)]
                @ key_row.spread
            )
            wrong, compared = wrong + errors.value, compared + secret.value
            if model.excludes_a_symbol:
                has_errors = True
                shannon += secret.low * min(
                    Code().cost_of_errors(e, e, 2) for e in map(model.flipped, (lowest, highest))
                )
        check_cost(self._class_map.key_map, cost := cost * ROUND_UP, tables)
        rate = wrong / compared if compared else None
        return kept, raw, cost, shannon if has_errors else None, rate


def _combinations(sets: Array, wanted: Array) -> tuple[Array, Array]:
    """Whole coefficients of the columns of `sets` that give those of `wanted`, if any do.

    Also coefficients that give nothing, for each column that follows from the others.
    """
    basis, independent = np.zeros((len(sets), 0)), []
    for number, column in enumerate(sets.T):
        if (size := np.linalg.norm(left := column - basis @ (column @ basis))) > 1e-6:
            basis = np.column_stack([basis, left / size])
            independent.append(number)
    found = np.zeros((sets.shape[1], wanted.shape[1] + sets.shape[1]))
    found[independent] = np.linalg.lstsq(sets[:, independent], np.hstack([wanted, sets]))[0]
    recipes, own = np.split(found, [wanted.shape[1]], axis=1)
    checks = np.delete(own - np.eye(len(own)), independent, axis=1)
    checks = np.where(np.abs(checks - checks.round()) < 1e-9, checks.round(), checks)
    return recipes.round().astype(np.int64), checks
