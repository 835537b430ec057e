"""What the ledger of a plan from 0.2.0 lacks, as far as the plan's operators show it."""

from dataclasses import replace

import numpy as np

from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array
from qkdrate.protocol.counts.layout import NO_CLICK, Draw
from qkdrate.protocol.finite.ledger import Ledger


def completed(ledger: Ledger, classes: Classes) -> Ledger:
    columns = ledger.columns
    # Outcomes stand for the same signals if the same bases count them as sent.
    marks = np.vstack([np.zeros(columns.shape[1], bool), *ledger.sent])
    signal = np.unique(marks, axis=1, return_inverse=True)[1].ravel()
    valueless = columns.with_label("multi") | columns.with_label(NO_CLICK)
    unsure = [
        basis
        for basis, (seen, errors) in enumerate(zip(ledger.detections, ledger.errors, strict=True))
        if errors.any() and valueless[:, seen].all(axis=1).any()
    ]
    return replace(ledger, draw=Draw(_shares(ledger, classes), signal, None), unsure=tuple(unsure))


def _shares(ledger: Ledger, classes: Classes) -> Array | None:
    """The operators of the same outcomes have traces in the ratio of their settings' shares."""
    settings, count = ledger.columns.shape[0], classes.count
    if settings == 1:
        return np.ones(1)
    layer, setting, outcome = np.nonzero(ledger.classes >= 0)
    owner = ledger.classes[layer, setting, outcome]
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
