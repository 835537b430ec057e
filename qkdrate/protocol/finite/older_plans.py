"""What the class map of a plan from 0.2.0 lacks, as far as the plan's operators show it."""

from dataclasses import replace

import numpy as np

from qkdrate.data.blocks.class_map import ClassMap
from qkdrate.data.counts.layout import NO_CLICK, Draw
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array


def completed(class_map: ClassMap, classes: Classes) -> ClassMap:
    columns = class_map.columns
    # Outcomes stand for the same signals if the same bases count them as sent.
    marks = np.vstack([np.zeros(columns.shape[1], bool), *class_map.sent])
    signal = np.unique(marks, axis=1, return_inverse=True)[1].ravel()
    valueless = columns.with_label("multi") | columns.with_label(NO_CLICK)
    unsure = [
        basis
        for basis, (seen, errors) in enumerate(
            zip(class_map.detections, class_map.errors, strict=True)
        )
        if errors.any() and valueless[:, seen].all(axis=1).any()
    ]
    return replace(
        class_map, draw=Draw(_shares(class_map, classes), signal, None), unsure=tuple(unsure)
    )


def _shares(class_map: ClassMap, classes: Classes) -> Array | None:
    """The operators of the same outcomes have traces in the ratio of their settings' shares."""
    settings, count = class_map.columns.shape[0], classes.count
    if settings == 1:
        return np.ones(1)
    layer, setting, outcome = np.nonzero(class_map.classes >= 0)
    owner = class_map.classes[layer, setting, outcome]
    home = np.zeros(count, int)
    home[owner] = setting
    # The last class has no operator, and one that spans settings or other outcomes is no use.
    is_useless = np.arange(count) == count - 1
    is_useless[owner[home[owner] != setting]] = True
    while not is_useless[more := owner[np.isin(outcome, outcome[is_useless[owner]])]].all():
        is_useless[more] = True
    entries = classes.problem.operators.entries
    diagonal = entries.where((entries.row == entries.column) & (entries.index < count))
    traces = np.bincount(diagonal.index, diagonal.value.real, count) * ~is_useless
    totals = np.bincount(home, traces, settings)
    return totals / totals.sum() if totals.any() else None
