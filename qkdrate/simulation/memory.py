"""What afterpulses, a hold-off and a dead time do to a table of outcomes, once they have settled.

Afterpulses are taken to be spread evenly over the live rounds.
"""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.model.detectors import DetectorArray
from qkdrate.problem.entries import Array
from qkdrate.quantum import clicks

_PASSES = 200


@dataclass(frozen=True)
class Recovery:
    """How detectors recover from a click. The times are in rounds."""

    hold_off: int = 0
    dead_time: int = 0
    afterpulse: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.hold_off or self.dead_time or self.afterpulse)

    @property
    def alone(self) -> int:
        """The rounds for which a detector is dead while the others are live."""
        return max(self.dead_time - self.hold_off, 0)

    def live_shares(self, firing: Array, click: float) -> tuple[float, Array]:
        """The share of rounds outside a hold-off, and the share of those in which each is live.

        In a round in which all are live, each fires with the chance `firing`, and some with
        `click`.
        """
        each = 1 / (1 + self.alone * firing)
        return 1 / (1 + self.hold_off * click * (firing @ each) / (firing.sum() or 1)), each


@dataclass(frozen=True, eq=False)
class Remembered:
    """The `table` of outcomes, in which a round that does not count is `none`.

    `crowding` has the chance that each outcome is followed by another click within a dead time, and
    `dropped` is the number of firings a round that do not count.
    """

    table: Array
    crowding: Array
    dropped: float


def remembered(
    table: Array, shares: Array, receivers: dict[int, tuple[DetectorArray, Recovery]]
) -> Remembered:
    """The table has an axis for the setting, which has these `shares`, and for each receiver."""
    for axis, (array, recovery) in receivers.items():
        table = _along(
            axis, table, _afterpulses(label_chances(table, shares, axis), array, recovery)
        )
    spared, dropped, live, blind_for = np.ones(table.shape[1:]), 0.0, {}, []
    for axis, (array, recovery) in receivers.items():
        labels, count = label_chances(table, shares, axis), len(array.modes)
        firing, click = firing_chances(labels, array), labels.sum() - labels[count]
        unblinded, each = recovery.live_shares(firing, click)
        live[axis] = unblinded * each.prod()
        blind_for.append((1 / live[axis] - 1) / (click or 1))
        dropped += (
            unblinded * (firing @ each - each.prod() * firing.sum()) * bool(recovery.afterpulse)
        )
        # After a click, any detector but the one that fired can crowd it.
        quiet = recovery.alone * np.log1p(-np.minimum(firing, 1 - 1e-16))
        by_label = [*(quiet.sum() - quiet[detector_of_label(array)]), 0, quiet.sum()][: len(labels)]
        spared = _along(axis - 1, spared, np.diag(np.exp(by_label)))
    silent = {axis: len(array.modes) for axis, (array, _) in receivers.items()}
    counted = _blinded(table, live, silent)
    if len(live) == 2:
        counted = counted + _together(table, shares, live, silent, min(blind_for))
    return Remembered(np.maximum(counted, 0), 1 - spared, dropped)


def detector_of_label(array: DetectorArray) -> Array:
    """An active choice has one detector for each place in a basis."""
    labels = np.arange(len(array.bases))
    return labels if array.passive else labels - array.bases.searchsorted(array.bases)


def firing_chances(labels: Array, array: DetectorArray) -> Array:
    """Of each detector, from those of the labels. Several clicks are taken to be two."""
    count = len(array.modes)
    alone = np.bincount(detector_of_label(array), labels[:count])
    both = 2 * labels[count + 1 :].sum() * alone / (alone.sum() or 1)
    return np.asarray(alone + np.minimum(both, labels[count + 1 :].sum()))


def _afterpulses(labels: Array, array: DetectorArray, recovery: Recovery) -> Array:
    """The chance that afterpulses turn each label, in a column, into each other one."""
    change = np.eye(len(labels))
    for _ in range(_PASSES if recovery.afterpulse else 0):
        # Afterpulses cause afterpulses too, so this settles in passes.
        extra = recovery.afterpulse * firing_chances(change @ labels, array)
        change, before = _with_clicks(extra[detector_of_label(array)], array), change
        if np.allclose(change, before, rtol=1e-14, atol=0):
            break
    return change


def _with_clicks(extra: Array, array: DetectorArray) -> Array:
    """The same, if each label's detector also fires with this chance."""
    count, present = len(extra), array.present
    # Row y has the chances of a click if y has fired anyway, and the last row those after no click.
    fires = np.maximum(np.eye(count + 1, count), (present * extra)[:, None])
    if array.model == "flags":
        results = clicks.independent_results(fires, 1 - fires)
    else:
        results = clicks.one_click_at_random(fires)
    change = np.eye(results.shape[-1])
    change[:, :count] = results[present.argmax(axis=0), np.arange(count)].T
    change[:, count] = array.chances @ results[:, count]
    return change


def _blinded(table: Array, live: dict[int, float], silent: dict[int, int]) -> Array:
    """With each of these receivers blind independently, but in this share of the rounds."""
    for axis, share in live.items():
        change = share * np.eye(table.shape[axis])
        change[silent[axis]] += 1 - share
        table = _along(axis, table, change)
    return table


def _together(
    table: Array, shares: Array, live: dict[int, float], silent: dict[int, int], time: float
) -> Array:
    """What coincidences add, as they blind two receivers at once, for at least this `time`.

    It is exact for two like receivers with a hold-off, and otherwise to first order.
    """
    (a, first), (b, second) = live.items()
    clicked = np.delete(np.delete(table, silent[a], a), silent[b], b)
    coincidence = shares @ clicked.reshape(len(shares), -1).sum(axis=1)
    ratio = 1 - coincidence * time * math.sqrt(first * second)
    excess = min(first * second / max(ratio, 1e-300), first, second) - first * second
    corners = [(x, y, (-1) ** (x + y)) for x in (0, 1) for y in (0, 1)]
    return np.asarray(
        excess * sum(sign * _blinded(table, {a: x, b: y}, silent) for x, y, sign in corners)
    )


def label_chances(table: Array, shares: Array, axis: int) -> Array:
    """Those of the system on this axis, over all settings and the others' labels."""
    by_label = np.moveaxis(table, axis, 1).reshape(len(table), table.shape[axis], -1)
    return np.asarray(shares @ by_label.sum(axis=2))


def _along(axis: int, table: Array, change: Array) -> Array:
    return np.moveaxis(np.tensordot(change, table, (1, axis)), 0, axis)
