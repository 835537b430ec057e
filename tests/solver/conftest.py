"""Problems with known answers, built from matrices alone."""

import numpy as np
import pytest

from qkdrate.problem import Problem


class Models:
    """Builders and independent formulas that the solver's tests share."""

    @staticmethod
    def h(*probabilities):
        """Shannon entropy in bits; one argument gives the binary entropy."""
        if len(probabilities) == 1:
            probabilities = (probabilities[0], 1 - probabilities[0])
        return -sum(p * np.log2(p) for p in probabilities if p > 0)

    @staticmethod
    def error_operator(basis):
        pairs = np.array([np.kron(ket, ket.conj()) for ket in basis.T])
        return np.eye(len(basis) ** 2) - pairs.T @ pairs.conj()

    @classmethod
    def two_bases(cls, d, lower, upper=None):
        """Error rates in the standard and Fourier bases, with the key from the first."""
        fourier = np.exp(2j * np.pi / d * (np.outer(range(d), range(d)) % d)) / np.sqrt(d)
        operators = [cls.error_operator(np.eye(d)), cls.error_operator(fourier)]
        key = np.repeat(range(d), d)
        return Problem(np.eye(d * d), key, operators, lower, upper, names=["E_Z", "E_X"])

    @staticmethod
    def lossy(transmission, bit_error, phase_error):
        """BB84 with a third level at Bob for no click, and Alice's marginal fixed."""
        x, z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
        click = np.eye(3)[:2]
        lift = np.kron(np.eye(2), click)
        errors = [lift.T @ (np.eye(4) - np.kron(p, p)) @ lift / 2 for p in (z, x)]
        operators = [lift.T @ lift, *errors, np.kron(x, np.eye(3)), np.kron(z, np.eye(3))]
        values = transmission * np.array([1, bit_error, phase_error, 0, 0])
        return Problem(lift, [0, 0, 1, 1], operators, values)

    @staticmethod
    def gaussian(random, *shape, real=False):
        return random.normal(size=shape) + (0 if real else 1j * random.normal(size=shape))

    @classmethod
    def unitary(cls, random, size):
        return np.linalg.qr(cls.gaussian(random, size, size))[0]

    @classmethod
    def random_problem(cls, seed, size=None, count=None):
        """A problem and the state that produced its data. The state is often singular."""
        random = np.random.default_rng(seed)
        real = seed % 3 == 0
        n = size or int(random.integers(2, 7))
        outputs = int(random.integers(2, 2 * n + 1))
        kraus = cls.gaussian(random, int(random.integers(1, 3)), outputs, n, real=real)
        kraus /= np.linalg.norm(kraus.reshape(-1, n), 2)
        factor = cls.gaussian(random, n, int(random.integers(1, n + 1)), real=real)
        state = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
        operators = cls.gaussian(random, count or int(random.integers(1, 9)), n, n, real=real)
        operators = operators + operators.conj().swapaxes(1, 2)
        values = np.einsum("mij,ji->m", operators, state).real
        below, above = random.choice(
            [0, 1e-9, 0.01, np.inf][: 1 + 3 * (seed % 2)], (2, len(values))
        )
        key = np.arange(outputs) % random.integers(2, 4)
        return Problem(kraus, key, operators, values - below, values + above), state

    @classmethod
    def entropy(cls, problem, state):
        """H(Z(G(ρ))) − H(G(ρ)), straight from the definition."""
        output = sum(kraus @ state @ kraus.conj().T for kraus in problem.kraus)
        pinched = output * (problem.key[:, None] == problem.key)
        return cls.h(0, *np.linalg.eigvalsh(pinched)) - cls.h(0, *np.linalg.eigvalsh(output))

    @staticmethod
    def rotated(problem, unitary):
        """The same problem in another basis of the state."""
        operators = unitary.conj().T @ np.asarray(problem.operators) @ unitary
        return Problem(
            problem.kraus @ unitary, problem.key, operators, problem.lower, problem.upper
        )


@pytest.fixture(scope="session")
def models():
    return Models
