"""From a protocol at one point to a `Problem` and the cost of error correction.

Each stage takes the values of those before it: devices, joint, evidence, key, problem.
"""

import math
from dataclasses import replace

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_real, as_within
from qkdrate.model.correction import ROUND_UP
from qkdrate.model.events import join
from qkdrate.protocol.compiled import Compiled, Expectation, Fit
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.evidence.constraints import read_constraints
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.flags import check_several_clicks_counted
from qkdrate.protocol.evidence.hints import misfit_hints
from qkdrate.protocol.evidence.intensities import intensity_check, intensity_warnings
from qkdrate.protocol.finite.provable import check_provable
from qkdrate.protocol.finite.rounds import compile_round
from qkdrate.protocol.key.flips import flip_premises
from qkdrate.protocol.key.memory import check_memory
from qkdrate.protocol.key.probabilities import Probabilities
from qkdrate.protocol.key.sifting import Sifting
from qkdrate.protocol.key.whole import whole_key
from qkdrate.protocol.point import Point
from qkdrate.protocol.remarks import notes_on, premises_of
from qkdrate.protocol.tails import check_range, with_tail
from qkdrate.protocol.unused import unused_settings
from qkdrate.quantum.linalg import strict_arithmetic


def compile_point(point: Point) -> Compiled:
    document, scope = point.document, point.scope
    with document.place, strict_arithmetic():
        if "finite" in document:
            check_provable(document, point.space)
        _check_mixed_signals(document, point.space)
        check_range(document, point.space)
        check_memory(point.space, has_data="data" in document)
        evidence = point.evidence
        check_several_clicks_counted(document, evidence)
        if "finite" in document:
            sifting = Sifting(document, scope, evidence.joint)
            compiled = compile_round(document["finite"], scope, evidence, sifting)
        else:
            compiled = _asymptotic(document, scope, evidence)
        flips = flip_premises(document, scope, point.space)
        profile = evidence.observation and evidence.observation.profile
        check = intensity_check(evidence) if compiled.finite or evidence.measurement else None
        return replace(
            compiled,
            intensity_check=check,
            warnings=intensity_warnings(check, evidence, compiled.finite),
            duty=profile.share if profile else 1,
            parameters=point.values,
            compare={
                name: float(scope.read(formula, as_real))
                for name, formula in document.get("compare", {}).items()
            },
            expect=_expectation(document.get("expect"), scope),
            notes=(
                *notes_on(document, evidence, compiled),
                *(premise.text for premise in flips),
                *compiled.notes,
                *unused_settings(document, scope, evidence),
            ),
            premises=(*premises_of(document, evidence, compiled), *flips),
            tolerances=point.space.tolerances,
            memory=point.space.memory,
            clock=point.clock,
            unproven=tuple(filter(None, (system.unproven for system in point.space.systems))),
        )


def _check_mixed_signals(document: Section, space: Space) -> None:
    for key in ("key_map", "announcements"):
        if key in document and (mixed := space.with_mixed_signals):
            raise document.places[key].error(
                f"this cannot be combined with the density matrices of {mixed[0].name}, whose "
                "purification is private. Write sifting and key instead."
            )


def _asymptotic(document: Section, scope: Scope, evidence: Evidence) -> Compiled:
    constraints = read_constraints(document, scope, evidence)
    probabilities = Probabilities(evidence, constraints)
    key = whole_key(document, scope, evidence, probabilities, constraints)
    fit = None
    if (tally := constraints.tally) is not None and (data := evidence.measurement) is not None:
        fit = Fit(constraints.tally_start, tally, data.systematic, misfit_hints(evidence))
    problem = constraints.problem(*join(key.announcements, constraints.space.assembly)[:2])
    problem = problem.replaced(tail=key.tail) if key.tail else problem
    return Compiled(
        with_tail(problem, document, scope, evidence, tally),
        leak=key.leak * ROUND_UP,
        pass_probability=min(key.pass_probability, 1.0),
        error_rate=key.error_rate,
        named=tuple(range(constraints.count)),
        notes=key.notes,
        fit=fit,
        premise=probabilities.premise(),
    )


def _expectation(section: Section | None, scope: Scope) -> Expectation | None:
    if section is None:
        return None
    values = {name: float(scope.read(formula, as_real)) for name, formula in section.items()}
    if "tolerance" in section:
        with section["tolerance"].place:
            as_within(values["tolerance"], 0, math.inf)
    return Expectation(**values)
