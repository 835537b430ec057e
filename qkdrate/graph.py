"""Connected components and grouping, on index arrays.

scipy.sparse.csgraph would serve, but importing it takes longer than a small problem's whole run.
"""

import numpy as np

from qkdrate.problem import Array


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


def ranks(group: Array, item: Array) -> Array:
    """For each entry, how many distinct smaller items its group holds."""
    span = item.max(initial=0) + 1
    code = group * span + item
    distinct = np.sort(code)
    distinct = np.concatenate([distinct[:1], distinct[1:][distinct[1:] != distinct[:-1]]])
    return distinct.searchsorted(code) - distinct.searchsorted(group * span)
