"""The search, in scaled variables x = (coordinates of H, multipliers y, trace multiplier c):

maximise    c + Σ_i (y_i·middle_i − |y_i|·half_width_i)
subject to  G†(H) − Σ y_i Γ_i − c ≻ 0   and   Σ_j P_j e^H P_j ≺ 1.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.problem.graph import positions
from qkdrate.quantum.linalg import EPSILON
from qkdrate.solver.golden_thompson.blocks import Output
from qkdrate.solver.golden_thompson.bound import finite_limits, operator_norms
from qkdrate.solver.golden_thompson.family import exponent_basis
from qkdrate.solver.memory import TooLarge

_MAX_ENTRIES = 2e7


@dataclass(frozen=True, eq=False)
class Program:
    """Blocks of equal shape are stacked, b at a time.

    Each of `slacks` (p, b, s, s) holds the first condition's coefficients. Each of `exponentials`
    is the basis of H (q, b, r, r) with the POVMs (d, b, r, r). The objective times `scale` is in
    nats, and `start` meets both conditions.
    """

    slacks: list[Array]
    exponentials: list[tuple[Array, ...]]
    middles: Array
    half_widths: Array
    start: Array
    scale: float
    basis: list[Array]
    norms: Array

    def unpack(self, position: Array) -> tuple[list[Array], Array]:
        """H on each output, and the multipliers of the problem's own constraints."""
        size = len(self.basis[0])
        exponents = [np.tensordot(position[:size], basis, 1) for basis in self.basis]
        return exponents, position[size:-1] * self.scale / self.norms


def build_program(problem: Problem, blocks: list[Array], outputs: list[Output]) -> Program:
    _check_size(problem, blocks, outputs)
    norms = operator_norms(problem)
    norms[norms == 0] = 1
    constraints = _constraint_blocks(problem, blocks, norms)
    basis = exponent_basis(outputs, constraints)
    size = len(basis[0])
    _check_entries((size + len(norms)) * sum(len(levels) ** 2 for levels in blocks))
    scale = max(max(output.size for output in outputs) ** 2, 1e-100)
    pulled_back = [np.zeros((size, *block.shape[1:]), block.dtype) for block in constraints]
    for output, exponents in zip(outputs, basis, strict=True):
        pulled_back[output.block] += output.pull_back(exponents) / scale
    slacks = [np.concatenate([h, -y]) for h, y in zip(pulled_back, constraints, strict=True)]

    identity = np.sum([np.trace(part, axis1=1, axis2=2).real for part in basis], axis=0)
    kept = max(np.linalg.norm(np.tensordot(identity, part, 1)) for part in pulled_back)
    lower, upper = (limits / norms for limits in finite_limits(problem))
    return Program(
        slacks=[stack for (stack,) in _stacked([(slack,) for slack in slacks])],
        exponentials=_stacked([(h, o.povm) for h, o in zip(basis, outputs, strict=True)]),
        middles=np.concatenate([np.zeros(size), (lower + upper) / 2, [1]]),
        # The least width keeps dependent equalities, which disagree by rounding, from paying off.
        half_widths=np.concatenate([np.zeros(size), (upper - lower) / 2 + 4 * EPSILON, [0]]),
        start=np.concatenate([-identity, np.zeros(len(norms)), [-1 - kept]]),
        scale=scale,
        basis=basis,
        norms=norms,
    )


def _check_size(problem: Problem, blocks: list[Array], outputs: list[Output]) -> None:
    count = len(problem.operators) + 2
    _check_entries(count * max(count, sum(len(levels) ** 2 for levels in blocks)))
    _check_entries(count * len(problem.kraus) * sum(output.rank**2 for output in outputs))
    _check_entries(sum(output.rank**3 for output in outputs))


def _check_entries(entries: int) -> None:
    if entries > _MAX_ENTRIES:
        raise TooLarge(f"it needs arrays of {entries:.1e} entries, above {_MAX_ENTRIES:.0e}")


def _constraint_blocks(problem: Problem, blocks: list[Array], norms: Array) -> list[Array]:
    """For each block, the scaled operators and then the identity."""
    operators = problem.operators
    dtype = np.result_type(problem.kraus, operators.value)
    stacks = []
    for levels in blocks:
        position = positions(levels, problem.dimension)
        row, column = position[operators.row], position[operators.column]
        inside = (row >= 0) & (column >= 0)
        index = operators.index[inside]
        stack = np.zeros((len(operators) + 1, len(levels), len(levels)), dtype)
        stack[index, row[inside], column[inside]] = operators.value[inside] / norms[index]
        stack[-1] = np.eye(len(levels))
        stacks.append(stack)
    return stacks


def _stacked(items: list[tuple[Array, ...]]) -> list[tuple[Array, ...]]:
    """Join the items whose arrays have equal shapes, along a new second axis."""
    groups = defaultdict(list)
    for item in items:
        groups[tuple(array.shape for array in item)].append(item)
    return [
        tuple(np.stack(arrays, axis=1) for arrays in zip(*group, strict=True))
        for group in groups.values()
    ]
