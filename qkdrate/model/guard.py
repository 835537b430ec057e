"""The guard on every key from `sifting`: no key exceeds what the parties share.

A cost of correction is held against H(key | the other party, announcement) in a table of joint
outcomes that has the observed statistics. A cost below that is a fault of ours.
"""

import numpy as np

from qkdrate.errors import Fault
from qkdrate.model.correction import KeyMap
from qkdrate.problem import Array


def spread(key_map: KeyMap, detections: Array, errors: Array) -> Array:
    """Tables of one right round and of one wrong round, each spread evenly over its outcomes.

    A summary fixes only the two totals, and its cost must cover every table that has them.
    """
    tables = np.zeros((2, len(key_map.entry)))
    tables[0, detections] = 1
    tables[:, errors] = [[0], [1]]
    return np.asarray(tables / np.maximum(tables.sum(axis=1, keepdims=True), 1))


def check_cost(key_map: KeyMap, cost: float, tables: list[Array]) -> None:
    """`tables` has one for each setting that gives key, in the units of the `cost`."""
    least = sum(map(key_map.equivocation, tables))
    rounding = 1e-9 * least + 1e-13 * sum(table[key_map.entry >= 0].sum() for table in tables)
    if not cost >= least - rounding:
        raise Fault(
            f"error correction was charged {cost:.6g} bits, but the parties' outcomes differ by "
            f"{least:.6g}. So no key is reported. Please send us this file."
        )
