"""From a protocol at one point to a `Problem` and the cost of error correction."""

import math

import numpy as np

from qkdrate.language.values import as_real, as_within
from qkdrate.protocol.evidence.constraints import Constraints, read_constraints
from qkdrate.protocol.evidence.hints import misfit_hints
from qkdrate.protocol.evidence.instance import Instance
from qkdrate.protocol.key.announcement import Announcement, Key, join
from qkdrate.protocol.key.costs import ROUND_UP
from qkdrate.protocol.key.key_map import read_key_maps
from qkdrate.protocol.key.probabilities import Probabilities
from qkdrate.protocol.key.sifting import Sifting
from qkdrate.protocol.model import Compiled, Expectation, Fit
from qkdrate.quantum.linalg import strict_arithmetic


def compile_instance(instance: Instance) -> Compiled:
    document = instance.document
    with document.place, strict_arithmetic():
        constraints = read_constraints(instance)
        key, probabilities = _key(instance, constraints)
        problem = constraints.problem(*join(key.announcements, instance.space)[:2])
        return Compiled(
            problem,
            instance.values,
            leak=key.leak * ROUND_UP,
            pass_probability=min(key.pass_probability, 1.0),
            compare={
                name: float(instance.scope.read(formula, as_real))
                for name, formula in document.get("compare", {}).items()
            },
            expect=_expectation(instance),
            named=tuple(range(len(constraints.names))),
            notes=_notes(instance),
            fit=_fit(instance, constraints),
            premise=probabilities.premise(),
        )


def _key(instance: Instance, constraints: Constraints) -> tuple[Key, Probabilities]:
    """The key per signal sent, at whichever intensity."""
    probabilities = Probabilities(instance, constraints)
    if "sifting" in instance.document:
        key = Sifting(instance).key(0, probabilities)
    else:
        key = read_key_maps(instance, probabilities, constraints)
    share = float(_shares(instance)[0])
    scaled = [Announcement(a.kraus.scaled(math.sqrt(share)), a.key) for a in key.announcements]
    return Key(scaled, share * key.pass_probability, share * key.leak), probabilities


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
    notes = [note for source in space.sources for note in source.notes]
    lasers = any(source.amplitudes is not None for source in space.sources)
    for system in space.systems:
        if system.kind == "heterodyne":
            notes.append(
                "The cut-off at the receiver is an assumption: the rate holds only if no more "
                f"photons than that reach {system.name}."
            )
        elif lasers and system.kind in ("measurement", "dimension"):
            notes.append(
                f"It is an assumption that the light at {system.name} can be described by "
                f"{system.dimension} levels."
            )
    private = [system for system in space.labelled if not system.public]
    if "sifting" in instance.document and len(private) > 2:
        notes.append("Error correction is paid for the system that knows least about the key.")
    return (*notes, *((*measurement.caveats(), *measurement.notes) if measurement else ()))
