"""Built-in kets and bases."""

from collections.abc import Callable

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.limits import check_dimension, spend
from qkdrate.language.values import (
    CutOffKet,
    Value,
    as_array,
    as_dimension,
    as_integer,
    as_ket,
    as_matrix,
    as_number,
    as_real,
    as_square,
    is_row,
    needed,
)
from qkdrate.problem import Array
from qkdrate.quantum import bases, linalg, states


def level_ket(j: Value, d: Value) -> Array:
    level, dimension = as_integer(j), as_dimension(d)
    if not 0 <= level < dimension:
        raise InputError(f"there is no level {level:g}: the levels are 0 to {dimension - 1}.")
    spend(entries=dimension)
    return states.ket(level, dimension)


def square_dimension(d: Value, matrices: int = 1) -> int:
    """A dimension, with memory reserved for matrices of that size."""
    dimension = as_dimension(d)
    spend(10 + dimension, entries=matrices * dimension**2)
    return dimension


def _perp(v: Value) -> Array:
    if len(ket := as_ket(v)) != 2:
        raise needed("a qubit's ket", v)
    return states.perpendicular(ket)


def _bell(d: Value = 2) -> Array:
    check_dimension(as_dimension(d) ** 2)
    return states.bell(square_dimension(d))


def _coherent(alpha: Value, d: Value) -> Array:
    dimension = as_dimension(d)
    spend(50 + dimension, entries=dimension)
    return CutOffKet.of(states.coherent(as_number(alpha), dimension))


def _normalize(v: Value) -> Array:
    array = as_array(v) if is_row(v) else as_square(v)
    size = np.linalg.norm(array) if array.ndim == 1 else array.trace()
    if abs(size) < 1e-150:
        raise InputError("a ket of norm 0, or a matrix of trace 0, cannot be normalised.")
    spend(entries=array.size)
    return linalg.real_if_exact(array / size)


def _basis(U: Value) -> list[Array]:
    matrix = as_matrix(U)
    spend(matrix.shape[1])
    return list(matrix.T)


def _mub(d: Value, k: Value) -> list[Array]:
    dimension = square_dimension(d, 2)
    spend(100 + 10 * dimension)
    return list(bases.mub(dimension, as_integer(k)))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "ket": level_ket,
    "bloch": lambda theta, phi=0: states.bloch(as_real(theta), as_real(phi)),
    "perp": _perp,
    "bell": _bell,
    "coherent": _coherent,
    "normalize": _normalize,
    "basis": _basis,
    "fourier": lambda d: list(bases.fourier(square_dimension(d, 2))),
    "mub": _mub,
}
