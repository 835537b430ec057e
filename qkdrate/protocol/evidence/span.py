"""Which averages follow from the known averages of other operators."""

import numpy as np

from qkdrate.language.limits import spend
from qkdrate.problem import Array, Operators
from qkdrate.quantum.linalg import EPSILON

_IN_SPAN = 1e-11


def implied_averages(
    targets: Operators, known: Operators, values: Array, usable: Array | None = None
) -> tuple[Array, Array] | None:
    """The targets' averages and their rounding errors, or None if any is left open.

    `values` are the averages of the `known` operators, of which only the `usable` ones count.
    """
    usable = np.ones(len(known), bool) if usable is None else usable
    positions = np.unique(np.concatenate([_positions(targets), _positions(known)]))
    spend(
        100,
        entries=2 * len(positions) * (len(known) + len(targets)),
        products=40 * len(positions) * len(known) * min(len(known), 2 * len(positions)),
    )
    wanted, rows = _vectors(targets, positions), _vectors(known, positions)
    norms = np.linalg.norm(rows, axis=1)
    usable = usable & (norms > 0)
    rows, values = rows[usable] / norms[usable, None], values[usable] / norms[usable]
    inverse = np.linalg.pinv(rows, _IN_SPAN)
    weights = wanted @ inverse
    # One step of refinement keeps a small average from inheriting the error of large ones.
    weights += (wanted - weights @ rows) @ inverse
    misses = np.linalg.norm(wanted - weights @ rows, axis=1)
    if (misses > _IN_SPAN * np.linalg.norm(wanted, axis=1)).any():
        return None
    return weights @ values, misses + 4 * EPSILON * np.abs(weights) @ np.abs(values)


def _positions(operators: Operators) -> Array:
    return operators.row * operators.dimension + operators.column


def _vectors(operators: Operators, positions: Array) -> Array:
    """Real rows with the operators' inner products: Re + Im of a Hermitian matrix loses nothing."""
    vectors = np.zeros((len(operators), len(positions)))
    columns = np.searchsorted(positions, _positions(operators))
    vectors[operators.index, columns] = operators.value.real + operators.value.imag
    return vectors
