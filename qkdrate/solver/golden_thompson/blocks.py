"""The state's blocks, and the post-selected state's, each restricted to its range."""

from dataclasses import dataclass

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.problem.sparsity import connected_blocks, rectangular_blocks
from qkdrate.quantum.linalg import dagger

_NOISE = 1e-14
_RANK_CUTOFF = 1e-13


@dataclass(frozen=True, eq=False)
class Output:
    """Some rows of G(ρ), restricted to their range by an isometry Q.

    `kraus` (k, r, s) holds the Q†K that act on the s `levels` of the state's block `block`, and
    `owners` their numbers in the problem. `povm` (d, r, r) is Q†Π_jQ. `size` is the norm of the
    Kraus operators side by side, and `lost` that of what Q leaves out of them.
    """

    announcement: int
    block: int
    levels: Array
    owners: Array
    kraus: Array
    povm: Array
    size: float
    lost: float

    @property
    def rank(self) -> int:
        return int(self.kraus.shape[1])

    def pull_back(self, matrices: Array) -> Array:
        """Σ K†HK for each H in a stack."""
        return np.sum([kraus.conj().T @ matrices @ kraus for kraus in self.kraus], axis=0)


def split(problem: Problem) -> tuple[list[Array], list[Output]]:
    """The levels of each block of the state, and the outputs that can carry key.

    Any grouping of rows gives a valid bound, since removing coherence between groups commutes
    with Z and so cannot raise the objective.
    """
    support = problem.kraus != 0
    blocks = _state_blocks(problem, support.any(axis=0))
    announcements = np.zeros(len(problem.key), int)
    for number, (rows, _) in enumerate(rectangular_blocks(support.any(axis=2).T)):
        announcements[rows] = number
    outputs = []
    for block, levels in enumerate(blocks):
        for rows, owners in rectangular_blocks(support[:, :, levels].any(axis=2).T):
            if len(np.unique(problem.key[rows])) > 1:
                announcement = int(announcements[rows[0]])
                outputs.append(_output(problem, announcement, block, levels, owners, rows))
    return blocks, outputs


def _state_blocks(problem: Problem, row_support: Array) -> list[Array]:
    """Constraints' entries of rounding size join no blocks; the final bound accounts for them."""
    operators = problem.operators
    linked = np.zeros((problem.dimension,) * 2, bool)
    largest = np.zeros(len(operators))
    np.maximum.at(largest, operators.index, np.abs(operators.value))
    significant = np.abs(operators.value) > _NOISE * largest[operators.index]
    linked[operators.row[significant], operators.column[significant]] = True
    for _, levels in rectangular_blocks(row_support):
        linked[levels[0], levels] = True
    return connected_blocks(linked)


def _output(
    problem: Problem, announcement: int, block: int, levels: Array, owners: Array, rows: Array
) -> Output:
    kraus = problem.kraus[np.ix_(owners, rows, levels)]
    wide = np.hstack(list(kraus))
    isometry, singular, _ = np.linalg.svd(wide, full_matrices=False)
    isometry = isometry[:, singular > _RANK_CUTOFF * singular[0]]
    lost = float(np.linalg.norm(wide - isometry @ (dagger(isometry) @ wide)))
    key = problem.key[rows]
    parts = [isometry[key == symbol] for symbol in np.unique(key)]
    povm = np.array([dagger(part) @ part for part in parts])
    restricted = dagger(isometry) @ kraus
    return Output(announcement, block, levels, owners, restricted, povm, float(singular[0]), lost)
