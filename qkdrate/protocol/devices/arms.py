"""The settings of a `link`, and of each of its `arms`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qkdrate.language.place import Place, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import NUMBER, Value, as_list, as_real, as_within
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.detectors import Detectors, as_dark_count, as_efficiency
from qkdrate.protocol.devices.systems import System
from qkdrate.simulation.arm import Arm


def _misalignment(value: Value) -> float | Array:
    if isinstance(value, NUMBER):
        return float(as_within(value, 0, 0.5))
    return np.array([as_within(item, 0, 0.5) for item in as_list(value)], float)


# How each setting is read, and its default.
_SETTINGS: dict[str, tuple[Callable[[Value], Any], float]] = {
    "distance": (lambda value: as_within(value, 0, math.inf), 0.0),
    "attenuation": (lambda value: as_within(value, 0, math.inf), 0.0),
    "loss_db": (lambda value: as_within(value, 0, math.inf), 0.0),
    "efficiency": (as_efficiency, 1.0),
    "dark_count": (as_dark_count, 0.0),
    "misalignment": (_misalignment, 0.0),
    "background": (lambda value: as_within(value, 0, 100, "the mean photon number"), 0.0),
    "excess_noise": (lambda value: as_within(value, 0, 1e6), 0.0),
    "rotation": (as_real, 0.0),
    "phase": (as_real, 0.0),
    "visibility": (lambda value: as_within(value, 0, 1, "the visibility"), 1.0),
}
# Beside `arms`, these hold for each arm.
_SHARED = ("efficiency", "dark_count", "misalignment", "background", "visibility")


@dataclass(frozen=True)
class StatedArm(Arm):
    """`places` says where the settings that the file gives are written."""

    places: dict[str, Place]
    profile: Section | None = None

    def refuse(self, name: str, reason: str) -> None:
        if name in self.places:
            raise self.places[name].error(reason)

    def check_modes(self, modes: int) -> None:
        if modes == 1:
            self.refuse("misalignment", "one mode has no other to leak into. Write phase instead.")
        if modes != 2:
            self.refuse("rotation", f"this turns two modes, but the light has {modes}.")

    def check_for(self, detectors: Detectors, name: str) -> None:
        self.refuse("excess_noise", "this setting does not apply to this kind of receiver.")
        if detectors.array.model != "exact":
            self.refuse(
                "dark_count",
                f"Eve cannot imitate dark counts in a receiver such as {name}, so they belong to "
                f"its calibration. Move dark_count under systems.{name}, beside detectors. Noise "
                "that is not calibrated, such as stray light, is the link's background.",
            )
        bases = len(detectors.array.probabilities)
        if np.shape(self.misalignment) not in ((), (bases,)):
            given = np.size(self.misalignment)
            self.refuse(
                "misalignment", f"there are {given} values for the {bases} bases of {name}."
            )
        if detectors.array.dark_counts.any():
            self.refuse("dark_count", f"{name} has a dark_count of its own. Keep one.")


def read_arm(scope: Scope, *sections: Section) -> StatedArm:
    given = {key: own[key] for own in sections for key in own if key in _SETTINGS}
    values = {
        key: 1.0 * scope.read(given[key], read) if key in given else default
        for key, (read, default) in _SETTINGS.items()
    }
    decibels = values.pop("distance") * values.pop("attenuation") + values.pop("loss_db")
    places = {key: own.places[key] for own in sections for key in own}
    transmittance = values.pop("efficiency") * 10 ** (-decibels / 10)
    return StatedArm(transmittance, **values, places=places, profile=sections[-1].get("profile"))


def read_arms(
    link: Section, scope: Scope, systems: list[System], ends: list[System]
) -> list[StatedArm]:
    """The arm of each of the `ends`. One that the file leaves out is perfect."""
    arms, names = link.get("arms", Section(link.place)), [system.name for system in ends]
    for name, place in arms.places.items():
        if name not in (system.name for system in systems):
            raise place.error(unknown("system", name, names))
        if name not in names:
            raise place.error(
                f"{name} is no source or receiver, so it has no arm. "
                f"The arms are those of {' and '.join(names)}."
            )
        for key in _SHARED:
            if key in link and key in arms[name]:
                raise arms[name].places[key].error("the link gives this for both arms. Keep one.")
    for key, place in link.places.items():
        if key in (*_SETTINGS, "profile") and key not in _SHARED:
            raise place.error(
                f"say which arm has this, as in arms: {{{names[0]}: {{{key}: ...}}}}."
            )
    return [read_arm(scope, link, arms.get(name, Section(link.place))) for name in names]
