"""From a protocol at one point to a `Problem` and the cost of error correction."""

import math
from dataclasses import replace

import numpy as np

from qkdrate.language.values import as_real, as_within
from qkdrate.protocol.devices.quadratures import Quadratures
from qkdrate.protocol.evidence.constraints import Constraints, read_constraints
from qkdrate.protocol.evidence.flags import check_several_clicks_counted
from qkdrate.protocol.evidence.hints import misfit_hints
from qkdrate.protocol.evidence.instance import Instance
from qkdrate.protocol.finite.rounds import compile_round
from qkdrate.protocol.key.announcement import Key, join
from qkdrate.protocol.key.costs import ROUND_UP
from qkdrate.protocol.key.key_map import read_key_maps
from qkdrate.protocol.key.probabilities import Probabilities
from qkdrate.protocol.key.sifting import Sifting
from qkdrate.protocol.model import Compiled, Expectation, Fit
from qkdrate.quantum.linalg import strict_arithmetic


def compile_instance(instance: Instance) -> Compiled:
    document = instance.document
    with document.place, strict_arithmetic():
        check_several_clicks_counted(instance)
        return replace(
            compile_round(instance) if "finite" in document else _asymptotic(instance),
            parameters=instance.values,
            compare={
                name: float(instance.scope.read(formula, as_real))
                for name, formula in document.get("compare", {}).items()
            },
            expect=_expectation(instance),
            notes=_notes(instance),
        )


def _asymptotic(instance: Instance) -> Compiled:
    constraints = read_constraints(instance)
    key, probabilities = _key(instance, constraints)
    return Compiled(
        constraints.problem(*join(key.announcements, instance.space)[:2]),
        leak=key.leak * ROUND_UP,
        pass_probability=min(key.pass_probability, 1.0),
        named=tuple(range(len(constraints.names))),
        fit=_fit(instance, constraints),
        premise=probabilities.premise(),
    )


def _key(instance: Instance, constraints: Constraints) -> tuple[Key, Probabilities]:
    """The key per signal sent, at whichever intensity."""
    probabilities, settings = Probabilities(instance, constraints), instance.cells.giving_key
    if "sifting" in instance.document:
        sifting = Sifting(instance)
        keys = [sifting.key(setting, probabilities) for setting in settings]
    elif settings == [0]:
        keys = [read_key_maps(instance, probabilities, constraints)]
    else:
        raise instance.document["systems"].place.error(
            "a key_map acts at the first intensity. For key_intensities, write sifting instead."
        )
    weighted = list(zip(_shares(instance)[settings].tolist(), keys, strict=True))
    whole = Key(
        [a.weighted(share) for share, key in weighted for a in key.announcements],
        math.fsum(share * key.pass_probability for share, key in weighted),
        math.fsum(share * key.leak for share, key in weighted),
    )
    return whole, probabilities


def _shares(instance: Instance) -> np.ndarray:
    """The fraction of pulses at each setting: the least that the file or the data shows."""
    shares = np.ones(1)
    for source in instance.space.sources:
        own = np.ones(len(source.tagged)) if source.shares is None else source.shares
        shares = np.outer(shares, own).ravel()
    return (
        shares if instance.measurement is None else np.minimum(shares, instance.measurement.shares)
    )


def _fit(instance: Instance, constraints: Constraints) -> Fit | None:
    if (tally := constraints.tally) is None or (measurement := instance.measurement) is None:
        return None
    return Fit(constraints.tally_start, tally, measurement.systematic, misfit_hints(instance))


def _expectation(instance: Instance) -> Expectation | None:
    if (section := instance.document.get("expect")) is None:
        return None
    values = {
        name: float(instance.scope.read(formula, as_real)) for name, formula in section.items()
    }
    if "tolerance" in section:
        with section["tolerance"].place:
            as_within(values["tolerance"], 0, math.inf)
    return Expectation(**values)


def _notes(instance: Instance) -> tuple[str, ...]:
    space, measurement = instance.space, instance.measurement
    notes = [premise.text for premise in space.premises]
    for system in space.systems:
        if isinstance(system.receiver, Quadratures):
            notes += system.receiver.notes(system.name, finite="finite" in instance.document)
    notes += instance.observation.notes if instance.observation else ()
    private = [system for system in space.labelled if not system.public]
    if "sifting" in instance.document and len(private) > 2:
        notes.append("Error correction is paid for the system that knows least about the key.")
    if measurement is not None:
        notes += [] if "finite" in instance.document else measurement.caveats()
        notes += measurement.notes
    return tuple(notes)
