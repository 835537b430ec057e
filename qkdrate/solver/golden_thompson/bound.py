"""The bound that any exponents H and multipliers y prove, in nats:

f(ρ) ≥ Σ y_i·(lower_i if y_i > 0 else upper_i) + λ_min(G†(H − log‖Σ P_j e^H P_j‖) − Σ y_i Γ_i)
"""

import math

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.quantum.linalg import EPSILON, dagger
from qkdrate.solver.golden_thompson.blocks import Output


def evaluate(
    problem: Problem, outputs: list[Output], exponents: list[Array], multipliers: Array
) -> tuple[float, float]:
    """The bound less its allowance for rounding, and that allowance."""
    slack = -problem.operators.combine(multipliers).astype(exponents[0].dtype)
    magnitudes, truncations = np.zeros((2, max(output.block for output in outputs) + 1))
    for output, exponent in zip(outputs, exponents, strict=True):
        values, vectors = np.linalg.eigh(exponent)
        shifted = vectors * np.exp(values - values[-1]) @ dagger(vectors)
        pinched = (output.povm @ shifted @ output.povm).sum(axis=0)
        log_norm = values[-1] + math.log(np.linalg.eigvalsh(pinched)[-1])
        normalised = exponent - log_norm * np.eye(output.rank)
        slack[np.ix_(output.levels, output.levels)] += output.pull_back(normalised)
        # ‖e^H‖ is at most d times the pinched norm, which scales an error in H by as much.
        magnitude = (len(output.povm) + 1) * (1 + np.abs(values).max())
        magnitudes[output.block] += len(output.kraus) * output.size**2 * magnitude
        truncations[output.block] += _truncation_cost(output)
    terms = multipliers * np.where(multipliers > 0, *finite_limits(problem))
    # Blocks share a unit trace, so the worst one bounds them all.
    magnitude = (
        magnitudes.max() + np.abs(multipliers) @ operator_norms(problem) + np.abs(terms).sum()
    )
    allowance = 4 * math.sqrt(problem.dimension) * EPSILON * magnitude + truncations.max()
    bound = math.fsum(terms) + np.linalg.eigvalsh(slack)[0]
    return float(bound - allowance), float(allowance)


def operator_norms(problem: Problem) -> Array:
    """Each operator's largest absolute row sum, which is at least its norm."""
    operators = problem.operators
    sums = np.zeros((len(operators), problem.dimension))
    np.add.at(sums, (operators.index, operators.row), np.abs(operators.value))
    return sums.max(axis=1)


def finite_limits(problem: Problem) -> tuple[Array, Array]:
    """The limits, with any that no state could reach moved in to twice the operator's norm."""
    reach = 2 * operator_norms(problem)
    return np.clip(problem.lower, -reach, reach), np.clip(problem.upper, -reach, reach)


def _truncation_cost(output: Output) -> float:
    """What restricting to the computed range can add, by continuity of conditional entropy."""
    distance = 2 * (output.lost / output.size + EPSILON)
    return output.size**2 * distance * (2 * math.log(len(output.povm)) + 2 - math.log(distance))
