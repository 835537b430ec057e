"""Samples from a .npy file, a batch at a time."""

from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np

from qkdrate.arrayfile.npy import read_header
from qkdrate.data.samples.columns import Batch, Positions, Wanted, not_a_number
from qkdrate.errors import InputError
from qkdrate.problem.entries import Array

_BATCH_BYTES = 2**21


def read_array(stream: BinaryIO, wanted: Wanted) -> tuple[Positions, Iterator[Batch]]:
    """The array is a table of numbers, either way round, or has named fields."""
    try:
        shape, fortran, dtype = read_header(stream, "the file")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{error}.") from None
    if dtype.hasobject or not 0 < dtype.itemsize <= _BATCH_BYTES or min(shape, default=0) < 0:
        raise InputError("this array holds no plain numbers. Save one that does.")
    if dtype.names and len(shape) == 1:
        if (positions := wanted.by_title(dtype.names)) is None:
            raise InputError(f"no fields are named q and p. {wanted.advice}")
        fields = [dtype.names[n] for n in positions.used]
        read = _by_round(stream, dtype, 1, lambda rows: [rows[name] for name in fields])
        return positions, _batches(stream, read, shape[0], dtype.itemsize, wanted)
    if len(shape) != 2 or dtype.kind not in "iuf":
        raise InputError(f"this is an array of {dtype} with the shape {shape}. {wanted.advice}")
    if not wanted.suits(shape[1]) and wanted.suits(shape[0]):
        shape, fortran = shape[::-1], not fortran
    positions, (rounds, width) = wanted.in_order(shape[1]), shape
    if fortran:
        read = _by_column(stream, dtype, rounds, width)
    else:
        read = _by_round(stream, dtype, width, lambda rows: [*rows.reshape(-1, width).T])
    return positions, _batches(stream, read, rounds, width * dtype.itemsize, wanted)


#: The columns of so many rounds, from this one on.
_Read = Callable[[int, int], list[Array]]


def _by_round(
    stream: BinaryIO, dtype: np.dtype[Any], width: int, split: Callable[[Array], list[Array]]
) -> _Read:
    return lambda _, count: split(_taken(stream, dtype, count * width))


def _by_column(stream: BinaryIO, dtype: np.dtype[Any], rounds: int, width: int) -> _Read:
    if not stream.seekable():
        raise InputError("this array is stored column by column, so it cannot come through a pipe.")
    origin = stream.tell()
    if stream.seek(0, 2) < origin + rounds * width * dtype.itemsize:
        raise _cut_short()

    def column(number: int, start: int, count: int) -> Array:
        stream.seek(origin + (number * rounds + start) * dtype.itemsize)
        return _taken(stream, dtype, count)

    return lambda start, count: [column(number, start, count) for number in range(width)]


def _taken(stream: BinaryIO, dtype: np.dtype[Any], count: int) -> Array:
    if len(data := stream.read(count * dtype.itemsize)) < count * dtype.itemsize:
        raise _cut_short()
    return np.frombuffer(data, dtype)


def _cut_short() -> InputError:
    return InputError("the file is shorter than its header says. It may have been cut off.")


def _batches(
    stream: BinaryIO, read: _Read, rounds: int, size: int, wanted: Wanted
) -> Iterator[Batch]:
    """A round takes `size` bytes."""
    step, labelled = max(_BATCH_BYTES // size, 1), len(wanted.axes)
    for start in range(0, rounds, step):
        columns = read(start, count := min(step, rounds - start))
        found = [
            _numbers(own, wanted.names[n], start)
            if n in (labelled, labelled + 1)
            else _labels(own, wanted, n, start)
            for n, own in enumerate(columns)
        ]
        q, p, *tested = found[labelled:]
        yield Batch(found[:labelled], q, p, tested[0] if tested else None, (start + count) * size)
    # Arrays that were saved one after another would otherwise be taken for the first alone.
    if stream.read(1):
        raise InputError("the file is longer than its header says. Save one array in it.")


def _numbers(column: Array, name: str, start: int) -> Array:
    if column.dtype.kind not in "iuf" or column.ndim > 1:
        raise InputError(f"{name} must hold one real number for each round.")
    if not (finite := np.isfinite(numbers := column.astype(float))).all():
        raise _at(start + (row := int(finite.argmin())), not_a_number(name, str(column[row])))
    return numbers


def _labels(column: Array, wanted: Wanted, number: int, start: int) -> Array:
    if column.dtype.kind not in "biufSU" or column.ndim > 1:
        raise InputError(f"{wanted.names[number]} must hold one number or text for each round.")
    values, positions = np.unique(column), []
    for value in values:
        text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        try:
            positions.append(wanted.find(number, text))
        except InputError as error:
            row = (values.searchsorted(column) == len(positions)).argmax()
            raise _at(start + int(row), error) from None
    return np.asarray(np.array(positions)[values.searchsorted(column)])


def _at(row: int, error: InputError) -> InputError:
    return InputError(f"row {row:,}, counting from 0: {error.message}")
