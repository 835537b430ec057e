"""From counts to limits on probabilities."""

from functools import lru_cache

import numpy as np

from qkdrate.data.counts.intervals import clopper_pearson
from qkdrate.model.events import Events
from qkdrate.problem.entries import Array
from qkdrate.protocol.evidence.outcomes import Tally

_Ends = tuple[tuple[float, ...], ...]


def counted_tally(events: Events, hits: Array, trials: Array, failure_probability: float) -> Tally:
    """Intervals that hold together. `hits` and `trials` have a row of least and one of most."""
    if hits.dtype.kind == "f":
        hits = np.array([np.floor(hits[0]), np.ceil(hits[1])])
    hits = np.minimum(hits, trials[::-1])
    ends = (tuple(map(tuple, part.tolist())) for part in (hits, trials[::-1]))
    lower, upper = _limits(*ends, failure_probability)
    observed, size = (hits / trials[::-1]).sum(axis=0) / 2, trials[0]
    deviation = np.sqrt(np.maximum(observed * (1 - observed), 1 / size) / size)
    return Tally(events, observed, lower, upper, deviation)


@lru_cache(maxsize=4)
def _limits(hits: _Ends, trials: _Ends, failure: float) -> tuple[Array, Array]:
    """The intervals, which a sweep need not find again."""
    limits = clopper_pearson(hits[0], trials[0], failure)
    if hits[0] == hits[1] and trials[0] == trials[1]:
        return limits
    return limits[0], clopper_pearson(hits[1], trials[1], failure)[1]
