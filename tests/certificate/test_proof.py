import numpy as np
import pytest
from flint import arb, ctx
from scipy.linalg import block_diag

from qkdrate.certificate import proof
from qkdrate.certificate.proof import prove_bound
from qkdrate.problem import Problem


def dense_bound(problem, factor, multipliers, delta):
    """The theorem as written, in double precision and with no use of structure."""

    def log2(matrix):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.log2(values) @ vectors.conj().T

    images = problem.kraus @ factor
    t = sum(image @ image.conj().T for image in images) + delta * np.eye(len(problem.key))
    difference = log2(t) - log2(t * (problem.key[:, None] == problem.key))
    w = sum(kraus.conj().T @ difference @ kraus for kraus in problem.kraus)
    slack = w - np.tensordot(multipliers, np.asarray(problem.operators), 1)
    limits = np.where(multipliers > 0, problem.lower, problem.upper)
    return multipliers @ limits + np.linalg.eigvalsh(slack)[0]


@pytest.mark.parametrize("density", [1, 0.4, 0.15])
@pytest.mark.parametrize(
    "shape", [(1, 5, 5), (1, 14, 3), (3, 4, 5), (2, 16, 3), (2, 9, 8)], ids=str
)
def test_the_proof_is_of_the_stated_formula(shape, density):
    random = np.random.default_rng(sum(shape))
    n = shape[2]

    def sparse(*shape):
        values = random.normal(size=shape) + 1j * random.normal(size=shape)
        return values * (random.random(shape) < density)

    for _ in range(4):
        operators = [a + a.conj().T for a in sparse(3, n, n)]
        lower = random.normal(size=3)
        key = random.integers(3, size=shape[1])
        problem = Problem(sparse(*shape) / n, key, operators, lower, lower + 1)
        witness = (sparse(n, n), random.normal(size=3) * [1, 0.1, 0], 1e-3)
        assert prove_bound(problem, *witness) == pytest.approx(
            dense_bound(problem, *witness), abs=1e-10
        )


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("small", [1e-3, 1e-17, 1e-25, 0])
def test_an_ill_conditioned_factor_is_bounded_to_the_last_bit(small, copies):
    """T has eigenvalues 2 and 2·small², along (1, 1) and (1, −1), so W is known exactly."""
    delta = 2.0**-120
    kraus = np.vstack([np.eye(2) / 2] * copies)
    problem = Problem(kraus, [0, 1] * copies, [], [])
    found = prove_bound(problem, np.array([[1, small], [1, -small]]), np.zeros(0), delta)
    with ctx.workprec(400):
        weight, square = arb(copies) / 4, arb(small) * small
        ratio = (2 * weight * square + delta) / (weight * (1 + square) + delta)
        exact = weight * ratio.log() / arb.const_log2()
        assert found <= exact < float(np.nextafter(found, np.inf))


def test_huge_multipliers_cancel_without_loss(bb84):
    certificate = bb84()
    operators = [*np.asarray(certificate.problem.operators), np.eye(4)]
    problem = Problem(np.eye(4), [0, 0, 1, 1], operators, [0.05, 0.05, 1])
    bounds = [
        prove_bound(problem, certificate.factor, np.append(certificate.multipliers, y), 2.0**-120)
        for y in (0, 1e8 + 0.1, -1e15)
    ]
    assert bounds == [bounds[0]] * 3


def test_an_infinite_limit_counts_only_if_its_multiplier_points_at_it():
    problem = Problem(np.eye(2), [0, 1], [np.diag([0, 1])], [-np.inf], [0.25])
    bounds = [prove_bound(problem, np.eye(2), np.array([y]), 1e-9) for y in (1.0, 0.0, -1.0)]
    assert bounds == [-np.inf, pytest.approx(0), pytest.approx(-0.25)]


def test_entries_between_blocks_are_paid_for(monkeypatch):
    monkeypatch.setattr("qkdrate.certificate.slack._MAX_EXACT_BLOCK", 1)
    problem = Problem(np.eye(3), [0, 0, 0], [[[0, 1e-14, 0], [1e-14, 0, 0], [0, 0, -1]]], [0])
    assert prove_bound(problem, np.eye(3), np.ones(1), 1e-9) == pytest.approx(-1e-14, abs=1e-20)


def test_permuted_blocks_are_found(bb84, monkeypatch):
    certificate, copies = bb84(), 40
    order = np.random.default_rng(0).permutation(4 * copies)

    def repeated(matrix):
        return block_diag(*[matrix] * copies)[np.ix_(order, order)]

    operators = map(repeated, np.asarray(certificate.problem.operators))
    key = np.tile([0, 0, 1, 1], copies)[order]
    problem = Problem(np.eye(4 * copies), key, operators, [0.05, 0.05])
    monkeypatch.setattr(proof, "_MAX_WORK", 50**3)
    found = prove_bound(problem, repeated(certificate.factor), certificate.multipliers, 2.0**-120)
    assert found == pytest.approx(certificate.entropy, abs=1e-12)


def test_flints_precision_is_left_as_it_was(bb84):
    before, certificate = ctx.prec, bb84()
    prove_bound(certificate.problem, certificate.factor, certificate.multipliers, 1e-9)
    assert ctx.prec == before
