"""A device's `tolerances`: the limits within which it is known."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.place import Place, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.units import UNITS
from qkdrate.language.values import NUMBER, Value, as_list, as_up_to, as_within
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.protocol.document.edits import Edits

SOURCE_KEYS = ("intensities", "angle", "leakage", "side_channel", "phase_uniformity")
RECEIVER_KEYS = ("efficiencies", "dark_count")

#: For those that are one number: its value in an exact device, its most, and what it is.
_SINGLE = {
    "angle": (0.0, math.pi / 2, "the angle in radians"),
    "leakage": (0.0, 1.0, "the leakage"),
    "side_channel": (0.0, 1.0, "the loss of fidelity"),
    "phase_uniformity": (1.0, 1.0, "the uniformity"),
}
#: The greatest distance from the nominal value that is advised, as a share of it unless that is 0.
_PLAUSIBLE = {
    **dict.fromkeys(("intensities", "efficiencies", "angle", "phase_uniformity"), 0.3),
    **dict.fromkeys(("leakage", "side_channel"), 0.01),
}
_CLAIMS = {
    "intensities": "the mean photon numbers of {name} are within {limits}",
    "angle": "each signal's ket at {name} is within {limits} rad of the nominal one, with the same "
    "error at each intensity",
    "leakage": "each pulse of {name} has a fidelity of at least 1 − {limits} to what it would be "
    "without leakage",
    "side_channel": "whatever else Eve gets beside a pulse of {name} depends only on its signal "
    "and intensity, and has a fidelity of at least 1 − {limits} to one fixed state",
    "phase_uniformity": "the global phase at {name} has a density of at least {limits}/2π "
    "everywhere, which is the same for each signal and intensity",
    "efficiencies": "the efficiencies of {name} are within {limits}",
    "dark_count": "the dark counts of {name} are within {limits}",
}
# A bare number below this, or up to so many times the nominal dark count, may be meant as one.
_LEAST_BARE_SHARE, _DARK_COUNTS_APART = 0.01, 10
_PERCENTAGE = re.compile(r"[\d.e+\s-]+%\s*")

INDEPENDENT = Premise(
    "tolerances",
    "The key holds for all devices within the tolerances that give these statistics, if their "
    "errors are independent from round to round and tell Eve nothing more of the settings.",
)
SEPARATE_SOURCES = Premise(
    "tolerances.sources",
    "No source's error depends on what another source chose. Their errors may have a common cause, "
    "but the limits must hold for each value of it, and not only on average.",
)


@dataclass(frozen=True, eq=False)
class Tolerance:
    """The real values lie from `low` to `high`, and never above `most`.

    The arrays have a row for each of the `labels`, or a single row without any. `relative` is the
    share, if the file gives one for all.
    """

    key: str
    place: Place
    labels: tuple[str, ...]
    nominal: Array
    low: Array
    high: Array
    most: float
    relative: float | None = None

    @property
    def is_zero(self) -> bool:
        return bool((self.low == self.high).all())

    @property
    def value(self) -> float:
        """As the file states it, for one that is a single number."""
        return float((self.low if _SINGLE[self.key][0] else self.high).item())

    @property
    def plausible_growth(self) -> float:
        """The factor beyond which these limits would describe no calibrated device."""
        distance = float(np.maximum(self.high - self.nominal, self.nominal - self.low).max())
        if self.key == "dark_count":
            return 30 if self.relative is None else 1 / self.relative
        return _PLAUSIBLE[self.key] * float(self.nominal.max() or 1) / distance

    def times(self, factor: float) -> "Tolerance":
        """With limits this many times as far from the nominal values, where they can be."""
        if self.relative is not None:
            factor = min(factor, 1 / self.relative) if self.relative else 0
        return replace(
            self,
            low=np.maximum(self.nominal - factor * (self.nominal - self.low), 0),
            high=np.minimum(self.nominal + factor * (self.high - self.nominal), self.most),
            relative=self.relative and factor * self.relative,
        )

    def written(self, digits: int = 12) -> str | dict[str, str]:
        """What a file would say, or by label. Rounding only widens the limits."""
        if self.key in _SINGLE:
            exact = _SINGLE[self.key][0]
            # The digits that count are those of the distance from an exact device.
            distance = min(_rounded(abs(self.value - exact), digits, ROUND_CEILING), self.most)
            return f"{abs(exact - distance):.12g}"
        if self.relative is not None:
            return f"{_rounded(100 * self.relative, digits, ROUND_CEILING):.12g}%"
        intervals = [self._interval(row, digits) for row in range(len(self.nominal))]
        if len(set(intervals)) == 1:
            return intervals[0]
        return dict(zip(self.labels, intervals, strict=True))

    def text(self, digits: int = 12) -> str:
        if isinstance(written := self.written(digits), str):
            return written
        return "{" + ", ".join(f"{label}: {own}" for label, own in written.items()) + "}"

    def premise(self, name: str) -> Premise:
        claim = _CLAIMS[self.key].format(name=name, limits=self.text())
        claim += " of the nominal ones" * (self.relative is not None)
        if self.relative and self.labels and self.nominal.any():
            zeros = [n for n, row in zip(self.labels, self.nominal, strict=True) if not row.any()]
            claim += f", so that of {' and '.join(zeros)} is exactly 0" * bool(zeros)
        return Premise(f"tolerances.{self.key}", f"The rate trusts that {claim}.")

    def _interval(self, row: int, digits: int) -> str:
        low, high = float(self.low[row].min()), float(self.high[row].max())
        if high > low:
            digits = min(digits + int(math.log10(high / (high - low))), 12)
        low, high = _rounded(low, digits, ROUND_FLOOR), _rounded(high, digits, ROUND_CEILING)
        return f"[{low:.12g}, {min(high, self.most):.12g}]"


@dataclass(frozen=True, eq=False)
class Stated:
    """A tolerance of a system. `photons` are those that its receiver tracks before any flags."""

    system: str
    tolerance: Tolerance
    photons: int | None = None

    @property
    def name(self) -> str:
        return f"{self.system}.{self.tolerance.key}"

    def edits(self, factor: float, digits: int) -> Edits:
        """What makes the limits this many times as wide, and keeps the receiver's labels."""
        key, device = self.tolerance.key, ("systems", self.system)
        written = self.tolerance.times(factor).written(digits) if factor or key in _SINGLE else "0"
        path = (*device, "tolerances", key)
        own = {(): written} if isinstance(written, str) else {(n,): t for n, t in written.items()}
        edits = [((*path, *label), text) for label, text in own.items()]
        return (*edits, *[((*device, "photons"), str(self.photons))] * bool(self.photons))


def _rounded(value: float, digits: int, rounding: str) -> float:
    """What is only the rounding error of a decimal does not move it."""
    return float(Context(prec=digits, rounding=rounding).create_decimal(f"{value:.13g}"))


def find(tolerances: Sequence[Tolerance], key: str) -> Tolerance | None:
    return next((own for own in tolerances if own.key == key), None)


def stated(entry: Section, allowed: Sequence[str], device: str) -> Iterator[tuple[str, Place]]:
    """The keys under a device's `tolerances`, which must be among those `allowed`."""
    if (section := entry.get("tolerances")) is None:
        return
    for key, place in section.places.items():
        if key not in allowed:
            raise place.error(f"{device} has no such tolerance. It takes {', '.join(allowed)}.")
        yield key, place


def read_single(entry: Section, key: str, scope: Scope) -> Tolerance:
    formula, (exact, most, what) = entry["tolerances"][key], _SINGLE[key]
    value = scope.read(formula, lambda v: as_within(v, 0, most, what))
    ends = (np.full((1, 1), float(end)) for end in (exact, min(exact, value), max(exact, value)))
    return Tolerance(key, formula.place, (), next(ends), next(ends), next(ends), most)


def read_limits(
    entry: Section, key: str, scope: Scope, labels: Sequence[str], nominal: Array, most: float
) -> Tolerance:
    """A share or an interval, for all rows of `nominal` or by their labels."""
    given, place = entry["tolerances"][key], entry["tolerances"].places[key]
    low, high, relative = nominal.astype(float), nominal.astype(float), None
    if isinstance(given, Formula):
        low[:], high[:], relative = scope.read(given, _limits_of(key, given, nominal, most))
    else:
        for label, formula in given.items():
            if label not in labels:
                message = unknown("label", label, labels) if labels else "there are no names here."
                raise given.places[label].error(message)
            row = labels.index(label)
            low[row], high[row], _ = scope.read(
                formula, _limits_of(key, formula, nominal[row], most)
            )
    return Tolerance(key, place, tuple(labels), nominal, low, high, most, relative)


def _limits_of(
    key: str, formula: Formula, nominal: Array, most: float
) -> Callable[[Value], tuple[Array, Array, float | None]]:
    def read(value: Value) -> tuple[Array, Array, float | None]:
        if isinstance(value, NUMBER):
            share = _share(value)
            if share and not nominal.any():
                raise InputError(
                    "the nominal value is 0, so a share of it allows nothing. Write an interval, "
                    "such as [0, 1e-5]."
                )
            doubtful = share < _LEAST_BARE_SHARE or share <= _DARK_COUNTS_APART * nominal.max()
            is_rate = not UNITS.keys().isdisjoint(formula.names)
            doubtful = is_rate or (doubtful and not _PERCENTAGE.fullmatch(formula.text))
            if key == "dark_count" and 0 < share <= most and doubtful:
                low, high = max(nominal.min() - share, 0), min(nominal.max() + share, most)
                raise InputError(
                    f"{share:g} could be a dark count, or a share of the nominal one. Write an "
                    f"interval such as [{low:.12g}, {high:.12g}], or a share as {100 * share:g}%."
                )
            return nominal * (1 - share), np.minimum(nominal * (1 + share), most), share
        if len(ends := as_list(value)) != 2:
            raise InputError(
                "write a share such as 2%, an interval [low, high], or either of them by label."
            )
        low, high = (as_within(end, 0, most, "this limit") for end in ends)
        if low > high:
            raise InputError(f"the interval is reversed. Write [{high:g}, {low:g}].")
        if (outside := (nominal < low * (1 - 1e-12)) | (nominal > high * (1 + 1e-12))).any():
            raise InputError(
                f"the interval leaves out the nominal value, {nominal[outside][0]:g}. Widen it, or "
                "move that value inside."
            )
        return np.minimum(low, nominal), np.maximum(high, nominal), None

    return read


def _share(value: Value) -> float:
    advice = "Write a share, such as 2%, or an interval [low, high]."
    return as_up_to(value, 1, advice, "the tolerance")
