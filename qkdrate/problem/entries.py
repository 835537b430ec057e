"""Stacks of matrices of which only the non-zero entries are stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Entries:
    """Entry e is `value[e]` at (`row[e]`, `column[e]`) of matrix `index[e]`. No place repeats.

    `np.asarray` gives the dense stack.
    """

    shape: tuple[int, int, int]
    index: Array
    row: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, stack: Array) -> "Entries":
        count, height, width = stack.shape
        index, row, column = np.nonzero(stack)
        return cls((count, height, width), index, row, column, stack[index, row, column])

    @classmethod
    def identity(cls, size: int) -> "Entries":
        diagonal = np.arange(size)
        return cls((1, size, size), np.zeros(size, int), diagonal, diagonal, np.ones(size))

    @classmethod
    def joined(cls, parts: Sequence["Entries"], *, apart: bool = False) -> "Entries":
        """The parts' matrices one after another, on rows of their own if `apart`."""
        counts, heights = (np.cumsum([0, *(p.shape[axis] for p in parts)]) for axis in (0, 1))
        sizes = [len(part.value) for part in parts]
        index, row, column, value = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("index", "row", "column", "value")
        )
        index = index + np.repeat(counts[:-1], sizes)
        if apart:
            row = row + np.repeat(heights[:-1], sizes)
        shape = (int(counts[-1]), int(heights[-1 if apart else 1]), parts[0].shape[2])
        return cls(shape, index, row, column, value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        dense = np.zeros(self.shape, dtype or self.value.dtype)
        dense[self.index, self.row, self.column] = self.value
        return dense

    def where(self, kept: Array) -> "Entries":
        parts = (self.index, self.row, self.column, self.value)
        return Entries(self.shape, *(part[kept] for part in parts))

    def scaled(self, factor: Array | float) -> "Entries":
        return replace(self, value=self.value * factor)

    def coordinates(self) -> tuple[Array, Array, Array]:
        """Of Hermitian matrices in a real orthonormal basis: index, position and non-zero value."""
        upper = self.where(self.row <= self.column)
        value = upper.value * np.where(upper.row == upper.column, 1, 2**0.5)
        parts = np.array([value.real, value.imag * (upper.row != upper.column)])
        imaginary, entry = np.nonzero(parts)
        position = 2 * (upper.row * self.shape[1] + upper.column)[entry] + imaginary
        return upper.index[entry], position, parts[imaginary, entry]

    def kron(self, other: "Entries") -> "Entries":
        """The tensor product of each matrix with each of the other's, which vary fastest."""
        count, height, width = other.shape
        return Entries(
            (self.shape[0] * count, self.shape[1] * height, self.shape[2] * width),
            np.add.outer(self.index * count, other.index).ravel(),
            np.add.outer(self.row * height, other.row).ravel(),
            np.add.outer(self.column * width, other.column).ravel(),
            np.multiply.outer(self.value, other.value).ravel(),
        )

    def sums(self, count: int, target: Array, source: Array) -> "Entries":
        """`count` matrices, where each `source[i]` of these is added to `target[i]`."""
        order = np.argsort(self.index, kind="stable")
        starts = self.index[order].searchsorted(np.arange(self.shape[0] + 1))
        pair, taken = ranges(starts[source], starts[source + 1])
        taken, (_, height, width) = order[taken], self.shape
        place = (target * (height * width))[pair]
        del order, pair
        place += (self.row * width + self.column)[taken]
        return Entries.at((count, height, width), place, self.value[taken])

    def merged(self) -> "Entries":
        """In order, with repeated places added up."""
        place = (self.index * self.shape[1] + self.row) * self.shape[2] + self.column
        return Entries.at(self.shape, place, self.value.copy())

    @classmethod
    def at(cls, shape: tuple[int, int, int], place: Array, value: Array) -> "Entries":
        """From places in the flattened stack. Both arrays are used up, as they may be very large.

        Values at one place are added, less what only rounding leaves of their sum.
        """
        if not (place[1:] > place[:-1]).all():
            order = np.argsort(place, kind="stable")
            place[:] = place[order]
            value[:] = value[order]
            del order
        if not (is_new := place[1:] > place[:-1]).all():
            first = np.flatnonzero(np.append(True, is_new))
            dust = 2 * np.finfo(float).eps * np.add.reduceat(np.abs(value), first)
            place, value = place[first], np.add.reduceat(value, first)
            for part in (value.real, value.imag) if value.dtype.kind == "c" else (value,):
                part[np.abs(part) <= dust] = 0
        if not value.all():
            place, value = place[value != 0], value[value != 0]
        column = np.empty_like(place)
        np.divmod(place, max(shape[2], 1), out=(place, column))
        row = np.empty_like(place)
        np.divmod(place, max(shape[1], 1), out=(place, row))
        return cls(shape, place, row, column, value)


def ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """All of range(start, stop) for each pair in turn, after the number of each one's pair.

    >>> ranges(np.array([5, 0]), np.array([7, 1]))
    (array([0, 0, 1]), array([5, 6, 0]))
    """
    lengths = stops - starts
    pair = np.repeat(np.arange(len(lengths)), lengths)
    return pair, np.arange(len(pair)) + (stops - lengths.cumsum())[pair]


class DenseOnDemand:
    """A dataclass field that takes one matrix, dense or as `Entries`, and always reads as dense.

    `stored` gives its entries without ever making it dense.
    """

    def __init__(self, required: bool) -> None:
        self._required = required

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"_{name}"

    def __set__(self, instance: object, value: "Array | Entries | None") -> None:
        instance.__dict__[self._name] = value

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            if self._required:
                raise AttributeError(self._name)
            return None
        value = instance.__dict__[self._name]
        return np.asarray(value)[0] if isinstance(value, Entries) else value


def as_given(instance: object, name: str) -> "Array | Entries":
    """A `DenseOnDemand` field in the form in which it was set."""
    value: Array | Entries = instance.__dict__[f"_{name}"]
    return value


def stored(instance: object, name: str) -> Entries:
    """The entries of a `DenseOnDemand` field that holds a matrix."""
    value = as_given(instance, name)
    return value if isinstance(value, Entries) else Entries.of(np.asarray(value)[None])
