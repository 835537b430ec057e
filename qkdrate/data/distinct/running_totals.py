"""Whether blocks are readings of counters that were not cleared in between.

If a block a is the share r of a block b, then a − r·b has the variance r(1 − r)·b in each count.
For independent blocks it is r(1 + r)·b. The logarithm of that likelihood ratio is the *evidence*,
in nats. Independent blocks reach an evidence of x with a chance of about exp(−x) at most.
"""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array

# How far drift may have moved the counts against each other, each with its prior chance.
_DRIFTS = {0.0: 0.5, 0.01: 0.1, 0.03: 0.1, 0.1: 0.1, 0.3: 0.1, 1.0: 0.1}
# The share of counts that may be off by any amount, under either hypothesis.
_OUTLIERS = 0.02
# With this much variance added, no whole number has a chance above 1.
_DISCRETE = 1 / (2 * math.pi)
_NEIGHBOURS_IN_SIZE, _MOST_RESETS = 6, 4
_CHAIN_EVIDENCE, _MORE_AGAINST_SPANS = 7.0, 10.0
# For a whole log in which each block could hold the last. A few blocks cannot give much evidence,
# so sizes that rise in equal steps count as running totals unless the counts speak against it.
_IF_UNEVEN, _IF_EVEN, _IF_EVEN_WITH_RESETS = 3.0, -3.0, -1.0
# So many blocks of equal rounds do not rise steadily in every count, even in a satellite's pass.
_MANY_READINGS = 5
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
        if not possible.any():
            return evidence
        a, b, slack = (array[possible].astype(float) for array in (a, b, slack))
        by_counts = np.minimum(a.sum(axis=1) / b.sum(axis=1), 1)
        by_rounds = (self.rounds[inner] / self.rounds[outer])[possible]
        shares = by_counts[:, None], np.where(by_rounds < 1, by_rounds, by_counts)[:, None]
        nested, independent = (
            _log_likelihood(a, b, slack, shares, is_nested=is_nested) for is_nested in (True, False)
        )
        evidence[possible] = nested - independent
        return evidence


def _log_likelihood(
    a: Array, b: Array, slack: Array, shares: tuple[Array, Array], *, is_nested: bool
) -> Array:
    """Light follows the first of the `shares` when the loss drifts, and dark counts the second."""
    floor = _DISCRETE + slack**2
    width = shares[0] * (a + b) + floor
    cauchy = np.sqrt(width) / (math.pi * (width + (a - shares[0] * b) ** 2))
    total = np.full(len(a), -np.inf)
    for drift, prior in _DRIFTS.items():
        density = _OUTLIERS * cauchy
        for r in shares:
            scale = r * (1 - r) * b if is_nested else r * b
            variance = (scale if is_nested else r * (a + b)) + floor + (drift * scale) ** 2
            normal = np.exp(-((a - r * b) ** 2) / (2 * variance)) / np.sqrt(2 * math.pi * variance)
            density += (1 - _OUTLIERS) / len(shares) * normal
        # The largest count has served to find the share.
        density[np.arange(len(b)), b.argmax(axis=1)] = 1
        total = np.logaddexp(total, np.log(density).sum(axis=1) + math.log(prior))
    return total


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
    orders = [(order[:-1], order[1:], 0.0) for order in (rows, rows[::-1])]
    for number, (inner, outer, cost_of_choice) in enumerate([*orders, _by_size(readings, sizes)]):
        # Any step that does not rise is a reset.
        rises = sizes[outer] > sizes[inner]
        inner, outer = inner[rises], outer[rises]
        if not len(inner) or 2 * len(inner) < len(rows) - 1:
            continue
        steps, needed = sizes[outer] - sizes[inner], _IF_UNEVEN
        has_resets = len(inner) < len(rows) - 1
        if _are_even(steps, sizes.min(), by_rounds=by_rounds):
            needed = _IF_EVEN_WITH_RESETS if has_resets else _IF_EVEN
        if number < len(orders) and not has_resets:
            # Independent blocks come in the order of their sizes once in n!/2 times.
            needed = max(needed - math.lgamma(len(rows) + 1) + math.log(2), _IF_EVEN)
            is_steady = steps.max() <= _MEAN_GAP * steps.min() > 30 * math.sqrt(sizes.min())
            if is_steady and not by_rounds and len(rows) >= _MANY_READINGS:
                needed = -math.inf
        if readings.evidence(inner, outer).sum() > needed + cost_of_choice:
            return True
    return False


def _by_size(readings: Readings, sizes: Array) -> tuple[Array, Array, float]:
    """Each block after the likeliest of the next size down. Resets give several of one size."""
    order = np.argsort(sizes, kind="stable")
    _, starts, rung = np.unique(sizes[order], return_index=True, return_inverse=True)
    if len(starts) == len(sizes):
        return order[:-1], order[1:], 0
    if np.bincount(rung).max() > _MOST_RESETS:
        return order[:0], order[:0], 0
    outer, rung = order[rung > 0], rung[rung > 0]
    choices = [
        order[np.minimum(starts[rung - 1] + n, starts[rung] - 1)] for n in range(_MOST_RESETS)
    ]
    best = np.argmax([readings.evidence(inner, outer) for inner in choices], axis=0)
    return np.choose(best, choices), outer, float(np.log(np.diff(starts)[rung - 1]).sum())


def _are_even(steps: Array, first: float, *, by_rounds: bool) -> bool:
    """Whether the steps are one interval each, or a few where readings are missing."""
    if not by_rounds:
        # The loss may drift, but a few blocks say little unless their steps are close.
        return bool((np.abs(np.log(steps / max(first, 1))) < _JITTER_OF_COUNTS * len(steps)).all())
    for intervals in (np.append(steps, first), steps)[: len(steps)]:
        multiples = intervals / intervals.min()
        is_whole = np.abs(multiples - multiples.round()).max() < _JITTER_OF_ROUNDS
        if is_whole and multiples[: len(steps)].round().mean() <= _MEAN_GAP:
            return True
    return False
