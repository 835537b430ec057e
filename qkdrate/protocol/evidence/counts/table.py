"""A CSV file of counts, as a table with one axis for each system."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.problem import Array
from qkdrate.protocol.evidence.counts.axes import Axis, describe_outcome, note_line, outcome_of
from qkdrate.protocol.evidence.counts.numbers import MAX_TOTAL, decimal_mark, parse_count
from qkdrate.protocol.evidence.counts.sheet import read_sheet


def read_counts(
    data: bytes,
    file: str,
    labels: Mapping[str, Sequence[str]],
    intensities: Mapping[str, float] | None = None,
) -> Array:
    r"""The counts as integers, with an axis for each system, after one for any intensities.

    Every combination of labels needs exactly one row.

    >>> read_counts(b"B;Count\nV;1,2E+03\nH;7", "counts.csv", {"B": ["H", "V"]})
    array([   7, 1200])
    """
    settings = []
    if intensities is not None:
        settings.append(Axis("intensity", list(intensities), list(intensities.values())))
    return read_table(data, file, settings, [Axis(*item) for item in labels.items()])[0]


def read_table(
    data: bytes,
    file: str,
    settings: Sequence[Axis],
    systems: Sequence[Axis],
    numbers: str = "count",
    may_pool: bool = False,
) -> tuple[Array, tuple[str, ...]]:
    """The counts with an axis for each of these columns, and notes on any skipped rows.

    Another column of `numbers` may have empty cells, which are zeros. With `may_pool`, a table of
    coincidences may leave out all rows in which just one system has `none`, and then the row in
    which both do. Their counts are −1.
    """
    axes = [*settings, *systems]
    known = {axis.column: axis.knows for axis in axes}
    if len(known) < len(axes) or "count" in known:
        raise InputError("a system is named like the count or intensity column. Rename it.", file)
    sheet = read_sheet(data, file, known, {numbers: ()}, [numbers])
    if sheet.percent:
        raise InputError("give counts, not per cent.", file, sheet.header_line)
    mark = decimal_mark([cells[numbers] for _, cells in sheet.rows], sheet.delimiter)
    lines: dict[tuple[int, ...], int] = {}
    counts = []
    for line, cells in sheet.rows:
        with Place(file, line):
            outcome = outcome_of(axes, cells)
            cell = cells[numbers]
            counts.append(parse_count(cell, mark) if cell or numbers == "count" else 0)
            note_line(lines, axes, outcome, line)
    for omitted in _without_coincidence(axes) if may_pool else ():
        if any(outcome in lines for outcome in omitted):
            break
        lines |= dict.fromkeys(omitted, sheet.header_line)
        counts += [-1] * len(omitted)
    _check_complete(axes, lines, file, sheet.header_line)
    if sum(counts) > MAX_TOTAL:
        raise InputError(f"the counts add up to more than {MAX_TOTAL:.0e}, the limit.", file)
    table = np.zeros([len(axis.labels) for axis in axes], np.int64)
    table[tuple(zip(*lines, strict=True))] = counts
    for setting in [(), *np.ndindex(table.shape[: len(settings)])]:
        if numbers == "count" and not (table[setting] > 0).any():
            names = ", ".join(axis.labels[n] for axis, n in zip(settings, setting, strict=False))
            where = f" at intensity {names}" if setting else ""
            raise InputError(f"every count{where} is 0.", file, sheet.header_line)
    return table, sheet.notes


def _without_coincidence(axes: list[Axis]) -> list[list[tuple[int, ...]]]:
    """The outcomes in which one of two systems has no click, and that in which neither has."""
    first, second = silent = tuple(axis.labels.index("none") for axis in axes)
    every = np.ndindex(*(len(axis.labels) for axis in axes))
    return [[(a, b) for a, b in every if (a == first) != (b == second)], [silent]]


def _check_complete(
    axes: list[Axis], lines: Mapping[tuple[int, ...], int], file: str, header_line: int
) -> None:
    sizes = [len(axis.labels) for axis in axes]
    for outcome in itertools.product(*map(range, sizes)):
        if outcome not in lines:
            others = math.prod(sizes) - len(lines) - 1
            advice = "write 0 for an outcome that never occurred."
            if any(axis.labels[n] == "multi" for axis, n in zip(axes, outcome, strict=True)):
                advice += (
                    " Without a count of several clicks there is no key, unless the receiver has "
                    "assume_one_photon: true."
                )
            raise InputError(
                f"the row for {describe_outcome(axes, outcome)} is missing"
                f"{f', with {others} more' if others else ''}. "
                f"A missing row is not a zero: {advice}",
                file,
                header_line,
            )
