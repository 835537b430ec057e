"""What a protocol expects of a file of counts, and the file read as a table or as a summary."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.evidence.bases import Basis
from qkdrate.protocol.evidence.counts.axes import Axis
from qkdrate.protocol.evidence.counts.sheet import MissingColumn, has_column
from qkdrate.protocol.evidence.counts.summary import SummaryRow, read_summary
from qkdrate.protocol.evidence.counts.table import read_table

#: A column's name, its labels, and any values that may stand for them.
Column = tuple[str, tuple[str, ...], tuple[float, ...]]


@dataclass(frozen=True)
class Columns:
    settings: tuple[Column, ...]
    systems: tuple[Column, ...]
    bases: tuple[str, ...]

    @classmethod
    def of(cls, space: Space, bases: Sequence[Basis]) -> "Columns":
        sources = [(s, s.source.intensities) for s in space.with_intensities if s.source]
        return cls(
            tuple((space.intensity_column(s), (*own,), (*own.values(),)) for s, own in sources),
            tuple((system.name, system.labels, ()) for system in space.systems),
            tuple(basis.name for basis in bases),
        )


@lru_cache(maxsize=4)
def read_data(
    data: bytes, file: str, columns: Columns, numbers: str = "count", may_pool: bool = False
) -> tuple[Array | list[SummaryRow], tuple[str, ...]]:
    """A table of the column `numbers` or a summary's rows, and notes on rows that were skipped.

    A sweep need not read the file again.
    """
    settings = [Axis(*column) for column in columns.settings]
    systems = [Axis(*column) for column in columns.systems]
    try:
        return read_table(data, file, settings, systems, numbers, may_pool)
    except MissingColumn:
        if not has_column(data, file, "basis"):
            raise
    if not columns.bases:
        raise InputError(
            f"{file} is a summary by basis, so say what its bases are, as in "
            "bases: {Z: [H, V], X: [D, A]}."
        )
    return read_summary(data, file, settings, columns.bases)
