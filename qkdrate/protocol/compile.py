"""From a protocol at one point to a `Problem` and the cost of error correction."""

import math

from qkdrate.language.values import as_real, as_within
from qkdrate.problem import Problem
from qkdrate.protocol.evidence.constraints import read_constraints
from qkdrate.protocol.evidence.instance import Instance
from qkdrate.protocol.key.announcement import join
from qkdrate.protocol.key.costs import ROUND_UP, Probabilities
from qkdrate.protocol.key.key_map import read_key_maps
from qkdrate.protocol.key.sifting import read_sifting
from qkdrate.protocol.model import Compiled, Expectation
from qkdrate.quantum.linalg import strict_arithmetic


def compile_instance(instance: Instance) -> Compiled:
    document = instance.document
    with document.place, strict_arithmetic():
        space = instance.space
        constraints = read_constraints(instance)
        read_key = read_sifting if "sifting" in document else read_key_maps
        announcements = read_key(instance, Probabilities(instance, constraints))
        kraus, key = join(announcements, space)
        share = _key_share(instance)
        problem = Problem(
            kraus if share == 1 else math.sqrt(share) * kraus,
            key,
            constraints.operators,
            constraints.lower,
            constraints.upper,
            constraints.names,
        )
    return Compiled(
        problem,
        instance.values,
        leak=share * math.fsum(a.leak for a in announcements) * ROUND_UP,
        pass_probability=min(share * math.fsum(a.pass_probability for a in announcements), 1.0),
        compare={
            name: float(instance.scope.read(formula, as_real))
            for name, formula in document.get("compare", {}).items()
        },
        expect=_expectation(instance),
        named=tuple(range(constraints.named)),
        notes=_notes(instance),
    )


def _key_share(instance: Instance) -> float:
    """The fraction of pulses that are sent at the intensity that gives key."""
    shares = [source.key_share for source in instance.space.sources]
    shares.append(instance.observation.key_share if instance.observation else None)
    return min((share for share in shares if share is not None), default=1.0)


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
    space, observation = instance.space, instance.observation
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
    return (*notes, *(observation.notes if observation else ()))
