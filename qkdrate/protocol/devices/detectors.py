"""A receiver's `detectors`: reading them, and choosing the model that stands for them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.place import shorten
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Items, Section
from qkdrate.language.values import (
    Value,
    as_condition,
    as_integer,
    as_items,
    as_real,
    as_unit_ket,
    as_within,
    stack,
)
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices import squashing
from qkdrate.protocol.devices.bank import Bank
from qkdrate.protocol.document.labelled import read_by_label, read_labelled, read_probabilities
from qkdrate.quantum import linalg

NO_OUTCOME = "none"
SEVERAL_CLICKS = "multi"
MOST_MODES = 16
MOST_DETECTORS = 64


@dataclass(frozen=True, eq=False)
class Detectors:
    """The `bank` lies behind the loss that all detectors share, which is put down to Eve."""

    labels: tuple[str, ...]
    bank: Bank
    common_efficiency: float
    squashed: squashing.Squashed

    @property
    def effects(self) -> Array:
        return self.squashed.effects

    @property
    def probabilities(self) -> Array:
        return self.bank.probabilities

    @property
    def basis_of_label(self) -> Array:
        return np.append(self.bank.bases, [-1] * (len(self.labels) - len(self.bank.bases)))

    def premises(self, name: str) -> Iterator[Premise]:
        trusted = {
            "splitting ratios": self.bank.passive,
            "relative efficiencies": (self.bank.efficiencies < 1).any(),
            "dark counts": self.bank.dark_counts.any(),
        }
        if kinds := [kind for kind, present in trusted.items() if present]:
            listed = " and ".join(filter(None, [", ".join(kinds[:-1]), kinds[-1]]))
            yield Premise(
                "calibration",
                f"The rate trusts the {listed} of {name}: they must be as calibrated, and out of "
                "Eve's reach.",
            )
        if self.bank.model == "one photon":
            yield Premise(
                "one_photon",
                f"It is an assumption about Eve that at most one photon reaches {name} "
                "(assume_one_photon).",
            )


def read_detectors(entry: Section, scope: Scope) -> Detectors:
    listed = entry["detectors"]
    bases = _read_bases(listed, scope)
    labels = [label for basis in bases for label in basis]
    names = [str(number) for number in range(len(listed))]

    def calibration(key: str, read: Callable[[Value], float], default: float) -> Array:
        if key not in entry:
            return np.full(len(labels), default)
        return read_by_label(entry[key], scope, labels, read, default)

    efficiencies = calibration("efficiencies", as_efficiency, 1.0)
    if not (common := float(efficiencies.max())):
        raise entry.places["efficiencies"].error("no detector sees light. Give one above 0.")
    bank = Bank(
        np.array([mode for basis in bases for mode in basis.values()]),
        np.repeat(np.arange(len(listed)), [len(basis) for basis in bases]),
        read_probabilities(entry.get("probabilities"), scope, names, "bases"),
        "choice" in entry and entry["choice"].text == "passive" and len(listed) > 1,
        efficiencies / common,
        calibration("dark_count", as_dark_count, 0.0),
        "flags",
    )
    if "assume_one_photon" in entry and scope.read(entry["assume_one_photon"], as_condition):
        if "photons" in entry:
            raise entry.places["photons"].error("assume_one_photon tracks one photon. Keep one.")
        bank = replace(bank, model="one photon")
    elif "photons" not in entry and squashing.has_exact_model(bank):
        bank = replace(bank, model="exact")
    if bank.model != "flags":
        return Detectors((*labels, NO_OUTCOME), bank, common, squashing.to_one_photon(bank))
    for written, basis in zip(listed, bases, strict=True):
        _check_free(written, basis, [SEVERAL_CLICKS])
    photons = scope.read(entry["photons"], _photons) if "photons" in entry else None
    with entry.get("photons", listed).place:
        squashed = squashing.with_flags(bank, photons)
    return Detectors((*labels, NO_OUTCOME, SEVERAL_CLICKS), bank, common, squashed)


def as_efficiency(value: Value) -> float:
    try:
        return as_within(value, 0, 1, "the efficiency")
    except InputError as error:
        if as_real(value) < 0:
            raise
        raise InputError(f"{error.message} Write a share, such as 0.8 or 80%.") from None


def as_dark_count(value: Value) -> float:
    try:
        return as_within(value, 0, 0.5)
    except InputError as error:
        if as_real(value) < 0:
            raise
        raise InputError(
            f"{error.message} It is a chance per pulse: the rate in Hz times the gate's length."
        ) from None


def _photons(value: Value) -> int:
    return as_integer(as_within(value, 1, squashing.MOST_PHOTONS, "the photon number"))


def _read_bases(listed: Items, scope: Scope) -> list[dict[str, Array]]:
    """The mode of each label. A basis that is a list numbers its detectors on from the last."""
    bases: list[dict[str, Array]] = []
    for entry in listed:
        before = [label for basis in bases for label in basis]
        basis = read_labelled(entry, scope, lambda value: as_items(value, "kets"), _mode)
        if not isinstance(entry, Section):
            basis = {str(n): mode for n, mode in enumerate(basis.values(), len(before))}
        if len(before) + len(basis) > MOST_DETECTORS:
            raise listed.place.error(
                f"there are more than {MOST_DETECTORS} detectors, the limit. Use fewer bases."
            )
        _check_free(entry, basis, [*before, NO_OUTCOME])
        bases.append(basis)
        with entry.place:
            modes = stack([mode for own in bases for mode in own.values()], "modes")[len(before) :]
        if linalg.largest(modes @ linalg.dagger(modes) - np.eye(len(modes))) > linalg.TOLERANCE:
            raise entry.place.error(
                "the modes of a basis must be orthogonal. Of two, perp(v) gives the second."
            )
    return bases


def _check_free(entry: Formula | Section, labels: Iterable[str], taken: list[str]) -> None:
    for label in labels:
        if label in taken:
            place = entry.places[label] if isinstance(entry, Section) else entry.place
            raise place.error(f"the label '{shorten(label)}' is taken. Choose another.")


def _mode(value: Value) -> Array:
    if len(mode := as_unit_ket(value)) > MOST_MODES:
        raise InputError(
            f"this ket has {len(mode)} modes, and the limit is {MOST_MODES}. Use fewer, or "
            "describe the receiver by a measurement."
        )
    return mode
