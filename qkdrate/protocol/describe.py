"""What a file amounts to, in rows of a label and a text."""

from collections.abc import Mapping

import numpy as np

from qkdrate.language.place import listing
from qkdrate.problem import Problem
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.evidence.instance import Instance
from qkdrate.protocol.evidence.summary import Reading
from qkdrate.protocol.model import Compiled, Parameter

Rows = list[tuple[str, str]]

_KINDS = {
    "signals": "signals",
    "gram": "signals",
    "coherent": "coherent signals",
    "measurement": "measurement",
    "detectors": "threshold detectors",
    "heterodyne": "heterodyne sectors",
    "outcomes": "public outcomes",
}


def describe_problem(problem: Problem) -> Rows:
    equalities = int((problem.lower == problem.upper).sum())
    inequalities = len(problem.names) - equalities
    sizes = np.bincount(problem.blocks)
    return [
        ("dimension", str(problem.dimension)),
        *[("blocks", f"{len(sizes)}, of up to {sizes.max()} levels")] * (len(sizes) > 1),
        ("constraints", f"{equalities} equalities, {inequalities} inequalities"),
    ]


def describe_protocol(
    instance: Instance, compiled: Compiled, declared: Mapping[str, Parameter]
) -> Rows:
    document = instance.document
    rows = [(f"system {system.name}", _system(system)) for system in instance.space.systems]
    if declared:
        values = compiled.parameters
        settings = (f"{n} = {values[n]:.10g} {p.unit or ''}".strip() for n, p in declared.items())
        rows.append(("parameters", ", ".join(settings)))
    if instance.measurement is not None and instance.measurement.summary is not None:
        rows += [_reading(r, instance) for r in instance.measurement.summary.readings]
    rows += describe_problem(compiled.problem)
    if (finite := compiled.finite) is not None:
        size = f"{finite.block.rounds:,} rounds in {finite.classes.count} classes"
        rows.append(("finite size", f"{size}, epsilon {finite.epsilon:g}"))
    if "sifting" in document:
        key = f"the outcome of {document['key'].text}, in {_count(document['sifting'])}"
    elif "announcements" in document:
        key = f"a key map for each of {_count(document['announcements'])}"
    else:
        key = "a key map" + " after post-selection" * ("postselect" in document)
    rows.append(("key", key))
    rows.append(("pass probability", f"{compiled.pass_probability:.6g}"))
    rows.append(("leak", f"{compiled.leak:.6g} bits per signal"))
    return rows + [("note", note) for note in compiled.notes]


def _reading(reading: Reading, instance: Instance) -> tuple[str, str]:
    """A summary's row as it was understood, to hold against the paper's."""
    facts = []
    if reading.gain is not None:
        facts.append(f"gain {reading.gain:.4g}")
    elif reading.detections is not None:
        facts.append(f"{reading.probability(reading.detections[1]):.4g} detections per pulse")
    if reading.error_rate is not None:
        facts.append(f"error rate {100 * sum(reading.error_rate) / 2:.3g}%")
    name = ", ".join(
        filter(None, [reading.basis.name, instance.space.setting_name(reading.setting)])
    )
    return f"basis {name}", ", ".join(facts) or "no gain"


def _count(entries: list[object]) -> str:
    return f"{len(entries)} announcement" + "s" * (len(entries) != 1)


def _system(system: System) -> str:
    if not system.labels:
        return f"{system.dimension} levels"
    text = f"{_KINDS[system.kind]} {listing(system.labels)}"
    if system.source is None:
        return text if system.public else f"{text} on {system.dimension} levels"
    if intensities := system.source.intensities:
        text += "; intensities " + listing(f"{n} = {mean:g}" for n, mean in intensities.items())
    if tails := system.source.tails:
        text += f"; weight beyond the cut-off {max(tail.max() for tail in tails) ** 2:.1e}"
    return text
