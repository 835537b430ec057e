"""Whether blocks are readings of counters that were not cleared in between.

If a block a is the share r of a block b, then a − r·b has the variance r(1 − r)·b in each count.
For independent blocks it is r(1 + r)·b. The logarithm of that likelihood ratio is the *evidence*,
in nats. Independent blocks reach an evidence of x with a chance of about exp(−x) at most.
"""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array

# The share of counts that drift may have moved by any amount, under either hypothesis.
_DRIFTING = 0.1
# With this much variance added, no whole number has a chance above 1.
_DISCRETE = 1 / (2 * math.pi)
_NEIGHBOURS_IN_SIZE = 6
_CHAIN_EVIDENCE, _MORE_AGAINST_SPANS = 7.0, 10.0
# For a whole log in which each block could hold the last. A few blocks cannot give much evidence,
# so sizes that rise in equal steps count as running totals unless the counts speak against it.
_IF_UNEVEN, _IF_EVEN = 4.0, -4.0
_JITTER_OF_ROUNDS, _JITTER_OF_COUNTS, _MEAN_GAP = 0.02, 0.2, 3


@dataclass(frozen=True, eq=False)
class Readings:
    """A row for each block. `rounds` is NaN where it is not known."""

    counts: Array
    slack: Array
    rounds: Array

    def __getitem__(self, rows: Array) -> "Readings":
        return Readings(self.counts[rows], self.slack[rows], self.rounds[rows])

    def evidence(self, inner: Array, outer: Array) -> Array:
        """That each `outer` block holds its `inner` one; −∞ if it cannot."""
        a, b, slack = self.counts[inner], self.counts[outer], self.slack[inner] + self.slack[outer]
        possible = (a <= b + slack).all(axis=1) & (a < b).any(axis=1) & a.any(axis=1)
        possible &= ~(self.rounds[inner] > self.rounds[outer])
        evidence = np.full(len(inner), -np.inf)
        a, b, slack = (array[possible].astype(float) for array in (a, b, slack))
        r = np.minimum(a.sum(axis=1) / b.sum(axis=1), 1)[:, None]
        squares, floor = (a - r * b) ** 2, _DISCRETE + slack**2
        nested, independent = r * (1 - r) * b + floor, r * (a + b) + floor
        cauchy = np.sqrt(independent) / (math.pi * (independent + squares))

        def density(variance: Array) -> Array:
            normal = np.exp(-squares / (2 * variance)) / np.sqrt(2 * math.pi * variance)
            return np.asarray((1 - _DRIFTING) * normal + _DRIFTING * cauchy)

        each = np.log(density(nested) / density(independent))
        # The largest count has served to find r.
        evidence[possible] = each.sum(axis=1) - each[np.arange(len(b)), b.argmax(axis=1)]
        return evidence


def nested_chains(readings: Readings, *, has_spans: bool) -> list[int]:
    """Blocks in chains that hold one another beyond chance, wherever they stand in the log."""
    rows = np.arange(count := len(readings.counts))
    order = np.argsort(readings.counts.sum(axis=1, dtype=float), kind="stable")
    pairs = [(rows[:-1], rows[1:], 0.0), (rows[1:], rows[:-1], 0.0)]
    pairs += [(order[:-k], order[k:], math.log(2 * k)) for k in range(1, _NEIGHBOURS_IN_SIZE + 1)]
    links: dict[int, list[tuple[int, float]]] = {}
    for inner, outer, cost_of_choice in pairs:
        evidence = readings.evidence(inner, outer) - cost_of_choice
        for n in np.flatnonzero(evidence > -_CHAIN_EVIDENCE).tolist():
            links.setdefault(int(outer[n]), []).append((int(inner[n]), float(evidence[n])))
    needed = _CHAIN_EVIDENCE + 1.5 * math.log(count) + _MORE_AGAINST_SPANS * has_spans
    best: dict[int, float] = {}
    chained: set[int] = set()
    for outer_row in filter(links.__contains__, order.tolist()):
        score, inner_row, last = max(
            (best.get(n, 0) + step, n, step) for n, step in links[outer_row]
        )
        best[outer_row] = max(score, 0)
        if score > needed and last > 0:
            chained |= {inner_row, outer_row}
    return sorted(chained)


def is_rising_log(readings: Readings) -> bool:
    """Whether the log as a whole rises like a counter: forwards, backwards, or sorted by size."""
    rows, totals = np.arange(len(readings.counts)), readings.counts.sum(axis=1, dtype=float)
    by_rounds = bool(np.ptp(readings.rounds) > 0)
    sizes = readings.rounds if by_rounds else totals
    for order in (rows, rows[::-1], np.argsort(sizes, kind="stable")):
        rises = np.diff(sizes[order]) > 0
        # Any other step is a reset.
        if not rises.any() or 2 * rises.sum() < len(rises):
            continue
        inner, outer = order[:-1][rises], order[1:][rises]
        steps, first = sizes[outer] - sizes[inner], sizes[order[0]]
        is_even = _are_even(steps, first, by_rounds=by_rounds)
        if readings.evidence(inner, outer).sum() > (_IF_EVEN if is_even else _IF_UNEVEN):
            return True
    return False


def _are_even(steps: Array, first: float, *, by_rounds: bool) -> bool:
    """Whether the steps are one interval each, or a few where readings are missing."""
    if not by_rounds:
        return bool((np.abs(steps - first) < _JITTER_OF_COUNTS * first).all())
    for intervals in (np.append(steps, first), steps)[: len(steps)]:
        multiples = intervals / intervals.min()
        is_whole = np.abs(multiples - multiples.round()).max() < _JITTER_OF_ROUNDS
        if is_whole and multiples[: len(steps)].round().mean() <= _MEAN_GAP:
            return True
    return False
