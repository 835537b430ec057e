"""Connected components and grouping, on index arrays.

On the bundled protocols' graphs, scipy.sparse.csgraph is 2 to 20 times slower, and importing it
adds half to a small problem's whole run.
"""

import numpy as np

from qkdrate.problem.entries import Array, Entries


def components(size: int, first: Array, second: Array) -> Array:
    """Label each of `size` nodes with the least node that the edges (first, second) join it to."""
    label = np.arange(size)
    while True:
        left, right = label[first], label[second]
        if (left == right).all():
            return label
        np.minimum.at(label, np.maximum(left, right), np.minimum(left, right))
        while ((jumped := label[label]) != label).any():
            label = jumped


def anchors(group: Array, node: Array) -> Array:
    """For each entry, one node of its group: edges (node, anchor) then join up every group."""
    if group.max(initial=0) > 16 * len(group) + 1024:
        group = np.unique(group, return_inverse=True)[1]
    anchor = np.empty(group.max(initial=0) + 1, np.intp)
    anchor[group] = node
    return anchor[group]


def renumbered(label: Array) -> Array:
    """The same partition, with labels 0, 1, ... in their present order."""
    return (np.bincount(label) > 0).cumsum()[label] - 1


def positions(members: Array, count: int) -> Array:
    """For each number below `count`, where it stands in `members`, or −1 if it is not there."""
    position = np.full(count, -1)
    position[members] = np.arange(len(members))
    return position


def distinct(values: Array) -> Array:
    """As `np.unique`, which is slower and imports numpy.ma."""
    ordered = np.sort(values, axis=None)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def ranks(group: Array, item: Array) -> Array:
    """For each entry, how many distinct smaller items its group holds."""
    span = item.max(initial=0) + 1
    code = group * span + item
    codes = distinct(code)
    return codes.searchsorted(code) - codes.searchsorted(group * span)


def blocks_by_size(blocks: Array) -> list[Array]:
    """For each size that occurs, a row for each block of that size, with its levels."""
    order = np.argsort(blocks, kind="stable")
    sizes = np.bincount(blocks)[blocks[order]]
    return [order[sizes == size].reshape(-1, size) for size in sorted(set(sizes.tolist()))]


def fingerprints(group: Array, item: Array, count: int = 0) -> Array:
    """A number for each group, shared by those with the same items, and 0 for one with none."""
    return np.bincount(group, np.sqrt(item + np.pi), count)


def square_at(factor: Entries, row: Array, column: Array) -> Array:
    """Some entries of F F†, for one sparse matrix F. The work follows its blocks."""
    size = factor.shape[1]
    block = components(size, factor.row, factor.column)
    sizes, place = np.bincount(block, minlength=size)[block], ranks(block, np.arange(size))
    values = np.zeros(len(row), factor.value.dtype)
    for width in set(sizes.tolist()):
        number = ((sizes == width) & (place == 0)).cumsum()[block] - 1
        entries = factor.where(sizes[factor.row] == width)
        stack = np.zeros((number.max() + 1, width, width), values.dtype)
        stack[number[entries.row], place[entries.row], place[entries.column]] = entries.value
        asked = (sizes[row] == width) & (block[row] == block[column])
        where = (number[row[asked]], place[row[asked]], place[column[asked]])
        values[asked] = (stack @ stack.conj().mT)[where]
    return values
