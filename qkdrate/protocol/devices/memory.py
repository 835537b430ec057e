"""The keys of devices with memory: reading them, and what a result then still assumes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import NUMBER, Value, as_condition, as_list, as_real, as_within
from qkdrate.model.memory import Correlations
from qkdrate.model.mixture import weights_of
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.problem.memory import PENDING
from qkdrate.protocol.devices.sources import Source
from qkdrate.protocol.document.clock import whole_rounds
from qkdrate.protocol.document.edits import Edits
from qkdrate.protocol.document.labelled import read_each
from qkdrate.simulation.memory import Recovery

MOST_LATER_PULSES = 100
_MOST_LATER_PHOTONS = 300


@dataclass(frozen=True)
class Effect:
    """One stated kind of memory that is not 0. `path` leads to its key under the `system`."""

    system: str
    path: tuple[str, ...]
    text: str
    place: Place

    @property
    def name(self) -> str:
        return ".".join([self.system, *self.path])

    @property
    def without(self) -> Edits:
        return ((("systems", self.system, *self.path), "0"),)


def read_recovery(entry: Section, scope: Scope) -> tuple[Recovery, bool]:
    """Also whether clicks count only by the rule for dead times."""
    hold_off, dead_time = (
        scope.read(entry[key], partial(whole_rounds, up=up)) if key in entry else 0
        for key, up in (("hold_off", False), ("dead_time", True))
    )
    afterpulse = scope.read(entry["afterpulse"], _chance) if "afterpulse" in entry else 0.0
    recovery = Recovery(hold_off, dead_time, afterpulse)
    if "dead_time_rule" in entry and "relay" in entry:
        raise entry.places["dead_time_rule"].error(
            "a relay is Eve's, and needs no rule. Remove this."
        )
    has_rule = "dead_time_rule" not in entry or scope.read(entry["dead_time_rule"], as_condition)
    return recovery, has_rule or not recovery.alone


def _chance(value: Value) -> float:
    if not 0 <= (chance := as_real(value)) < 1:
        raise InputError(f"this is {chance:g}, but must be a chance from 0 to below 1, such as 2%.")
    return float(chance)


def with_correlations(source: Source, entry: Section, scope: Scope) -> Source:
    """Those that are 0 are checked like the others, and then leave the source as it is."""
    if (section := entry.get("correlations")) is None:
        return source
    limits = {"intensities": _chance, "angle": lambda v: as_within(v, 0, math.pi / 2, "the angle")}
    lists = {
        key: read_each(formula, scope, _entries, limits[key]) for key, formula in section.items()
    }
    table = np.zeros((2, max(map(len, lists.values()))))
    for row, key in zip(table, limits, strict=True):
        row[: len(lists.get(key, ()))] = lists.get(key, ())
    if "intensities" in section and source.amplitudes is None:
        raise section.places["intensities"].error("only coherent signals have intensities.")
    if not table.any():
        return source
    table = table[:, : np.flatnonzero(table.any(axis=0))[-1] + 1]
    place = entry.places["correlations"]
    if source.amplitudes is not None:
        if set(source.phases) != {0}:
            raise place.error(
                "a later pulse's coherence would show Eve more than is paid for. This needs "
                "phases: continuous, and no decoys beside pulses of fixed phase."
            )
        if 2 * weights_of(source.amplitudes).max() * table.shape[1] > _MOST_LATER_PHOTONS:
            raise place.error("these pulses are too bright for so many entries. List fewer.")
    for tolerance in source.tolerances:
        if tolerance.key in ("leakage", "phase_uniformity"):
            raise place.error(
                f"correlations cannot be combined with the tolerance {tolerance.key}: the proof "
                "needs each later pulse to be a mixture of photon numbers in one mode."
            )
    return replace(source, correlations=Correlations(*table))


def _entries(value: Value) -> list[Value]:
    entries = [value] if isinstance(value, NUMBER) else as_list(value)
    if not 1 <= len(entries) <= MOST_LATER_PULSES:
        raise InputError(f"list one number for each later pulse, from 1 to {MOST_LATER_PULSES}.")
    return entries


def effects_of(
    name: str, entry: Section, recovery: Recovery | None, correlations: Correlations | None
) -> Iterator[Effect]:
    if recovery is not None:
        for key, rounds in (("hold_off", recovery.hold_off), ("dead_time", recovery.dead_time)):
            if rounds:
                yield Effect(
                    name, (key,), f"{rounds:,} round{'s' * (rounds > 1)}", entry.places[key]
                )
        if recovery.afterpulse:
            text = f"{100 * recovery.afterpulse:.6g}%"
            yield Effect(name, ("afterpulse",), text, entry.places["afterpulse"])
    if correlations is not None:
        for key, values in (("intensities", correlations.shifts), ("angle", correlations.angles)):
            if values.any():
                place = entry["correlations"].places[key]
                yield Effect(name, ("correlations", key), _listed(values), place)


def _listed(values: Array) -> str:
    return f"[{', '.join(f'{value:.6g}' for value in values)}]"


def recovery_premises(name: str, recovery: Recovery) -> Iterator[Premise]:
    if not recovery:
        return
    rounds = max(recovery.hold_off, recovery.dead_time)
    yield Premise(
        "recovery",
        f"Every avalanche at {name} is logged as a click, inside a round's time window or not. "
        "None blinds a detector within its own round. Whatever light it got, a detector is as new "
        + (f"{rounds:,} rounds after its last click" if rounds else "in the next round")
        + ", but for its afterpulses" * bool(recovery.afterpulse)
        + ".",
    )
    if recovery.hold_off:
        text = (
            f"After any click, all detectors of {name} are blind for {recovery.hold_off:,} rounds."
        )
        yield Premise("hold_off", text)
    if recovery.alone:
        yield Premise(
            "dead_time",
            f"A round counts at {name} only if no detector fired in the {rounds:,} rounds before "
            "its time window, and is none otherwise. That rule looks beyond both ends of a block, "
            f"and nothing is announced of a round until {rounds:,} rounds later.",
        )
    if recovery.afterpulse:
        yield Premise(
            "afterpulse",
            f"A click at {name} has at most one afterpulse, in the same detector, with a chance of "
            f"at most {100 * recovery.afterpulse:.6g}% at any brightness. At most {PENDING:,} are "
            "pending when an unbroken stretch of rounds begins. When it comes does not depend on "
            "which detectors fire meanwhile, though a dead one may miss it."
            + " Every avalanche counts as a click of its round."
            * (not recovery.alone),
        )


def correlation_premise(name: str, correlations: Correlations) -> Premise:
    return Premise(
        "correlations",
        f"A setting at {name} moves the mean photon numbers of the next pulses by at most the "
        f"shares {_listed(correlations.shifts)}, and turns their kets by at most "
        f"{_listed(correlations.angles)} rad, in the same modes and whatever their own intensity. "
        "Nothing else depends on earlier settings.",
    )
