"""The blocks into which a pattern of non-zero entries splits."""

import numpy as np

from qkdrate.problem.entries import Array


def connected_blocks(linked: Array) -> list[Array]:
    """The finest partition of a square Boolean matrix's indices that no true entry crosses.

    >>> connected_blocks(np.array([[0, 0, 1], [0, 0, 0], [0, 0, 0]], bool))
    [array([0, 2]), array([1])]
    """
    linked = linked | linked.T
    np.fill_diagonal(linked, True)
    return [rows for rows, _ in rectangular_blocks(linked)]


def rectangular_blocks(pattern: Array) -> list[tuple[Array, Array]]:
    """The rows and columns of each block of a Boolean matrix. Empty lines belong to no block."""
    blocks = []
    pending = pattern.any(axis=1)
    while pending.any():
        rows, columns = np.zeros(len(pattern), bool), np.zeros(pattern.shape[1], bool)
        new_rows = np.array([pending.argmax()])
        while len(new_rows):
            rows[new_rows] = True
            new_columns = pattern[new_rows].any(axis=0) & ~columns
            columns |= new_columns
            new_rows = np.flatnonzero(pattern[:, new_columns].any(axis=1) & ~rows)
        pending &= ~rows
        blocks.append((np.flatnonzero(rows), np.flatnonzero(columns)))
    return blocks
