"""Whether a mutant raises the key of some file in probes/.

A probe is solved at its default parameters, so it should be small. It must give key, unless its
name begins with `no_key`; such a file may also be refused, since a mutant might accept it. One
whose name ends in `_samples` gets its counts from heterodyne samples of the signals ±0.5, as
NAME.csv.
"""

import dataclasses
import hashlib
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mutants.sandbox import ChildFailed, Lines, Sandbox, allow, lines_by_context, start_tracing

# Of the entropy, beside the solver's gap. The order of a finite key is found to about this.
_RESOLUTION = 2e-6


@dataclass(frozen=True)
class Probe:
    """`key` is signed and per signal, and a mutant raises it if it gets more than `ceiling`."""

    path: Path
    digest: str | None
    key: float
    ceiling: float
    seconds: float
    lines: Lines = dataclasses.field(default_factory=set)


class Effect(NamedTuple):
    """Whether a mutant `raises` some key, or else `breaks` a file that compiled before."""

    description: str
    raises: bool = False
    breaks: bool = False


def survey(sandbox: Sandbox) -> tuple[list[Probe], Lines]:
    """The probes, quickest first, and the statements of the model that none of them reaches."""
    return sandbox.run(_survey, sandbox.root / "mutants/probes", sandbox.model)


def effect(sandbox: Sandbox, probes: list[Probe], lines: Lines) -> Effect:
    """Of the copy's model, on the probes that reach these lines."""
    try:
        return sandbox.run(_effect, [probe for probe in probes if probe.lines & lines])
    except ChildFailed as error:
        return Effect(f"not ruled out, as a probe ran {error}", raises=True)


def _survey(folder: Path, model: Path) -> tuple[list[Probe], Lines]:
    from_files, tracer = [], start_tracing()
    from qkdrate.errors import InputError

    for path in sorted(folder.glob("*.yaml")):
        tracer.switch_context(path.name)
        start, digest, key, ceiling = time.process_time(), None, -math.inf, 0.0
        gives_key = not path.stem.startswith("no_key")
        try:
            digest = _digest(compiled := _compiled(path))
            key, ceiling = _key(compiled)
        except InputError:
            if gives_key:
                raise
        if gives_key != (key > 0):
            raise RuntimeError(f"{path.name} has the key {key:.3g}. Change the file, or its name.")
        from_files.append(Probe(path, digest, key, ceiling, time.process_time() - start))
    lines = lines_by_context(tracer, model)
    probes = [dataclasses.replace(p, lines=lines.get(p.path.name, set())) for p in from_files]
    missed = {
        (path.relative_to(model).as_posix(), line)
        for path in model.rglob("*.py")
        for line in tracer.analysis2(str(path))[3]
    }
    return sorted(probes, key=lambda probe: probe.seconds), missed


def _effect(probes: list[Probe]) -> Effect:
    changed, broken = 0, None
    for probe in probes:
        allow(4 * probe.seconds)
        try:
            if _digest(compiled := _compiled(probe.path)) == probe.digest:
                continue
            changed, key = changed + 1, _key(compiled)[0]
        except Exception as error:
            if probe.digest is not None:
                broken = broken or f"{probe.path.name} fails with {type(error).__name__}"
            continue
        if key > probe.ceiling:
            return Effect(f"{probe.path.name} from {probe.key:.7g} to {key:.7g}", raises=True)
    return Effect(broken or f"changes {changed} of {len(probes)} probes", breaks=bool(broken))


def _compiled(path: Path) -> Any:
    from qkdrate.protocol import read_protocol

    if path.stem.endswith("_samples"):
        receiver = read_protocol(path, counts=False).binning().receiver
        path.with_suffix(".csv").write_text(_counted_samples(receiver))
    return read_protocol(path).compile()


def _counted_samples(receiver: Any) -> str:
    """A fine grid of outcomes, weighted by their density, stands for 10⁹ samples of each signal."""
    radii, turns = np.arange(0.01, 7, 0.02), (np.arange(200) + 0.5) / 200
    outcomes, rows = np.outer(radii, np.exp(2j * np.pi * turns)).ravel(), ["A,B,count"]
    for signal, mean in enumerate([0.48, -0.48]):
        weights = abs(outcomes) * np.exp(-(abs(outcomes - mean) ** 2) / 1.002)
        counts = np.bincount(receiver.labels_of(outcomes), 1e9 * weights / weights.sum())
        rows += [f"{signal},{b},{n:.0f}" for b, n in zip(receiver.labels, counts, strict=True)]
    return "\n".join(rows)


def _key(compiled: Any) -> tuple[float, float]:
    """The signed key per signal, and the most that a better search could prove."""
    from qkdrate.study.lengths.finite_rate import PlannedPoint
    from qkdrate.study.rates.rate import SolvedPoint

    if compiled.finite is None:
        point = SolvedPoint.solved(compiled, "tight")
        solution = point.solution
    else:
        point = PlannedPoint.solved(compiled, compiled.finite, ahead=False)
        solution = point.planned
    if (trial := point.trial()) is None:
        return -math.inf, 0.0
    return trial.value, max(trial.value + abs(solution.gap or 0) + _RESOLUTION * trial.size, 0)


def _digest(compiled: Any) -> str:
    """Of every number that was compiled, so that a probe is solved only if one differs."""
    digest, waiting = hashlib.sha256(), [compiled]
    while waiting:
        if dataclasses.is_dataclass(item := waiting.pop()):
            waiting += [getattr(item, field.name) for field in dataclasses.fields(item)]
        elif isinstance(item, tuple | list):
            waiting += item
        elif isinstance(item, np.ndarray):
            digest.update(repr(item.shape).encode() + item.tobytes())
        elif isinstance(item, int | float | np.number):
            digest.update(repr(item).encode())
    return digest.hexdigest()
