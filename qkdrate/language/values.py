"""The values of expressions, and how each is read where a certain kind is needed.

A value is a number, a string, a list, a ket (1-D array), a matrix (2-D array or `Lifted`), a
`Channel` or a `Function`.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.doubts import raise_doubt
from qkdrate.language.lifted import Lifted
from qkdrate.language.limits import check_dimension, spend, spend_on_decomposition
from qkdrate.language.place import shorten
from qkdrate.problem import Array
from qkdrate.quantum import channels, linalg
from qkdrate.quantum.channels import Channel
from qkdrate.quantum.linalg import TOLERANCE

Value = Any
Number = int | float | complex
NUMBER = (int, float, complex)

_NEARLY_UNIT = 0.02
_TYPED_DECIMALS = 10


@dataclass(frozen=True)
class Function:
    name: str
    call: Callable[..., Value]


def describe(value: Value) -> str:
    if isinstance(value, NUMBER):
        return f"the number {value:.12g}"
    if isinstance(value, str):
        return f"the text '{shorten(value)}'"
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, Channel):
        return f"a channel from {value.inputs} to {value.outputs} levels"
    if isinstance(value, Function):
        return f"the function {value.name}"
    if len(value.shape) == 1:
        return f"a ket of {len(value)} levels"
    return f"a {value.shape[0]}×{value.shape[1]} matrix"


def needed(kind: str, value: Value) -> InputError:
    return InputError(f"{kind} is needed, not {describe(value)}.")


def plain(number: Any) -> Number:
    """A finite Python number, real if it can be. Whole numbers stay exact up to 2^53."""
    if isinstance(number, np.generic):
        number = number.item()
    if isinstance(number, int):
        return number if abs(number) <= 2**53 else float(number)
    if not cmath.isfinite(number):
        raise OverflowError
    return number.real if number.imag == 0 else number


def as_number(value: Value) -> Number:
    if not isinstance(value, NUMBER):
        raise needed("a number", value)
    return value


def as_real(value: Value) -> float:
    number = as_number(value)
    if abs(number.imag) > TOLERANCE * abs(number.real):
        raise needed("a real number", value)
    return number.real


def as_within(value: Value, low: float, high: float, what: str = "the value") -> float:
    """A real number in an interval. One that rounding alone has put outside is moved back."""
    number = as_real(value)
    if not low - 4 * linalg.EPSILON <= number <= high + 4 * linalg.EPSILON:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{what} is {number:.15g}, but must be {allowed}.")
    return min(max(number, low), high)


def as_up_to(value: Value, high: float, advice: str, what: str = "the value") -> float:
    """From 0 to `high`. One that is too large is likely in other units, so it gets the `advice`."""
    try:
        return as_within(value, 0, high, what)
    except InputError as error:
        if as_real(value) < 0:
            raise
        raise InputError(f"{error.message} {advice}") from None


def as_probability(value: Value) -> float:
    return as_within(value, 0, 1, "the probability")


def as_integer(value: Value) -> int:
    number = as_real(value)
    if abs(number - round(number)) > TOLERANCE * min(max(abs(number), 1), 1000):
        raise needed("a whole number", value)
    return round(number)


def as_dimension(value: Value) -> int:
    dimension = as_integer(value)
    if dimension < 1:
        raise InputError(f"a dimension must be at least 1, not {dimension:g}.")
    return check_dimension(dimension)


def as_condition(value: Value) -> bool:
    if not isinstance(value, int | float):
        raise needed("a condition", value)
    return bool(value)


def as_list(value: Value) -> list[Value]:
    """The items of a list, the amplitudes of a ket, or the rows of a matrix."""
    if isinstance(value, list):
        return value
    if not isinstance(value, np.ndarray | Lifted):
        raise needed("a list", value)
    array = as_array(value)
    spend(len(array))
    return list(array) if array.ndim == 2 else [plain(entry) for entry in array.tolist()]


def is_row(value: Value) -> bool:
    if isinstance(value, list):
        return bool(value) and isinstance(value[0], NUMBER)
    return isinstance(value, np.ndarray) and value.ndim == 1


def is_array(value: Value) -> bool:
    """Whether this is one ket or matrix, as opposed to a list of matrices."""
    if isinstance(value, list):
        return is_row(value) or (bool(value) and is_row(value[0]))
    return isinstance(value, np.ndarray | Lifted)


def as_array(value: Value) -> Array:
    """A ket or a matrix."""
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    if isinstance(value, Lifted):
        return value.dense
    if not is_array(value):
        raise needed("a ket or matrix", value)
    if is_row(value):
        spend(10 + len(value) // 10, entries=len(value))
        return linalg.real_if_exact(np.array([as_number(entry) for entry in value], complex))
    spend(entries=len(value) * len(value[0]))
    if not all(is_row(row) and len(row) == len(value[0]) for row in value):
        raise InputError("the rows of a matrix must be lists of numbers, of equal length.")
    return np.array([as_array(row) for row in value])


def as_ket(value: Value) -> Array:
    if not is_row(value):
        raise needed("a ket", value)
    check_dimension(len(value))
    return as_array(value)


def as_unit_ket(value: Value) -> Array:
    ket = as_ket(value)
    norm = float(np.linalg.norm(ket))
    if abs(norm - 1) > TOLERANCE:
        raise InputError(
            f"the ket has norm {norm:.13g}, not 1. Write normalize(...) around it, "
            "or give exact amplitudes such as 1 / sqrt(2)."
        )
    return ket if abs(norm - 1) <= 2 * linalg.EPSILON else ket / norm


def as_matrix(value: Value) -> Array:
    if is_row(value) or not is_array(value):
        raise needed("a matrix", value)
    matrix = as_array(value)
    check_dimension(max(matrix.shape))
    return matrix


def as_square(value: Value) -> Array:
    matrix = as_matrix(value)
    if matrix.shape[0] != matrix.shape[1]:
        raise needed("a square matrix", matrix)
    return matrix


class CutOffKet(np.ndarray):
    """The first amplitudes of a unit ket. What is computed from one is no longer `marked`."""

    marked = False

    @classmethod
    def of(cls, amplitudes: Array) -> "CutOffKet":
        ket = amplitudes.view(cls)
        ket.marked = True
        return ket


def as_projector_or_matrix(value: Value, *, weighted: bool = False) -> Array:
    """A square matrix, for which a unit ket, or the first amplitudes of one, may stand.

    A `weighted` ket may have any norm, at the price of a doubt. Short decimals whose norm is
    nearly 1 were rounded by hand, and are refused even so.
    """
    if not is_row(value):
        return as_square(value)
    ket = as_ket(value)
    norm = float(np.linalg.norm(ket))
    if abs(norm - 1) > TOLERANCE and not getattr(value, "marked", False):
        typed = (np.abs(ket - ket.round(_TYPED_DECIMALS)) < 1e-15).all() and (ket != 0).sum() > 1
        if not weighted or (typed and abs(norm - 1) < _NEARLY_UNIT):
            as_unit_ket(ket)
        raise_doubt(
            f"this uses proj(v) of a ket with norm {norm:.13g}, not 1. Write proj(normalize(v)), "
            "or outer(v, v) if the weight is meant."
        )
    spend(entries=len(ket) ** 2)
    return linalg.projector(ket)


def check_hermitian(matrix: Array) -> Array:
    if not linalg.is_hermitian(matrix):
        raise InputError("the matrix is not Hermitian. Check its signs, or add its dag(...).")
    return matrix


def spectrum(hermitian: Array) -> Array:
    if not linalg.is_diagonal(hermitian):
        spend_on_decomposition(len(hermitian))
    return linalg.eigenvalues(hermitian)


def check_positive(matrix: Array) -> Array:
    least = spectrum(check_hermitian(matrix)).min()
    if least < -TOLERANCE * linalg.largest(matrix):
        raise InputError(f"the matrix has the negative eigenvalue {least:.6g}.")
    return matrix


def as_state(value: Value) -> Array:
    """A density matrix, from a ket or a matrix."""
    if is_row(value):
        return as_projector_or_matrix(as_unit_ket(value))
    state = check_positive(as_square(value))
    trace = float(state.trace().real)
    if abs(trace - 1) > TOLERANCE:
        raise InputError(f"the state has trace {trace:.13g}, not 1. Write normalize(...).")
    return state


def as_items(value: Value, what: str) -> list[Value]:
    """A list of kets or matrices. One matrix is refused: its rows or its columns could be meant."""
    if not isinstance(value, list) or not value:
        advice = " Write basis(U) for a matrix's columns." if is_array(value) else ""
        raise InputError(f"a list of {what} is needed, not {describe(value)}.{advice}")
    return value


def stack(arrays: list[Array], what: str) -> Array:
    if other := [array for array in arrays if array.shape != arrays[0].shape]:
        raise InputError(
            f"the {what} differ in size: {describe(arrays[0])} and {describe(other[0])}. "
            "pad(x, d) enlarges one."
        )
    spend(len(arrays), entries=len(arrays) * arrays[0].size)
    return np.array(arrays)


def check_complete(total: Array) -> None:
    """Refuse effects whose sum is not the identity."""
    if (miss := linalg.largest(total - np.eye(len(total)))) > TOLERANCE:
        raise InputError(
            f"this is not a POVM: its elements miss the identity by {miss:.6g} when summed. "
            "Add the missing outcome, correct the weights, or normalize(...) rounded kets."
        )


def as_povm(effects: list[Array]) -> Array:
    povm = stack(effects, "elements")
    check_complete(povm.sum(axis=0))
    return povm


def as_effect(value: Value) -> Array:
    effect = as_projector_or_matrix(value, weighted=True)
    return effect if is_row(value) else check_positive(effect)


def as_channel(value: Value) -> Channel:
    """A channel, for which its one Kraus operator may stand."""
    if isinstance(value, Channel):
        return value
    if is_row(value) or not is_array(value):
        raise needed("a channel or isometry", value)
    return kraus_channel(as_matrix(value)[None])


def kraus_channel(operators: Array) -> Channel:
    inputs = operators.shape[2]
    spend(entries=inputs**2, products=2 * operators.size * inputs)
    return channels.from_kraus(operators)


def apply_channel(channel: Channel, state: Array) -> Array:
    """Apply a channel to the last tensor factor of a matrix."""
    copies = (len(state) // channel.inputs) ** 2
    size = check_dimension(len(state) // channel.inputs * channel.outputs)
    spend(channel.calls * 50, entries=2 * size**2, products=8 * copies * channel.work)
    return channel.on_last(state)
