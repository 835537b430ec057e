"""A receiver's `detectors`: reading them, and choosing the model that stands for them."""

import math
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
    as_square,
    as_unit_ket,
    as_up_to,
    as_within,
    check_positive,
    is_array,
    is_row,
    stack,
)
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices import squashing
from qkdrate.protocol.devices.bank import Bank
from qkdrate.protocol.devices.tolerances import RECEIVER_KEYS, Tolerance, find, read_limits, stated
from qkdrate.protocol.document.labelled import read_by_label, read_labelled, read_probabilities
from qkdrate.quantum import linalg

NO_OUTCOME = "none"
SEVERAL_CLICKS = "multi"
MOST_MODES = 16
MOST_DETECTORS = 64
# Efficiencies of 1 may stand for any equal ones, so their limits can lie above it.
_HIGHEST = {"efficiencies": 2.0, "dark_count": 0.5}


@dataclass(frozen=True, eq=False)
class Detectors:
    """The `bank` lies behind the loss that all detectors share, which is put down to Eve.

    With `tolerances`, `box` has the least and the greatest efficiencies and dark counts, behind
    the loss that the best such detectors share.
    """

    labels: tuple[str, ...]
    bank: Bank
    common_efficiency: float
    squashed: squashing.Squashed
    tolerances: tuple[Tolerance, ...]
    box: Array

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
            "detectors' operators": not self.bank.orthogonal.all(),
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

    modes, strengths = _normalised([rows for basis in bases for rows in basis.values()])
    nominal = {
        "efficiencies": calibration("efficiencies", as_efficiency, 1.0),
        "dark_count": calibration("dark_count", as_dark_count, 0.0),
    }
    bank = Bank(
        modes,
        np.repeat(np.arange(len(listed)), [len(basis) for basis in bases]),
        read_probabilities(entry.get("probabilities"), scope, names, "bases"),
        "choice" in entry and entry["choice"].text == "passive" and len(listed) > 1,
        nominal["efficiencies"] * strengths,
        nominal["dark_count"],
        "flags",
    )
    common = _common_efficiency(bank, entry)
    limits = (
        read_limits(entry, key, scope, labels, nominal[key][:, None], _HIGHEST[key])
        for key, _ in stated(entry, RECEIVER_KEYS, "a receiver")
    )
    tolerances = tuple(own for own in limits if not own.is_zero)
    box = _box(bank, strengths, tolerances)
    bank, common = replace(bank, efficiencies=bank.efficiencies / common), min(common, 1.0)
    if "assume_one_photon" in entry and scope.read(entry["assume_one_photon"], as_condition):
        if "photons" in entry:
            raise entry.places["photons"].error("assume_one_photon tracks one photon. Keep one.")
        bank = replace(bank, model="one photon")
    elif "photons" not in entry and not tolerances and squashing.has_exact_model(bank):
        bank = replace(bank, model="exact")
    if bank.model != "flags":
        squashed = squashing.to_one_photon(bank)
        return Detectors((*labels, NO_OUTCOME), bank, common, squashed, tolerances, box)
    for written, basis in zip(listed, bases, strict=True):
        _check_free(written, basis, [SEVERAL_CLICKS])
    photons = scope.read(entry["photons"], _photons) if "photons" in entry else None
    with entry.get("photons", listed).place:
        squashed = squashing.with_flags(bank, photons)
    return Detectors((*labels, NO_OUTCOME, SEVERAL_CLICKS), bank, common, squashed, tolerances, box)


def _box(bank: Bank, strengths: Array, tolerances: tuple[Tolerance, ...]) -> Array:
    """The least efficiencies and dark counts, then the greatest."""
    box = np.array([[bank.efficiencies, bank.dark_counts]] * 2)
    if (dark := find(tolerances, "dark_count")) is not None:
        box[:, 1] = dark.low[:, 0], dark.high[:, 0]
    if (found := find(tolerances, "efficiencies")) is None:
        box[:, 0] /= bank.gains(bank.efficiencies).max()
        return box
    low, high = found.low[:, 0] * strengths, found.high[:, 0] * strengths
    # Limits above 1 are relative to an unknown common loss. Real detectors with none stay covered.
    gain = float(bank.gains(high).max())
    box[:, 0] = low / gain, np.minimum(high / min(gain, 1), 1)
    if (excess := float(bank.gains(box[1, 0]).max())) > 1 + linalg.TOLERANCE:
        raise found.place.error(
            "at these limits the detectors would amplify light: their operators add up to "
            f"{excess:.6g}, and the most is 1. Narrow the limits, or give the real efficiencies."
        )
    return box


def _normalised(detectors: list[Array]) -> tuple[Array, Array]:
    """The rows of each detector, scaled to an operator of norm 1, and the norm that it had."""
    shape = (len(detectors), max(map(len, detectors)), detectors[0].shape[1])
    modes, norms = np.zeros(shape, np.result_type(*detectors)), np.ones(len(detectors))
    for number, rows in enumerate(detectors):
        if abs((norm := np.linalg.norm(rows, 2) ** 2) - 1) > 16 * linalg.EPSILON:
            norms[number] = norm
        modes[number, : len(rows)] = rows / math.sqrt(norms[number])
    return modes, norms


def _common_efficiency(bank: Bank, entry: Section) -> float:
    """The loss that leaves some light which is certain to be registered."""
    gains = bank.gains(bank.efficiencies)
    if not (gain := float(gains.max())):
        raise entry.places["efficiencies"].error("no detector sees light. Give one above 0.")
    if gain > 1 + linalg.TOLERANCE:
        advice = (
            "Multiply the efficiencies by" if "efficiencies" in entry else "Write efficiencies:"
        )
        raise entry["detectors"][int(gains.argmax())].place.error(
            "these detectors would amplify light: with their efficiencies, their operators add up "
            f"to {gain:.13g}, and the most is 1. {advice} {rounded_down(1 / gain)} or less. If "
            "two modes should be orthogonal, perp(v) gives the second."
        )
    return gain


def rounded_down(factor: float) -> str:
    """To three digits, for advice that must hold."""
    unit = 10.0 ** (math.floor(math.log10(factor)) - 2)
    return f"{math.floor(factor / unit) * unit:.3g}"


def as_efficiency(value: Value) -> float:
    return as_up_to(value, 1, "Write a share, such as 0.8 or 80%.", "the efficiency")


def as_dark_count(value: Value) -> float:
    return as_up_to(value, 0.5, "It is a chance per pulse: the rate in Hz times the gate's length.")


def _photons(value: Value) -> int:
    return as_integer(as_within(value, 1, squashing.MOST_PHOTONS, "the photon number"))


def _read_bases(listed: Items, scope: Scope) -> list[dict[str, Array]]:
    """The modes of each label. A basis that is a list numbers its detectors on from the last."""
    bases: list[dict[str, Array]] = []
    for entry in listed:
        before = [label for basis in bases for label in basis]
        basis = read_labelled(entry, scope, lambda value: as_items(value, "kets"), _modes)
        if not isinstance(entry, Section):
            basis = {str(n): mode for n, mode in enumerate(basis.values(), len(before))}
        if len(before) + len(basis) > MOST_DETECTORS:
            raise listed.place.error(
                f"there are more than {MOST_DETECTORS} detectors, the limit. Use fewer bases."
            )
        _check_free(entry, basis, [*before, NO_OUTCOME])
        bases.append(basis)
        with entry.place:
            stack([rows[0] for own in bases for rows in own.values()], "modes")
    return bases


def _check_free(entry: Formula | Section, labels: Iterable[str], taken: list[str]) -> None:
    for label in labels:
        if label in taken:
            place = entry.places[label] if isinstance(entry, Section) else entry.place
            raise place.error(f"the label '{shorten(label)}' is taken. Choose another.")


def _modes(value: Value) -> Array:
    """Rows whose projectors add up to a detector's operator. A ket is its one row."""
    given = as_square(value) if is_array(value) and not is_row(value) else as_unit_ket(value)
    if len(given) > MOST_MODES:
        raise InputError(
            f"this detector has {len(given)} modes, and the limit is {MOST_MODES}. Use fewer, or "
            "describe the receiver by a measurement."
        )
    if given.ndim == 1:
        return given[None]
    if not len(rows := linalg.root(check_positive(given))):
        raise InputError("this operator is 0. Give a blind detector its mode and the efficiency 0.")
    return rows.conj()
