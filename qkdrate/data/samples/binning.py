"""The table of counts that a protocol's receiver makes of samples."""

import csv
import io
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from qkdrate.data.counts.header import BIN_WARNING
from qkdrate.data.counts.layout import Column
from qkdrate.data.samples.arrays import read_array
from qkdrate.data.samples.columns import Batch, Positions, Wanted
from qkdrate.data.samples.moments import Moments, Receiver, SeenLink
from qkdrate.data.samples.text import TextSamples
from qkdrate.errors import InputError
from qkdrate.language.place import Place, listing
from qkdrate.problem.entries import Array

# So many samples at the very same extreme are no chance.
_CLIPPED = 20


@dataclass(frozen=True, eq=False)
class Binned:
    """`counts` and `tested` have an axis for each of the `columns`, whose labels those list.

    `link` is None unless the signals are coherent states. The `warnings` are among the `notes`.
    """

    columns: dict[str, tuple[str, ...]]
    counts: Array
    tested: Array | None
    rounds: int
    tested_rounds: int | None
    beyond: int | None
    link: SeenLink | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    def to_csv(self) -> str:
        """The full table that `data` and `length` read."""
        numbers = {"count": self.counts} | ({} if self.tested is None else {"tested": self.tested})
        values = zip(*(table.ravel().tolist() for table in numbers.values()), strict=True)
        rows = zip(itertools.product(*self.columns.values()), values, strict=True)
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        table = [[*self.columns, *numbers], *([*labels, *counts] for labels, counts in rows)]
        if self.warnings:
            cells = itertools.chain([BIN_WARNING, " ".join(self.warnings)], itertools.repeat(""))
            table = [[*row, cell] for row, cell in zip(table, cells, strict=False)]
        writer.writerows(table)
        return text.getvalue()


@dataclass(frozen=True, eq=False)
class Binning:
    """`sent` are the sender's columns, and `amplitudes` its signals in the order of their cells."""

    sent: tuple[Column, ...]
    amplitudes: Array | None
    name: str
    receiver: Receiver
    is_tested: bool

    def read(self, file: str, vacuum_variance: float, progress: Callable[[int], None]) -> Binned:
        """`progress` is told how many bytes have been read."""
        if not 1e-100 < vacuum_variance < 1e100:
            raise InputError(f"the vacuum variance is {vacuum_variance:g}. Give one above 0.")
        try:
            with open(file, "rb") as stream, Place(file), np.errstate(all="ignore"):
                positions, batches = _opened(stream, file, Wanted(self.sent, tested=self.is_tested))
                notes = [f"Not used: the columns {listing(positions.unused)}."]
                notes *= bool(positions.unused)
                return self._binned(batches, math.sqrt(2 * vacuum_variance), progress, notes)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}.", file) from None

    def _binned(
        self,
        batches: Iterable[Batch],
        unit: float,
        progress: Callable[[int], None],
        notes: list[str],
    ) -> Binned:
        receiver = self.receiver
        columns = {name: labels for name, labels, _ in self.sent} | {self.name: receiver.labels}
        shape = tuple(map(len, columns.values()))
        counts, tested, has_tested = *np.zeros((2, math.prod(shape)), np.int64), False
        moments = None if self.amplitudes is None else Moments(self.amplitudes, receiver)
        extremes = _Extremes()
        for batch in batches:
            outcomes = np.empty(len(batch.q), complex)
            outcomes.real, outcomes.imag = batch.q / unit, batch.p / unit
            signals = np.ravel_multi_index(tuple(batch.sent), shape[:-1])
            cells = signals * shape[-1] + receiver.labels_of(outcomes)
            counts += np.bincount(cells, minlength=len(counts))
            if batch.tested is not None:
                has_tested = True
                tested += np.bincount(cells[batch.tested > 0], minlength=len(counts))
            if moments is not None:
                moments.add(signals, outcomes)
            extremes.add(outcomes)
            progress(batch.progress)
        if not counts.any():
            raise InputError("the file holds no samples.")
        link, warnings = (None, []) if moments is None else moments.link()
        counts, marked, beyond = counts.reshape(shape), int(tested.sum()), None
        if receiver.range is not None:
            # These rounds are all announced, whether or not they were drawn for the test.
            tested.reshape(shape)[..., -1] = counts[..., -1]
            beyond = int(counts[..., -1].sum())
            warnings += extremes.notes(receiver.range)
        return Binned(
            columns,
            counts,
            tested.reshape(shape) if has_tested else None,
            int(counts.sum()),
            marked if has_tested else None,
            beyond,
            link,
            (*warnings, *notes),
            tuple(warnings),
        )


def _opened(
    stream: io.BufferedReader, file: str, wanted: Wanted
) -> tuple[Positions, Iterator[Batch]]:
    if (head := stream.peek(6)).startswith(b"\x93NUMPY"):
        return read_array(stream, wanted)
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is an archive or a workbook. Give a CSV or .npy file.")
    samples = TextSamples(stream, file, wanted)
    return samples.positions, samples.batches()


class _Extremes:
    """The furthest that q and p reach in each direction, and how many samples lie right there."""

    def __init__(self) -> None:
        self._found = [(-math.inf, 0)] * 4

    def add(self, outcomes: Array) -> None:
        q, p = outcomes.real, outcomes.imag
        for number, values in enumerate((q, -q, p, -p)):
            before, count = self._found[number]
            if (furthest := float(values.max())) >= before:
                count = count * (furthest == before) + int(np.count_nonzero(values == furthest))
                self._found[number] = furthest, count

    def notes(self, end: float) -> list[str]:
        return [
            f"{count:,} samples stop at exactly {abs(furthest):.3g}, within the range of {end:g}. "
            "If the digitiser clips there, bright light can pass for dim, and the key is not "
            "proven. Give a range below that."
            for furthest, count in sorted(self._found)
            if count >= _CLIPPED and furthest <= end
        ][:1]
