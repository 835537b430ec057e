"""The frozen `Problem`: all that passes from protocols to solvers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.graph import anchors, components, renumbered
from qkdrate.problem.tail import Tail

_HERMITIAN_TOLERANCE = 1e-10
# Squares of entries must neither overflow nor vanish.
_LARGEST_ENTRY = 1e100


@dataclass(frozen=True, eq=False)
class Operators:
    """A list of Hermitian n × n matrices, of which only the non-zero entries are stored.

    Entry e is `value[e]` at (`row[e]`, `column[e]`) of matrix `index[e]`. Entries are sorted by
    matrix, row and column, and cover both triangles. Build one with `Operators.of`;
    `np.asarray` gives the dense (m, n, n) array back.
    """

    count: int
    dimension: int
    index: Array
    row: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, matrices: Iterable[Any], dimension: int) -> "Operators":
        """Collect dense or SciPy sparse matrices one at a time, so a generator saves memory."""
        positions, values = [np.zeros(0, np.intp)], [np.zeros(0)]
        for number, matrix in enumerate(matrices):
            position, value = _hermitian_entries(matrix, dimension, f"operator {number}")
            positions.append(position)
            values.append(value)
        sizes = [len(position) for position in positions[1:]]
        row, column = np.divmod(np.concatenate(positions), dimension)
        index = np.repeat(np.arange(len(sizes)), sizes)
        entries = (index, row, column, real_if_exact(np.concatenate(values)))
        return cls(len(sizes), dimension, *map(_frozen, entries))

    @classmethod
    def from_entries(cls, *stacks: Entries) -> "Operators":
        """The Hermitian matrices that have these entries on and above their diagonals."""
        count, size, places, values = 0, stacks[0].shape[1], [], []
        for entries in stacks:
            _largest_entry(entries.value, "an operator")
            half = entries.where(entries.row <= entries.column)
            above, start = half.row < half.column, (half.index + count) * size**2
            places += [
                start + half.row * size + half.column,
                (start + half.column * size + half.row)[above],
            ]
            values += [np.where(above, half.value, half.value.real), half.value[above].conj()]
            count += entries.shape[0]
            del half, start
        place, value = np.concatenate(places), np.concatenate(values)
        del places, values
        whole = Entries.at((count, size, size), place, value)
        parts = (whole.index, whole.row, whole.column, real_if_exact(whole.value))
        return cls(count, size, *map(_frozen, parts))

    @property
    def entries(self) -> Entries:
        return Entries(self.shape, self.index, self.row, self.column, self.value)

    @property
    def shape(self) -> tuple[int, int, int]:
        return (self.count, self.dimension, self.dimension)

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, number: int) -> Array:
        weights = np.zeros(self.count)
        weights[number] = 1
        return self.combine(weights)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.entries, dtype)

    def combine(self, weights: Array) -> Array:
        """Σ_i weights[i]·Γ_i, as a dense matrix."""
        total = np.zeros(self.dimension**2, self.value.dtype)
        np.add.at(total, self.row * self.dimension + self.column, weights[self.index] * self.value)
        return total.reshape(self.dimension, self.dimension)

    def averages(self, state: Array) -> Array:
        """Tr Γ_i ρ for every i."""
        products = (self.value * state[self.column, self.row]).real
        return np.bincount(self.index, products, self.count)


@dataclass(frozen=True, eq=False)
class Marginal:
    """Says that the last `count` constraints fix a partial trace, one matrix entry each.

    No two of them share a real number of the state. `scale` has the size of the amplitudes on each
    level, by which the other matrices may be divided to show their symmetry. Both only guide the
    solver's search.
    """

    count: int
    scale: Array


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise D(G(ρ) ‖ Z(G(ρ))) over states ρ with lower[i] ≤ Tr Γ_i ρ ≤ upper[i].

    G has the Kraus operators `kraus`, of shape (k, N, n); one N × n matrix will do. `key` gives
    each of the N output rows its key symbol, and Z removes coherence between rows whose symbols
    differ. `operators` are the m Hermitian Γ_i. Limits may be infinite, and without `upper` the
    constraints are equalities. Unit trace is implied. `names` appear in messages. With a `tail`,
    the levels leave some light out, and every bound is lowered by what that may cost.

    Only non-zero entries are kept, so memory follows the blocks. The Kraus operators may be given
    as `Entries` too, and `kraus` is made dense only if it is read.

    >>> bit_error = np.diag([0, 1, 1, 0])
    >>> Problem(np.eye(4), [0, 0, 1, 1], [bit_error], [0.05]).dimension
    4
    """

    kraus_entries: Entries
    key: Array
    operators: Operators
    lower: Array
    upper: Array
    names: tuple[str, ...]
    marginal: Marginal | None
    tail: Tail | None

    def __init__(
        self,
        kraus: ArrayLike | Entries,
        key: ArrayLike,
        operators: Operators | Iterable[Any],
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        marginal: Marginal | None = None,
        tail: Tail | None = None,
    ) -> None:
        kraus = _kraus_entries(kraus)
        dimension = kraus.shape[2]
        if not isinstance(operators, Operators):
            operators = Operators.of(operators, dimension)
        if operators.dimension != dimension:
            raise InputError(
                f"the operators have dimension {operators.dimension}, "
                f"but the Kraus operators act on dimension {dimension}."
            )
        count = len(operators)
        if names is None:
            names = [f"constraint {number}" for number in range(count)]
        if len(names) != count:
            raise InputError(f"there are {count} operators but {len(names)} names.")
        fields = {
            "kraus_entries": kraus,
            "key": _frozen(_key_symbols(key, kraus.shape[1])),
            "operators": operators,
            "lower": _frozen(_limits(lower, count, "lower", np.inf)),
            "upper": _frozen(_limits(lower if upper is None else upper, count, "upper", -np.inf)),
            "names": tuple(names),
            "marginal": marginal,
            "tail": tail,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<Problem of dimension {self.dimension} with {len(self.operators)} constraints>"

    @property
    def dimension(self) -> int:
        """n, the dimension of the state."""
        return self.kraus_entries.shape[2]

    @cached_property
    def kraus(self) -> Array:
        return _frozen(np.asarray(self.kraus_entries))

    @cached_property
    def blocks(self) -> Array:
        """The block of each level. Neither a constraint nor the entropy joins two blocks."""
        kraus, operators = self.kraus_entries, self.operators
        # Levels meet in a row of G(ρ), or through the columns of one Kraus operator.
        groups = (kraus.row, kraus.index)
        first = np.concatenate([operators.row, kraus.column, kraus.column])
        second = np.concatenate([operators.column, *(anchors(g, kraus.column) for g in groups)])
        return _frozen(renumbered(components(self.dimension, first, second)))

    def replaced(self, **changes: Any) -> "Problem":
        """A copy in which some of the constructor's arguments differ."""
        kept = ("key", "operators", "lower", "upper", "names", "marginal", "tail")
        arguments = {name: getattr(self, name) for name in kept}
        return Problem(**arguments | {"kraus": self.kraus_entries} | changes)  # type: ignore[arg-type]

    def without_key(self) -> "Problem":
        """The same constraints with no entropy to find: only whether a state meets them."""
        return self.replaced(kraus=np.zeros((1, self.dimension)), key=[0])


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def real_if_exact(array: Array) -> Array:
    return array.real.copy() if array.dtype.kind == "c" and not array.imag.any() else array


def _numbers(data: ArrayLike, what: str) -> Array:
    """A double-precision copy of `data`."""
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError(f"{what} has rows of unequal length.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} must hold numbers only.")
    return real_if_exact(array.astype(complex if array.dtype.kind == "c" else float))


def _largest_entry(array: Array, what: str) -> float:
    largest = float(np.abs(array).max(initial=0))
    if not largest < _LARGEST_ENTRY:
        raise InputError(f"{what} holds NaN, infinity or a number above {_LARGEST_ENTRY:g}.")
    return largest


def _hermitian_entries(matrix: Any, dimension: int, what: str) -> tuple[Array, Array]:
    dense = _numbers(matrix.toarray() if hasattr(matrix, "toarray") else matrix, what)
    if dense.shape != (dimension, dimension):
        raise InputError(f"{what} has shape {dense.shape}, but must be {dimension}×{dimension}.")
    support = dense != 0
    position = np.flatnonzero(support | support.T)
    row, column = np.divmod(position, dimension)
    value, mirrored = dense[row, column], dense[column, row].conj()
    allowed = _HERMITIAN_TOLERANCE * _largest_entry(value, what)
    if np.abs(value - mirrored).max(initial=0) > allowed:
        raise InputError(f"{what} is not Hermitian.")
    value = (value + mirrored) / 2
    return position[value != 0], value[value != 0]


def _kraus_entries(data: ArrayLike | Entries) -> Entries:
    if not isinstance(data, Entries):
        kraus = _numbers(data, "kraus")
        if kraus.ndim == 2:
            kraus = kraus[None]
        if kraus.ndim != 3 or kraus.size == 0:
            raise InputError(
                f"kraus has shape {kraus.shape}, but must be (k, N, n), none of them 0."
            )
        data = Entries.of(kraus)
    _largest_entry(data.value, "kraus")
    data = data.merged()
    return replace(data, value=_frozen(real_if_exact(data.value)))


def _key_symbols(data: ArrayLike, rows: int) -> Array:
    key = _numbers(data, "key")
    if key.shape != (rows,):
        raise InputError(f"key has shape {key.shape}, but needs a symbol for each of {rows} rows.")
    if key.dtype.kind == "c" or not (np.abs(key) < 2**53).all() or (key != np.round(key)).any():
        raise InputError("key must hold whole numbers.")
    return key.astype(np.int64)


def _limits(data: ArrayLike, count: int, what: str, impossible: float) -> Array:
    limits = _numbers(data, what)
    if limits.shape != (count,):
        raise InputError(f"{what} has shape {limits.shape}, but there are {count} operators.")
    if limits.dtype.kind == "c":
        raise InputError(f"{what} must be real.")
    _largest_entry(limits[limits != -impossible], what)
    return limits
