"""Functions of numbers, extended to kets entry by entry and to matrices by their spectra."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.lifted import Lifted
from qkdrate.language.limits import spend, spend_on_decomposition
from qkdrate.language.values import (
    NUMBER,
    Number,
    Value,
    as_array,
    as_list,
    as_probability,
    as_real,
    as_square,
    as_within,
    is_row,
    plain,
)
from qkdrate.problem import Array
from qkdrate.quantum import linalg
from qkdrate.quantum.entropy import binary_entropy
from qkdrate.quantum.states import phase

Scalar = Callable[[Number], Number]

# Eigenvectors this ill-conditioned would cost more than four digits.
_WORST_CONDITION = 1e4


def matrix_function(value: Value, function: Scalar, name: str) -> Value:
    if isinstance(value, Lifted) and len(systems := value.systems) == 1:
        local = matrix_function(value.on(systems), function, name)
        return Lifted.local(value.dimensions, {systems[0]: local})
    matrix = as_square(value)

    def each(numbers: Array) -> Array:
        spend(len(numbers))
        return as_array([function(plain(number)) for number in numbers])

    spend(50, entries=matrix.size)
    if linalg.is_diagonal(matrix):
        return np.diag(each(matrix.diagonal()))
    spend_on_decomposition(len(matrix))
    if linalg.is_hermitian(matrix):
        return linalg.hermitian_function(matrix, each)
    if linalg.is_hermitian(1j * matrix):
        return linalg.hermitian_function(-1j * matrix, lambda values: each(1j * values))
    spend(products=100 * len(matrix) ** 3)
    if name == "exp":
        from scipy.linalg import expm

        if not np.isfinite(exponential := expm(matrix)).all():
            raise OverflowError
        return exponential
    values, vectors = np.linalg.eig(matrix)
    if not np.linalg.cond(vectors) < _WORST_CONDITION:
        raise InputError(f"{name} needs a matrix that can be diagonalised.")
    return linalg.product(vectors * each(values), np.linalg.inv(vectors))


def extended(name: str, function: Scalar) -> Callable[[Value], Value]:
    def call(x: Value) -> Value:
        if isinstance(x, NUMBER):
            return plain(function(x))
        if is_row(x):
            spend(2 * len(x))
            return as_array([plain(function(entry)) for entry in as_list(as_array(x))])
        if name == "abs" and not linalg.is_hermitian(matrix := as_square(x)):
            spend_on_decomposition(len(matrix))
            return matrix_function(linalg.product(linalg.dagger(matrix), matrix), _sqrt, name)
        return matrix_function(x, function, name)

    return call


def _sqrt(x: Number) -> Number:
    return cmath.sqrt(x) if isinstance(x, complex) or x < 0 else math.sqrt(x)


def _exp(x: Number) -> Number:
    return math.exp(x.real) * phase(x.imag)


def _logarithm(real: Callable[[float], float]) -> Scalar:
    def function(x: Number) -> Number:
        if isinstance(x, complex):
            return cmath.log(x) * real(math.e)
        if x <= 0:
            raise InputError(f"the argument is {x:g}, but must be positive.")
        return real(x)

    return function


def _sin(x: Number) -> Number:
    return cmath.sin(x) if isinstance(x, complex) else phase(x).imag


def _cos(x: Number) -> Number:
    return cmath.cos(x) if isinstance(x, complex) else phase(x).real


def _tan(x: Number) -> Number:
    if _cos(x) == 0:
        raise InputError("the tangent is infinite here.")
    return _sin(x) / _cos(x)


SCALAR_FUNCTIONS: dict[str, Scalar] = {
    "sqrt": _sqrt,
    "exp": _exp,
    "log": _logarithm(math.log),
    "log2": _logarithm(math.log2),
    "log10": _logarithm(math.log10),
    "sin": _sin,
    "cos": _cos,
    "tan": _tan,
    "asin": lambda x: math.asin(as_within(x, -1, 1, "the argument")),
    "acos": lambda x: math.acos(as_within(x, -1, 1, "the argument")),
    "atan": lambda x: math.atan(as_real(x)),
    "erf": lambda x: math.erf(as_real(x)),
    "erfc": lambda x: math.erfc(as_real(x)),
    "radians": lambda x: math.radians(as_real(x)),
    "abs": abs,
    "h": lambda x: binary_entropy(as_probability(x)),
}
