"""The certificate's bound, with every rounding error enclosed. docs/certificates.md derives it.

    f(ρ) ≥ Σ y_i·(lower_i if y_i > 0 else upper_i) + λ_min(W − Σ y_i Γ_i)
    W = G†(log₂ T − log₂ Z(T)),   T = G(F F†) + δ

Matrices are split only along entries that are exactly zero, so no rank is ever decided.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb, ctx

from qkdrate.certificate import balls
from qkdrate.problem import Array, Problem
from qkdrate.sparsity import connected_blocks, rectangular_blocks

# Each logarithm is enclosed to about 2^-_ACCURACY_BITS.
_ACCURACY_BITS = 100
_MAX_BITS = 4096
_MAX_DIMENSION = 4096
# Work counts n³ for a dense n × n eigenproblem; the limit is several minutes of one core.
_MAX_WORK = 6e7
_MAX_EXACT_BLOCK = 160
_MAX_PLACES = 4e6
_CHUNK = 2**16

Entries = dict[tuple[int, int], acb]


class TooLargeError(Exception):
    """The proof would take too much time or memory."""


@dataclass(frozen=True)
class _Term:
    """sign·Σ_k K_k† log(Σ_k K_k F F† K_k† + δ) K_k, for the rows of one block of T or Z(T).

    `kraus` is the K_k side by side, and `factor` is F repeated along the diagonal, both without
    the lines that meet only zeros. Column c of `kraus` is column `levels[c]` of `K_owners[c]`.
    """

    sign: int
    kraus: Array
    factor: Array
    owners: Array
    levels: Array

    @property
    def is_tall(self) -> bool:
        return len(self.kraus) > 1.5 * self.factor.shape[1]


def prove_bound(problem: Problem, factor: Array, multipliers: Array, delta: float) -> float:
    """A double that the problem's minimum is proven not to lie below; −∞ if nothing follows."""
    if problem.dimension > _MAX_DIMENSION:
        raise TooLargeError(f"its dimension is above {_MAX_DIMENSION}")
    limits = np.where(multipliers > 0, problem.lower, problem.upper)
    used = multipliers != 0
    if not np.isfinite(limits[used]).all():
        return -math.inf
    terms, work = [], float(len(problem.operators.value))
    for term in _terms(problem, factor):
        terms.append(term)
        work += _work(term, delta)
        _check_work(work)
    blocks = _slack_blocks(problem, multipliers, terms)
    _check_work(work + sum(len(block) ** 3 + 10 for block in blocks))
    slack: Entries = defaultdict(acb)
    for term in terms:
        with ctx.workprec(_precision(term, delta)):
            _add_term(slack, term, arb(delta))
    with ctx.workprec(3 * _ACCURACY_BITS):
        _subtract_constraints(slack, problem, multipliers)
        pairs = zip(multipliers[used].tolist(), limits[used].tolist(), strict=True)
        bound = sum((arb(y) * limit for y, limit in pairs), _least_eigenvalue(slack, blocks))
        return _round_down(balls.least([bound]))


def _terms(problem: Problem, factor: Array) -> Iterator[_Term]:
    count, height, dimension = problem.kraus.shape
    if height * max(height, count * dimension) > 1e9:
        raise TooLargeError("its Kraus operators have too many rows")
    # Which entries of [K_1 F, K_2 F, ...] can differ from zero.
    reach = (problem.kraus != 0).astype(np.float32) @ (factor != 0).astype(np.float32) > 0
    reach = reach.transpose(1, 0, 2).reshape(height, -1)
    for rows, _ in rectangular_blocks(reach):
        symbols = np.unique(problem.key[rows])
        if len(symbols) == 1:  # Z leaves this block alone, so the logarithms cancel
            continue
        yield _term(1, rows, problem.kraus, factor)
        for symbol in symbols:
            own = rows[problem.key[rows] == symbol]
            parts = rectangular_blocks(reach[own])
            yield from (_term(-1, own[part], problem.kraus, factor) for part, _ in parts)


def _term(sign: int, rows: Array, kraus: Array, factor: Array) -> _Term:
    kraus = kraus[:, rows]
    owners, levels = np.nonzero(kraus.any(axis=1))
    if len(levels) > _MAX_DIMENSION:
        raise TooLargeError("too many Kraus operators act on the same rows")
    parts = [factor[levels[owners == owner]] for owner in np.unique(owners)]
    parts = [part[:, part.any(axis=0)] for part in parts]
    repeated = np.zeros((len(levels), sum(part.shape[1] for part in parts)), factor.dtype)
    row = column = 0
    for part in parts:
        repeated[row : row + len(part), column : column + part.shape[1]] = part
        row, column = row + len(part), column + part.shape[1]
    return _Term(sign, kraus[owners, :, levels].T, repeated, owners, levels)


def _precision(term: _Term, delta: float) -> int:
    """Enough bits for the error of a spectrum to stay small when multiplied by the slope."""
    largest = sum(math.frexp(np.abs(part).max())[1] for part in (term.kraus, term.factor))
    condition = max(2 * largest + term.factor.size.bit_length() - math.frexp(delta)[1], 0)
    bits = 2 * (_ACCURACY_BITS + condition * (2 if term.is_tall else 1))
    if bits > _MAX_BITS:
        raise TooLargeError(f"delta is too small beside the factor for {_MAX_BITS} bits")
    return bits


def _work(term: _Term, delta: float) -> float:
    rows, (levels, columns) = len(term.kraus), term.factor.shape
    size = columns if term.is_tall else rows
    products = (rows + 10) * levels * (levels + columns) / 20
    return (size**3 + products + rows * levels + 10) * max(_precision(term, delta) / 500, 1) ** 2


def _check_work(work: float) -> None:
    if work > _MAX_WORK:
        raise TooLargeError(
            f"it is more work than a dense block of {_MAX_WORK ** (1 / 3):.0f} levels"
        )


def _add_term(slack: Entries, term: _Term, delta: arb) -> None:
    """Add the term to `slack`, leaving out a log δ·K†K that T and Z(T) have in common."""
    kraus = balls.exact(term.kraus)
    image = kraus * balls.exact(term.factor)
    if term.is_tall:
        # log(1 + B B†/δ) = B·g(B†B)·B† with g(x) = log(1 + x/δ)/x, and |g'| ≤ 1/(2δ²).
        outer = balls.adjoint(image) * kraus
        inner = balls.apply_function(
            balls.adjoint(image) * image,
            lambda x: 1 / delta if x.is_zero() else (x / delta).log1p() / x,
            1 / (2 * delta * delta),
        )
    else:
        outer = kraus
        inner = balls.apply_function(
            image * balls.adjoint(image), lambda x: (x / delta).log1p(), 1 / delta
        )
    pulled_back = balls.adjoint(outer) * inner * outer * (term.sign / arb.const_log2())
    levels = term.levels.tolist()
    for row, column in np.argwhere(term.owners[:, None] == term.owners).tolist():
        slack[levels[row], levels[column]] += pulled_back[row, column]


def _subtract_constraints(slack: Entries, problem: Problem, multipliers: Array) -> None:
    operators = problem.operators
    weights = [arb(y) for y in multipliers.tolist()]
    parts = (operators.index, operators.row, operators.column, operators.value)
    for start in range(0, len(operators.value), _CHUNK):
        chunk = (part[start : start + _CHUNK].tolist() for part in parts)
        for index, row, column, value in zip(*chunk, strict=True):
            slack[row, column] -= weights[index] * acb(value)


def _slack_blocks(problem: Problem, multipliers: Array, terms: list[_Term]) -> list[Array]:
    """Blocks of W − Σ yΓ. If only rounding noise joins them into a huge one, they stay apart."""
    linked = np.zeros((problem.dimension,) * 2, bool)
    for term in terms:
        for owner in np.unique(term.owners):
            levels = term.levels[term.owners == owner]
            linked[np.ix_(levels, levels)] = True
    operators = problem.operators
    if len(np.unique(operators.row * problem.dimension + operators.column)) > _MAX_PLACES:
        raise TooLargeError("its operators are too large to be dense")
    with np.errstate(over="ignore"):
        sizes = np.abs(multipliers[operators.index]) * np.abs(operators.value)
    for noise in (0, 1e-13 * sizes.max(initial=0)):
        pattern = linked.copy()
        pattern[operators.row[sizes > noise], operators.column[sizes > noise]] = True
        blocks = connected_blocks(pattern)
        if max(map(len, blocks)) <= _MAX_EXACT_BLOCK:
            break
    return blocks


def _least_eigenvalue(slack: Entries, blocks: list[Array]) -> arb:
    """Valid for any blocks: entries between them cost their largest absolute row sum."""
    places = {
        level: (number, position)
        for number, block in enumerate(blocks)
        for position, level in enumerate(block.tolist())
    }
    matrices = [acb_mat(len(block), len(block)) for block in blocks]
    row_sums = dict.fromkeys(places, arb(0))
    for (row, column), entry in slack.items():
        (number, i), (other, j) = places[row], places[column]
        if number == other:
            matrices[number][i, j] = entry
        else:
            row_sums[row] += entry.abs_upper()
    between = balls.least(-total for total in row_sums.values())
    return balls.least(map(balls.least_eigenvalue, matrices)) + between


def _round_down(value: arb) -> float:
    nearest = float(value)
    return nearest if arb(nearest) <= value else math.nextafter(nearest, -math.inf)
