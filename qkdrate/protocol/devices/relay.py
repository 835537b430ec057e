"""A system's `relay`: its detectors, and the clicks that give each label."""

import numpy as np

from qkdrate.language.place import listing, shorten, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Items, Section
from qkdrate.language.values import as_ket, stack
from qkdrate.protocol.devices.detectors import MOST_DETECTORS, NO_OUTCOME
from qkdrate.quantum import linalg
from qkdrate.simulation.relay import Relay


def read_relay(entry: Section, scope: Scope) -> Relay:
    listed, outcomes = entry["relay"], entry["outcomes"]
    if len(listed) > MOST_DETECTORS:
        raise listed.place.error(f"there are more than {MOST_DETECTORS} detectors, the limit.")
    kets = [scope.read(formula, as_ket) for formula in listed.values()]
    with listed.place:
        modes = stack(kets, "modes")
        gain = linalg.eigenvalues(modes @ linalg.dagger(modes)).max()
    if gain > 1 + linalg.TOLERANCE:
        raise listed.place.error(
            f"these modes would amplify light: some input reaches the detectors {gain:.13g} times "
            "as bright. Use orthogonal modes of norm at most 1, such as [1, 1] and [1, -1] over "
            "sqrt(2)."
        )
    if not isinstance(outcomes, Section):
        raise outcomes.place.error(
            "give each label its sets of clicks, as in {left: [[L]], both: [[L, R]]}."
        )
    if NO_OUTCOME in outcomes:
        raise outcomes.places[NO_OUTCOME].error("all other clicks give none. Leave it out.")
    detectors = tuple(listed)
    owners: dict[tuple[bool, ...], str] = {}
    for label, sets in outcomes.items():
        for clicked in sets:
            if (pattern := _pattern(clicked, detectors)) in owners:
                raise clicked.place.error(
                    f"the clicks [{listing(word.text for word in clicked)}] already give "
                    f"'{shorten(owners[pattern])}'. Patterns must not overlap: list each once."
                )
            owners[pattern] = label
    labels = (*outcomes, NO_OUTCOME)
    numbers = np.array([labels.index(label) for label in owners.values()])
    return Relay(labels, detectors, modes, np.array(list(owners)), numbers)


def _pattern(clicked: Items, detectors: tuple[str, ...]) -> tuple[bool, ...]:
    names = [word.text for word in clicked]
    for word in clicked:
        if word.text not in detectors:
            raise word.place.error(unknown("detector", word.text, detectors))
        if names.count(word.text) > 1:
            raise word.place.error(f"the detector '{shorten(word.text)}' is listed twice.")
    return tuple(detector in names for detector in detectors)
