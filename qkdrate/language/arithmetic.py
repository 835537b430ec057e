"""What + − * / and ^ do to numbers, kets and matrices."""

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.lifted import Lifted
from qkdrate.language.limits import check_dimension, spend, spend_on_decomposition
from qkdrate.language.matrix_functions import matrix_function
from qkdrate.language.values import (
    NUMBER,
    Number,
    Value,
    as_array,
    as_real,
    as_square,
    describe,
    is_array,
    plain,
)
from qkdrate.quantum import linalg

# A product with more terms than this is cheaper as one dense matrix.
_MOST_TERMS = 256


def add(left: Value, right: Value) -> Value:
    if isinstance(left, NUMBER) and isinstance(right, NUMBER):
        return plain(left + right)
    left, right = _operands("add", left, right)
    if isinstance(left, NUMBER):
        left, right = right, left
    if isinstance(right, NUMBER):
        if right == 0:
            return left
        if isinstance(left, Lifted):
            return left.plus(Lifted.identity(left.dimensions, right))
        if left.shape != (len(left), len(left)):
            raise _mismatch("add", left, right)
        right = right * np.eye(len(left))
    if isinstance(left, Lifted) and isinstance(right, Lifted):
        return left.plus(right)
    if left.shape != right.shape:
        raise _mismatch("add", left, right)
    left, right = as_array(left), as_array(right)
    spend(entries=left.size)
    return linalg.add(left, right)


def subtract(left: Value, right: Value) -> Value:
    if isinstance(left, NUMBER) and isinstance(right, NUMBER):
        return plain(left - right)
    left, right = _operands("subtract", left, right)
    return add(left, multiply(-1, right))


def multiply(left: Value, right: Value) -> Value:
    if isinstance(left, NUMBER) and isinstance(right, NUMBER):
        return plain(left * right)
    left, right = _operands("multiply", left, right)
    if isinstance(left, NUMBER):
        left, right = right, left
    if isinstance(right, NUMBER):
        if isinstance(left, Lifted):
            return left.scaled(right)
        spend(entries=left.size)
        return linalg.real_if_exact(left * right)
    both_lifted = isinstance(left, Lifted) and isinstance(right, Lifted)
    if both_lifted and len(left.terms) * len(right.terms) <= _MOST_TERMS:
        return left.times(right)
    return _matrix_product(left, right)


def _matrix_product(left: Value, right: Value) -> Value:
    """A ket is a column, and dag(ket) a row. A row times a ket is a number."""
    inner = left.shape[1] if len(left.shape) == 2 else 1
    if inner != right.shape[0] or len(left.shape) == len(right.shape) == 1:
        raise _mismatch("multiply", left, right)
    left, right = as_array(left).reshape(-1, inner), as_array(right)
    size = check_dimension(len(left)) * check_dimension(right.size // inner)
    spend(entries=size, products=2 * size * inner)
    result = linalg.product(left, right)
    return plain(result[0]) if result.shape == (1,) else result


def divide(left: Value, right: Value) -> Value:
    if not isinstance(right, NUMBER):
        raise InputError(f"cannot divide by {describe(right)}.")
    if right == 0:
        raise InputError("division by zero.")
    if isinstance(left, NUMBER):
        return plain(left / right)
    left, _ = _operands("divide", left, right)
    if isinstance(left, Lifted):
        return left.scaled(plain(1 / right))
    spend(entries=left.size)
    return left / right


def floor_divide(left: Value, right: Value) -> Number:
    return plain(as_real(left) // _divisor(right))


def modulo(left: Value, right: Value) -> Number:
    return plain(as_real(left) % _divisor(right))


def _divisor(value: Value) -> float:
    if (divisor := as_real(value)) == 0:
        raise InputError("division by zero.")
    return divisor


def power(base: Value, exponent: Value) -> Value:
    if not isinstance(exponent, NUMBER):
        raise InputError(f"an exponent must be a number, not {describe(exponent)}.")
    if isinstance(base, NUMBER):
        return _number_power(base, exponent)
    exponent = as_real(exponent)
    if exponent != round(exponent):
        return matrix_function(base, lambda x: _number_power(x, exponent), "a fractional power")
    count = round(exponent)
    if not isinstance(base, Lifted) or count <= 0:
        base = as_square(base)
    if count <= 0:
        spend_on_decomposition(len(base))
        if count and not np.linalg.cond(base) < 1 / linalg.TOLERANCE:
            raise InputError("the matrix has no inverse.")
        base = np.linalg.inv(base) if count else np.eye(len(base))
    result = base
    for digit in f"{abs(count):b}"[1:]:
        result = multiply(result, result)
        if digit == "1":
            result = multiply(result, base)
    return result


def _number_power(base: Number, exponent: Number) -> Number:
    if base == 0 and (exponent.real < 0 or exponent.imag):
        raise InputError("division by zero.")
    # Python would work out 9^9^9 digit by digit.
    if isinstance(base, int) and isinstance(exponent, int) and exponent > 64:
        base = float(base)
    try:
        return plain(base**exponent)
    except ZeroDivisionError:
        raise OverflowError from None


def _operands(verb: str, left: Value, right: Value) -> tuple[Value, Value]:
    for value in (left, right):
        if not isinstance(value, NUMBER) and not is_array(value):
            lists = " To join lists write [*a, *b]; to change each item, [... for x in a]."
            raise InputError(
                f"cannot {verb} {describe(left)} and {describe(right)}."
                + lists * isinstance(value, list)
            )
    left, right = (as_array(v) if isinstance(v, list) else v for v in (left, right))
    return left, right


def _mismatch(verb: str, left: Value, right: Value) -> InputError:
    advice = ""
    if isinstance(left, Lifted) or isinstance(right, Lifted):
        advice = " Lift an operator on one system by that system's name, as in A(Z)."
    elif verb == "multiply" and len(left.shape) == 1:
        advice = " Write inner(u, v), outer(u, v) or kron(u, v) for products of kets."
    return InputError(f"cannot {verb} {describe(left)} and {describe(right)}.{advice}")
