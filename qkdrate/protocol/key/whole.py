"""The key of an asymptotic rate, per signal sent at whichever intensity."""

import math

import numpy as np

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.problem.entries import Array
from qkdrate.protocol.evidence.constraints import Constraints
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.key.announcement import Key
from qkdrate.protocol.key.key_map import read_key_maps
from qkdrate.protocol.key.probabilities import Probabilities
from qkdrate.protocol.key.sifting import Sifting
from qkdrate.protocol.key.summary_cost import summary_cost


def whole_key(
    document: Section,
    scope: Scope,
    evidence: Evidence,
    probabilities: Probabilities,
    constraints: Constraints,
) -> Key:
    settings = evidence.cells.giving_key
    if "sifting" in document:
        sifting = Sifting(document, scope, evidence.cells)
        keys = [_sifted(sifting, setting, evidence, probabilities) for setting in settings]
    elif settings == [0]:
        keys = [read_key_maps(document, scope, probabilities, constraints)]
    else:
        raise document["systems"].place.error(
            "a key_map acts at the first intensity. For key_intensities, write sifting instead."
        )
    weighted = list(zip(_shares(evidence)[settings].tolist(), keys, strict=True))
    return Key(
        [a.weighted(share) for share, key in weighted for a in key.announcements],
        math.fsum(share * key.pass_probability for share, key in weighted),
        math.fsum(share * key.leak for share, key in weighted),
    )


def _sifted(
    sifting: Sifting, setting: int, evidence: Evidence, probabilities: Probabilities
) -> Key:
    """Per signal sent at this setting."""
    announcements = [sifting.announcement(entry, setting) for entry in sifting.entries]
    if (measurement := evidence.measurement) is not None:
        if measurement.summary is not None:
            return Key(announcements, *summary_cost(sifting, measurement.summary.readings, setting))
        for entry in sifting.entries:
            measurement.check_known(entry.outcomes, entry.place)
    return Key(announcements, *sifting.cost(setting, probabilities))


def _shares(evidence: Evidence) -> Array:
    """The fraction of pulses at each setting: the least that the file or the data shows."""
    shares = np.ones(1)
    for source in evidence.cells.space.sources:
        own = np.ones(len(source.tagged)) if source.shares is None else source.shares
        shares = np.outer(shares, own).ravel()
    measurement = evidence.measurement
    return shares if measurement is None else np.minimum(shares, measurement.shares)
