"""Which averages follow from the known averages of other operators."""

import numpy as np

from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.graph import anchors, components
from qkdrate.problem.size import MAX_PRODUCTS, MAX_STORED
from qkdrate.quantum.linalg import EPSILON

_IN_SPAN = 1e-11


class Span:
    """Hermitian operators with their averages. `caps` bounds each diagonal entry of the state.

    Operators that share no entry are kept apart, so that a small average never takes on the
    rounding error of a large one.
    """

    def __init__(self, known: Entries, values: Array, caps: Array | None = None) -> None:
        self._size = known.shape[1]
        self._values = values
        self._amplitudes = np.sqrt(np.ones(self._size) if caps is None else caps)
        self._operator, position, self._entry = known.coordinates()
        self._positions, self._column = np.unique(position, return_inverse=True)
        self._label = components(
            len(self._positions), self._column, anchors(self._operator, self._column)
        )
        self._solved: dict[int, tuple[Array, Array, Array, Array] | None] = {}

    def average(self, target: Entries) -> tuple[float, float] | None:
        """One operator's average and a bound on its error, or None if it is left open."""
        _, position, entry = target.coordinates()
        column = self._positions.searchsorted(position)
        known = np.append(self._positions, -1)[column] == position
        average, doubt = 0.0, self._most(position[~known], entry[~known])
        misses = [entry[~known]]
        wanted = np.zeros(len(self._positions))
        wanted[column[known]] = entry[known]
        for label in set(self._label[column[known]].tolist()):
            if (solved := self._component(label)) is None:
                return None
            columns, rows, inverse, values = solved
            weights = wanted[columns] @ inverse
            weights += (wanted[columns] - weights @ rows) @ inverse
            misses.append(wanted[columns] - weights @ rows)
            average += float(weights @ values)
            doubt += 4 * EPSILON * float(np.abs(weights) @ np.abs(values))
            doubt += self._most(self._positions[columns], misses[-1])
        if np.linalg.norm(np.concatenate(misses)) > _IN_SPAN * np.linalg.norm(entry):
            return None
        return average, doubt

    def _most(self, position: Array, entry: Array) -> float:
        """The most that these entries can add to an average."""
        row, column = np.divmod(position // 2, self._size)
        return float(2**0.5 * np.abs(entry) @ (self._amplitudes[row] * self._amplitudes[column]))

    def _component(self, label: int) -> tuple[Array, Array, Array, Array] | None:
        """A set of linked operators: its columns, unit rows, their inverse and their values."""
        if label not in self._solved:
            mine = self._label[self._column] == label
            operators, row = np.unique(self._operator[mine], return_inverse=True)
            columns, column = np.unique(self._column[mine], return_inverse=True)
            shape = (len(operators), len(columns))
            self._solved[label] = None
            size = shape[0] * shape[1]
            if size <= MAX_STORED and 10 * size * min(shape) <= MAX_PRODUCTS:
                rows = np.zeros(shape)
                rows[row, column] = self._entry[mine]
                norms = np.abs(rows).max(axis=1)
                rows /= norms[:, None]
                inverse = np.linalg.pinv(rows, _IN_SPAN)
                self._solved[label] = (columns, rows, inverse, self._values[operators] / norms)
        return self._solved[label]
