"""The allowances for rounding in the bound, against eigenvalues in 300 bits."""

import numpy as np
import pytest
from flint import acb_mat, arb, ctx

from qkdrate.problem import Problem
from qkdrate.solver import solve
from qkdrate.solver.eigenvalues import diagonal_above, least_eigenvalues
from qkdrate.solver.layout import Layout

KINDS = ["positive", "singular", "indefinite", "multipliers"]


def graded(models, random, kind, size, real):
    """A Hermitian matrix whose diagonal spans up to 28 orders of magnitude."""
    scale = 10 ** random.uniform(-6, 8, size)
    matrix = models.gaussian(random, size, size, real=real)
    if kind == "multipliers":
        ket = scale * matrix[0] * (random.random(size) < 0.4)
        matrix = matrix + np.outer(ket, ket.conj())
    elif kind == "indefinite":
        matrix = matrix * np.outer(scale, scale)
    else:
        factor = scale[:, None] * matrix[:, : size if kind == "positive" else size // 2]
        matrix = factor @ factor.conj().T
    return (matrix + matrix.conj().T) / 2


def from_below(blocks, negligible=0):
    """The blocks share one stack, so the smaller ones are padded."""
    layout = Layout(np.array([len(block) for block in blocks]), np.iscomplexobj(blocks[0]))
    padded = [np.pad(block, (0, layout.width[0] - len(block))) for block in blocks]
    return least_eigenvalues(layout, np.ravel(padded), negligible)[0]


def shortfall(matrix, below):
    """By how much the least eigenvalue exceeds `below`."""
    with ctx.workprec(300):
        spectrum = acb_mat(matrix.astype(complex).tolist()).eig(algorithm="approx")
        return min(float(value.real - arb(below)) for value in spectrum)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_graded_blocks_are_bounded_from_below(models, kind, real):
    random = np.random.default_rng(KINDS.index(kind))
    blocks = [graded(models, random, kind, size, real) for size in [1, 2, 3, 4, 7] * 12]
    for negligible in (0, np.inf):
        assert min(map(shortfall, blocks, from_below(blocks, negligible))) >= 0


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("size", [2, 3, 4, 10])
def test_the_eigensolver_uses_at_most_half_of_its_allowance(models, size, real):
    """Its largest errors are rare. Rayleigh quotients in long double pick the likeliest."""
    stack = models.gaussian(np.random.default_rng(size), 40_000 // size**2, size, size, real=real)
    stack = stack + stack.conj().mT
    layout = Layout(np.full(len(stack), size), not real)
    below, taken = least_eigenvalues(layout, stack.ravel(), np.inf)
    kets, allowance = np.linalg.eigh(stack)[1][..., 0].astype(np.clongdouble), taken[::size]
    quotients = np.einsum("bi,bij,bj->b", kets.conj(), stack, kets) / (abs(kets) ** 2).sum(axis=1)
    for worst in np.argsort((quotients.real - below) / allowance)[:4]:
        assert shortfall(stack[worst], below[worst]) > allowance[worst] / 2


def test_a_huge_multiplier_costs_the_other_levels_nothing():
    matrix = np.array([[0, 1, 1e3], [1, 0, 0], [1e3, 0, 1e16]])
    assert 0 <= shortfall(matrix, from_below([matrix])[0]) < 1e-11


@pytest.mark.parametrize("scale", [0, 1e-305, 1e-149, 1e149, 5e307])
def test_no_finite_block_raises(scale):
    matrix = np.array([[1, 1, 0], [1, -1, 1], [0, 1, 1]])
    with np.errstate(over="ignore"):
        (below,) = from_below([scale * matrix])
    assert -1.001 * 3**0.5 * scale <= below <= -(3**0.5) * scale


@pytest.mark.parametrize("usual", [0, 1e-9, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_the_diagonal_is_above_any_error_of_those_sizes(models, kind, usual):
    """The worst error has all its entries positive, and is judged relative to the diagonal."""
    random = np.random.default_rng(KINDS.index(kind))
    for _ in range(20):
        kept = random.random((6, 6)) < 0.6
        sizes = abs(graded(models, random, kind, 6, False)) * (
            kept | kept.T | (np.eye(6)[::-1] > 0)
        )
        row, column = np.nonzero(sizes)
        root = diagonal_above(row, column, sizes[row, column], 6, usual) ** 0.5
        assert np.linalg.eigvalsh(sizes / np.outer(root, root))[-1] < 1 + 1e-14


@pytest.mark.parametrize("value", [0, 1e-30, 1e-18])
def test_a_constraint_of_value_0_with_a_0_on_its_diagonal_keeps_its_key(models, value):
    """It says z = 0.6·x − 1 on the Bloch sphere. The key is X."""
    hadamard = np.array([[1, 1], [1, -1]]) / 2**0.5
    solution = solve(Problem(hadamard, [0, 1], [np.array([[1, -0.3], [-0.3, 0]])], [value]))
    x = np.linspace(0, 1.2 / 1.36, 2001)[1:-1]
    lengths = np.hypot(x, 0.6 * x - 1)
    least = min(
        models.h((1 + a) / 2) - models.h((1 + r) / 2) for a, r in zip(x, lengths, strict=True)
    )
    assert solution.status == "optimal"
    assert least - 1e-6 < solution.entropy <= least
