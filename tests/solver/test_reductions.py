"""Structure is found from the matrices alone, and using it changes no result."""

from dataclasses import replace

import numpy as np
import pytest

from qkdrate.problem import Operators, Problem
from qkdrate.problem.entries import Entries
from qkdrate.protocol import read_protocol
from qkdrate.solver import solve
from qkdrate.solver.layout import Layout
from qkdrate.solver.reductions import reduction
from qkdrate.solver.reductions.algebra import irreducible_blocks
from qkdrate.solver.reductions.pattern import find_pattern
from qkdrate.solver.reductions.presolve import presolve
from qkdrate.solver.reductions.symmetry import find_symmetry


def symmetry_of(problem):
    reduced = find_pattern(problem).reduced
    return find_symmetry(reduced, presolve(reduced))


def symmetric_layout(problem):
    return symmetry_of(problem).reduced.layout


@pytest.mark.parametrize("is_complex", [False, True])
def test_coordinates_are_an_isometry(is_complex):
    layout = Layout(np.array([3, 1, 2]), is_complex)
    coordinates = np.random.default_rng(0).normal(size=layout.dimension)
    stack = layout.unpack(coordinates)
    assert layout.dimension == (14 if is_complex else 10)
    assert np.array_equal(stack, layout.dagger(stack))
    assert np.linalg.norm(stack) == pytest.approx(np.linalg.norm(coordinates))
    assert layout.pack(stack) == pytest.approx(coordinates)


def test_a_two_basis_qudit_has_d_real_blocks_of_d(models):
    layout = find_pattern(models.two_bases(7, [0.1, 0.1])).reduced.layout
    assert (layout.sizes.tolist(), layout.is_complex) == ([7] * 7, False)


@pytest.mark.parametrize(("value", "is_complex"), [(0, False), (0.3, True)])
def test_an_imaginary_operator_matters_only_if_its_value_is_not_zero(models, value, is_complex):
    operators = [[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]]
    problem = Problem(np.eye(2), [0, 1], operators, [0.4, value])
    assert find_pattern(problem).reduced.layout.is_complex == is_complex
    exact = 1 - models.h((1 + np.hypot(0.4, value)) / 2)
    assert solve(problem).entropy == pytest.approx(exact, abs=1e-8)


def test_one_large_block_among_many_small_ones(models):
    size, large = 330, 20
    coherence = np.zeros((size, size))
    coherence[:large, :large] = 1 / large
    problem = Problem(np.eye(size), np.arange(size), [coherence], [0.9])
    assert find_pattern(problem).reduced.layout.entries < 2 * (large**2 + size)
    # By symmetry the state has weight w on the large block, 0.9 of it on the uniform ket.
    w = np.linspace(0.9, 1, 200_001)[1:]
    rest = (w - 0.9) * np.log2((w - 0.9) / (large - 1))
    exact = (0.9 * np.log2(0.9) + rest - w * np.log2(w / large)).min()
    assert solve(problem).entropy == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("real", [False, True])
def test_hidden_blocks_and_their_copies_are_recovered(models, real):
    random, shapes = np.random.default_rng(3), [(1, 4), (3, 2), (2, 1), (2, 3)]
    samples, start = np.zeros((3, 18, 18), complex), 0
    for copies, size in shapes:
        pieces = models.gaussian(random, 3, size, size, real=real)
        span = slice(start, start := start + copies * size)
        samples[:, span, span] = np.kron(np.eye(copies), pieces + pieces.conj().swapaxes(1, 2)) / 8
    unitary = models.unitary(random, 18)
    samples = unitary @ samples @ unitary.conj().T
    blocks, *_ = irreducible_blocks(Layout(np.array([18]), True), samples.reshape(3, -1))
    assert sorted(block.shape[1:] for block in blocks) == sorted(shapes)
    pieces = [block[:, 0].conj().T @ samples @ block[:, 0] for block in blocks]
    assert (max(np.abs(piece.imag).max() for piece in pieces) < 1e-10) == real


@pytest.mark.parametrize("upper", [[0.1, 0.1], [0.2, 0.15]])
def test_symmetry_is_found_in_a_random_basis(models, upper):
    plain = models.two_bases(5, [0.1, 0.1], upper)
    hidden = models.rotated(plain, models.unitary(np.random.default_rng(0), 25))
    assert symmetric_layout(hidden).sizes.tolist() == [1, 1, 1, 1]
    exact = np.log2(5) - models.h(upper[1]) - 2 * upper[1]
    assert exact - 1e-8 <= solve(hidden).entropy <= exact


def ring(count, amplitude, transmission):
    """Coherent signals on a ring, each with its rate of clicks in two interference patterns."""
    phases = np.exp(2j * np.pi * np.arange(count) / count)
    marginal = np.exp(amplitude**2 * (np.outer(phases, phases.conj()) - 1)) / count
    kets = np.array([np.ones(count), (-1) ** np.arange(count)]).T / 2**0.5
    signal = np.einsum("ij,ia,jb->iajb", marginal, kets, kets).reshape(2 * count, -1)
    state = transmission * signal + (1 - transmission) * np.kron(marginal, np.eye(2) / 2)
    units = np.eye(count)
    operators = [np.kron(np.diag(unit), [[0, 1], [1, 0]]) for unit in units]
    for first, second in zip(*np.triu_indices(count), strict=True):
        for phase in (1, 1j):
            entry = phase * np.outer(units[first], units[second])
            operators.append(np.kron(entry + entry.conj().T, np.eye(2)))
    values = np.einsum("mij,ji->m", operators, state).real
    return Problem(np.eye(2 * count), np.repeat(np.arange(count) % 2, 2), operators, values)


@pytest.mark.parametrize("amplitude", [1.2, 0.2], ids=["distinct sectors", "faint sectors"])
def test_a_cyclic_symmetry_gives_the_bound_found_without_it(monkeypatch, amplitude):
    problem = ring(8, amplitude, 0.9)
    assert symmetric_layout(problem).sizes.max() <= 4
    monkeypatch.setattr(reduction, "_WORTH_REDUCING", 0)
    monkeypatch.setattr(reduction.Reduction, "tolerable_gap", 1)
    reduced = solve(problem)
    monkeypatch.setattr(reduction, "_WORTH_REDUCING", np.inf)
    assert reduced.entropy == pytest.approx(solve(problem).entropy, abs=1e-6)
    assert reduced.entropy > 0.005


def test_a_small_value_of_an_indefinite_operator_says_nothing_of_the_size(models):
    """The operator's trace is large beside the value, but it is not positive."""
    plain = models.two_bases(4, [0.05, 0.05])
    flip = np.diag(np.repeat([1, 1, -1, -0.9], 4))
    problem = Problem(plain.kraus, plain.key, [*plain.operators, flip], [0.05, 0.05, 1e-4])
    problem = models.rotated(problem, models.unitary(np.random.default_rng(0), 16))
    plain = reduction.Reduction.of(problem, find_pattern(problem), problem.upper)
    assert plain.reduced.known_size is None
    assert plain.symmetric().reduced.layout.dimension < 100


def test_a_problem_without_symmetry_is_left_alone(models):
    problem, _ = models.random_problem(2, size=12)
    assert symmetry_of(problem) is None


def test_fifty_thousand_blocks_of_one_level_beside_a_qubit_pair(models):
    """BB84 in half of the rounds. The others fall into levels whose total weight alone is known."""
    small, size = models.two_bases(2, [0.05, 0.05]), 50_004
    rest = np.arange(4, size)
    operators = Entries.joined(
        [
            replace(small.operators.entries, shape=(2, size, size)),
            Entries((1, size, size), 0 * rest, rest, rest, np.ones(len(rest))),
        ]
    )
    kraus = replace(small.kraus_entries, shape=(1, 4, size))
    problem = Problem(kraus, small.key, Operators.from_entries(operators), [0.025, 0.025, 0.5])
    solution = solve(problem)
    assert np.bincount(problem.blocks).max() == 4
    assert solution.status == "optimal"
    assert solution.entropy == pytest.approx((1 - models.h(0.05)) / 2, abs=1e-7)


def test_a_problem_too_large_for_memory_is_refused_before_it_is_built():
    size = 30_000
    levels = np.arange(size)
    chain = Entries((1, size, size), 0 * levels[1:], levels[:-1], levels[1:], np.ones(size - 1))
    kraus = Entries((1, size, size), 0 * levels, levels, levels, np.ones(size))
    solution = solve(Problem(kraus, levels % 2, Operators.from_entries(chain), [0.5]))
    assert solution.status == "failed"
    assert "GiB" in solution.message


def test_nearly_dependent_signals_show_their_symmetry(tmp_path, monkeypatch):
    (tmp_path / "psk.yaml").write_text(
        """
        systems:
          A:
            coherent: "[0.3 * exp(2j * pi * k / 8) for k in range(8)]"
          B: {heterodyne: {cutoff: 3, sectors: 8}}
        link: {loss_db: 3, excess_noise: 0.01}
        sifting: [{A: range(8), B: range(8)}]
        key: B
        """
    )
    problem = read_protocol(tmp_path / "psk.yaml").compile().problem
    pattern = find_pattern(problem)
    plain = reduction.Reduction(problem, pattern, presolve(pattern.reduced))
    layout = plain.symmetric().reduced.layout
    assert (layout.sizes.tolist(), layout.is_complex) == ([8] * 4, False)
    reduced = solve(problem)
    monkeypatch.setattr(reduction, "_WORTH_REDUCING", np.inf)
    assert reduced.entropy == pytest.approx(solve(problem).entropy, rel=1e-5)
