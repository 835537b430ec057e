"""Built-in operators, and functions of them."""

import math
from collections.abc import Callable

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.builtins.kets import square_dimension
from qkdrate.language.lifted import Lifted
from qkdrate.language.limits import ARRAY_STEPS, check_dimension, spend
from qkdrate.language.values import (
    NUMBER,
    Number,
    Value,
    as_array,
    as_dimension,
    as_ket,
    as_matrix,
    as_projector_or_matrix,
    as_square,
    as_within,
    describe,
    is_array,
    is_row,
    plain,
)
from qkdrate.problem import Array
from qkdrate.quantum import detection, linalg, states


def _entrywise(function: Callable[[Value], Value]) -> Callable[[Value], Value]:
    def call(x: Value) -> Value:
        if isinstance(x, NUMBER):
            return plain(function(x))
        array = as_array(x)
        spend(entries=array.size)
        result = function(array)
        # A list of kets stays one, so that conj(mub(d, k)) is a basis.
        return list(result) if isinstance(x, list) and array.ndim == 2 else result

    return call


def _outer(u: Value, v: Value) -> Array:
    u, v = as_ket(u), as_ket(v)
    spend(entries=len(u) * len(v))
    return linalg.outer(u, v)


def _inner(u: Value, v: Value) -> Number:
    u, v = as_ket(u), as_ket(v)
    if len(u) != len(v):
        raise InputError(f"{describe(u)} and {describe(v)} have no inner product.")
    return plain(linalg.product(u.conj(), v)[0])


def _parts(first: Value, others: tuple[Value, ...]) -> tuple[list[Array], bool]:
    """The arguments as matrices, with kets as columns, and whether all are kets."""
    values = [first, *others]
    if not others and isinstance(first, list) and first and not is_array(first):
        values = first
    spend(ARRAY_STEPS * len(values))
    arrays = [as_array([value] if isinstance(value, NUMBER) else value) for value in values]
    return [array.reshape(len(array), -1) for array in arrays], all(a.ndim == 1 for a in arrays)


def _reserve(sizes: list[int]) -> None:
    spend(entries=math.prod(check_dimension(size) for size in sizes))


def _kron(first: Value, *others: Value) -> Array:
    parts, kets = _parts(first, others)
    sizes = [1, 1]
    for part in parts:
        sizes = [size * more for size, more in zip(sizes, part.shape, strict=True)]
        _reserve(sizes)
    total = linalg.real_if_exact(linalg.kron(parts))
    return total.ravel() if kets else total


def _dsum(first: Value, *others: Value) -> Array:
    parts, kets = _parts(first, others)
    _reserve([sum(part.shape[axis] for part in parts) for axis in (0, 1)])
    numbers = all(isinstance(value, NUMBER) for value in (first, *others))
    return np.concatenate(parts).ravel() if kets and not numbers else linalg.direct_sum(parts)


def _transpose(x: Value) -> Array:
    return as_ket(x)[None] if is_row(x) else as_matrix(x).T


def _dag(x: Value) -> Value:
    if isinstance(x, NUMBER):
        return x.conjugate()
    if isinstance(x, Lifted):
        return x.adjoint()
    transposed = _transpose(x)
    spend(entries=transposed.size)
    return transposed.conj()


def _trace(x: Value) -> Number:
    diagonal = as_square(x).diagonal()
    return plain(linalg.product(diagonal, np.ones(len(diagonal)))[0])


def _diag(first: Value, *others: Value) -> Array:
    x = [first, *others] if others else first
    if not is_row(x):
        return as_square(x).diagonal()
    square_dimension(len(x))
    return np.diag(as_ket(x))


def _pad(x: Value, d: Value) -> Array:
    array, dimension = as_array(x), as_dimension(d)
    if max(array.shape) > dimension:
        raise InputError(f"{describe(array)} does not fit in {dimension} levels.")
    spend(entries=dimension**array.ndim)
    padded = np.zeros((dimension,) * array.ndim, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def _moment(name: str) -> Callable[[Value], Array]:
    def call(d: Value) -> Array:
        operators = detection.moment_operators(square_dimension(d, 8))
        return linalg.real_if_exact(operators[detection.MOMENTS.index(name)])

    return call


def _sectors(d: Value, count: Value, radius: Value = 0) -> list[Array]:
    """The key regions of heterodyne detection, followed by the disc if it has a radius."""
    sectors, radius = as_dimension(count), as_within(radius, 0, 100, "the radius")
    spend(ARRAY_STEPS * sectors)
    effects = detection.sector_operators(square_dimension(d, 2 * sectors + 4), sectors, radius)
    return [linalg.real_if_exact(effect) for effect in effects[: sectors + (radius > 0)]]


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "re": _entrywise(np.real),
    "im": _entrywise(np.imag),
    "conj": _entrywise(np.conj),
    "eye": lambda d: np.eye(square_dimension(d)),
    "proj": lambda v: as_projector_or_matrix(v if is_row(v) else as_ket(v), weighted=True),
    "outer": _outer,
    "inner": _inner,
    "kron": _kron,
    "dsum": _dsum,
    "dag": _dag,
    "transpose": _transpose,
    "trace": _trace,
    "diag": _diag,
    "pad": _pad,
    "destroy": lambda d: states.destroy(square_dimension(d)),
    "position": _moment("q"),
    "momentum": _moment("p"),
    "number": _moment("n"),
    "sectors": _sectors,
}
