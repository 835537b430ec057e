"""The Fourier basis and mutually unbiased bases. Each row of a result is one ket."""

import itertools
import math

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem import Array
from qkdrate.quantum.linalg import real_if_exact
from qkdrate.quantum.states import phase


def fourier(dimension: int) -> Array:
    levels = np.arange(dimension)
    return _roots_of_unity(np.outer(levels, levels), dimension) / math.sqrt(dimension)


def mub(dimension: int, number: int) -> Array:
    """Basis 0 is the standard one, and basis 1 its Fourier transform.

    For d = pᵐ, levels are vectors x over the integers mod p, and ket b of basis k has the phases
    xᵀ S x + b·x. The d symmetric matrices S differ by invertible ones, which makes the bases
    unbiased. S = 0 gives the Fourier transform of each digit.
    """
    if number == 0:
        return np.eye(dimension)
    factors = _prime_power(dimension)
    if factors is None and number == 1:
        return fourier(dimension)
    if factors is None:
        raise InputError(f"{dimension} is not a prime power, so it has only bases 0 and 1.")
    if not 0 < number <= dimension:
        raise InputError(f"dimension {dimension} has the bases 0 to {dimension}, not {number}.")
    prime, power = factors
    digits = np.arange(dimension)[:, None] // prime ** np.arange(power) % prime
    form = _field_form(digits[number - 1], prime)
    quadratic = ((digits @ form) * digits).sum(axis=1)
    order = 4 if prime == 2 else prime
    exponents = quadratic + (order // prime) * (digits @ digits.T)
    return _roots_of_unity(exponents, order) / math.sqrt(dimension)


def _roots_of_unity(exponents: Array, order: int) -> Array:
    centred = [k if 2 * k <= order else k - order for k in range(order)]
    roots = np.array([phase(2 * math.pi * k / order) for k in centred])
    return real_if_exact(roots[exponents % order])


def _prime_power(number: int) -> tuple[int, int] | None:
    prime = next((p for p in range(2, number + 1) if number % p == 0), None)
    if prime is None:
        return None
    power = round(math.log(number, prime))
    return (prime, power) if prime**power == number else None


def _field_form(start: Array, prime: int) -> Array:
    """S[i, j] = ℓ(t^(i+j)), for the linear form ℓ on GF(pᵐ) whose first values are `start`."""
    power = len(start)
    modulus = _irreducible(prime, power)
    values = list(start)
    while len(values) < 2 * power - 1:
        values.append(-np.dot(modulus, values[-power:]) % prime)
    return np.array([values[row : row + power] for row in range(power)])


def _irreducible(prime: int, degree: int) -> tuple[int, ...]:
    """The lower coefficients, constant first, of the first irreducible monic polynomial."""

    def monic(degree: int) -> list[tuple[int, ...]]:
        return list(itertools.product(range(prime), repeat=degree))

    def divides(divisor: tuple[int, ...], polynomial: tuple[int, ...]) -> bool:
        rest = [*polynomial, 1]
        while len(rest) > len(divisor):
            leading = rest.pop()
            for place, coefficient in enumerate(divisor, len(rest) - len(divisor)):
                rest[place] = (rest[place] - leading * coefficient) % prime
        return not any(rest)

    divisors = [d for lower in range(1, degree // 2 + 1) for d in monic(lower)]
    return next(p for p in monic(degree) if not any(divides(d, p) for d in divisors))
