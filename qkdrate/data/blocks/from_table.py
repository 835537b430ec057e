"""The classes of a block whose file has a count for every cell."""

import numpy as np

from qkdrate.data.blocks.block import NOTHING_TESTED, Counted
from qkdrate.data.blocks.class_map import REVEALED, SECRET, ClassMap
from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.record import Table
from qkdrate.language.place import Place
from qkdrate.model.correction import Code
from qkdrate.problem.entries import Array


def count_table(
    class_map: ClassMap, table: Table, rounds: Count, place: Place, notes: list[str]
) -> Counted:
    counts, tested = table.counts.copy(), _tested(class_map, table, place, notes)
    # Where each cell's rounds go, unless they are tested.
    home = np.where(
        class_map.classes[SECRET] >= 0, class_map.classes[SECRET], class_map.classes[REVEALED]
    )
    if table.pooled.any():
        _check_pool(class_map, table, place)
    # The rounds give the count of one cell, if the table does not give it as well.
    rest = None
    if table.lacks_rounds:
        rest = tuple(np.argwhere(table.pooled)[0])
    elif rounds != table.total:
        rest = np.unravel_index((counts[2] - counts[1]).argmax(), home.shape)
    if rest is not None:
        counts[:, *rest] = 0
        counts[:, *rest] = rounds.value - counts[0].sum()
        if counts[0, *rest] < 0:
            raise place.error(f"the table holds more than the {rounds.value:,} rounds.")
    is_secret = class_map.classes[SECRET] >= 0
    stated, least, most = (
        np.maximum(counts[n] - tested[other], 0) * is_secret for n, other in enumerate((0, 2, 1))
    )
    block = class_map.block(np.stack([counts[0] - stated, stated]), rounds.value)
    raw, cost = block.raw, block.leak
    if (least != most).any():
        # Each further round adds to the raw key, and to the cost of correcting it.
        raw, cost = class_map.raw_key(least), class_map.cost(most)
    shannon = class_map.cost(least, Code())
    last = -1 if rest is None else home[rest]
    # Each rounded number moves rounds into one class and out of another, or of none.
    moves = [(home[s, o], last, counts[:, s, o]) for s, o in _rounded(counts)]
    revealed = class_map.classes[REVEALED]
    moves += [(revealed[s, o], home[s, o], tested[:, s, o]) for s, o in _rounded(tested)]
    moves += [(last, -1, np.array(rounds))] * (rest is not None and rounds.low != rounds.high)
    shifts = np.zeros((len(moves), 2, len(class_map.names) + 1), np.int64)
    for shift, (into, out_of, ends) in zip(shifts, moves, strict=True):
        shift[:, into] += ends[1:] - ends[0]
        shift[:, out_of] -= ends[1:] - ends[0]
    found = shifts[..., :-1] if moves else None
    return Counted(block.counts, found, block.kept, raw, cost, shannon, block.error_rate)


def _rounded(counts: Array) -> Array:
    return np.argwhere(counts[1] != counts[2])


def _check_pool(class_map: ClassMap, table: Table, place: Place) -> None:
    classes = class_map.classes[:, table.pooled]
    if (classes[SECRET] >= 0).any():
        raise place.error("some rounds without a click give key, so each needs its row. Add them.")
    if np.ptp(classes[REVEALED]):
        raise place.error(
            "the table has only a total for the rounds without a click, but the plan tells them "
            "apart. Add their rows, or plan again with a table like this one as data."
        )


def _tested(class_map: ClassMap, table: Table, place: Place, notes: list[str]) -> Array:
    """The rounds that would have given key, but were revealed."""
    if table.tested is None:
        if class_map.tested.any():
            raise place.error(
                "the protocol reveals some sifted rounds as a test. Add a column named tested, "
                "with how many of each row's rounds were revealed."
            )
        return np.zeros_like(table.counts)
    astray, is_secret = (table.tested[0] > 0) & ~class_map.tested, class_map.classes[SECRET] >= 0
    if (astray & is_secret).any():
        raise place.error(NOTHING_TESTED)
    if (astray & (table.tested[0] != table.counts[0])).any():
        notes.append(
            f"The column tested of {place.file} is not used where rounds give no key, since all "
            "of those count as revealed."
        )
    return np.asarray(table.tested * class_map.tested)
