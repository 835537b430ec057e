"""A receiver's `detectors`: reading them, and choosing the model that stands for them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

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
from qkdrate.model import receivers
from qkdrate.model.detectors import DetectorArray
from qkdrate.model.device import Device
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.tolerances import RECEIVER_KEYS, Tolerance, find, read_limits, stated
from qkdrate.protocol.document.labelled import read_by_label, read_labelled, read_probabilities
from qkdrate.quantum import linalg
from qkdrate.quantum.clicks import fock_dimension

NO_OUTCOME = "none"
SEVERAL_CLICKS = "multi"
MOST_MODES = 16
MOST_DETECTORS = 64
_MOST_PHOTONS, _MOST_BY_DEFAULT = 20, 6
# The operators of all results and arrangements on one photon number may have this many entries.
_MOST_ENTRIES = 4_000_000
_LEAST_POSITIVE = 1e-13
# Efficiencies of 1 may stand for any equal ones, so their limits can lie above it.
_HIGHEST = {"efficiencies": 2.0, "dark_count": 0.5}


@dataclass(frozen=True, eq=False)
class Detectors:
    """The `array` lies behind the loss that all detectors share, which is put down to Eve.

    With `tolerances`, the `box` lies behind the loss that the best such detectors share.
    """

    labels: tuple[str, ...]
    array: DetectorArray
    common_efficiency: float
    photons: int
    tolerances: tuple[Tolerance, ...]
    box: receivers.Box

    @cached_property
    def nominal(self) -> Device:
        return receivers.threshold((self.array, self.array), self.photons)

    @property
    def effects(self) -> Array:
        return np.asarray(self.nominal.lower)

    def premises(self, name: str) -> Iterator[Premise]:
        trusted = {
            "splitting ratios": self.array.passive,
            "detectors' operators": not self.array.orthogonal.all(),
            "relative efficiencies": (self.array.efficiencies < 1).any(),
            "dark counts": self.array.dark_counts.any(),
        }
        if kinds := [kind for kind, present in trusted.items() if present]:
            listed = " and ".join(filter(None, [", ".join(kinds[:-1]), kinds[-1]]))
            yield Premise(
                "calibration",
                f"The rate trusts the {listed} of {name}: they must be as calibrated, and out of "
                "Eve's reach.",
            )
        if self.array.model == "one photon":
            yield Premise(
                "one_photon",
                f"It is an assumption about Eve that at most one photon reaches {name} "
                "(assume_one_photon).",
            )


def read_detectors(entry: Section, scope: Scope, live: Array | float = 1.0) -> Detectors:
    """Each detector is `live` for this share of the time, if a dead time is taken for a loss."""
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
        "efficiencies": calibration("efficiencies", as_efficiency, 1.0) * live,
        "dark_count": calibration("dark_count", as_dark_count, 0.0) * live,
    }
    array = DetectorArray(
        modes,
        np.repeat(np.arange(len(listed)), [len(basis) for basis in bases]),
        read_probabilities(entry.get("probabilities"), scope, names, "bases"),
        "choice" in entry and entry["choice"].text == "passive" and len(listed) > 1,
        nominal["efficiencies"] * strengths,
        nominal["dark_count"],
        "flags",
    )
    common = _common_efficiency(array, entry)
    limits = (
        read_limits(entry, key, scope, labels, nominal[key][:, None], _HIGHEST[key])
        for key, _ in stated(entry, RECEIVER_KEYS, "a receiver")
    )
    tolerances = tuple(own for own in limits if not own.is_zero)
    model, photons = array.model, 1
    unscaled, array = array, replace(array, efficiencies=array.efficiencies / common)
    if "assume_one_photon" in entry and scope.read(entry["assume_one_photon"], as_condition):
        if "photons" in entry:
            raise entry.places["photons"].error("assume_one_photon tracks one photon. Keep one.")
        model = "one photon"
    elif "photons" not in entry and not tolerances and receivers.squashes_exactly(array):
        model = "exact"
    array, box = (
        replace(array, model=model),
        _box(replace(unscaled, model=model), strengths, tolerances),
    )
    if model == "flags":
        for written, basis in zip(listed, bases, strict=True):
            _check_free(written, basis, [SEVERAL_CLICKS])
        wanted = scope.read(entry["photons"], _photons) if "photons" in entry else None
        with entry.get("photons", listed).place:
            photons = _tracked(array, wanted)
    labels += [NO_OUTCOME, SEVERAL_CLICKS][: 1 + (model == "flags")]
    return Detectors(tuple(labels), array, min(common, 1.0), photons, tolerances, box)


def _box(
    array: DetectorArray, strengths: Array, tolerances: tuple[Tolerance, ...]
) -> receivers.Box:
    dark_counts, efficiencies = [array.dark_counts] * 2, array.efficiencies
    if (dark := find(tolerances, "dark_count")) is not None:
        dark_counts = [dark.low[:, 0], dark.high[:, 0]]
    if (limits := find(tolerances, "efficiencies")) is None:
        efficiencies = efficiencies / array.gains(efficiencies).max()
        low, high = (replace(array, efficiencies=efficiencies, dark_counts=d) for d in dark_counts)
        return low, high
    box = receivers.box_of(
        array, [limits.low[:, 0] * strengths, limits.high[:, 0] * strengths], dark_counts
    )
    if (excess := float(array.gains(box[1].efficiencies).max())) > 1 + linalg.TOLERANCE:
        raise limits.place.error(
            "at these limits the detectors would amplify light: their operators add up to "
            f"{excess:.6g}, and the most is 1. Narrow the limits, or give the real efficiencies."
        )
    return box


def _tracked(array: DetectorArray, wanted: int | None) -> int:
    """The fewest photons with a positive λ, or those `wanted` if they have one."""
    # Dark counts alone make λ positive, but too small to be of use.
    noiseless = (
        replace(array, dark_counts=0 * array.dark_counts) if array.dark_counts.any() else array
    )
    if wanted is not None:
        _check_size(array, wanted)
    for photons in range(1, max(wanted or 0, _MOST_BY_DEFAULT) + 1):
        _check_size(array, photons)
        if receivers.least_multi(noiseless, photons) > _LEAST_POSITIVE:
            if wanted is not None and wanted < photons:
                raise InputError(
                    f"λ is 0 with photons: {wanted}, so nothing limits the flags. "
                    f"Write photons: {photons}, or leave it out."
                )
            return wanted or photons
    raise InputError(
        f"λ stays 0: even {photons + 1} photons can avoid a click of several detectors, so nothing "
        "limits how many Eve sends. Add a basis or a beam splitter that spreads every mode over "
        "two working detectors, or write assume_one_photon: true."
    )


def _check_size(array: DetectorArray, photons: int) -> None:
    detectors, modes = len(array.modes), array.size
    arrangements = 1 if array.passive else len(array.probabilities)
    levels = fock_dimension(modes, photons + 1)
    if arrangements * (detectors + 2) * levels**2 > _MOST_ENTRIES:
        raise InputError(
            f"λ needs {photons + 1} photons in {modes} modes, and their {levels:,} levels are "
            f"beyond the limit for {detectors} detectors. Use fewer modes, bases or photons, or "
            "write assume_one_photon: true."
        )


def _normalised(detectors: list[Array]) -> tuple[Array, Array]:
    """The rows of each detector, scaled to an operator of norm 1, and the norm that it had."""
    shape = (len(detectors), max(map(len, detectors)), detectors[0].shape[1])
    modes, norms = np.zeros(shape, np.result_type(*detectors)), np.ones(len(detectors))
    for number, rows in enumerate(detectors):
        if abs((norm := np.linalg.norm(rows, 2) ** 2) - 1) > 16 * linalg.EPSILON:
            norms[number] = norm
        modes[number, : len(rows)] = rows / math.sqrt(norms[number])
    return modes, norms


def _common_efficiency(array: DetectorArray, entry: Section) -> float:
    """The loss that leaves some light which is certain to be registered."""
    gains = array.gains(array.efficiencies)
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
    return as_up_to(
        value, 0.5, "It is a chance per pulse. Beside a clock, write a rate with its unit: 100 Hz."
    )


def _photons(value: Value) -> int:
    return as_integer(as_within(value, 1, _MOST_PHOTONS, "the photon number"))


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
