"""Kets, and the operators that go with them."""

import math

import numpy as np

from qkdrate.problem import Array
from qkdrate.quantum.linalg import EPSILON, real_if_exact

X = np.array([[0.0, 1], [1, 0]])
Y = np.array([[0, -1j], [1j, 0]])
Z = np.array([[1.0, 0], [0, -1]])


def phase(angle: float) -> complex:
    """e^(i·angle), with exact zeros at the doubles nearest to multiples of π/2."""
    rounding = min(2 * EPSILON * abs(angle), 1e-13)
    cosine, sine = (0.0 if abs(x) < rounding else x for x in (math.cos(angle), math.sin(angle)))
    return complex(cosine, sine)


def ket(level: int, dimension: int) -> Array:
    vector = np.zeros(dimension)
    vector[level] = 1
    return vector


def bloch(theta: float, phi: float = 0.0) -> Array:
    """cos(θ/2)|0⟩ + e^(iφ) sin(θ/2)|1⟩.

    >>> bloch(math.pi)
    array([0., 1.])
    """
    half = phase(theta / 2)
    return real_if_exact(np.array([half.real, phase(phi) * half.imag]))


def perpendicular(qubit: Array) -> Array:
    return np.array([-qubit[1], qubit[0]]).conj()


def bell(dimension: int) -> Array:
    """Σ|jj⟩/√d."""
    return np.eye(dimension).ravel() / math.sqrt(dimension)


def rotation(angle: float) -> Array:
    turn = phase(angle)
    return np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])


def coherent(alpha: complex, dimension: int) -> Array:
    """The first amplitudes of |α⟩ in the Fock basis. The cut-off ket is not renormalised."""
    if alpha == 0:
        return ket(0, dimension)
    levels = np.arange(dimension)
    size = np.sqrt(poisson(abs(alpha) ** 2, dimension))
    turn = np.cumprod(np.where(levels > 0, alpha / abs(alpha), 1))
    return real_if_exact(size * turn)


def poisson(mean: float, count: int) -> Array:
    """The probabilities of 0, 1, …, count − 1 photons."""
    if mean > 500:
        log_factorials = np.array([math.lgamma(n + 1) for n in range(count)])
        return np.exp(np.arange(count) * math.log(mean) - mean - log_factorials)
    return np.cumprod([math.exp(-mean), *(mean / np.arange(1, count))])


def destroy(dimension: int) -> Array:
    """The annihilation operator on Fock levels 0 to d − 1."""
    return np.diag(np.sqrt(np.arange(1.0, dimension)), 1)
