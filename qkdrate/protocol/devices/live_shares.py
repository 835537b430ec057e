"""`dead_time_rule: false`: the usual estimate, in which a dead time is only a loss."""

from dataclasses import replace

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.detectors import Detectors, read_detectors
from qkdrate.protocol.devices.space import Space
from qkdrate.simulation.memory import detector_of_label, firing_chances, label_chances


def with_live_shares(space: Space, table: Array, section: Section, scope: Scope) -> Space:
    """`table` has the outcomes without any dead time."""
    systems = list(space.systems)
    for axis, system in enumerate(space.labelled, 1):
        if system.has_rule or not isinstance(system.receiver, Detectors):
            continue
        array, recovery = system.receiver.array, system.recovery
        labels = label_chances(table, space.simulated_shares, axis)
        # The table counts the rounds of a hold-off too, in which nothing can fire.
        unblinded = 1 - recovery.hold_off * (labels.sum() - labels[len(array.modes)])
        each = recovery.live_shares(firing_chances(labels, array) / unblinded, 0)[1]
        with system.place:
            receiver = read_detectors(section[system.name], scope, each[detector_of_label(array)])
        changes = {"labels": receiver.labels, "effects": receiver.effects, "receiver": receiver}
        changes["dimension"] = receiver.effects.shape[1]
        systems[systems.index(system)] = replace(system, **changes)  # type: ignore[arg-type]
    return Space(systems)
